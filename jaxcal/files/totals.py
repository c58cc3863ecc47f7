"""Unlabelled rows of sums or means below a table of patients."""

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from jaxcal.files.origins import count_off
from jaxcal.files.spellings import find_identifier

_MOST_ROWS = 4
_FEWEST_WITHOUT_A_GAP = 5  # patients, when nothing but its values sets the last row apart


def without_totals(frame: pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    count = _count_total_rows(frame)
    if not count:
        return frame
    rows = count_off(frame.attrs.get("row_word", "row"), frame.index[-count:])
    notes.append(f"{source}: skipped {rows} (no identifier, and the columns' sums or means).")
    return frame.iloc[:-count]


def _count_total_rows(frame: pd.DataFrame) -> int:
    """How many of the last rows have no identifier, and only figures computed from those above."""
    texts = (label for label in frame if not is_numeric_dtype(frame[label]))
    naming = [*texts] if (identifier := find_identifier(frame)) is None else [identifier]
    tail = frame.iloc[-_MOST_ROWS - 1 :]
    if not naming and len(frame) and tail.iloc[-1].notna().all():
        is_long = len(frame) > _FEWEST_WITHOUT_A_GAP and frame.shape[1] > 1
        return int(is_long and _holds_sums(frame))
    blank = tail[naming or list(frame)[:1]].replace("", np.nan).isna().all(axis=1).to_numpy()
    count = int(blank[::-1].cumprod().sum())
    if not 0 < count <= min(_MOST_ROWS, len(frame) - 3):
        return 0
    for rows in range(count, 0, -1):
        above = frame.iloc[:-rows]
        if all(_summarises(frame.iloc[-back], above) for back in range(1, rows + 1)):
            return rows
    return 0


def _holds_sums(frame: pd.DataFrame) -> bool:
    above, last = frame.iloc[:-1], frame.iloc[-1]
    return bool((last > above.max()).all() and np.allclose(last.astype(float), above.sum(), 1e-9))


def _summarises(row: pd.Series, above: pd.DataFrame) -> bool:
    cells = row[row.notna() & (row.astype(str) != "")]
    for label, value in cells.items():
        column = above[label]
        if not is_numeric_dtype(column):
            return False
        decimals = len(f"{value:.6f}".rstrip("0").partition(".")[2])
        figures = np.array([column.sum(), column.mean(), column.std()][: 2 + bool(decimals)], float)
        # A patient's 0 or 1 is no rounded share.
        slack = 0.5 * 10.0**-decimals if decimals or abs(value) >= 10 else 0
        if not (np.abs(figures - value) <= slack + 1e-9 * abs(value)).any():
            return False
    return len(cells) > 0
