"""Values over time for each arm, in the layouts that digitisers export and analysts type."""

import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxcal.errors import InputError
from jaxcal.files.cells import is_number
from jaxcal.files.columns import numbers, refuse_cells, refuse_gaps
from jaxcal.files.conversion import convert_columns
from jaxcal.files.limits import check_shape
from jaxcal.files.origins import quote_some, source_of
from jaxcal.files.spellings import level_key, level_keys, name_key
from jaxcal.files.tables import TableLike
from jaxcal.inputs.patients.covariates import is_text
from jaxcal.inputs.published.printed import Line, Page, Printed, plain

Tables: TypeAlias = TableLike | Sequence[TableLike] | Mapping[str, TableLike]

MOST_POINTS = 100_000
_TIME = re.compile(r"(times?|t|x|t_?risk|months?|weeks?|days?|years?)(_.*|\(.*)?")
_ARM = re.compile(r"arm|treatment|trt|group|strata|curve|dataset")
_HEADING_OF_TIMES = re.compile(rf"{_TIME.pattern}|{_ARM.pattern}|.*risk.*|")
_WITH_CENSORED = r"^([\d ,]+?) ?\([\d ,]+\)$"  # 410 (0), as the Lancet prints a number at risk


class Series(NamedTuple):
    arm: str | None  # None where the table does not say
    time: np.ndarray
    values: np.ndarray
    source: str

    @property
    def name(self) -> str:
        """The arm's label, or else the file's name."""
        return self.arm or Path(self.source.rpartition("#")[2]).stem


def read_series(
    tables: Tables, role: str, value_names: re.Pattern[str], notes: list[str]
) -> list[Series]:
    """One series for each arm of a table, of several tables, or of tables under their arms."""
    if isinstance(tables, Mapping):
        found = []
        for arm, table in tables.items():
            one, *others = _read_table(table, role, value_names, notes)
            if others:
                raise InputError(f"{one.source} has several arms, but is given for {arm!r} alone.")
            found.append(one._replace(arm=str(arm)))
    else:
        listed = tables if isinstance(tables, list | tuple) else [tables]
        found = [one for table in listed for one in _read_table(table, role, value_names, notes)]
    if not found:
        raise InputError(f"{role} is empty. Give a table for each arm, or one with a column ARM.")
    if len({level_key(one.name) for one in found}) < len(found):
        raise InputError(
            f"{role} has more than one table for the same arm, or tables that name no arm "
            f"({quote_some(one.source for one in found)}). Label them in a column ARM."
        )
    return found


def _read_table(
    table: TableLike, role: str, value_names: re.Pattern[str], notes: list[str]
) -> list[Series]:
    printed = Printed(table, role)
    page = printed.page(MOST_POINTS)
    if len(page.lines) > MOST_POINTS:
        raise InputError(f"{page.source} has over {MOST_POINTS:,} rows. Export fewer points.")
    frames = _unusual_layout(page)
    if frames is None:
        frames = [printed.table()]
        notes += frames[0].attrs["notes"]
    else:
        notes += [*printed.notes, *(note for frame in frames for note in frame.attrs["notes"])]
    return [one for frame in frames for one in _split_arms(frame, value_names, notes)]


def _unusual_layout(page: Page) -> list[pd.DataFrame] | None:
    """The layouts with no row of column names; None for any other."""
    lines = [line for line in page.lines if len(line.cells) > 1 and line.cells[0][:1] != "#"]
    if not lines:  # Whole numbers alone, as in "6,213", pass for a column with decimal commas.
        lines = [Line(line.number, line.cells[0].split(",")) for line in page.lines]
    if not lines or len(lines[0].cells) < 2:
        return None
    first, *rest = lines
    if rest and re.fullmatch("(xy)+", "".join(rest[0].cells).casefold()):
        return _side_by_side(page, first, rest[1:])
    if all(map(is_number, first.cells)) and len(first.cells) == 2:
        return [_as_frame(page, ["TIME", "VALUE"], lines)]
    if (
        len(first.cells) < 3
        or is_number(first.cells[0])
        or not all(map(is_number, first.cells[1:]))
    ):
        return None
    if _HEADING_OF_TIMES.fullmatch(name_key(first.cells[0])):
        return [_as_under_the_figure(page, first, rest)]
    return [_as_frame(page, ["ARM", "TIME", "VALUE"], lines)]


