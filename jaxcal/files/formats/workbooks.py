"""An Excel workbook's table as a grid of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from jaxcal.errors import InputError, suggest
from jaxcal.files.cells import is_number
from jaxcal.files.formats import sheet_xml
from jaxcal.files.formats.sheet_xml import Merge
from jaxcal.files.grid import ROWS, SAMPLE_ROWS, Grid
from jaxcal.files.limits import check_limit
from jaxcal.files.origins import quote_some
from jaxcal.files.spellings import name_key

_WIDEST_GAP = 1000  # empty columns


class _Sheet(NamedTuple):
    visible: bool
    rows: Iterator[Sequence[Any]]
    inspect: Callable[[], list[Merge]]  # refuses a sheet that cannot be read, or gives its merges


def read_workbook(data: bytes, source: str, sheet: str | None, notes: list[str]) -> Grid:
    """The cells of the named sheet, or else of the only visible sheet that holds a table."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        sheets = (
            _open_xlsx(data, source, sheet, notes) if data.startswith(b"PK") else _open_xls(data)
        )
        if sheet is None:
            names = [name for name, one in sheets.items() if one.visible]
        else:
            names = [name for name in sheets if name_key(name) == name_key(sheet)]
            if not names:
                raise InputError(f"{source}: no such sheet. {suggest(sheet, sheets)}")
        heads = {name: _as_text(islice(sheets[name].rows, SAMPLE_ROWS), source) for name in names}
        # A lone sheet is inspected even if it looks empty, as one of formulas alone does.
        name = names[0] if len(names) == 1 else _choose_sheet(heads, source)
        merges = sheets[name].inspect()
        rows = heads[name] + _as_text(sheets[name].rows, source)
    _refuse_stray_cell(rows, source)
    _fill_merges(rows, merges, source, notes)
    if sheet is None and len(sheets) > 1:
        others = quote_some(other for other in sheets if other != name)
        notes.append(f"{source}: read sheet {name!r}, and not {others}.")
    return Grid(source, pa.array(rows, ROWS), np.arange(len(rows)) + 1)


def _open_xlsx(data: bytes, source: str, wanted: str | None, notes: list[str]) -> dict[str, _Sheet]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(
            f"{source} is an archive or another program's document, not an xlsx workbook. "
            "Unpack it, or save it as CSV or xlsx."
        )
    check_limit(source, "bytes of unpacked workbook", sum(m.file_size for m in archive.infolist()))
    parts = [name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+", name)]
    for part in parts if wanted is None or len(parts) == 1 else ():
        sheet_xml.check_size(archive.read(part), source)  # Opening alone may parse every cell.

    def inspect(part: str) -> list[Merge]:
        xml = archive.read(part)
        sheet_xml.check_size(xml, source)
        sheet_xml.check_formulas(xml, source, b'CalcOnLoad="1"' in archive.read("xl/workbook.xml"))
        notes.extend(sheet_xml.check_hidden_rows(xml, source))
        return sheet_xml.find_merges(xml)

    data = sheet_xml.as_transitional(archive) or data
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
    return {
        sheet.title: _Sheet(
            sheet.sheet_state == "visible",
            sheet.iter_rows(values_only=True),
            partial(inspect, sheet._worksheet_path),
        )
        for sheet in book.worksheets
    }


def _open_xls(data: bytes) -> dict[str, _Sheet]:
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def merges(sheet: Any) -> list[Merge]:
        return [
            Merge(left, top, end)
            for top, end, left, right in sheet.merged_cells
            if right == left + 1
        ]

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), formatting_info=True)
    return {
        sheet.name: _Sheet(
            not sheet.visibility,
            (list(map(value, row)) for row in sheet.get_rows()),
            partial(merges, sheet),
        )
        for sheet in book.sheets()
    }


def _choose_sheet(heads: dict[str, list[list[str]]], source: str) -> str:
    """Covers and notes hold few rows of several cells, or no numbers."""
    records = {name: [r for r in rows if sum(map(bool, r)) > 1] for name, rows in heads.items()}
    tables = [name for name in heads if len(records[name]) > 1]
    numeric = [name for name in tables if any(is_number(c) for row in records[name] for c in row)]
    names = numeric or tables or [name for name, rows in heads.items() if any(map(any, rows))]
    if not names:
        raise InputError(f"{source} is empty.")
    if len(names) > 1:
        raise InputError(
            f"{source} has tables on several sheets: {quote_some(names)}. "
            f"Name one after the file, as in '{source}#{names[0]}'."
        )
    return names[0]


def _refuse_stray_cell(rows: list[list[str]], source: str) -> None:
    """One far to the right would make a table of thousands of empty columns."""
    from openpyxl.utils import get_column_letter

    wide = [(number, row) for number, row in enumerate(rows, 1) if len(row) > _WIDEST_GAP]
    for number, row in wide:
        last = max((place for place, cell in enumerate(row) if cell), default=0)
        if last > _WIDEST_GAP and not any(any(r[last - _WIDEST_GAP : last]) for _, r in wide):
            raise InputError(
                f"{source} has a stray value in cell {get_column_letter(last + 1)}{number}, far "
                f"from the table: {quote_some([row[last]])}. Delete it."
            )


def _fill_merges(rows: list[list[str]], merges: list[Merge], source: str, notes: list[str]) -> None:
    """Only the top cell of a merged run holds its value."""
    filled = []
    for column, start, end in merges:
        value = "".join(rows[start][column : column + 1]) if start < len(rows) else ""
        # A row with nothing of its own stays blank.
        below = [row for row in rows[start + 1 : end] if value and any(row)]
        for row in below:
            row += [""] * (column + 1 - len(row))
            row[column] = value
        filled += [value] * bool(below)
    if filled:
        notes.append(f"{source}: merged cells ({quote_some(filled)}) count for each of their rows.")


def _as_text(rows: Iterable[Sequence[Any]], source: str) -> list[list[str]]:
    texts, cells = [], 0
    for row in rows:
        cells += len(row) or 1
        check_limit(source, "workbook cells", cells)
        texts.append([_cell_text(value) for value in row])
    return texts


def _cell_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A stored 1.234 is certain, and a fourth decimal keeps it from looking like a thousand.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None else str(value).removesuffix(" 00:00:00")
