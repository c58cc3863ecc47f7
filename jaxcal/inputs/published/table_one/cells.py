"""The numbers in a printed cell, such as 61·7 (9·0) or 131/298 (44%), and how they are set."""

import html
import re
from collections.abc import Iterable
from typing import NamedTuple

from jaxcal.files.spellings import NOT_A_NUMBER
from jaxcal.inputs.published.printed import plain

MARKS = "*†‡§¶‖∥#¹²³⁴⁵⁶⁷⁸⁹⁰ᵃᵇᶜᵈᵉᶠᵍʰ"
SIZE = re.compile(r"[(\[]?\bn\s*[=:]\s*(\d{1,3}(?:[,. ]\d{3})+(?!\d)|\d+)\s*[)\]]?", re.IGNORECASE)

_ABSENT = {*NOT_A_NUMBER, "—", "··", "…", "not applicable", "not collected", "not recorded"}
_MARKUP = re.compile(r"<sup>.{0,5}?</sup>|</?(b|i|br|em|strong) ?/?>")
_UNITS = re.compile(r"(?<=\d) ?(years?|yrs?|months?|weeks?|days?|kg/m2?|kg|cm)\b")
_LETTERS = re.compile(r"(?<=[\d)\]%]) ?\^?[a-h](,[a-h])*$")  # a footnote's, no longer raised
_NUMBER = re.compile(r"[<>]?(?:(?<![\d%])(?<![\d%] )-)?(?:\d+(?:\.\d+)?|\.\d+)")
_SHAPE = re.compile(r"n%?(?:[-±/,;()]+n%?)*\)?")


class Cell(NamedTuple):
    """`shape` has an n for each number: "n(n)", "n±n", "n/n(n%)" or "n(n-n)"."""

    text: str
    numbers: tuple[str, ...] = ()  # as printed, so that their precision is known
    shape: str = ""
    observed: float | None = None  # the n=298 that some cells add

    @property
    def values(self) -> list[float]:
        return [float(number.lstrip("<>")) for number in self.numbers]

    @property
    def is_unreadable(self) -> bool:
        return self.shape == "?"

    @property
    def joints(self) -> list[str]:
        """What stands between each number and the next."""
        return self.shape.replace("%", "").split("n")[1:-1]


def without_marks(text: str) -> str:
    text = html.unescape(_MARKUP.sub(" ", text))
    return plain(text.translate(dict.fromkeys(map(ord, MARKS))))


def size_in(text: str) -> float | None:
    """The 300 of "B (N=300)"."""
    found = SIZE.search(text)
    return float(re.sub(r"\D", "", found[1])) if found else None


def has_decimal_commas(cells: Iterable[str]) -> bool:
    texts = [SIZE.sub("", plain(cell)) for cell in cells]
    return not any(re.search(r"\d\.(\d{1,2}|\d{4,})(?!\d)", text) for text in texts) and any(
        re.match(r"-?\d+,\d\d?(?!\d)|\d+ ?\(\d+,\d ?%?\)", text) for text in texts
    )


def read_cell(text: str, decimal_commas: bool = False) -> Cell:
    """A cell with no numbers is blank, or says that nothing was reported."""
    bare = without_marks(text).casefold()
    observed = size_in(bare)
    bare = SIZE.sub("", bare).strip(" ,;")
    if bare in _ABSENT or {*re.split(r"[\s(),]+", bare)} <= _ABSENT:
        return Cell(text, observed=observed)
    bare = _LETTERS.sub("", _UNITS.sub("", bare))
    thousands = r"[. ]" if decimal_commas else r"[, ]"
    bare = re.sub(rf"(?<![\d.,])[1-9]\d{{0,2}}({thousands}\d{{3}})+(?!\d)", _join_digits, bare)
    if decimal_commas:
        bare = re.sub(r"(?<=\d),(?=\d)", ".", bare)
    bare = re.sub(r"([<>]) ", r"\1", bare.replace("—", "-").replace("~", "-"))
    shape = _NUMBER.sub("n", bare.replace("n", "?")).translate(str.maketrans("[]", "()", " "))
    shape = shape.replace("to", "-").replace("of", "/").replace("(±", "(")
    if not _SHAPE.fullmatch(shape):
        return Cell(text, shape="?")
    return Cell(text, tuple(_NUMBER.findall(bare)), shape, observed)


def _join_digits(found: re.Match[str]) -> str:
    return re.sub(r"\D", "", found[0])


def is_compound(text: str) -> bool:
    """Whether a cell has several numbers, as no cell of a plain table does."""
    return len(text) < 100 and len(read_cell(text, "." not in text).numbers) > 1
