"""A file's cells as text, before anything is known of its header or its columns' types."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxcal.files.cells import trim

ROWS = pa.large_list(pa.large_string())
SAMPLE_ROWS = 200  # from which the separator and the header are found


@dataclass(frozen=True)
class Grid:
    """Rows of any length. Rows are addressed by position; `numbers` are for messages."""

    source: str
    rows: pa.LargeListArray
    numbers: np.ndarray  # each row's line in a text file, or row in a sheet
    separator: str | None = None  # None for a sheet
    quotes_row_names: bool = False  # lines start with a quoted number, as R writes them

    @property
    def row_word(self) -> str:
        return "row" if self.separator is None else "line"

    @cached_property
    def lengths(self) -> np.ndarray:
        """The number of cells in each row."""
        return np.diff(self._offsets)

    @cached_property
    def extents(self) -> np.ndarray:
        """The number of cells in each row, up to its last filled one."""
        filled = pc.not_equal(self._cells, "").to_numpy(zero_copy_only=False)
        extents = self.lengths.copy()
        open_rows = np.flatnonzero(extents)
        while len(open_rows):
            open_rows = open_rows[~filled[self._offsets[open_rows] + extents[open_rows] - 1]]
            extents[open_rows] -= 1
            open_rows = open_rows[extents[open_rows] > 0]
        return extents

    def row(self, position: int) -> list[str]:
        """One row's trimmed cells, up to its last filled one."""
        return self._cells.slice(self._offsets[position], self.extents[position]).to_pylist()

    def column(self, column: int, positions: np.ndarray) -> pa.Array:
        """One column's trimmed cells in some rows, empty where a row is too short."""
        absent = self.lengths[positions] <= column
        cells = self._cells.take(pa.array(self._offsets[positions] + column, mask=absent))
        return cells.fill_null("")

    @cached_property
    def _offsets(self) -> np.ndarray:
        return self.rows.offsets.to_numpy()

    @cached_property
    def _cells(self) -> pa.Array:
        return trim(self.rows.values)
