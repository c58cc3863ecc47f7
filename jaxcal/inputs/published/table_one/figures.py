"""A row's cells as statistics. What the table leaves open is refused, never guessed."""

import math
from typing import NamedTuple

from jaxcal.inputs.published.printed import decimals_of
from jaxcal.inputs.published.table_one.cells import Cell
from jaxcal.inputs.published.table_one.labels import Form

# The wide layout's suffix for each number of a statistic; None where it is not matched.
_SUFFIXES: dict[str, tuple[str | None, ...]] = {
    "mean": ("MEAN",),
    "sd": ("SD",),
    "se": (None,),
    "ci": (None, None),
    "median": ("MEDIAN",),
    "iqr": ("Q1", "Q3"),
    "width": (None,),
    "range": ("MIN", "MAX"),
    **{word: (word.upper(),) for word in ("min", "max", "q1", "q3")},
}
_ORDERS = (("MIN", "Q1", "MEDIAN", "Q3", "MAX"), ("MIN", "MEAN", "MAX"))
LEFT_OUT = {
    "se": "a standard error is printed too coarsely to give the SD",
    "ci": "a confidence interval is printed too coarsely to give the SD",
    "width": "an IQR's width does not give the quartiles",
}
# The places of a count, its denominator and its percentage among a cell's numbers.
_COUNTS: dict[str, tuple[int | None, int | None, int | None]] = {
    "n(n)": (0, None, 1),
    "n(n%)": (0, None, 1),
    "n,n%": (0, None, 1),
    "n%(n)": (1, None, 0),
    "n%": (None, None, 0),
    "n/n": (0, 1, None),
    "n/n(n)": (0, 1, 2),
    "n/n(n%)": (0, 1, 2),
    "n%(n/n)": (1, 2, 0),
    "n(n/n)": (1, 2, 0),
}


class Unclear(Exception):
    """Why a row cannot be used, and what to add to it."""


class Count(NamedTuple):
    patients: float | None = None
    among: float | None = None
    percent: str | None = None  # as printed

    def fits(self, size: float | None) -> bool:
        """Whether the percentage is the count's among `size`, rounded or cut off."""
        if self.patients is None or self.percent is None:
            return True
        if not size:
            return False
        exact, printed = 100 * self.patients / size, float(self.percent.lstrip("<>"))
        if self.percent[0] in "<>":
            return exact <= printed if self.percent[0] == "<" else exact >= printed
        return -0.55 <= (exact - printed) * 10 ** decimals_of(self.percent) < 1


def read_count(cell: Cell, counting: str) -> Count:
    """`counting` is what the label says: "n(%)", "%(n)", "n", "%" or nothing."""
    if not cell.numbers:
        return Count()
    shape = "n%(n)" if (cell.shape, counting) == ("n(n)", "%(n)") else cell.shape
    places = _COUNTS.get(shape)
    if shape == "n" and (counting in ("n", "%") or cell.values == [0]):
        places = (None, None, 0) if counting == "%" else (0, None, None)
    if places is None:
        advice = "Add 'n' or '%' to the label" if shape == "n" else "Write it as n (%)"
        raise Unclear(f"{cell.text!r} is not plainly a count or a percentage. {advice}.")
    count, among = (None if place is None else cell.values[place] for place in places[:2])
    percent = None if places[2] is None else cell.numbers[places[2]]
    if any(value is not None and (value % 1 or value < 0) for value in (count, among)):
        raise Unclear(
            f"{cell.text!r} is not a whole number of patients. If it is a mean and its SD, or a "
            "percentage and its count, add 'mean (SD)' or '% (n)' to the label."
        )
    if count is None and not (percent and percent[0].isdigit() and float(percent) <= 100):
        raise Unclear(f"{cell.text!r} is no exact percentage from 0 to 100. Give the count.")
    return Count(count, among or cell.observed, percent)


def choose_form(cells: list[Cell], own: Form, *offered: list[Form]) -> Form:
    """The label's own words if they are enough; else the one form on offer that fits them."""
    if own in (("sd",), ("se",)) and len(cells[0].numbers) == 2:
        own = ("mean", *own)
    if own == ("median", "iqr") and len(cells[0].numbers) == 2:
        own = ("median", "width")
    if fitting := _fitting([own], cells):
        return fitting[0]
    for forms in offered:
        fitting = _fitting([form for form in forms if {*own} <= {*form}], cells)
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            choices = " or ".join(map(_in_words, fitting))
            raise Unclear(f"{cells[0].text!r} could be {choices}. Add the right one to the label.")
    if "geometric" in own:
        raise Unclear("a geometric mean cannot be matched. Leave the row out.")
    usual = {1: "'mean' or 'median'", 2: "'mean (SD)' or 'mean (SE)'"}
    advice = usual.get(len(cells[0].numbers), "'median (range)' or 'median (IQR)'")
    raise Unclear(
        f"nothing says which statistics {cells[0].text!r} holds. Add them to the label, such as "
        f"{advice}, as the article's methods or footnotes have it."
    )


def read_statistics(cells: list[Cell], form: Form) -> dict[str, list[float]]:
    """Each suffix of the wide layout, with a value for each arm."""
    suffixes = [suffix for word in form for suffix in _SUFFIXES[word]]
    for cell in cells:
        values = dict(zip(suffixes, cell.values, strict=False))
        for order in _ORDERS:
            if (ranked := [values[suffix] for suffix in order if suffix in values]) != sorted(
                ranked
            ):
                raise Unclear(f"{cell.text!r} cannot be {_in_words(form)}. Check it.")
    return {
        suffix: [cell.values[place] if cell.numbers else math.nan for cell in cells]
        for place, suffix in enumerate(suffixes)
        if suffix is not None
    }


def _fitting(forms: list[Form], cells: list[Cell]) -> list[Form]:
    return [form for form in dict.fromkeys(forms) if all(_fits(form, cell) for cell in cells)]


def _fits(form: Form, cell: Cell) -> bool:
    if not form or not {*form} <= {*_SUFFIXES} or any(one[0] in "<>" for one in cell.numbers):
        return False
    slots = [(word, part) for word in form for part in range(len(_SUFFIXES[word]))]
    if len(slots) != len(cell.numbers):
        return False
    for (word, is_upper), joint in zip(slots[1:], cell.joints, strict=True):
        if is_upper and joint not in ("-", ",", ";"):
            return False
        if not is_upper and (joint in ("-", "/") or ("±" in joint and word not in ("sd", "se"))):
            return False
    return True


def _in_words(form: Form) -> str:
    names = {"sd": "SD", "se": "SE", "ci": "CI", "iqr": "IQR"}
    centre, *others = (names.get(word, word) for word in form)
    return f"'{centre}{''.join(f' ({word})' for word in others)}'"
