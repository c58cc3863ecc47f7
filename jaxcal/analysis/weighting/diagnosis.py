"""Why the solver found no weights, and what the user can change."""

import math

import numpy as np

from jaxcal.analysis.weighting.feasibility import (
    Approach,
    Region,
    UndecidedError,
    approach_target,
    find_conflict,
)
from jaxcal.analysis.weighting.matching import Matching
from jaxcal.analysis.weighting.quantiles import ADVICE
from jaxcal.display import count_of
from jaxcal.errors import InfeasibleError, InputError
from jaxcal.files.origins import list_some

# A weight below this share of its base weight counts as 0, for a method that forbids 0.
_LEAST_POSITIVE = 1e-6
_MOST_LISTED = 12
_ADVICE = "Check the target's units, match fewer covariates (--match), or allow a tolerance."


def explain_failure(matching: Matching, proved: bool = False) -> InfeasibleError | InputError:
    """The error to raise: InfeasibleError only if it is certain that no weights exist.

    `proved` is the solver's own verdict of infeasible, which stands if the programme has none.
    """
    scales = _scales(matching)
    closed = _reachable_region(matching, scales)
    region = closed
    if matching.distance.interior:
        region = closed._replace(lower=max(closed.lower, _LEAST_POSITIVE))
    outside = _outside_range(region)
    try:
        approach = approach_target(region)
        if approach.reached and not outside:
            return _not_converged(matching, "although the target is within reach")
        on_edge = region is not closed and not outside and approach_target(closed).reached
        conflict = outside or find_conflict(region, approach)
        remedies = _list_remedies(matching, approach, scales, on_edge)
    except UndecidedError:
        if not (outside or proved):
            return _not_converged(matching, "and whether the target is within reach is not known")
        on_edge, remedies = False, [_ADVICE]
        conflict = outside or list(range(len(scales)))
    lines = [_state_cause(matching, conflict, on_edge=on_edge, jointly=not outside)]
    lines += [f"  {_describe_range(matching, column)}" for column in conflict[:_MOST_LISTED]]
    if (matching.kept != matching.complete).any():
        lines.append(f"The ranges are of the {matching.kept.sum():,} patients not excluded.")
    for feature in (matching.targets.features[column] for column in conflict[:_MOST_LISTED]):
        if feature.tied and not feature.bound:
            lines.append(
                f"Ties: {count_of(feature.tied, 'patient')} at {feature.name} = "
                f"{feature.threshold:g} count as not above it. To allow for ties, give {ADVICE}."
            )
    return InfeasibleError("\n".join([*lines, *remedies]))


def _scales(matching: Matching) -> np.ndarray:
    """Standard deviations; for a constant column, its distance from the target."""
    spreads = matching.spreads(matching.kept)
    gaps = np.abs(matching.targets.x[matching.kept.argmax()] - matching.targets.values)
    rounding = 4 * np.spacing(np.abs(matching.targets.values))
    return np.where(spreads > 0, spreads, np.where(gaps > rounding, gaps, 1 + 1e12 * rounding))


def _reachable_region(matching: Matching, scales: np.ndarray) -> Region:
    z = matching.targets.x[matching.kept]
    z -= matching.targets.values
    z /= scales
    shares = matching.shares(matching.kept)[matching.kept]
    distance = matching.distance
    return Region(z, shares, matching.allowed_imbalance() / scales, distance.lower, distance.upper)


def _outside_range(region: Region) -> list[int]:
    if region.lower < 0:
        return []
    gaps = np.maximum(region.z.min(axis=0), -region.z.max(axis=0))
    return np.flatnonzero(gaps > region.tolerance).tolist()


def _not_converged(matching: Matching, clause: str) -> InputError:
    solver = matching.method.solver
    other = "the solver 'newton', " if solver != "newton" else ""
    return InputError(
        f"The {solver} solver did not converge, {clause}. The target may lie very near "
        f"the edge of the data. Try {other}a small tolerance, or fewer covariates."
    )


def _state_cause(matching: Matching, conflict: list[int], *, on_edge: bool, jointly: bool) -> str:
    distance = matching.distance
    labels = [matching.targets.features[column].label for column in conflict]
    listed = list_some(labels, _MOST_LISTED)
    if on_edge:
        return (
            f"There is no solution for {listed}: the target lies on the edge of the data, where "
            f"some weights must be 0, but with {distance.name} every weight must be positive."
        )
    weights = "No weights"
    if jointly and (distance.lower > 0 or math.isfinite(distance.upper)):
        weights += f" within the bounds {distance.lower:g} to {distance.upper:g}"
    together = " together" if len(conflict) > 1 else ""
    return f"The target is infeasible. {weights} match {listed}{together if jointly else ''}."


def _describe_range(matching: Matching, column: int) -> str:
    feature = matching.targets.features[column]
    if feature.mean_index is not None:
        column = feature.mean_index
    values = matching.targets.x[matching.kept, column]
    low, high = values.min(), values.max()
    # Four figures of the range itself, however large its offset.
    digits = 15 if high == low else 4 + int(math.log10(1 + 10 * abs(high) / (high - low)))
    text = f"{feature.label}: the target is"
    if feature.kind in ("quantile", "band") or feature.level is not None:
        having = f"{values.sum():,.0f} of {len(values):,} patients"
        return f"{text} {feature.published:.6g} for the {feature.statistic}; the data has {having}."
    text += (
        f" {feature.published:.12g}; the patients range from {low:.{digits}g} to {high:.{digits}g}."
    )
    if feature.kind == "mean" and (low, high) == (0, 1) and 1 < feature.published <= 100:
        text += f" If that is a percentage, give {feature.published / 100:g}."
    return text


def _list_remedies(
    matching: Matching, approach: Approach, scales: np.ndarray, on_edge: bool
) -> list[str]:
    if on_edge:
        return ["Choose the method 'entropy' or 'stable', or allow a small tolerance."]
    features = matching.targets.features
    nearest = matching.targets.values + approach.point * scales
    needed = matching.allowed_imbalance() + approach.excess * scales - matching.targets.slack
    points, tolerances = [], dict[str, float]()
    for column in np.flatnonzero(approach.excess):
        feature, value = features[column], nearest[column]
        # Enough digits to tell the point from the target, however large their common offset.
        digits = max(0, 3 - math.floor(math.log10(approach.excess[column] * scales[column])))
        value = math.sqrt(max(value, 0)) if feature.kind == "sd" else value
        points.append(f"{feature.label} = {round(value, digits) + 0.0:.15g}")
        least = _round_up(feature.to_own_units(needed[column]))
        tolerances[feature.name] = max(least, tolerances.get(feature.name, 0))
    if not points:
        return [_ADVICE]
    listed = ",".join(f"{name}={least:g}" for name, least in tolerances.items())
    return [
        f"The nearest reachable target has {', '.join(points)}.",
        f"The smallest tolerance that works is about {listed}.",
        _ADVICE,
    ]


def _round_up(value: float) -> float:
    """Three figures, and a little past the edge, so that the tolerance can be used as printed."""
    value *= 1.001
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(value / step) * step
