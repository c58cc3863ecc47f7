"""Where a table's values came from, so that a message can name the file and the line."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Origin:
    """One of the tables behind a joined table."""

    source: str
    row_word: str
    rows: pd.Series  # its own row labels, indexed by those of the joined table


@dataclass(frozen=True, eq=False)
class JoinRecord:
    """Kept in a joined table's `attrs["join"]`."""

    first: Origin
    identifier: Hashable
    columns: dict[Hashable, Origin] = field(default_factory=dict)
    clashes: dict[str, str] = field(default_factory=dict)  # name key -> why it cannot be used

    def __deepcopy__(self, memo: dict[int, Any]) -> "JoinRecord":
        # pandas copies `attrs` deeply in every operation.
        return self


def source_of(frame: pd.DataFrame, label: Hashable = None) -> str:
    """The name of the file that a table, or one column of a joined table, came from."""
    record = frame.attrs.get("join")
    if record and label in record.columns:
        return record.columns[label].source
    return frame.attrs.get("source", "the table")


def describe_rows(frame: pd.DataFrame, mask: np.ndarray | pd.Series, label: Hashable = None) -> str:
    """The rows where `mask` holds, as in "lines 3, 7 and 12".

    For a joined table: the lines of the file behind column `label`, and the patients' identifiers.
    """
    mask = np.asarray(mask, dtype=bool)
    rows = frame.index[mask]
    record = frame.attrs.get("join")
    if not record:
        return count_off(frame.attrs.get("row_word", "row"), rows)
    origin = record.columns.get(label, record.first)
    place = count_off(origin.row_word, origin.rows.reindex(rows))
    if label not in record.columns:
        place += f" of {origin.source}"
    if record.identifier in frame:
        place += f" ({record.identifier} {list_some(frame[record.identifier][mask])})"
    return place


def count_off(word: str, labels: Sequence[Hashable] | pd.Index | np.ndarray) -> str:
    """As in "line 3" or "lines 3 and 7"."""
    return f"{word}{'s' * (len(labels) != 1)} {list_some(labels)}"


def list_some(items: Sequence[Hashable] | pd.Index | np.ndarray, most: int = 5) -> str:
    """The first few of a sequence in words, and how many more there are."""
    shown = [str(item) for item in islice(items, most)]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def quote_some(values: Iterable[object]) -> str:
    """The first few distinct values, quoted and cut short."""
    texts = dict.fromkeys(map(str, values))
    return list_some([repr(text if len(text) <= 60 else text[:57] + "...") for text in texts])
