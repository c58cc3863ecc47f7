"""Putting two trials' outcomes on one footing, and saying how the input was understood."""

import numpy as np
import pandas as pd

from jaxcal.analysis.comparing.design import Arm, Design, name_contrast, rows_of
from jaxcal.analysis.comparing.outcomes import Outcome
from jaxcal.display import count_of, format_number
from jaxcal.errors import Caution
from jaxcal.files.origins import source_of
from jaxcal.inputs.patients.adam import describe_events
from jaxcal.inputs.patients.times import DAYS, convert_times, merge_ties

_SUSPECT_RATIO = 10
_NO_UNIT = "(no unit given)"
_UNITS_REMEDY = (
    "Give both in one unit, or state each table's rightly in a column AVALU, as `jaxcal "
    "reconstruct --unit` does."
)


def align_times(
    design: Design, outcome: Outcome, comparator: pd.DataFrame | None, notes: list[str]
) -> tuple[Outcome, pd.DataFrame | None]:
    """Both trials' times in the patients' unit, with those within rounding error tied."""
    if outcome.event is None:
        return outcome, comparator
    if comparator is None or "TIME" not in comparator:
        return outcome._replace(values=merge_ties(outcome.values)[0]), comparator
    own, others, unit = outcome.values, comparator["TIME"].to_numpy(), comparator.attrs.get("unit")
    share_a_scale = _share_a_scale(design, outcome)
    is_convertible = unit in DAYS and outcome.unit in DAYS
    if unit and outcome.unit and unit != outcome.unit and (share_a_scale or is_convertible):
        others = convert_times(others, unit, outcome.unit, source_of(comparator))
        notes.append(f"{source_of(comparator)}: times are converted from {unit} to {outcome.unit}.")
        unit = outcome.unit
    if share_a_scale and (doubt := _doubt_units(own, others[rows_of(design.published)])):
        notes.append(Caution(f"{doubt} {_UNITS_REMEDY}"))
    own, others = merge_ties(own, others) if share_a_scale else merge_ties(own) + merge_ties(others)
    comparator = comparator.assign(TIME=others)
    comparator.attrs["unit"] = unit
    return outcome._replace(values=own), comparator


def link_effect(
    design: Design, outcome: Outcome, comparator: pd.DataFrame | None, notes: list[str]
) -> pd.DataFrame | None:
    """A published effect with the columns EFFECT and SE, on the link scale of the measure."""
    if comparator is None or "ESTIMATE" not in comparator:
        return comparator
    printed, (treatment, control) = comparator.attrs["effect"], design.published
    effect, se = printed.on_link_scale(outcome.measure, notes)
    notes.append(
        f"The published effect, {printed}, is taken as the {outcome.measure} of {treatment.label} "
        f"against {control.label}, in that direction"
        + (f", to time {outcome.horizon:g}." if outcome.measure == "RMST" else ".")
    )
    return comparator.assign(EFFECT=effect, SE=se)


def _share_a_scale(design: Design, outcome: Outcome) -> bool:
    """An anchored hazard ratio compares times only within each trial."""
    return len(design.own) == 1 or outcome.measure != "HR"


def _doubt_units(own: np.ndarray, others: np.ndarray) -> str:
    for name, summarise in (("longest", np.max), ("median", np.median)):
        pair = summarise(own), summarise(others)
        if max(pair) >= _SUSPECT_RATIO * min(pair) > 0:
            return (
                f"The {name} follow-up is {pair[0]:g} for the patients but {pair[1]:g} for the "
                "comparator, so their times may be in different units."
            )
    return ""


def describe_input(
    patients: pd.DataFrame, design: Design, outcome: Outcome, comparator: pd.DataFrame | None
) -> list[str]:
    """Lines for the analyst to check. `patients` are those in the design's arms with an outcome."""
    sizes = ", ".join(f"{arm.label} ({arm.rows.sum():,})" for arm in design.own)
    where = "no arm column" if design.column is None else f"column {design.column}"
    lines = [f"Arms: {where}; {sizes}."]
    if outcome.event_column is None:
        lines.append(f"Outcome: {outcome.column}, continuous, {_span(outcome.values)}.")
    else:
        events = outcome.values if outcome.event is None else outcome.event
        which = describe_events(patients[outcome.event_column], events)
        lines.append(f"Event: {which}, in {_count_events(events)}.")
    if outcome.event is not None:
        lines.append(f"Time: {outcome.column}, {_span(outcome.values)} {outcome.unit or _NO_UNIT}.")
    if comparator is not None and "ESTIMATE" in comparator:
        direction = name_contrast(design.published)
        lines.append(
            f"Comparator: published {outcome.measure} of {direction}, {comparator.attrs['effect']}."
        )
    elif comparator is not None:
        lines.append(f"Comparator: {_describe_comparator(design, comparator)}.")
        if "TIME" in comparator and not _share_a_scale(design, outcome):
            others = comparator["TIME"].to_numpy()[rows_of(design.published)]
            if doubt := _doubt_units(outcome.values, others):
                harm = "That leaves the hazard ratio right, but not the medians and curves."
                lines.append(f"Units: {doubt} {harm} {_UNITS_REMEDY}")
    return lines


def _describe_comparator(design: Design, table: pd.DataFrame) -> str:
    def describe(arm: Arm) -> str:
        rows = table[arm.rows]
        size = rows["N"].sum() if "N" in rows else len(rows)
        events = f", {count_of(int(rows['EVENTS'].sum()), 'event')}" if "EVENTS" in rows else ""
        return f"{arm.label} ({size:,.0f}{events})"

    text = ", ".join(map(describe, design.published))
    if "TIME" not in table:
        return text
    rows = table[rows_of(design.published)]
    return (
        f"{text}; event {table.attrs.get('event', 'EVENT = 1')}, in "
        f"{_count_events(rows['EVENT'].to_numpy())}; time {_span(rows['TIME'].to_numpy())} "
        f"{table.attrs.get('unit') or _NO_UNIT}"
    )


def _count_events(events: np.ndarray) -> str:
    return f"{events.sum():,.0f} of {len(events):,}"


def _span(values: np.ndarray) -> str:
    return f"{format_number(values.min())} to {format_number(values.max())}"
