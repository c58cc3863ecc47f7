"""Levels that are counted as "not this level", though they may be it, or may be missing."""

import re
from collections import Counter
from collections.abc import Collection
from difflib import SequenceMatcher

import pandas as pd

from jaxcal.errors import Caution
from jaxcal.files import spellings
from jaxcal.files.cells import is_number
from jaxcal.files.spellings import level_key, level_keys
from jaxcal.inputs.patients.covariates import spellings_of

_MISSING = spellings.ABSENT_KEYS - {"none"}
_UNKNOWN = re.compile(
    r"u|uk|unk|unkn|nk|n/k|n/r|n/d|tbd|\?+|-+|-9+|99+|undetermined|unspecified|declined|refused"
    r"|(.*[_/])?(unknown|missing)([_/].*)?|no_data|\(?(blank|missing)\)?|#.*[!?]"
    r"|not_?(known|done|recorded|stated|assessed|collected|specified|evaluable|provided)"
)
_SYNONYMS = ({"male", "man", "men"}, {"female", "woman", "women", "w"}, {"white", "caucasian"})
_ROMAN = re.compile(r"(.*_)?[ivx]+[abc]?")
_MOST_LISTED = 20


def check_levels(column: pd.Series, matched: Collection[str]) -> list[str]:
    """A caution if any level besides those matched looks like a variant, or like missing data."""
    keys = level_keys(column)
    counts = Counter(keys[keys != ""])
    present = set(counts)
    taken = {key for level in matched for key in spellings_of(level, present)}
    rest = {key: count for key, count in counts.most_common() if key not in taken}
    wanted = [level_key(level) for level in matched][:_MOST_LISTED]
    doubtful = [
        key
        for key in list(rest)[:1000]
        if key in _MISSING or _UNKNOWN.fullmatch(key) or any(_is_variant(key, k) for k in wanted)
    ]
    if not doubtful:
        return []
    spelt = spellings.spelt_levels(column, len(column))
    shown = list(dict.fromkeys([*doubtful, *rest]))
    listed = ", ".join(f"{spelt[key]!r} ({rest[key]:,})" for key in shown[:_MOST_LISTED])
    return [
        Caution(
            f"Counted as not {' or '.join(matched)} in column {column.name!r}: {listed}"
            f"{' and more' * (len(shown) > _MOST_LISTED)}. Some look like another spelling, or "
            "like missing data. Spell each level one way, and leave a cell empty if it is missing."
        )
    ]


def _is_variant(one: str, other: str) -> bool:
    if any({one, other} <= synonyms for synonyms in _SYNONYMS):
        return True
    short, long = sorted(
        (re.sub(r"_|(?<=\w)-(?=[a-z])|[*!?]$", "", k) for k in (one, other)), key=len
    )
    if short == long:
        return not is_number(short)
    if is_number(one) != is_number(other):
        # A code among words, but not "3+" among 0, 1 and 2.
        return one.isalpha() != other.isalpha() and is_number(one)
    if not (short + long).isalpha() or _ROMAN.fullmatch(one) or _ROMAN.fullmatch(other):
        return False
    if long.startswith(short):
        return len(long) > 2
    is_word = "_" not in one + other and len(short) > 2 and short[0] == long[0]
    is_slip = len(long) - len(short) < 2 and SequenceMatcher(None, short, long).ratio() >= 0.75
    return is_word and len(long) > 3 and is_slip
