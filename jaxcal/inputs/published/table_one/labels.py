"""What a row's label, or a footnote, says of the statistic, and the name that is left."""

import re
from typing import NamedTuple, TypeAlias

from jaxcal.inputs.published.table_one.cells import MARKS, SIZE, without_marks

Form: TypeAlias = tuple[str, ...]  # the statistics of a cell in order, such as ("mean", "sd")

_AND = r"\W+(?:to |and )?"
_WORDS = {
    "geometric": r"geometric means?",
    "mean": r"(?:arithmetic )?means?(?! (?:arterial|corpuscular|cell|platelet))|average|avg",
    "median": r"medians?",
    "sd": r"s\.?ds?|st(?:d\.? ?)?dev|std|standard deviations?",
    "se": r"s\.?e\.?m?|standard errors?(?: of the mean)?",
    "ci": r"(?:\d\d ?% )?(?:cis?|confidence intervals?)",
    "iqr": rf"iqrs?|iq range|inter[- ]?quartile(?: ranges?)?|q1{_AND}q3|quartiles"
    rf"|p?25(?:th|%)?(?: percentile)?{_AND}p?75(?:th)?(?: percentiles?)?(?=%|\)|\]|$)",
    "range": rf"(?<!normal )(?<!reference )ranges?|min(?:imum)?{_AND}max(?:imum)?",
}
_WORD = re.compile(
    r"(?<![\w/])(?:" + "|".join(f"(?P<{word}>{form})" for word, form in _WORDS.items()) + r")(?!\w)"
)
_ALONE = {"min": "min", "minimum": "min", "max": "max", "maximum": "max", "q1": "q1", "q3": "q3"}
_COUNT = (
    r"(?:n|no|number|count)\b\.?(?: of (?:patients|participants|subjects))?"
    r"(?: ?/ ?(?:total )?(?:no|n|number|total)\b\.?)?"
)
_PERCENT = r"(?:%|percent(?:age)?s?)"
_COUNTING = {
    "n(%)": rf"(?<!=)(?<!= )(?!(?<=: )no )\b{_COUNT} ?[(\[,] ?{_PERCENT} ?[)\]]?",
    "%(n)": rf"{_PERCENT} ?[(\[] ?{_COUNT} ?[)\]]",
    "n": rf"(?:[,—(\[]|- )\s*(?!no\)?$){_COUNT}[)\]]?$",
    "%": rf"(?:[,—(\[]|- |^)\s*{_PERCENT}[)\]]?$|\(%\)",
}
_AMOUNT = (
    r"(?:[mµμunpkdc]?(?:g|mol|l|m2?|iu|u|eq)|min|h"
    r"|cells|beats|copies|mm3?|1\.73 ?m2?|[x×]? ?10[\d^]*)"
)
_UNIT = (
    r"(?:(?:year|yr|month|mo|week|wk|day|hour|point)s?(?: old| of age)?|y[a-h]?|d|min|kg|lbs?|cm"
    rf"|mm ?hg|bpm|m2?|{_AMOUNT}(?: ?(?:/|per) ?{_AMOUNT})+|mm|ml|[mµμ]?g|l)"
)
_UNIT_AT_END = re.compile(rf"(?:[,—;] ?|- | in |(?<=\d) ?){_UNIT}$")
_UNIT_WITHIN = re.compile(rf"[(\[](?:in )?{_UNIT}[)\]]|, {_UNIT}(?=,)|(?<=\d) ?{_UNIT}(?= )")


class Label(NamedTuple):
    text: str  # as printed
    name: str  # in lower case, without its statistic or unit
    with_unit: str
    words: Form  # the continuous statistics that it names
    counting: str  # a key of _COUNTING, or empty

    @property
    def is_declared(self) -> bool:
        return bool(self.words or self.counting)


def read_label(text: str) -> Label:
    bare = re.sub(r"^(- |[•·] ?)", "", without_marks(text).casefold())
    bare = SIZE.sub("", re.sub(r"(?<=[)\]]) ?\^?[a-h](,[a-h])*$", "", bare))
    if (alone := _trim(_UNIT_AT_END.sub("", bare))) in _ALONE:
        return Label(text, "", "", (_ALONE[alone],), "")
    words = tuple(str(found.lastgroup) for found in _WORD.finditer(bare))
    bare, counting = _trim(_WORD.sub("", bare)) if words else bare, ""
    for kind, pattern in _COUNTING.items():
        bare, found = re.subn(pattern, "", bare)
        counting = counting or (kind if found else "")
    bare = _trim(bare)
    name = _trim(_UNIT_AT_END.sub("", _trim(_UNIT_WITHIN.sub("", bare))))
    if words and re.fullmatch(_UNIT, name):  # "Median (range), years"
        name = ""
    return Label(text, name, bare, words, counting)


def _trim(text: str) -> str:
    """Without the brackets and commas that a statistic's words have left behind."""
    for _ in range(2):
        text = re.sub(r"[(\[][\s,;±/%-]*(?:or|and)?\s*[)\]]", "", text)
    text = re.sub(r"\s*([,;—])[\s,;—±]*", r"\1 ", " ".join(text.split()))
    return re.sub(r"^[\s,;:—±]+|^- |(?:[\s,;:—±]| -)+$", "", text)


def forms_in(text: str) -> list[Form]:
    """The forms that a sentence offers, as in "Data are n (%), mean (SD), or median (IQR)"."""
    bare, forms = without_marks(text).casefold(), []
    end = 0
    for found in _WORD.finditer(bare):
        word, between = str(found.lastgroup), bare[end : found.start()]
        if word in ("mean", "median", "geometric"):
            forms.append([word])
        elif forms and re.fullmatch(r"[\s(\[\])±;,]*(?:with|and)?\s*(?:the )?", between):
            forms[-1].append(word)
        elif forms and re.fullmatch(r"[\s(\[\])]*or[\s(\[]*", between):  # "mean (SD or SE)"
            forms.append([*forms[-1][:-1], word])
        else:
            continue
        end = found.end()
    return [tuple(form) for form in forms]


def footnote_forms(footnotes: list[str], label: str, all_labels: str) -> list[Form]:
    """The forms offered to a row. A footnote whose mark some rows carry is for those alone."""
    own, general = [], []
    for footnote in footnotes:
        for part in re.split(rf"(?<=[.;] )(?=[{MARKS}])", footnote):
            mark = part[0] if part[:1] and part[0] in MARKS and part[0] in all_labels else ""
            if mark and mark in label:
                own += forms_in(part)
            elif not mark:
                general += forms_in(part)
    return own or general
