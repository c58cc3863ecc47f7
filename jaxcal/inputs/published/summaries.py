"""A published table of baseline characteristics, as one figure for each statistic."""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcal.errors import InputError
from jaxcal.files.columns import describe_rows, find_optional_column, numbers, refuse_cells
from jaxcal.files.origins import source_of
from jaxcal.files.spellings import name_key
from jaxcal.files.tables import TableLike, as_table
from jaxcal.inputs.published.arms import check_one_study, find_totals, whole_numbers
from jaxcal.inputs.published.headings import (
    ARM_NAMES,
    STUDY_NAMES,
    Heading,
    choose_headings,
    read_heading,
    read_headings,
)

_ROW_KEYS = {name_key(name) for name in (*STUDY_NAMES, *ARM_NAMES, "N")}
_ROUNDING = 0.0051  # of a proportion printed as a whole percentage


class Statistic(NamedTuple):
    """One published figure for the whole target population."""

    column: str
    covariate: str  # as the column spells it, with any level: "AGE", "SEX_MALE"
    kind: str  # mean, sd, quantile, proportion, minimum or maximum
    value: float
    quantile: float | None = None  # 0.5 for a median


class Summary(NamedTuple):
    statistics: tuple[Statistic, ...]
    size: float | None  # the number of patients, if it is given
    notes: tuple[str, ...]
    source: str


def read_summary(table: TableLike, match: str | Iterable[str] | None = None) -> Summary:
    """The statistics in `match`, or all of them, from the Total row or else the pooled arms."""
    frame = as_table(table, "target")
    source = source_of(frame)
    headings = read_headings([label for label in frame if name_key(label) not in _ROW_KEYS])
    chosen = choose_headings(headings, match, source)
    population = _Population(frame, headings)
    statistics = [population.statistic(group) for group in _group_alternatives(chosen)]
    _check_together(statistics, source)
    notes = tuple(dict.fromkeys([*frame.attrs["notes"], *population.notes]))
    return Summary(tuple(statistics), population.size, notes, source)


def is_summary_column(name: str) -> bool:
    """Whether a name has a meaning in a summary, as N and AGE_SD do."""
    return name_key(name) in _ROW_KEYS or read_heading(name).kind != "unknown"


def _group_alternatives(headings: list[Heading]) -> list[list[Heading]]:
    """Columns that give the same statistic, a count before a proportion."""
    groups: dict[tuple, list[Heading]] = {}
    for heading in headings:
        kind = "proportion" if heading.kind == "count" else heading.kind
        groups.setdefault((heading.key, kind, heading.quantile), []).append(heading)
    return [sorted(group, key=lambda heading: heading.kind) for group in groups.values()]


