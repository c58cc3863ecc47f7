"""Rows below a header that are not data. A row in doubt is left as data, to be refused later."""

import re

import numpy as np
import pyarrow.compute as pc

from jaxcal.files.cells import is_number
from jaxcal.files.grid import SAMPLE_ROWS, Grid
from jaxcal.files.spellings import ABSENT_KEYS, level_key

_MARKED = re.compile(
    r"[#*†‡§¹²³©]|//|--|\(?\[?\w[\])] |\(\d+ rows?\b|[^:]{1,40}:(\s|$)"
    r"|(foot)?notes?\b|sources?\b|abbreviations?\b|(generated|exported|created|printed|end of)\b",
    re.IGNORECASE,
)
_SENTENCE = re.compile(r" (the|from|are|is|was|were|as|at|by|in|for|=) |\w{3}\.$")
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average):?", re.IGNORECASE)
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[-–%$€£¥]|units?:?|(year|month|week|day|hour|yr)s?|[kmµ]?g|[cm]?m|mmhg"
    r"|points?|score|text|y/n|yes/no|0/1|m/f"
    r"|[a-zµ]{1,4}/(m[2²]|[dm]?l|min)",
    re.IGNORECASE,
)


def shape(cell: str) -> str:
    """Shared by a column's identifiers: `Patient 7` and `Patient 12` give `patient 9`."""
    return re.sub(r"\d+", "9", cell.casefold())


def find_units(grid: Grid, body: np.ndarray) -> np.ndarray:
    """The first row, if it holds only units, above numbers."""
    if len(body) < 2:
        return body[:0]
    row, below = grid.row(body[0]), [grid.row(position) for position in body[1:20]]

    def is_over_numbers(place: int) -> bool:
        return any(map(is_number, (cell for other in below for cell in other[place : place + 1])))

    filled = [place for place, cell in enumerate(row) if cell]
    unknown = [place for place in filled if not _UNIT.fullmatch(row[place])]
    # Any word can be a unit, if it stands where numbers belong and the row is no patient's.
    could_be = all(
        is_over_numbers(place)
        and not re.match(r"[<>≤≥~+-]?\d+([.,]\d+)?\s*[^\d\s/^-]*$", row[place])
        and not is_number(row[place])
        and level_key(row[place]) not in ABSENT_KEYS
        for place in unknown
    )
    is_no_record = 0 not in unknown
    return body[: int(could_be and is_no_record and any(map(is_over_numbers, filled)))]


def find_repeated_headers(grid: Grid, body: np.ndarray, names: list[str]) -> np.ndarray:
    same = pc.equal(grid.column(len(names) - 1, body), names[-1]).to_numpy(zero_copy_only=False)
    return np.array([position for position in body[same] if grid.row(position) == names], int)


def find_comments(grid: Grid, body: np.ndarray, width: int) -> np.ndarray:
    marked = pc.match_substring_regex(grid.column(0, body), r"^(#|//)\s")
    comments = [
        position
        for position in body[marked.to_numpy(zero_copy_only=False)]
        if grid.extents[position] < width or not any(map(is_number, grid.row(position)))
    ]
    return np.array(comments, int)


def find_footer(grid: Grid, body: np.ndarray, width: int, keep_total: bool) -> np.ndarray:
    """The footnotes, and a spreadsheet's row of totals, that end a table."""
    sample = [grid.row(position) for position in body[:SAMPLE_ROWS]]
    end = len(body)
    while end > max(1, len(body) - SAMPLE_ROWS):
        row, above = grid.row(body[end - 1]), sample[: end - 1]
        set_apart = body[end - 1] - body[end - 2] > 1
        set_apart = set_apart or not _is_record(grid.row(body[end - 2]), width)
        records = [other for other in above if _is_record(other, width)] or above[:1]
        if not (
            _is_footnote(row, records, set_apart) or (not keep_total and _is_total(row, above))
        ):
            break
        end -= 1
    return body[end:]


def _is_record(row: list[str], width: int) -> bool:
    return any(map(is_number, row[1:])) or (
        sum(map(bool, row)) > width / 2 and not _MARKED.match(row[0])
    )


def _is_total(row: list[str], above: list[list[str]]) -> bool:
    column, label = next((place, cell) for place, cell in enumerate(row) if cell)
    return (
        bool(_TOTAL.fullmatch(label))
        and all(is_number(cell) for cell in row[column + 1 :] if cell)
        and not any(other[column : column + 1] == [label] for other in above)
    )


def _is_footnote(row: list[str], records: list[list[str]], set_apart: bool) -> bool:
    """Whether a last row reads as prose and shares nothing with the records above it."""
    while not any(cells[0] for cells in (row, *records)):  # a sheet's empty margin
        row, records = row[1:], [cells[1:] for cells in records]
    lead, shapes = row[0], {shape(record[0]) for record in records}
    if not lead or is_number(lead) or shape(lead) in shapes or _is_broken_record(row, records):
        return False
    shared = sum(
        is_number(cell) or any(cell and [cell] == record[column : column + 1] for record in records)
        for column, cell in enumerate(row[1:], 1)
    )
    if _MARKED.match(lead) and (" " in lead or not re.search(r"\d", lead)):
        # "Source: Smith, 2020" holds a number, but does not fill a record.
        width = max(map(len, records))
        return not shared or (shared == 1 and len(row) < width) or len(row) <= width / 2
    # Below labels such as "Usual care", it takes grammar or a gap to set prose apart.
    below_codes = all("9" in one and " " not in one for one in shapes)
    if " " not in lead:
        return not shared and below_codes and set_apart and lead.isalpha()
    return not shared and (set_apart or below_codes or bool(_SENTENCE.search(" ".join(row))))


def _is_broken_record(row: list[str], records: list[list[str]]) -> bool:
    """Whether a row is a record typed with other separators, as in `17 A 45`."""
    first, *rest = re.split(r"[\s;:|,]+", " ".join(row))
    values = {cell for record in records for cell in record}
    familiar = sum(is_number(word) or word in values for word in rest)
    starts_alike = any(shape(first) == shape(record[0]) for record in records)
    return starts_alike and 2 * familiar > len(rest)
