"""What each row of a block becomes in the wide layout, with its counts checked."""

import math
from collections.abc import Container
from contextlib import suppress

import numpy as np

from jaxcal.files.origins import quote_some
from jaxcal.inputs.patients.covariates import is_text
from jaxcal.inputs.published.table_one.blocks import Block, Entry, Member
from jaxcal.inputs.published.table_one.figures import (
    LEFT_OUT,
    Count,
    Unclear,
    choose_form,
    read_count,
    read_statistics,
)
from jaxcal.inputs.published.table_one.labels import footnote_forms, forms_in
from jaxcal.inputs.published.table_one.layout import Row, Table
from jaxcal.inputs.published.table_one.levels import check_levels, close_gaps
from jaxcal.inputs.published.table_one.ties import Covariates, Tie


class BlockReader:
    def __init__(self, block: Block, table: Table, covariates: Covariates) -> None:
        self.block, self.table, self.covariates = block, table, covariates
        self.sizes = np.array(table.sizes, dtype=float)
        self.observed = np.array([cell.observed for cell in block.first.cells], dtype=float)
        self.missing, self.missing_share = np.zeros((2, len(self.sizes)))

    def read(self, wanted: Container[str]) -> list[Entry]:
        """`wanted` holds the stems that are to be kept even if other rows imply them."""
        members = sorted(
            self.block.members, key=lambda one: one.role not in ("missing", "observed")
        )
        entries = {
            id(member): self._entry(member) for member in close_gaps(members, self.covariates)
        }
        ordered = sorted(entries.values(), key=lambda one: self.table.rows.index(one.row))
        if faults := [one for one in ordered if one.problem and one.remark]:
            for entry in ordered:  # Without its denominators, no row can be trusted.
                entry.problem = entry.problem or f"its row {faults[0].row.label.text!r} is unclear."
        check_levels([one for one in ordered if one.shares is not None], self.covariates, wanted)
        return ordered

    def _entry(self, member: Member) -> Entry:
        row = member.row
        entry = Entry(row, self.block, member.tie or self.block.tie)
        try:
            if unreadable := [cell.text for cell in row.cells if cell.is_unreadable]:
                raise Unclear(
                    f"{quote_some(unreadable)} cannot be read. Write a cell as 61.7 (9.0), 131 "
                    "(44%) or NR, and put quotation marks around a label that has a comma."
                )
            if not any(cell.numbers for cell in row.cells):
                entry.remark = "not reported"
            elif member.role in ("missing", "observed"):
                entry.remark = "the patients with a value are the denominator"
                self._read_denominators(member)
            elif member.tie is None:
                self._read_unknown(entry)
            elif self._is_count(row, member.tie):
                self._read_counts(entry, member.tie)
            else:
                self._read_statistics(entry, member.tie)
        except Unclear as error:
            entry.columns, entry.shares, entry.problem = {}, None, str(error)
        return entry

    def _read_denominators(self, member: Member) -> None:
        counting = self._counting(member.row)
        for arm, cell in enumerate(member.row.cells):
            is_share = counting == "%" and member.role == "missing" and not self._has_counts()
            found = read_count(cell, counting if is_share or counting == "%(n)" else "n")
            if member.role == "observed":
                self.observed[arm] = math.nan if found.patients is None else found.patients
            elif found.patients is not None:
                self.missing[arm] += found.patients
            elif found.percent is not None:
                self.missing_share[arm] += float(found.percent) / 100

    def _has_counts(self) -> bool:
        return any(len(cell.numbers) > 1 for one in self.block.members for cell in one.row.cells)

    def _read_unknown(self, entry: Entry) -> None:
        if self.block.tie and not any(any(cell.values) for cell in entry.row.cells):
            entry.remark = "no patient of either trial has it"
            return
        entry.tie = None if entry.row is self.block.first else entry.tie
        raise Unclear(
            f"{self.block.describe_unknown(entry.row, self.covariates)}, or name the covariates "
            "to use in match (as in --match AGE,SEX)."
        )

    def _counting(self, row: Row) -> str:
        labels = (row.label, self.block.first.label, self.block.section)
        return next((label.counting for label in labels if label and label.counting), "")

    def _is_count(self, row: Row, tie: Tie) -> bool:
        if tie.level is not None:
            if row.label.words:
                raise Unclear(
                    f"it is a level of {tie.column}, so must hold a count. If it is of all "
                    "the patients, tie it to the column with rename (--rename)."
                )
            return True
        if self.covariates.is_binary(tie.column):
            return not row.label.words
        if is_text(self.covariates.patients[tie.column]):
            levels = list(self.covariates.levels(tie.column).values())[::-1]
            raise Unclear(
                f"{tie.column} has the levels {quote_some(levels)}, and it names none. Say which "
                f"is counted with rename={{{row.label.text!r}: '{tie.column}_{levels[0]}'}} "
                "(--rename)."
            )
        if not (row.label.words or self.block.first.label.words) and self._looks_counted(row):
            raise Unclear(
                f"it reads as a count, but {tie.column} is a number and no level or band of it is "
                "named. Add one to the label, such as '≥2'; or 'mean (SD)', if it is that."
            )
        return False

    def _looks_counted(self, row: Row) -> bool:
        if self._counting(row) in ("n(%)", "%(n)"):
            return True
        with suppress(Unclear):
            counts = [read_count(cell, "") for cell in row.cells]
            return all(one.fits(size) for one, size in zip(counts, self.table.sizes, strict=True))
        return False

    def _read_statistics(self, entry: Entry, tie: Tie) -> None:
        row, section = entry.row, self.block.section
        heading = self.block.first.label.text
        labels = " ".join(one.label.text for one in self.table.rows)
        general = footnote_forms(self.table.remarks, f"{heading} {row.label.text}", labels)
        form = choose_form(
            [cell for cell in row.cells if cell.numbers],
            row.label.words,
            forms_in(row.label.text),
            forms_in(heading),
            [*forms_in(section.text if section else ""), *general],
        )
        statistics = read_statistics(row.cells, form)
        entry.remark = "; ".join(LEFT_OUT[word] for word in form if word in LEFT_OUT)
        if self.covariates.is_binary(tie.column) and "SD" in statistics:
            del statistics["SD"]
            entry.remark = "the SD of a yes-or-no covariate follows from its mean"
        entry.columns = {f"{tie.stem}_{suffix}": one for suffix, one in statistics.items()}
        stated = np.array([cell.observed for cell in row.cells], dtype=float)
        self._add_denominators(entry, tie, np.where(np.isnan(stated), self._known(), stated))

    def _known(self) -> np.ndarray:
        """Each arm's patients who have a value."""
        return np.where(np.isnan(self.observed), self.sizes - self.missing, self.observed)

    def _add_denominators(self, entry: Entry, tie: Tie, among: np.ndarray) -> None:
        if np.isnan(self.sizes).all() and not np.isnan(among).all():
            entry.columns[f"{tie.stem}_N"] = among.tolist()
        elif entry.columns and not np.isnan(among).all():
            entry.columns[f"{tie.stem}_MISSING"] = (self.sizes - among).tolist()

    def _read_counts(self, entry: Entry, tie: Tie) -> None:
        row = entry.row
        found = [read_count(cell, self._counting(row)) for cell in row.cells]
        among = np.array([self._denominator(row, arm, one) for arm, one in enumerate(found)])
        counts = np.array([one.patients for one in found], dtype=float)
        percents = np.array([one.percent if one.patients is None else None for one in found], float)
        if {cell.shape for cell in row.cells} <= {"n", ""} and 0 < np.nansum(percents) <= len(
            found
        ):
            raise Unclear(
                "it may hold percentages or, as a spreadsheet stores them, proportions. Type the "
                "sign in each cell as text, or give the counts."
            )
        shares = (percents / 100 / (1 - self.missing_share).clip(1e-9)).clip(max=1)
        entry.shares = np.where(np.isnan(counts), shares, counts / among)
        if not np.isnan(counts).all():
            entry.columns[f"{tie.stem}_COUNT"] = counts.tolist()
        if not np.isnan(shares).all():
            entry.columns[f"{tie.stem}_PROP"] = shares.tolist()
        self._add_denominators(entry, tie, among)

    def _denominator(self, row: Row, arm: int, found: Count) -> float:
        """The patients with a value, once the percentage is seen to be of them or of the arm."""
        size, known, text = self.sizes[arm], self._known()[arm], row.cells[arm].text
        if found.patients is None:
            return known
        if (
            found.among is not None
            and found.percent is None
            and found.patients + found.among == size
        ):
            raise Unclear(
                f"{text!r} may be two levels' counts, as they add up to N. Write it as n (%)."
            )
        cells = [one.row.cells[arm] for one in self.block.members if one.role != "missing"]
        listed = sum(cell.values[0] for cell in cells if cell.shape in ("n(n)", "n(n%)"))
        options = [(found.among, found.among)] if found.among is not None else []
        options = options or [(known, known), (size, known), (listed, listed)]
        if np.isnan(options[0][0]):
            if np.isnan(size) and len(self.sizes) > 1:  # a total, whose N is that of the arms
                return math.nan
            raise Unclear("a count needs N. Add it to the column's heading, as in 'B (N=300)'.")
        for base, among in options:
            is_all = base is listed and (found.patients == listed or not self._all_fit(arm, listed))
            if found.fits(base) and found.patients <= among and not among > size and not is_all:
                return among
        base = options[0][0]
        raise Unclear(
            f"{text!r} does not agree with N: {found.patients:g} of {base:g} is "
            f"{100 * found.patients / max(base, 1):.1f}%"
            + (f", and the arm has {size:g} patients" if base > size else "")
            + ". Check it against the article; if fewer patients had a value, write it as n/N."
        )

    def _all_fit(self, arm: int, size: float) -> bool:
        cells = [one.row.cells[arm] for one in self.block.members if one.role == "figures"]
        return all(read_count(c, "").fits(size) for c in cells if c.shape in ("n(n)", "n(n%)"))
