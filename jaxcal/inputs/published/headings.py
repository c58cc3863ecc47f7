"""What the column names of a published summary mean."""

import re
from collections.abc import Callable, Container, Hashable, Iterable, Sequence
from dataclasses import dataclass

from jaxcal.errors import InputError, suggest
from jaxcal.files.origins import quote_some
from jaxcal.files.spellings import name_key
from jaxcal.inputs.patients.adam import ARM_COLUMNS
from jaxcal.names import split_names

STUDY_NAMES = ("STUDY", "STUDYID", "TRIAL")
ARM_NAMES = tuple(dict.fromkeys(("ARM", "TREATMENT", "TRT", "GROUP", *ARM_COLUMNS)))

_KINDS = {
    **dict.fromkeys(("mean", "avg"), "mean"),
    **dict.fromkeys(("sd", "std", "stdev"), "sd"),
    **dict.fromkeys(("prop", "proportion"), "proportion"),
    **dict.fromkeys(("min", "minimum"), "minimum"),
    **dict.fromkeys(("max", "maximum"), "maximum"),
    "count": "count",
}
_QUANTILES = {"median": 0.5, "q1": 0.25, "q2": 0.5, "q3": 0.75}
_PERCENTILE = r"p\d\d?(?:[._]\d+)?|q\d\d(?:[._]\d+)?"
_WORDS = "|".join([*_KINDS, *_QUANTILES, _PERCENTILE])
_SUFFIXED = re.compile(rf"(?P<stem>.+?)[\s._]+\(?(?P<word>{_WORDS}|n|missing)\)?", re.IGNORECASE)
_PREFIXED = re.compile(r"(?P<word>n|prop|mean|sd|median)[\s._]+(?P<stem>.+)", re.IGNORECASE)
_ARM_OUTCOME = re.compile(r"[^_]+_(?P<arm>.+)_(sum|bar)")  # TSD 18's y.A.sum
_LAYOUT = (
    "A summary has a row for each arm or a Total row, and the columns STUDY, ARM, N and "
    "<covariate>_MEAN, _SD, _MEDIAN, _Q1, _Q3, _P10 (any percentile), _MIN, _MAX, _COUNT or _PROP."
)


@dataclass(frozen=True)
class Heading:
    """One column. Besides a statistic's kinds: count, observed, missing and arm size."""

    label: Hashable
    covariate: str
    kind: str
    quantile: float | None = None

    @property
    def key(self) -> str:
        return name_key(self.covariate)

    @property
    def statistic(self) -> str:
        """A count stands for the proportion that it gives."""
        return "proportion" if self.kind == "count" else self.kind

    @property
    def is_statistic(self) -> bool:
        return self.kind not in ("observed", "missing", "arm size", "unknown")

    def belongs_to(self, covariate: str) -> bool:
        """SEX_MALE_COUNT belongs to SEX_MALE and to SEX; AGE_GROUP_MEAN does not to AGE."""
        key = name_key(covariate)
        is_level = self.kind in ("count", "proportion") and self.key.startswith(f"{key}_")
        return self.key == key or is_level


def read_headings(labels: Sequence[Hashable]) -> list[Heading]:
    """The meaning of each column other than STUDY, ARM and N."""
    arms = {found["arm"] for label in labels if (found := _ARM_OUTCOME.fullmatch(name_key(label)))}
    headings = [read_heading(label, arms) for label in labels]
    statistics = [heading for heading in headings if heading.is_statistic]
    return [
        Heading(heading.label, "", "unknown")
        if heading.kind in ("observed", "missing")
        and not any(statistic.belongs_to(heading.covariate) for statistic in statistics)
        else heading
        for heading in headings
    ]


def read_plain_names(headings: list[Heading], is_covariate: Callable[[str], bool]) -> list[Heading]:
    """A column that is named as a covariate, and has no statistic of its own, holds its mean."""
    taken = {heading.key for heading in headings if heading.is_statistic and heading.kind != "sd"}
    return [
        Heading(heading.label, str(heading.label), "mean")
        if heading.kind == "unknown"
        and name_key(heading.label) not in taken
        and is_covariate(str(heading.label))
        else heading
        for heading in headings
    ]


def read_heading(label: Hashable, arms: Container[str] = ()) -> Heading:
    """The meaning of one column. `N.x` counts patients with level x, unless x is in `arms`."""
    text = str(label).strip()
    found = _SUFFIXED.fullmatch(text) or _PREFIXED.fullmatch(text)
    if not found:
        return Heading(label, "", "unknown")
    stem, word = found["stem"], found["word"].lower()
    if word == "n" and found.re is _PREFIXED:
        return Heading(label, stem, "arm size" if name_key(stem) in arms else "count")
    if word in ("n", "missing"):
        return Heading(label, stem, "observed" if word == "n" else word)
    if word in _KINDS:
        return Heading(label, stem, _KINDS[word])
    quantile = _QUANTILES.get(word) or float(word[1:].replace("_", ".")) / 100
    return (
        Heading(label, stem, "quantile", quantile) if quantile else Heading(label, stem, "minimum")
    )


def choose_headings(
    headings: list[Heading], match: str | Iterable[str] | None, source: str
) -> list[Heading]:
    """The statistics to match, in the file's order. A covariate's name picks all of its own."""
    statistics = [heading for heading in headings if heading.is_statistic]
    if not statistics:
        raise InputError(f"{source} has no column that names a statistic. {_LAYOUT}")
    if match is None:
        unknown = [heading.label for heading in headings if heading.kind == "unknown"]
        if unknown:
            usable = ",".join(str(heading.label) for heading in statistics[:4])
            raise InputError(
                f"{source}: no statistic is named by column {quote_some(unknown)}. Rename it, or "
                f"list the columns to use, as in --match {usable} (`match` in Python). {_LAYOUT}"
            )
        return statistics
    chosen: set[Heading] = set()
    for name in filter(name_key, split_names(match)):
        found = [heading for heading in statistics if name_key(heading.label) == name_key(name)]
        found = found or [heading for heading in statistics if heading.belongs_to(name)]
        if not found:
            choices = suggest(name, [heading.label for heading in statistics])
            raise InputError(f"{source} has no statistic {str(name).strip()!r} to match. {choices}")
        chosen.update(found)
    if not chosen:
        raise InputError(f"The list of columns to match is empty. Name some from {source}.")
    return [heading for heading in statistics if heading in chosen]
