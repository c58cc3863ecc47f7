"""The rows of a published table: one study, its arms and their total."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxcal.errors import InputError
from jaxcal.files.columns import describe_rows, find_optional_column, numbers, refuse_cells
from jaxcal.files.origins import quote_some, source_of
from jaxcal.files.spellings import level_keys
from jaxcal.inputs.published.headings import STUDY_NAMES

_TOTAL = re.compile(
    r"(grand_)?(totals?|overall|all|pooled|combined|both)"
    r"(_(patients|subjects|participants|arms|groups|population))?(_?\(.*\))?[*:]?"
)


def check_one_study(frame: pd.DataFrame) -> None:
    label = find_optional_column(frame, *STUDY_NAMES)
    if label is not None and len(set(level_keys(frame[label])) - {""}) > 1:
        raise InputError(
            f"{source_of(frame)} describes several studies: {quote_some(frame[label].dropna())}. "
            "Keep the rows of one. To pool them as one population, give them one name in "
            f"column {label!r} and each row its own arm."
        )


def find_totals(frame: pd.DataFrame, arm: Hashable | None) -> np.ndarray:
    """Which rows are labelled as the total of the arms. An arm with two rows is an error."""
    if arm is None:
        return np.zeros(len(frame), dtype=bool)
    keys = pd.Series(level_keys(frame[arm]))
    totals = np.array([bool(_TOTAL.fullmatch(key)) for key in keys], dtype=bool)
    repeated = (keys.mask(totals, "total").duplicated(keep=False) & (keys != "")).to_numpy()
    if repeated.any():
        raise InputError(
            f"{source_of(frame)} has more than one row for {quote_some(frame[arm][repeated])} "
            f"({describe_rows(frame, repeated)}). Keep one row for each arm."
        )
    return totals


def whole_numbers(frame: pd.DataFrame, label: Hashable, least: int) -> np.ndarray:
    """A column that counts patients, NaN where missing."""
    values = numbers(frame, label)
    wrong = (values < least) | (np.abs(values - np.round(values)) > 1e-6)
    remedy = "Give the number of patients, not a share of them."
    refuse_cells(frame, label, wrong, f"whole numbers, {least} or more", remedy)
    return values
