"""The levels or bands of one covariate, taken together."""

from collections.abc import Container, Hashable
from itertools import permutations

import numpy as np

from jaxcal.inputs.patients.covariates import quantities
from jaxcal.inputs.published.table_one.bands import Band
from jaxcal.inputs.published.table_one.blocks import Entry, Member
from jaxcal.inputs.published.table_one.ties import Covariates, Tie

_ROUNDING = 0.0051  # of a share printed as a whole percentage


def close_gaps(members: list[Member], covariates: Covariates) -> list[Member]:
    """With each band stretched to the next, if some patients lie between them."""
    bands = {one.tie: one.tie.level for one in members if one.tie}
    closed: dict[Tie | None, Tie] = {}
    for (tie, band), (_, other) in permutations(bands.items(), 2):
        if isinstance(band, Band) and isinstance(other, Band) and band.up_to(other) != band:
            between = Band(band.high, other.low).holds(_values(covariates, tie.column))
            closed[tie] = tie._replace(level=band.up_to(other)) if between.any() else tie
    return [one._replace(tie=closed.get(one.tie, one.tie)) for one in members]


def check_levels(counted: list[Entry], covariates: Covariates, wanted: Container[str]) -> None:
    """Refuse levels that overlap. Where they leave nobody out, one of them adds nothing."""
    ties = [one.tie for one in counted if one.tie]
    if len({*ties}) < max(len(ties), 2):
        return
    excess = np.array([one.shares for one in counted]).sum(axis=0) - 1
    is_exact = not any(name.endswith("_PROP") for one in counted for name in one.columns)
    slack = 1e-9 if is_exact else _ROUNDING * len(counted)
    has_bands = any(isinstance(tie.level, Band) for tie in ties)
    if (np.abs(excess) > slack).any():
        if not has_bands and (excess > slack).any():
            _refuse(counted, f"the levels of {ties[0].column} add up to more than N. Check them.")
        return
    if has_bands:
        values = _values(covariates, ties[0].column)
        memberships = np.sum([_as_band(tie).holds(values) for tie in ties], axis=0)
        if memberships.max(initial=0) > 1:
            _refuse(counted, "some patients lie in two of its bands. Write them as '5 to <10'.")
        is_whole = (memberships == 1).all()
    else:
        column = ties[0].column
        is_whole = len(ties) == 2 and (
            len(covariates.levels(column)) <= 2 or covariates.is_binary(column)
        )
    spare = [
        entry
        for entry, tie in zip(counted, ties, strict=True)
        if tie.level is not None and tie.stem not in wanted and np.nansum(np.asarray(entry.shares))
    ]
    if is_whole and spare:
        spare[-1].leave_out("the other rows imply it")


def _refuse(entries: list[Entry], problem: str) -> None:
    for entry in entries:
        entry.problem = problem


def _values(covariates: Covariates, column: Hashable) -> np.ndarray:
    values = quantities(covariates.patients, column)
    return values[np.isfinite(values)]


def _as_band(tie: Tie) -> Band:
    if isinstance(tie.level, Band):
        return tie.level
    value = float(tie.level or 1)
    return Band(value, value, True, True)
