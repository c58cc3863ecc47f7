"""Columns of cells as text, and the numbers in them, with either decimal mark."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxcal.files.spellings import INVISIBLE, fold

_SPACES = " \t\r\n\x0b\x0c\x1a\u00a0\u2002\u2003\u2007\u2009\u202f\u3000" + INVISIBLE
_THOUSANDS = {".": "[, '’]", ",": "[. '’]"}  # the separators that go with each decimal mark


def _number_pattern(mark: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{_THOUSANDS[mark]}\d{{3}})+)"
    return rf"^[+-]?(?:(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?|(?i:inf|infinity))$"


_NUMBER = {mark: _number_pattern(mark) for mark in _THOUSANDS}
_ANY_NUMBER = re.compile("|".join(_NUMBER.values()))


def trim(cells: pa.Array) -> pa.Array:
    """The cells without the spaces, visible or not, around them."""
    return pc.utf8_trim(cells, _SPACES)


def as_cells(values: pd.Series) -> pa.Array:
    """A column of any type as trimmed text, null where it is missing."""
    cells = pa.array(values.astype("string"), pa.large_string())
    return trim(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells)


def without(cells: pa.Array, spellings: tuple[str, ...]) -> pa.Array:
    """The cells, null where they hold one of `spellings` in any letter case."""
    found = pc.is_in(pc.ascii_lower(cells), pa.array(spellings, cells.type))
    return pc.if_else(found, pa.scalar(None, cells.type), cells) if found.true_count else cells


def is_number(cell: str) -> bool:
    """Whether one cell is a number with either decimal mark, or a percentage."""
    return bool(_ANY_NUMBER.match(fold(cell).replace("−", "-").replace("·", ".").rstrip("% ")))


def plain_digits(cells: pa.Array) -> pa.Array:
    """The cells with typographic minus signs, spaces and digits replaced by plain ones."""
    if pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        return cells
    # NFKC as a whole would turn the footnote mark of 51¹ into a digit.
    for fancy, plain in zip(
        "·−–－＋．，\u00a0\u2009\u202f０１２３４５６７８９", ".---+.,   0123456789", strict=True
    ):
        cells = pc.replace_substring(cells, fancy, plain)
    return cells


def fits(cells: pa.Array, mark: str) -> np.ndarray:
    """Which cells are null, or numbers when `mark` is the decimal mark."""
    matches = pc.match_substring_regex(cells, _NUMBER[mark])
    return matches.fill_null(True).to_numpy(zero_copy_only=False)


def to_floats(cells: pa.Array, mark: str) -> np.ndarray:
    """The values of cells that all fit `mark`, NaN where they are null."""
    digits = pc.replace_substring_regex(cells, _THOUSANDS[mark], "")
    return pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy(zero_copy_only=False)
