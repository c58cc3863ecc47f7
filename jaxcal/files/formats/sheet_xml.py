"""What openpyxl's fast reader does not tell of an xlsx file, taken from its XML."""

import io
import re
import zipfile
from typing import NamedTuple

from jaxcal.errors import Caution, InputError
from jaxcal.files.limits import check_limit
from jaxcal.files.origins import count_off

_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": (
        b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    ),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b([^<>]*)>\s*<(?:\w+:)?f\b(?:[^<>]*/>|[^<>]*>[^<]*</[^<>]*>)\s*"
    rb"(<(?:\w+:)?(?:v|is)\b[^<>]*>([^<]*))?"
)
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):\1(\d+)["']""")


class Merge(NamedTuple):
    """Cells merged down one column. Positions count from 0, and `end` is past the last row."""

    column: int
    start: int
    end: int


def as_transitional(archive: zipfile.ZipFile) -> bytes | None:
    """A Strict Open XML workbook in the usual dialect, which differs in its namespaces."""
    if not any(name in archive.read("xl/workbook.xml") for name in _STRICT):
        return None
    with zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        for member in archive.namelist():
            content = archive.read(member)
            for strict, usual in _STRICT.items():
                content = content.replace(strict, usual)
            copy.writestr(member, content)
    return file.getvalue()


def check_size(xml: bytes, source: str) -> None:
    """Counting tags takes a hundredth of the time that parsing them does."""
    cells = sum(map(xml.count, (b"<c ", b"<c>", b"<x:c ", b"<x:c>")))
    check_limit(source, "workbook cells", cells)


def check_formulas(xml: bytes, source: str, awaits_calculation: bool) -> None:
    """Refuse formulas that no spreadsheet has calculated, as in a file that a program wrote."""
    if not any(tag in xml for tag in (b"<f>", b"<f ", b":f>", b":f ")):
        return
    formulas = _FORMULA.findall(xml)
    # A formula may well give empty text, and some programs store 0 for every result.
    unsaved = [c for c, tag, value in formulas if not (value or (tag and re.search(rb"[sS]tr", c)))]
    if awaits_calculation and all(value == b"0" for _, _, value in formulas):
        unsaved = [cell for cell, _, _ in formulas]
    if unsaved:
        places = [b"".join(re.findall(rb'\br="(\w+)"', cell)).decode() for cell in unsaved]
        raise InputError(
            f"{source} has formulas with no saved value, in {count_off('cell', places)}. Open it "
            "in Excel and save it, so that they are calculated."
        )


def check_hidden_rows(xml: bytes, source: str) -> list[str]:
    """A filter looks like a selection of patients, but leaves every row in the file."""
    count = (
        len(re.findall(rb'row [^<>]*hidden="(?:1|true)"[^<>/]*>', xml)) if b"hidden" in xml else 0
    )
    text = (
        f"{source} has {count:,} hidden or filtered row(s), which are read like the rest. Delete "
        "any that are not to be analysed."
    )
    return [Caution(text)] if count else []


def find_merges(xml: bytes) -> list[Merge]:
    from openpyxl.utils import column_index_from_string

    return [
        Merge(column_index_from_string(letters.decode()) - 1, int(first) - 1, int(last))
        for letters, first, last in _MERGED.findall(xml)
    ]
