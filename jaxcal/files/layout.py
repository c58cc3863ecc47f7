"""Tell a grid's header and data from the titles, comments and footnotes around them."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa

from jaxcal.errors import InputError
from jaxcal.files import remarks
from jaxcal.files.cells import is_number
from jaxcal.files.grid import SAMPLE_ROWS, Grid
from jaxcal.files.limits import check_limit, check_shape
from jaxcal.files.origins import count_off, quote_some
from jaxcal.files.spellings import MISSING, name_key

# A table of arms is short and names statistics. Its Total row is data, unlike a spreadsheet's.
_MOST_ARMS = 20
_STATISTIC = re.compile(r"n|.+_(mean|sd|median|count|prop)")


def find_table(grid: Grid, notes: list[str]) -> tuple[list[str], list[pa.Array], np.ndarray]:
    """The column names, the columns of text, and their rows' numbers in the file."""
    check_limit(grid.source, "columns", int(grid.lengths.max(initial=0)))
    filled = np.flatnonzero(grid.extents)
    if not len(filled):
        raise InputError(f"{grid.source} is empty.")
    check_shape(grid.source, len(filled), int(grid.extents.max()))
    top = _find_header(grid, filled[:SAMPLE_ROWS])
    names = grid.row(top)
    of_arms = len(filled) <= _MOST_ARMS and names_statistics(names)
    body = _find_body(grid, top, of_arms, notes)
    if not len(body):
        raise InputError(f"{grid.source} has a header ({quote_some(names)}) but no rows of data.")
    names[0] = names[0].removeprefix("# ")
    if grid.quotes_row_names and (grid.lengths[body] == grid.lengths[top] + 1).all():
        names = ["", *names]  # R's write.table leaves out the cell above its row names.
    elif grid.separator is not None:
        _check_lengths(grid, top, body, of_arms, notes)
    names += [""] * (grid.extents[body].max() - len(names))
    return names, [grid.column(place, body) for place in range(len(names))], grid.numbers[body]


def names_statistics(names: list[str]) -> bool:
    return any(_STATISTIC.fullmatch(name_key(name)) for name in names)


def _commonest(values: list[int]) -> int:
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], value))


def _find_header(grid: Grid, head: np.ndarray) -> int:
    """The fullest row of words above the first full row of data."""
    everything = {position: grid.row(position) for position in head}
    rows = {p: row for p, row in everything.items() if not row[0].startswith("# ")} or everything
    numeric = [position for position, row in rows.items() if any(map(is_number, row))]
    width = _commonest([len(rows[position]) for position in numeric or rows])
    length = _commonest([grid.lengths[position] for position in numeric or rows])
    fullness = {p: sum(cell.casefold() not in MISSING for cell in row) for p, row in rows.items()}
    wide = [p for p in rows if len(rows[p]) >= width - 1 and fullness[p] >= min(width / 2, 3)]
    words = [position for position in wide if position not in numeric]
    data = [position for position in numeric if len(rows[position]) >= width]
    if data and words and data[0] == min(wide) and " " in rows[data[0]][0]:
        # A title such as "Study 7, 2020, week 24" can look like data above the header.
        data = [p for p in data if p > words[0]] if fullness[words[0]] >= width else data
    start = data[0] if data else head[-1] + 1
    above = [position for position in words if position < start]
    if not above:
        return _unusual_header(grid, everything, min(start, *wide, head[-1]))
    below = [remarks.shape(cell) for cell in rows.get(start, [])]

    def merit(position: int) -> tuple[bool, bool, int, int]:
        row = rows[position]
        like_data = any(c and remarks.shape(c) == b for c, b in zip(row, below, strict=False))
        fitting = grid.separator is None or grid.lengths[position] in (length, length - 1)
        # A title can have as many commas as the header, but it reads as prose.
        prose = sum(" " in cell for cell in row) if data and len(above) <= 10 else 0
        return not like_data, fitting, min(fullness[position] + (row[0] == ""), width), -prose

    return max(above, key=merit)


def _unusual_header(grid: Grid, rows: dict[int, list[str]], first: int) -> int:
    """A header that is too short, commented out, or has numbers among its names."""
    for position in reversed([position for position in rows if position < first]):
        if len(rows[position]) > 1 and not any(map(is_number, rows[position])):
            return position
    if sum(map(is_number, rows[first])) >= len(rows[first]) / 2:
        raise InputError(
            f"{grid.source} has no header: {grid.row_word} {grid.numbers[first]} holds "
            f"{quote_some(rows[first])}. Add a row of column names above the data."
        )
    return first


def _find_body(grid: Grid, top: int, of_arms: bool, notes: list[str]) -> np.ndarray:
    """The rows of data, with a note on each kind of row that is skipped."""
    names, filled = grid.row(top), np.flatnonzero(grid.extents)
    body = filled[filled > top]

    def skip(positions: np.ndarray, what: str) -> np.ndarray:
        if not len(positions):
            return body
        rows = count_off(grid.row_word, grid.numbers[positions])
        first = ", ".join(filter(None, grid.row(positions[0])))
        shown = f": {quote_some([first])}" if first else ""
        notes.append(f"{grid.source}: skipped {rows} ({what}){shown}.")
        return np.setdiff1d(body, positions, assume_unique=True)

    skip(filled[filled < top], "above the header")
    body = skip(remarks.find_units(grid, body), "units")
    body = skip(remarks.find_repeated_headers(grid, body, names), "the header again")
    body = skip(remarks.find_comments(grid, body, len(names)), "comments")
    body = skip(remarks.find_footer(grid, body, len(names), of_arms), "footnotes or totals")
    blank = np.flatnonzero(grid.extents[: body.max(initial=0)] == 0)
    return skip(blank[blank > top], "blank")


def _check_lengths(grid: Grid, top: int, body: np.ndarray, of_arms: bool, notes: list[str]) -> None:
    """Refuse lines whose cells may have slipped into the wrong columns."""
    width, lengths, extents = grid.extents[top], grid.lengths[body], grid.extents[body]
    ragged = (extents > grid.lengths[top]) | (lengths < width)
    if (extents < width).any() and lengths.min() <= grid.lengths[top]:
        # Where the last cell can be empty, a spare separator at the end may hide a slip.
        ragged |= (lengths > grid.lengths[top]) & (extents >= width)
    # A summary's rows for arms without figures are often typed as their labels alone.
    stubs = [
        place
        for place in np.flatnonzero(of_arms & (lengths < width))
        if not any(map(is_number, grid.row(body[place])))
    ]
    ragged[stubs] = False
    if ragged.any():
        first = body[ragged][0]
        cause = (
            "Look for a separator or decimal comma outside quotation marks, or a missing name"
            if grid.lengths[first] > width
            else "Look for a lost cell or a file cut short; start a comment with '# '"
        )
        raise InputError(
            f"{grid.source}: the header (line {grid.numbers[top]}) has {width} cells, but "
            f"line {grid.numbers[first]} has {grid.lengths[first]}: "
            f"{quote_some([str(grid.separator).join(grid.row(first))])}. {cause}"
            + (f" ({count_off('line', grid.numbers[body[ragged]])})." if ragged.sum() > 1 else ".")
        )
    if stubs:
        rows = count_off("line", grid.numbers[body[stubs]])
        notes.append(f"{grid.source}: the cells absent from the end of {rows} count as missing.")
