"""A Table 1 as the wide table that `read_summary` pools and checks, and what each row became."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcal.errors import InputError, suggest
from jaxcal.files.origins import quote_some
from jaxcal.files.spellings import name_key
from jaxcal.files.tables import TableLike
from jaxcal.inputs.published.printed import Page, Printed
from jaxcal.inputs.published.table_one.blocks import Entry, find_blocks
from jaxcal.inputs.published.table_one.entries import BlockReader
from jaxcal.inputs.published.table_one.labels import read_label
from jaxcal.inputs.published.table_one.layout import Table, read_layout
from jaxcal.inputs.published.table_one.recognition import find_table_one
from jaxcal.inputs.published.table_one.ties import Covariates, key_of

_DENOMINATORS = ("_MISSING", "_N")


class Widened(NamedTuple):
    table: pd.DataFrame  # a row for each arm; its notes say what each printed row became
    match: list[str] | None  # with rows' labels replaced by their names in `table`


def widen(
    target: TableLike,
    patients: pd.DataFrame,
    match: Iterable[str] | None = None,
    rename: Mapping[str, str] | None = None,
) -> Widened:
    """A published summary in the wide layout, whether it came in that or as a Table 1."""
    printed, match = Printed(target, "target"), None if match is None else list(match)
    page = find_table_one(printed)
    if page is None:
        refuse_rename(rename)
        return Widened(printed.table(), match)
    table = read_layout(page)
    covariates = Covariates(patients, _checked(rename, page, table))
    wanted = _Wanted(match)
    entries = [
        entry
        for block in find_blocks(table, covariates)
        for entry in BlockReader(block, table, covariates).read(wanted)
    ]
    _excuse_complements(entries)
    columns = _gather(entries)
    _refuse_problems(page, [one for one in entries if one.problem and wanted.needs(one, columns)])
    if not columns:
        _refuse_problems(page, [one for one in entries if one.problem])
        raise InputError(f"{page.source} has no row with figures that can be matched.")
    frame = pd.DataFrame({"ARM": _arm_labels(table, columns), "N": table.sizes, **columns})
    frame["N"] = frame["N"].astype(float)
    frame.index = pd.Index(table.places)
    notes = [*printed.notes, *_record(page, table, entries)]
    frame.attrs = {"source": page.source, "row_word": "column", "notes": notes}
    untied = (one.block.first.label.text for one in entries if one.problem and one.tie is None)
    frame.attrs["absent"] = list(dict.fromkeys(untied))
    return Widened(frame, None if match is None else wanted.translate(entries))


def refuse_rename(rename: Mapping[str, str] | None) -> None:
    if rename:
        raise InputError(
            "rename ties the rows of a Table 1 to the patients' columns, but this target is not "
            "one. Name its columns after the patients', and leave rename out."
        )


class _Wanted:
    """The names in `match`: of covariates, of statistics, or of printed rows."""

    def __init__(self, match: list[str] | None) -> None:
        self.match = match

    def __contains__(self, stem: object) -> bool:
        return any(
            f"{name_key(name)}_".startswith(f"{name_key(stem)}_") for name in self.match or ()
        )

    def needs(self, entry: Entry, columns: Iterable[str]) -> bool:
        if self.match is None or any(_is_called(entry, name) for name in self.match):
            return True
        if entry.tie is None:
            return False
        column, found = name_key(entry.tie.column), [f"{name_key(one)}_" for one in columns]
        return any(
            key == column
            or (
                key.startswith(f"{column}_") and not any(one.startswith(f"{key}_") for one in found)
            )
            for key in map(name_key, self.match)
        )

    def translate(self, entries: list[Entry]) -> list[str]:
        names = []
        for name in self.match or ():
            is_column = any(
                one.tie and name_key(one.tie.column) == name_key(name) for one in entries
            )
            rows = [] if is_column else [one for one in entries if _is_called(one, name)]
            names += [column for one in rows for column in _statistics(one)] or [name]
        return names


def _is_called(entry: Entry, name: str) -> bool:
    labels = (entry.row.label, entry.block.first.label)
    return any(key_of(name) in (key_of(label.text), key_of(label.name)) for label in labels)


def _statistics(entry: Entry) -> list[str]:
    return [column for column in entry.columns if not column.endswith(_DENOMINATORS)]


def _checked(rename: Mapping[str, str] | None, page: Page, table: Table) -> Mapping[str, str]:
    if not isinstance(rename, Mapping | None):
        raise InputError(
            f"rename must map labels to columns, as in {{'Sex': 'SEX'}}, not {rename!r}."
        )
    labels = [row.label for row in table.rows]
    for old in rename or {}:
        key = key_of(read_label(str(old)).name) or key_of(old)
        if not any(f" {key} " in f" {key_of(one.text)} {key_of(one.name)} " for one in labels):
            choices = suggest(old, [label.text for label in labels])
            raise InputError(f"rename names {old!r}, which is no row of {page.source}. {choices}")
    return rename or {}


def _excuse_complements(entries: list[Entry]) -> None:
    """Beside "Male", for a column MALE of 0 and 1, the row "Female" needs no column."""
    for pair in pairwise(entries):
        for known, other in (pair, pair[::-1]):
            if known.shares is None or known.tie is None or known.tie.level or other.tie:
                continue
            names = {key_of(one.row.label.name) for one in pair}
            if other.problem and names == {"male", "female"}:
                other.leave_out("the other rows imply it")


def _gather(entries: list[Entry]) -> dict[str, list[float]]:
    """The columns of the wide table. Two rows that give one statistic must agree."""
    owners: dict[str, Entry] = {}
    for entry in entries:
        for name in _statistics(entry) if not entry.problem else ():
            first = owners.setdefault(name, entry)
            if not np.array_equal(first.columns[name], entry.columns[name], equal_nan=True):
                first.problem = entry.problem = (
                    f"rows {first.row.line.number} and {entry.row.line.number} both give {name}. "
                    "Delete one, or tie it to another column with rename (--rename)."
                )
    good = [entry for entry in entries if not entry.problem]
    # A covariate's denominators would also serve its levels, so each level keeps its own.
    with_gaps = {
        entry.tie.column
        for entry in good
        for name, values in entry.columns.items()
        if entry.tie and name.endswith(_DENOMINATORS) and np.nansum(values)
    }
    return {
        name: values
        for entry in good
        for name, values in entry.columns.items()
        if not name.endswith(_DENOMINATORS) or (entry.tie and entry.tie.column in with_gaps)
    }


def _refuse_problems(page: Page, entries: list[Entry]) -> None:
    if not entries:
        return
    first, *others = entries
    heads = [one.block.first.label.text for one in others if one.block is not first.block]
    more = f" Also unclear: {quote_some(heads)}." if heads else ""
    raise InputError(
        f"{page.place(first.row.line)} ({first.row.label.text!r}): {first.problem}{more}"
    )


def _arm_labels(table: Table, columns: dict[str, list[float]]) -> list[str | None]:
    """A column that adds up the others is their total, whatever it is called."""
    counts = [values for name, values in columns.items() if name.endswith("_COUNT")]
    figures = np.array([table.sizes, *counts], dtype=float)
    is_sum = (2 * figures == figures.sum(axis=1, keepdims=True)).all(axis=0)
    is_total = is_sum & (len(table.arms) > 2 and len(counts) > 1)
    return [
        "Total" if total else arm or None for arm, total in zip(table.arms, is_total, strict=True)
    ]


def _record(page: Page, table: Table, entries: list[Entry]) -> list[str]:
    """A note for each covariate, and one for all that could not be used."""
    notes, blocks = [], {id(entry.block): entry.block for entry in entries}
    for block in blocks.values():
        parts = []
        for entry in entries:
            if entry.block is block and not entry.problem:
                became = ", ".join(_statistics(entry))
                remark = f" ({entry.remark})" if entry.remark else ""
                parts.append(f"{entry.row.label.text!r} is {became or 'not matched'}{remark}")
        heading = block.first.label if block.first.is_heading else None
        if parts:
            under = f"under {heading.text!r}, " if heading else ""
            notes.append(f"{page.place(block.first.line)}: {under}{'; '.join(parts)}.")
    if unused := [entry for entry in entries if entry.problem]:
        rows = ", ".join(f"{one.row.label.text!r} ({one.row.line.number})" for one in unused)
        notes.append(f"{page.source}: not in match, and not understood, are the rows {rows}.")
    if table.unused:
        notes.append(f"{page.source}: column {quote_some(table.unused)} is not an arm.")
    return notes