def _side_by_side(page: Page, names: Line, lines: list[Line]) -> list[pd.DataFrame]:
    """WebPlotDigitizer's export of all data sets: each one's name above its X and Y."""
    frames = []
    for place, name in list(enumerate(names.cells))[::2]:
        own = [Line(line.number, line.cells[place : place + 2]) for line in lines]
        frame = _as_frame(page, ["TIME", "VALUE"], [line for line in own if any(line.cells)])
        frames.append(frame.assign(ARM=name))
    return frames


def _as_under_the_figure(page: Page, times: Line, arms: list[Line]) -> pd.DataFrame:
    """A row of times, and below it a row for each arm."""
    lines = []
    for line in arms:
        if len(line.cells) > len(times.cells):
            raise InputError(f"{page.place(line)} has more numbers than the first row has times.")
        pairs = zip(times.cells[1:], line.cells[1:], strict=False)
        lines += [Line(line.number, [line.cells[0], time, cell]) for time, cell in pairs if cell]
    return _as_frame(page, ["ARM", "TIME", "VALUE"], lines)


def _as_frame(page: Page, names: list[str], lines: list[Line]) -> pd.DataFrame:
    check_shape(page.source, len(lines), len(names))
    for line in lines:
        if len(line.cells) != len(names):
            raise InputError(
                f"{page.place(line)} has {len(line.cells)} cells where {len(names)} are expected: "
                f"{quote_some(line.cells)}. Correct it, or name the columns in a first row."
            )
    texts = {
        place: pa.array([line.cells[place] for line in lines], pa.large_string())
        for place in range(len(names))
    }
    notes: list[str] = []
    columns = convert_columns(texts, names, page.source, page.separator, notes)
    frame = pd.DataFrame(dict(zip(names, columns.values(), strict=True)))
    frame.index = pd.Index([line.number for line in lines])
    frame.attrs = {"source": page.source, "row_word": page.row_word, "notes": notes}
    return frame


def _split_arms(
    frame: pd.DataFrame, value_names: re.Pattern[str], notes: list[str]
) -> list[Series]:
    source = source_of(frame)
    if frame.empty:
        raise InputError(f"{source} has no rows of data.")
    arm, time, values = _find_columns(frame, value_names)
    if unused := [label for label in frame if label not in (arm, time, *values)]:
        notes.append(f"{source}: column {quote_some(unused)} is not used.")
    times = numbers(frame, time)
    refuse_gaps(frame, time, times)
    if len(values) > 1:
        columns = {str(label): _values(frame, label) for label in values}
        return [
            Series(label, times[~np.isnan(column)], column[~np.isnan(column)], source)
            for label, column in columns.items()
            if not np.isnan(column).all()
        ]
    column = _values(frame, values[0])
    refuse_gaps(frame, values[0], column)
    if arm is None or frame[arm].isna().all():
        return [Series(None, times, column, source)]
    keys = level_keys(frame[arm])
    refuse_cells(frame, arm, keys == "", "each row's arm", "Fill it in.")
    members = (keys == key for key in dict.fromkeys(keys))
    return [
        Series(str(frame[arm][rows].iloc[0]).strip(), times[rows], column[rows], source)
        for rows in members
    ]


def _find_columns(
    frame: pd.DataFrame, value_names: re.Pattern[str]
) -> tuple[Hashable | None, Hashable, list[Hashable]]:
    """The arms' column, the times', and that of the values or else one for each arm."""

    def named(pattern: re.Pattern[str]) -> list[Hashable]:
        return [label for label in frame if pattern.fullmatch(name_key(label))]

    arms, times, values = named(_ARM), named(_TIME), named(value_names)
    # Of two columns, one of numbers called Curve holds the values.
    arms = [one for one in arms if frame.shape[1] > 2 or is_text(frame[one])][:1]
    others = [label for label in frame if label not in (*arms, *times, *values)]
    if not times and len(others) + len(values) == 2 and others:
        times = [others.pop(0)]
    if len(times) == 1 and len(values) == 1:
        return next(iter(arms), None), times[0], values
    if len(times) == 1 and not values and (len(others) == 1 or (others and not arms)):
        return next(iter(arms), None), times[0], others
    raise InputError(
        f"{source_of(frame)} has the columns {quote_some(frame.columns)}. Name them "
        "ARM,TIME,SURVIVAL for a curve, or ARM,TIME,AT_RISK for its numbers at risk."
    )


def _values(frame: pd.DataFrame, label: Hashable) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(frame[label]):
        return numbers(frame, label)
    bare = frame[[label]].astype("string").map(plain, na_action="ignore").astype("string")
    bare[label] = bare[label].str.replace(_WITH_CENSORED, r"\1", regex=True).str.rstrip("% ")
    bare.attrs = frame.attrs
    return numbers(bare, label)
