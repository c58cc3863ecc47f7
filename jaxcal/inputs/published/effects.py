"""A published effect with its interval, such as "HR 0.76 (95% CI, 0.60 to 0.95)"."""

import math
import os
import re
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcal import names
from jaxcal.errors import Caution, InputError
from jaxcal.files.columns import find_optional_column, numbers
from jaxcal.files.origins import quote_some, source_of
from jaxcal.inputs.published.headings import ARM_NAMES
from jaxcal.inputs.published.printed import decimals_of, plain

_MEASURES = {
    "HR": "hr|hazard ratio",
    "OR": "or|odds ratio",
    "RR": "rr|risk ratio|relative risk",
    "RD": "rd|risk difference",
    "MD": "md|(?:ls |least[- ]squares )?mean difference",
    "RMST": "rmst(?: difference)?|rmstd",
}
_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)"
_PERCENT = r" ?(?:%|percentage points?|pp)"
_LEVEL = r"(?P<level>\d\d(?:\.\d+)?) ?% ?(?:ci|confidence (?:interval|limits))(?: ?[\[(]ci[\])])?"
_TEXT = re.compile(
    rf"(?P<name>[a-z][a-z \[\]()-]*?)?[ ,:=]*(?P<estimate>{_NUMBER})(?P<percent>{_PERCENT})?"
    rf"(?: ?[a-z]+)?[ ,;]*[ ,;(\[] ?(?:ci\b[ ,:=]*)?[(\[]?"
    rf"(?:(?P<lower>{_NUMBER})(?:{_PERCENT})? ?(?:to|[-,;—]) ?(?P<upper>{_NUMBER})"
    rf"(?P<late>{_PERCENT})?"
    rf"|se[ ,:=]*(?P<se>{_NUMBER}))[ )\]]*(?:[,; (]*p(?:[ -]value)? ?[<=>≤] ?{_NUMBER})?[ )\].]*"
)
_COLUMNS = {
    "estimate": ("ESTIMATE", "EFFECT", *names.MEASURES),
    "lower": ("LOWER", "LCL", "LOW", "CI_LOWER", "LOWER_CI", "CONF_LOW"),
    "upper": ("UPPER", "UCL", "HIGH", "CI_UPPER", "UPPER_CI", "CONF_HIGH"),
    "se": ("SE", "STD_ERROR"),
    "level": ("LEVEL",),
}
_FORMS = (
    "A published effect is one row of ESTIMATE,LOWER,UPPER (and LEVEL, if it is not 95%) or of "
    "ESTIMATE,SE; or text such as '0.76 (0.60 to 0.95)'."
)


class PrintedEffect(NamedTuple):
    """Of the comparator's treatment against the common control, as the article has it."""

    source: str
    estimate: float
    lower: float = math.nan
    upper: float = math.nan
    se: float = math.nan  # of the logarithm, for a ratio
    level: float = 0.95
    rounding: float = 0.0  # half a unit of the last digit printed
    measure: str | None = None  # if it says
    is_percent: bool = False
    arm: str | None = None

    def __str__(self) -> str:
        unit = "%" * self.is_percent
        if math.isnan(self.lower):
            return f"{self.estimate:g}{unit} (SE {self.se:g})"
        limits = f"{self.lower:g}{unit} to {self.upper:g}{unit}"
        return f"{self.estimate:g}{unit} ({100 * self.level:g}% interval {limits})"

    def on_link_scale(self, measure: str, notes: list[str]) -> tuple[float, float]:
        """The effect and its standard error, as logarithms for a ratio."""
        self._check_measure(measure)
        figures = np.array([self.estimate, self.lower, self.upper])
        is_ratio, unit = measure in names.RATIO_MEASURES, 100 if self.is_percent else 1
        if measure != "RD":
            unit = 1  # An outcome that is itself a percentage has its difference in those units.

        def link(values: np.ndarray) -> np.ndarray:
            return np.log(values.clip(1e-300)) if is_ratio else values / unit

        effect, lower, upper = link(figures)
        if math.isnan(lower):
            return effect, self.se / unit
        se = (upper - lower) / (2 * NormalDist().inv_cdf((1 + self.level) / 2))
        least, most = link(figures - self.rounding), link(figures + self.rounding)
        slack = 1e-3 * se
        if 2 * most[0] + slack < least[1:].sum() or 2 * least[0] - slack > most[1:].sum():
            middle = (lower + upper) / 2
            notes.append(
                Caution(
                    f"{self.source}: the limits of {self} are not symmetric about it"
                    f"{' on the log scale' * is_ratio}: their middle is "
                    f"{np.exp(middle) if is_ratio else middle * unit:.3g}. Check all three, and "
                    f"that the measure is {measure}. The standard error is taken from their width."
                )
            )
        return effect, se

    def _check_measure(self, measure: str) -> None:
        figures = [one for one in (self.estimate, self.lower, self.upper) if not math.isnan(one)]
        if self.measure not in (None, measure):
            fault = (
                f"is given as {self.measure}. Choose that with --measure, if it fits the outcome"
            )
        elif measure in names.RATIO_MEASURES and (min(figures) <= 0 or self.is_percent):
            fault = (
                "is no ratio. Give the ratio itself, not its logarithm; or for a difference "
                "choose --measure RD, MD or RMST"
            )
        elif measure == "RD" and max(map(abs, figures)) > (100 if self.is_percent else 1):
            fault = "is no difference of proportions. Write 12 percentage points as 0.12 or 12%"
        else:
            return
        raise InputError(f"The measure is {measure}, but the published effect {self} {fault}.")


