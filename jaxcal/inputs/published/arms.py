"""The rows of a published table: one study, and its arms."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from jaxcal.errors import Caution, InputError
from jaxcal.files.columns import find_optional_column, numbers, refuse_cells
from jaxcal.files.origins import quote_some, source_of
from jaxcal.files.spellings import IDENTIFIER_NAMES, name_key, present_keys
from jaxcal.inputs.patients.covariates import is_text
from jaxcal.inputs.published.headings import STUDY_NAMES

_PERHAPS_STUDY = re.compile(r".*(study|studies|trial|author|publication|reference).*|source|nct.*")
_MOST_GROUPS = 10


def check_one_study(frame: pd.DataFrame) -> None:
    label = find_optional_column(frame, *STUDY_NAMES)
    if label is not None and len(present_keys(frame[label])) > 1:
        raise InputError(
            f"{source_of(frame)} describes several studies: {quote_some(frame[label].dropna())}. "
            "Keep the rows of one. To pool them as one population, give them one name in "
            f"column {label!r} and each row its own arm."
        )


def check_unused(
    frame: pd.DataFrame, unused: Iterable[Hashable], has_arms: bool, notes: list[str]
) -> None:
    """Warn of a column that is not read, but tells apart rows that are taken together."""
    for label in unused:
        levels = len(present_keys(frame[label]))
        is_study = _PERHAPS_STUDY.fullmatch(name_key(label))
        is_grouping = not has_arms and levels <= _MOST_GROUPS and is_text(frame[label])
        if levels > 1 and name_key(label) not in IDENTIFIER_NAMES and (is_study or is_grouping):
            notes.append(
                Caution(
                    f"{source_of(frame)}: rows that differ in column {label!r} "
                    f"({quote_some(frame[label].dropna())}) are taken as one population. If they "
                    "are studies, keep the rows of one; if arms, call the column ARM."
                )
            )


def whole_numbers(frame: pd.DataFrame, label: Hashable, least: int) -> np.ndarray:
    """A column that counts patients, NaN where missing."""
    values = numbers(frame, label)
    wrong = (values < least) | (np.abs(values - np.round(values)) > 1e-6)
    remedy = "Give the number of patients, not a share of them."
    refuse_cells(frame, label, wrong, f"whole numbers, {least} or more", remedy)
    return values