class _Population:
    """The rows of a summary that hold figures, and how they combine."""

    def __init__(self, frame: pd.DataFrame, headings: list[Heading]) -> None:
        self.source, self.headings = source_of(frame), headings
        self.notes: list[str] = []
        size = find_optional_column(frame, "N")
        figures = [heading.label for heading in headings if heading.kind != "unknown"]
        used = frame[figures if size is None else [size, *figures]].notna().any(axis=1).to_numpy()
        self.frame = frame[used]
        check_one_study(self.frame)
        arm = find_optional_column(frame, *ARM_NAMES)
        self.sizes = self._read_sizes(size)
        self.is_total = self._find_total(arm)
        if not used.all() and not find_totals(self.frame, arm).any():
            self.note(f"no figures in {describe_rows(frame, ~used)}, so it is left out.")
        arms_size = self.sizes[~self.is_total].sum() or np.nan
        self.sizes = np.where(self.is_total & np.isnan(self.sizes), arms_size, self.sizes)
        total = self.sizes[self.is_total][0] if self.is_total.any() else arms_size
        self.size = None if np.isnan(total) else float(total)
        self.arms_are_complete = not abs(total - arms_size) > 0
        if not self.arms_are_complete:
            self.note(f"the total N is {total:g}, but the arms add up to {arms_size:g}.")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.source}: {text}")

    def statistic(self, group: list[Heading]) -> Statistic:
        """The whole population's figure from columns that are alternatives."""
        heading, values = self._merge(group)
        if np.isnan(values).all():
            raise InputError(
                f"{self.source}: column {heading.label!r} is empty or NaN. Fill it in, delete it, "
                "or choose other columns with --match (`match` in Python)."
            )
        in_total = values[self.is_total & ~np.isnan(values)]
        value = in_total[0] if len(in_total) else self._pool(heading, values)
        kind = "proportion" if heading.kind == "count" else heading.kind
        return Statistic(
            str(heading.label), heading.covariate, kind, float(value), heading.quantile
        )

    def _read_sizes(self, label: object) -> np.ndarray:
        labels = [label] if label is not None else []
        labels = labels or [
            heading.label for heading in self.headings if heading.kind == "arm size"
        ]
        if not labels:
            return np.full(len(self.frame), np.nan)
        return np.sum([whole_numbers(self.frame, label, 1) for label in labels], axis=0)

    def _find_total(self, arm: object) -> np.ndarray:
        if len(self.frame) == 1:
            return np.array([True])
        totals = find_totals(self.frame, arm)
        if totals.any() or len(self.frame) < 3:
            return totals
        unlabelled = True if arm is None else self.frame[arm].isna().to_numpy()
        in_doubt = unlabelled & (2 * self.sizes == self.sizes.sum())
        if in_doubt.any():
            raise InputError(
                f"{self.source}: N in {describe_rows(self.frame, in_doubt)} is the sum of the "
                "others, so it may be their total. Label it in a column ARM: Total, or its arm."
            )
        return totals

    def _merge(self, group: list[Heading]) -> tuple[Heading, np.ndarray]:
        """Each row's figure from the first column that has one, and that column."""
        read = [(heading, self._values(heading)) for heading in group]
        first, values = next((pair for pair in read if not np.isnan(pair[1]).all()), read[0])
        for heading, others in read:
            gaps = np.abs(values - others)
            if heading.kind == first.kind and (gaps > 0).any():
                raise InputError(
                    f"{self.source}: columns {first.label!r} and {heading.label!r} give the same "
                    "statistic different values. Delete one."
                )
            if (gaps > _ROUNDING).any():
                self.note(f"{first.label!r} and {heading.label!r} disagree; the count is used.")
            values = np.where(np.isnan(values), others, values)
        if group[0].kind == "count" and np.isnan(values[self.is_total]).all():
            undivided = ~np.isnan(numbers(self.frame, group[0].label)) & np.isnan(values)
            if undivided.any():
                raise InputError(
                    f"{self.source}: the count in {group[0].label!r} needs the number of patients, "
                    f"which is missing in {describe_rows(self.frame, undivided)}. Give it in a "
                    f"column N, or give the proportion as {group[0].covariate}_PROP."
                )
        return first, values

    def _values(self, heading: Heading) -> np.ndarray:
        frame, label = self.frame, heading.label
        if heading.kind == "proportion":
            return _proportions(frame, label)
        if heading.kind == "count":
            counts, sizes = whole_numbers(frame, label, 0), self._observed(heading)
            refuse_cells(frame, label, counts > sizes, "counts of at most N", "Check both.")
            return counts / sizes
        values = numbers(frame, label)
        if heading.kind == "sd":
            refuse_cells(frame, label, values < 0, "standard deviations, which are not negative")
        return values

    def _observed(self, heading: Heading) -> np.ndarray:
        """Each row's number of patients in whom the covariate was recorded."""
        columns = [
            other
            for other in self.headings
            if other.kind in ("observed", "missing") and heading.belongs_to(other.covariate)
        ]
        if not columns:
            return self.sizes
        column = max(columns, key=lambda other: len(other.key))
        given = whole_numbers(self.frame, column.label, 0)
        arms = given[~self.is_total]
        given = np.where(self.is_total & np.isnan(given) & (len(arms) > 0), arms.sum(), given)
        sizes = given if column.kind == "observed" else self.sizes - given
        wrong = (sizes < 1) | (sizes > self.sizes)
        refuse_cells(self.frame, column.label, wrong, "a part of N", "Check both.")
        self.note(f"{heading.label!r} is of the patients with a value, going by {column.label!r}.")
        return np.where(np.isnan(given), self.sizes, sizes)

    def _pool(self, heading: Heading, values: np.ndarray) -> float:
        arms, sizes = ~self.is_total, self._observed(heading)
        self._require(f"{heading.label!r}", values)
        if not self.arms_are_complete:
            raise InputError(
                f"{self.source}: {heading.label!r} is missing in the Total row, and the arms' N do "
                "not add up to the total. Fill it in, or leave it out with --match."
            )
        self.note(f"statistics with no Total are pooled from {describe_rows(self.frame, arms)}.")
        values = values[arms]
        if heading.kind in ("minimum", "maximum"):
            return values.min() if heading.kind == "minimum" else values.max()
        self._require("N", sizes)
        sizes = sizes[arms]
        if heading.kind == "sd":
            return self._pool_deviations(heading, values, sizes)
        if np.ptp(values) == 0:
            return values[0]  # Exactly: a proportion of 1 or a tied median must not drift.
        if heading.kind == "quantile":
            self.note(
                f"medians and other quantiles cannot be pooled exactly. {heading.label!r} is the "
                "arms' average, weighted by N; add a Total row if the publication has one."
            )
        return np.average(values, weights=sizes)

    def _pool_deviations(self, heading: Heading, spreads: np.ndarray, sizes: np.ndarray) -> float:
        """The SD of all patients together: the spread within arms and that between them."""
        group = [h for h in self.headings if (h.key, h.kind) == (heading.key, "mean")]
        means = self._merge(group)[1] if group else np.full(len(self.frame), np.nan)
        self._require(f"the mean that goes with {heading.label!r}", means)
        means = means[~self.is_total]
        between = sizes @ (means - np.average(means, weights=sizes)) ** 2
        return np.sqrt(((sizes - 1) @ spreads**2 + between) / (sizes.sum() - 1))

    def _require(self, what: str, values: np.ndarray) -> None:
        absent = np.isnan(values) & ~self.is_total
        if absent.any():
            raise InputError(
                f"{self.source}: the arms cannot be pooled, because {what} is missing in "
                f"{describe_rows(self.frame, absent)}. Fill it in, give a Total row, or choose "
                "other columns with --match (`match` in Python)."
            )