def is_effect_text(given: object) -> bool:
    """Whether text is meant as figures, and not as the name of a file."""
    if not isinstance(given, str) or len(given) > 200 or os.path.lexists(given):
        return False
    text = plain(given)
    is_path = re.search(r"\.[A-Za-z]\w{1,7}(#.*)?$|[/\\]", text)
    return not is_path and bool(re.search(r"\d[.,]\d|\d ?%|\d ?[(\[] ?-?\d", text))


def read_effect_text(given: str, source: str = "comparator") -> PrintedEffect:
    text = plain(given).casefold()
    if "." not in text:
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    stated = re.search(_LEVEL, text)
    text = re.sub(rf"\({_LEVEL}\)", "", text)
    found = _TEXT.fullmatch(" ".join(re.sub(_LEVEL, " ci ", text).split()))
    if found is None:
        raise InputError(f"{source}: {given!r} is no file, and cannot be read as figures. {_FORMS}")
    figures = {name: found[name] for name in ("estimate", "lower", "upper", "se") if found[name]}
    name = found["name"] or ""
    if re.search(r"\b(log|ln)", name):
        raise InputError(f"{source}: {given!r} is a logarithm. Give the ratio itself.")
    named = [key for key, words in _MEASURES.items() if re.search(rf"\b({words})\b", name)]
    effect = PrintedEffect(
        source,
        **{name: float(number) for name, number in figures.items()},  # type: ignore[arg-type]
        level=float(stated["level"]) / 100 if stated else 0.95,
        rounding=0.5 / 10 ** min(map(decimals_of, figures.values())),
        measure=next(iter(named), None),
        is_percent=bool(found["percent"] or found["late"]),
    )
    return _checked(effect)


def read_effect_table(frame: pd.DataFrame, notes: list[str]) -> PrintedEffect | None:
    """None unless the table has a column of estimates, and none of patients' times or arms' N."""
    labels = {name: find_optional_column(frame, *aliases) for name, aliases in _COLUMNS.items()}
    source, estimate = source_of(frame), labels["estimate"]
    has_limits = labels["lower"] is not None and labels["upper"] is not None
    if estimate is None or find_optional_column(frame, "TIME", "EVENTS", "EVENT", "MEAN"):
        return None
    if len(frame) != 1:
        raise InputError(f"{source} has {len(frame):,} rows. {_FORMS}")
    arm, said = find_optional_column(frame, *ARM_NAMES), find_optional_column(frame, "MEASURE")
    if unused := [label for label in frame if label not in (*labels.values(), arm, said)]:
        notes.append(f"{source}: column {quote_some(unused)} is not used.")
    row = frame.iloc[0].dropna()
    measure = str(row.get(said, estimate)).strip().upper()
    if said in row:
        measure = names.canonical("measure", measure, names.MEASURES)
    if not has_limits and labels["se"] is None and is_effect_text(row.get(estimate)):
        effect = read_effect_text(row[estimate], source)
    else:
        effect = _checked(_from_columns(frame, {n: c for n, c in labels.items() if c in row}))
    return effect._replace(
        measure=measure if measure in names.MEASURES else effect.measure,
        arm=str(row[arm]) if arm in row else None,
    )


def _from_columns(frame: pd.DataFrame, labels: dict[str, object]) -> PrintedEffect:
    source, figures, is_percent = source_of(frame), {}, False
    for name, label in labels.items():
        text = frame[label].astype("string").str.strip()
        bare = frame.assign(**{str(label): text.str.rstrip("% ")})
        figures[name] = float(numbers(bare, str(label))[0])
        is_percent |= name != "level" and text.iloc[0].endswith("%")
    if "estimate" not in figures or not ("se" in figures or {"lower", "upper"} <= {*figures}):
        raise InputError(f"{source} has figures only in {quote_some(labels.values())}. {_FORMS}")
    if not {"lower", "upper"} <= {*figures}:
        figures = {name: figures[name] for name in ("estimate", "se")}
    level = figures.pop("level", 0.95)
    # A number has lost its final zeros, so the longest of the three tells how they were printed.
    digits = [decimals_of(f"{value:.10g}") for name, value in figures.items() if name != "se"]
    return PrintedEffect(
        source,
        **figures,  # type: ignore[arg-type]
        level=level / 100 if level > 1 else level,
        rounding=0.5 / 10 ** max(digits),
        is_percent=is_percent,
    )


def _checked(effect: PrintedEffect) -> PrintedEffect:
    if not 0.5 <= effect.level < 1:
        fault = "its level must be such as 0.95 or 95%"
    elif math.isnan(effect.lower):
        fault = "" if effect.se > 0 and math.isfinite(effect.estimate) else "its SE must be above 0"
    elif not effect.lower <= effect.estimate <= effect.upper or effect.lower == effect.upper:
        fault = "it must lie between a lower and an upper limit, in that order"
    else:
        fault = ""
    if fault:
        raise InputError(
            f"{effect.source}: the effect is {effect}, but {fault}. Check the article."
        )
    return effect
