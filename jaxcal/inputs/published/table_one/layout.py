"""A Table 1's arms, rows and footnotes."""

import re
from typing import NamedTuple

import pyarrow as pa

from jaxcal.errors import InputError
from jaxcal.files.conversion import unguard
from jaxcal.files.origins import quote_some
from jaxcal.inputs.published.printed import Line, Page
from jaxcal.inputs.published.table_one.cells import (
    MARKS,
    SIZE,
    Cell,
    has_decimal_commas,
    is_compound,
    read_cell,
    size_in,
    without_marks,
)
from jaxcal.inputs.published.table_one.labels import Label, read_label

_TITLE = re.compile(r"(supplement\w* )?e?table ?s?\d|stratified by|# ", re.IGNORECASE)
_FOOTNOTE = re.compile(
    rf"[{MARKS}]|"
    r"(notes?|sources?|abbreviations?|data are|values are|plus.minus)\b",
    re.IGNORECASE,
)
_SIZE_ROW = re.compile(
    r"(total,? )?(n|no\.?|number|sample size)( of (patients|participants|subjects))?"
    r"( randomi[sz]ed| enrolled)?"
    r"|(all )?(patients|participants|subjects)|total|overall|randomi[sz]ed"
)
_NOT_AN_ARM = re.compile(
    r"p( test)?|p[- _.]?val\w*.*|q[- ]value|test.*|smd|asd"
    r"|(standardi[sz]ed|std\.?|absolute) .*diff.*"
    r"|diff\w*\b.*|95% ci|statistic|sig\w*\.?|missing|n|no\."
)
_OF_LABELS = re.compile(r"levels?|categor(y|ies)|statistics?|value|subgroup|measure")


class Row(NamedTuple):
    line: Line
    label: Label
    cells: list[Cell]  # one for each arm

    @property
    def is_heading(self) -> bool:
        return not any(SIZE.sub("", cell.text).strip() for cell in self.cells)


class Table(NamedTuple):
    arms: list[str]
    places: list[int]  # of their columns, from 1
    sizes: list[float | None]
    rows: list[Row]
    remarks: list[str]  # the title, headings and footnotes, any of which may name the statistics
    unused: list[str]  # columns


def read_layout(page: Page) -> Table:
    lines = [Line(one.number, unguard(pa.array(one.cells)).to_pylist()) for one in page.lines]
    lines = [line for line in lines if not re.fullmatch(r"[-:=_+ ]*", "".join(line.cells))]
    margin = min(next(i for i, cell in enumerate(line.cells) if cell) for line in lines)
    lines = [Line(line.number, line.cells[margin:]) for line in lines]
    above, header, body, below = _divide(lines)
    width = max(len(line.cells) for line in header or body)
    for line in body:
        if len(line.cells) > width:
            raise InputError(
                f"{page.place(line)} has {len(line.cells)} cells, but the heading has {width}. Put "
                "quotation marks around a cell that has a comma, and name each column."
            )
    header, body = ([_padded(line, width) for line in part] for part in (header, body))
    titles = [[line.cells[column] for line in header] for column in range(width)]
    first = _first_of_figures(titles, body)
    body = _join_percentages(titles, body, first)
    columns = [c for c in range(first, width) if any(line.cells[c] for line in body)]
    unused = [c for c in columns if _is_no_arm(titles[c], [line.cells[c] for line in body])]
    columns = [column for column in columns if column not in unused]
    if not columns:
        raise InputError(f"{page.source} has no column of figures. Name each arm, with its N.")
    commas = has_decimal_commas(line.cells[column] for line in body for column in columns)
    rows = _read_rows(body, first, columns, commas)
    names = [_name(titles[column]) for column in columns]
    sizes = [size_in(without_marks(" ".join(titles[column]))) for column in columns]
    sizes = _take_sizes(page, rows, sizes)
    _check_arms(page, names, sizes)
    remarks = [", ".join(filter(None, line.cells)) for line in (*above, *below)]
    remarks += [cell for line in header for cell in line.cells if cell]
    return Table(
        names,
        [margin + column + 1 for column in columns],
        sizes,
        rows,
        remarks,
        [_name(titles[column]) for column in unused],
    )


def _padded(line: Line, width: int) -> Line:
    return Line(line.number, line.cells + [""] * (width - len(line.cells)))