def _proportions(frame: pd.DataFrame, label: object) -> np.ndarray:
    """A column of shares such as 0.49 or 49%."""
    text = frame[label].astype("string").str.strip()
    percent = text.str.contains("[%％]$").to_numpy(dtype=bool, na_value=False)
    bare = frame.copy()
    if percent.any():
        # No proportion has thousands, so a comma is a decimal mark.
        bare[label] = text.str.rstrip("%％").str.replace(",", ".")
    values = numbers(bare, label) / np.where(percent, 100, 1)
    wrong = (values < 0) | (values > 1)
    remedy = "Correct it."
    if wrong.any() and 1 < (typed := values[wrong][0]) <= 100 and not percent[wrong][0]:
        remedy = (
            f"For a percentage write {typed / 100:g} or {typed:g}%; "
            "for a number of patients end the column's name in _COUNT."
        )
    refuse_cells(frame, label, wrong, "proportions from 0 to 1", remedy)
    return values


def _check_together(statistics: list[Statistic], source: str) -> None:
    """Refuse figures of one covariate that cannot all be used, or all be true."""
    covariates: dict[str, list[Statistic]] = {}
    for statistic in statistics:
        covariates.setdefault(name_key(statistic.covariate), []).append(statistic)
    for group in covariates.values():
        kinds = {statistic.kind: statistic for statistic in group}
        if "sd" in kinds and "mean" not in kinds:
            raise InputError(
                f"{source}: {kinds['sd'].column!r} can be matched only together with its mean. "
                f"Match {kinds['sd'].covariate}_MEAN too, or leave the SD out."
            )
        for pair in combinations(group, 2):
            low, high = sorted(pair, key=lambda statistic: statistic.value)
            if low.value < high.value and _must_not_exceed(high, low):
                raise InputError(
                    f"{source}: {high.column!r} ({high.value:g}) cannot be above "
                    f"{low.column!r} ({low.value:g}). Check both against the publication."
                )


def _must_not_exceed(one: Statistic, other: Statistic) -> bool:
    if {one.kind, other.kind} & {"sd", "proportion"}:
        return False
    if one.quantile and other.quantile:
        return one.quantile < other.quantile
    return one.kind == "minimum" or other.kind == "maximum"
