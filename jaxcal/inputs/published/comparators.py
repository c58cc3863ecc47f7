"""The comparator trial's outcomes: one row for each arm, or for each patient."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxcal.errors import InputError
from jaxcal.files.columns import binary, describe_rows, find_optional_column, numbers, refuse_cells
from jaxcal.files.origins import quote_some, source_of
from jaxcal.files.tables import TableLike, as_table
from jaxcal.inputs.published.arms import check_one_study, find_totals, whole_numbers
from jaxcal.inputs.published.headings import ARM_NAMES, STUDY_NAMES

_NAMES = {
    "ARM": ARM_NAMES,
    "STUDY": STUDY_NAMES,
    "N": ("N",),
    "EVENTS": ("EVENTS", "EVENT"),
    "MEAN": ("MEAN",),
    "SD": ("SD",),
    "TIME": ("TIME",),
    "EVENT": ("EVENT", "EVENTS", "STATUS"),
}
_LAYOUTS: tuple[tuple[str, ...], ...] = (("N", "EVENTS"), ("N", "MEAN", "SD"), ("TIME", "EVENT"))


def read_comparator(table: TableLike) -> pd.DataFrame:
    """A checked table with the columns [ARM,]N,EVENTS or [ARM,]N,MEAN,SD or TIME,EVENT[,ARM].

    All but ARM are floats, and none is missing. `attrs` are as from `read_table`.
    """
    frame = as_table(table, "comparator")
    source, notes = source_of(frame), list(frame.attrs["notes"])
    labels = {name: find_optional_column(frame, *aliases) for name, aliases in _NAMES.items()}
    layout = _choose_layout(frame, labels)
    if frame.empty:
        raise InputError(f"{source} has no rows of data.")
    check_one_study(frame)
    arm = labels["ARM"]
    used = [labels[name] for name in ("ARM", "STUDY", *layout)]
    if unused := [label for label in frame if label not in used]:
        notes.append(f"{source}: column {quote_some(unused)} is not used.")
    if arm is not None and frame[arm].isna().all():
        arm = None
    if "N" in layout and len(frame) > 1:
        frame = _arms_alone(frame, arm, notes)
    columns = {name: _read_column(frame, name, labels) for name in layout}
    if arm is not None:
        refuse_cells(frame, arm, frame[arm].isna(), "each row's arm", "Fill it in.")
        arms = {"ARM": frame[arm].to_numpy()}
        columns = arms | columns if "N" in layout else columns | arms
    comparator = pd.DataFrame(columns, index=frame.index)
    comparator.attrs = {**frame.attrs, "notes": notes}
    return comparator


def _choose_layout(frame: pd.DataFrame, labels: dict[str, Hashable]) -> tuple[str, ...]:
    absent = {layout: [name for name in layout if labels[name] is None] for layout in _LAYOUTS}
    complete = [layout for layout in _LAYOUTS if not absent[layout]]
    if len(complete) == 1:
        return complete[0]
    if complete:
        problem = "has both " + " and ".join(",".join(layout) for layout in complete)
    else:
        nearest = min(_LAYOUTS, key=lambda layout: len(absent[layout]) / len(layout))
        problem = f"lacks {' and '.join(absent[nearest])} (it has {quote_some(frame.columns)})"
    raise InputError(
        f"{source_of(frame)} {problem}. A comparator has one outcome, with a row for each arm "
        "(ARM,N,EVENTS or ARM,N,MEAN,SD) or for each patient (TIME,EVENT and optionally ARM)."
    )


def _arms_alone(frame: pd.DataFrame, arm: Hashable | None, notes: list[str]) -> pd.DataFrame:
    if arm is None:
        raise InputError(
            f"{source_of(frame)} has {len(frame):,} rows but does not name their arms. "
            "Name them in a column ARM."
        )
    totals = find_totals(frame, arm)
    if totals.any():
        notes.append(f"{source_of(frame)}: skipped the total in {describe_rows(frame, totals)}.")
    return frame[~totals]


def _read_column(frame: pd.DataFrame, name: str, labels: dict[str, Hashable]) -> np.ndarray:
    label = labels[name]
    if name == "N":
        values = whole_numbers(frame, label, 1)
    elif name == "EVENTS":
        values = whole_numbers(frame, label, 0)
        too_many = values > numbers(frame, labels["N"])
        refuse_cells(frame, label, too_many, "counts of at most N", "Check both.")
    else:
        values = binary(frame, label) if name == "EVENT" else numbers(frame, label)
    if name in ("SD", "TIME"):
        refuse_cells(frame, label, values < 0, "numbers that are not negative", "Correct it.")
    refuse_cells(frame, label, np.isnan(values), "a value in every row", "Fill in or delete it.")
    return values