def _divide(lines: list[Line]) -> tuple[list[Line], list[Line], list[Line], list[Line]]:
    """The title, the header, the body and the footnotes."""

    def has_figures(line: Line) -> bool:
        return any(read_cell(cell).numbers or is_compound(cell) for cell in line.cells[1:])

    def is_title(line: Line) -> bool:
        return len(line.cells) < 2 or bool(_TITLE.match("".join(line.cells)))

    top = start = next((place for place, line in enumerate(lines) if not is_title(line)), 0)
    label = read_label(lines[top].cells[0])
    is_row = _SIZE_ROW.fullmatch(label.name) or (label.name and label.is_declared)
    if not (any(map(is_compound, lines[top].cells[1:])) or (is_row and has_figures(lines[top]))):
        start += 1  # Arms may be called 0 and 1.
        while start < len(lines) - 1 and _continues_header(lines[start], has_figures(lines[start])):
            start += 1
    end = len(lines)
    while end > start + 1:
        line = lines[end - 1]
        is_marked = _FOOTNOTE.match(line.cells[0]) and not any(map(is_compound, line.cells[1:]))
        is_absent = line.cells[1:] and not any(read_cell(c).is_unreadable for c in line.cells[1:])
        if (has_figures(line) or is_absent) and not is_marked:
            break
        end -= 1
    repeats = [line.cells for line in lines[top:start]]
    body = [line for line in lines[start:end] if line.cells not in repeats]
    return lines[:top], lines[top:start], body, lines[end:]


def _continues_header(line: Line, has_figures: bool) -> bool:
    if has_figures or not any(line.cells[1:]):
        return False
    if all(SIZE.fullmatch(without_marks(cell)) for cell in line.cells[1:] if cell):
        return not line.cells[0] or bool(
            re.match(r"(?i)(baseline )?(charac|variab)", line.cells[0])
        )
    return any(read_cell(cell).is_unreadable for cell in line.cells[1:])


def _name(titles: list[str]) -> str:
    """The lowest of a column's headings that is more than its N or its statistic."""
    names = [SIZE.sub("", without_marks(title)).strip(" ,;:") for title in titles]
    names = [
        re.sub(r"(?i),? ?\b(n|no)\.? ?\(%\)|\(\s*[,;]?\s*\)", "", name).strip() for name in names
    ]
    proper = [n for n in names if n and n.casefold() not in ("n", "no.") and read_label(n).name]
    return next(reversed(proper or [name for name in names if name]), "")


def _is_no_arm(titles: list[str], cells: list[str]) -> bool:
    is_prose = not any(map(SIZE.search, titles)) and not any(read_cell(c).numbers for c in cells)
    return is_prose or bool(_NOT_AN_ARM.fullmatch(_name(titles).casefold()))


def _first_of_figures(titles: list[list[str]], body: list[Line]) -> int:
    """Some tables have a second column of labels, for levels or statistics."""
    if len(titles) < 3:
        return 1
    cells = [line.cells[1] for line in body if line.cells[1]]
    is_prose = 2 * sum(read_cell(cell).is_unreadable for cell in cells) > len(cells)
    is_blank = not any(titles[1]) and any(titles[2]) and not any(map(is_compound, cells))
    return (
        2
        if _OF_LABELS.fullmatch(_name(titles[1]).casefold())
        or is_blank
        or (is_prose and not SIZE.search(" ".join(titles[1])))
        else 1
    )


def _join_percentages(titles: list[list[str]], body: list[Line], first: int) -> list[Line]:
    """An arm may have one column for its counts and the next for their percentages."""
    for column in range(first + 1, len(titles)):
        if titles[column][-1:] in (["%"], ["(%)"]):
            for line in body:
                count, share = line.cells[column - 1 : column + 1]
                joined = f"{count} ({share.strip('()')})" if count and share else count or share
                line.cells[column - 1 : column + 1] = joined, ""
    return body


def _read_rows(body: list[Line], first: int, columns: list[int], commas: bool) -> list[Row]:
    rows, last = [], ""
    for line in body:
        cells = [read_cell(line.cells[column], commas) for column in columns]
        outer, inner = line.cells[0], line.cells[first - 1]
        if first == 2 and inner and outer not in ("", last):
            rows.append(Row(line, read_label(outer), [Cell("")] * len(columns)))
        last = outer or last
        if inner or outer or any(cell.text for cell in cells):
            rows.append(Row(line, read_label(inner or outer), cells))
    return rows


def _take_sizes(page: Page, rows: list[Row], sizes: list[float | None]) -> list[float | None]:
    """Each arm's N, from its heading or else from the first row, which is then removed."""
    first = rows[0]
    if not _SIZE_ROW.fullmatch(first.label.name) or first.is_heading:
        return sizes
    given = [cell.values[0] if cell.numbers else None for cell in rows.pop(0).cells]
    for size, other in zip(sizes, given, strict=True):
        if size and other and size != other:
            raise InputError(
                f"{page.place(first.line)} gives N as {other:g}, but the heading as {size:g}. Keep "
                "the one that the figures are of."
            )
    return [size or other for size, other in zip(sizes, given, strict=True)]


def _check_arms(page: Page, names: list[str], sizes: list[float | None]) -> None:
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise InputError(
            f"{page.source} has more than one column for {quote_some(repeated)}, as for subgroups. "
            "Keep the columns of the target population alone."
        )
    totals = ("total", "overall", "all")
    for name, size in zip(names, sizes, strict=True):
        if size is None and len(names) > 1 and not name.casefold().startswith(totals):
            raise InputError(
                f"{page.source}: the column {name!r} has no N. Add it to the heading, as in "
                f"'{name or 'B'} (N=300)', or delete the column if it is not an arm."
            )
