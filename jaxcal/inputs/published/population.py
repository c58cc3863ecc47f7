"""The rows of a published summary that describe the target population, and how they combine."""

from contextlib import suppress

import numpy as np
import pandas as pd

from jaxcal.errors import Caution, InputError
from jaxcal.files.columns import find_optional_column, numbers, refuse_cells
from jaxcal.files.origins import describe_rows, quote_some, source_of
from jaxcal.inputs.published.arms import check_one_study, check_unused, whole_numbers
from jaxcal.inputs.published.headings import ARM_NAMES, Heading
from jaxcal.inputs.published.totals import Figure, find_totals

_ROUNDING = 0.0051  # of a proportion printed as a whole percentage


class Population:
    """The rows of a summary that hold figures, and how they combine."""

    def __init__(self, frame: pd.DataFrame, headings: list[Heading]) -> None:
        self.source, self.headings = source_of(frame), headings
        self.notes: list[str] = []
        self.arm = find_optional_column(frame, *ARM_NAMES)
        size = find_optional_column(frame, "N")
        figures = [heading.label for heading in headings if heading.kind != "unknown"]
        used = frame[figures if size is None else [size, *figures]].notna().any(axis=1).to_numpy()
        self.frame = frame[used]
        check_one_study(self.frame)
        unknown = [heading.label for heading in headings if heading.kind == "unknown"]
        check_unused(self.frame, unknown, self.arm is not None, self.notes)
        self.sizes = self._read_sizes(size)
        self._separate_totals()
        if not used.all() and not self._has_labelled_total():
            self.note(f"no figures in {describe_rows(frame, ~used)}, so it is left out.")
        self.rows_used = np.zeros(len(self.frame), dtype=bool)
        arms_size = self.sizes[~self.is_total].sum() or np.nan
        self.sizes = np.where(self.is_total & np.isnan(self.sizes), arms_size, self.sizes)
        total = self.sizes[self.is_total][0] if self.is_total.any() else arms_size
        self.size = None if np.isnan(total) else float(total)
        self.arms_are_complete = not abs(total - arms_size) > 0
        if not self.arms_are_complete:
            self.note(f"the total N is {total:g}, but the arms add up to {arms_size:g}.")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.source}: {text}")

    def has(self, group: list[Heading]) -> bool:
        return not np.isnan(self._merge(group)[1]).all()

    def figure(self, group: list[Heading]) -> tuple[Heading, float]:
        """The whole population's figure from columns that are alternatives, and its column."""
        heading, values = self._merge(group)
        if np.isnan(values).all():
            raise InputError(
                f"{self.source}: column {heading.label!r} is empty or NaN. Fill it in, delete it, "
                "or choose other columns with --match (`match` in Python)."
            )
        in_total = values[self.is_total & ~np.isnan(values)]
        self.rows_used |= self.is_total if len(in_total) else ~self.is_total
        if not len(in_total):
            return heading, float(self._pool(heading, values))
        self._check_total(heading, values)
        return heading, float(in_total[0])

    def describe(self) -> str:
        """The rows that have given figures so far, in words."""
        rows, labels = self.rows_used, ""
        if self.arm is not None and self.frame[self.arm][rows].notna().any():
            labels = f" ({quote_some(self.frame[self.arm][rows].dropna())})"
        pooled = ", pooled" if (rows & ~self.is_total).any() else ""
        return f"{describe_rows(self.frame, rows)}{labels}{pooled}"

    def _check_total(self, heading: Heading, values: np.ndarray) -> None:
        row, arms = int(self.is_total.argmax()), np.flatnonzero(~self.is_total).tolist()
        if len(arms) < 2 or not self.arms_are_complete or heading.kind == "sd":
            return
        figure = Figure(heading.label, heading.statistic, values)
        if not figure.agrees(row, arms, self._observed(heading)):
            self.notes.append(
                Caution(
                    f"{self.source}: the total's {heading.label} ({values[row]:g}) is used, but "
                    f"the arms' ({', '.join(f'{one:g}' for one in values[arms])}) cannot give it. "
                    "Check them against the publication."
                )
            )

    def _read_sizes(self, label: object) -> np.ndarray:
        labels = [label] if label is not None else []
        labels = labels or [
            heading.label for heading in self.headings if heading.kind == "arm size"
        ]
        if not labels:
            return np.full(len(self.frame), np.nan)
        return np.sum([whole_numbers(self.frame, label, 1) for label in labels], axis=0)

    def _has_labelled_total(self) -> bool:
        if len(self.frame) > 1:
            return bool(self.is_total.any())
        return bool(find_totals(self.frame, self.arm, self.sizes, list, []).whole.any())

    def _separate_totals(self) -> None:
        self.is_total = np.full(len(self.frame), len(self.frame) == 1)
        if len(self.frame) == 1:
            return
        totals = find_totals(self.frame, self.arm, self.sizes, self._figures, self.notes)
        rows = ~totals.partial
        self.frame, self.sizes, self.is_total = (
            self.frame[rows],
            self.sizes[rows],
            totals.whole[rows],
        )
        if self.is_total.any() or len(self.frame) < 3:
            return
        unlabelled = True if self.arm is None else self.frame[self.arm].isna().to_numpy()
        in_doubt = unlabelled & (2 * self.sizes == self.sizes.sum())
        if in_doubt.any():
            raise InputError(
                f"{self.source}: N in {describe_rows(self.frame, in_doubt)} is the sum of the "
                "others, so it may be their total. Label it in a column ARM: Total, or its arm."
            )

    def _figures(self) -> list[Figure]:
        """Every column that can be read, whether or not it is to be matched."""
        figures = []
        for heading in self.headings:
            if heading.is_statistic and heading.kind != "sd":
                read = _proportions if heading.kind == "proportion" else numbers
                with suppress(InputError):
                    values = read(self.frame, heading.label)
                    figures.append(Figure(heading.label, heading.kind, values))
        return figures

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
            if other.kind in ("observed", "missing")
            and heading.belongs_to(other.covariate)
            and not self._counts_the_level(other)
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

    def _counts_the_level(self, column: Heading) -> bool:
        """Whether MALE_N is the n of "n (%)", and not the patients whose sex is known."""
        for other in self.headings if column.kind == "observed" else ():
            if other.key == column.key and other.kind in ("count", "proportion"):
                counts = numbers(self.frame, column.label)
                if other.kind == "count":
                    gaps = np.abs(counts - numbers(self.frame, other.label))
                else:
                    gaps = np.abs(counts / self.sizes - _proportions(self.frame, other.label))
                if (gaps <= _ROUNDING).any() and not (gaps > _ROUNDING).any():
                    self.note(
                        f"{column.label!r} agrees with {other.label!r}, so is no denominator."
                    )
                    return True
        return False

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
