"""Compare treatments in a published trial's population, and write a report.

--comparator alone gives an unanchored comparison; --control alone, the trial's effect generalised
to the target; both, an anchored comparison; and neither, the mean outcome in the target.
"""

import argparse
import json
import math
import sys
from typing import Any

from jaxcal import names
from jaxcal.cli.options import (
    add_matching_arguments,
    add_patient_arguments,
    list_choices,
    matching_options,
    print_notes,
    refuse_overwriting,
)

# The options that `jaxcal.compare` takes under the same names.
_PASSED_ON = (
    *("id", "endpoint", "outcome", "time", "event", "censored", "horizon", "measure"),
    *("arm", "treatment", "control", "comparator", "comparator_arm", "borrowed_controls"),
    *("interval", "level", "resamples", "seed", "weight_total", "target_size"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_patient_arguments(parser)
    add_matching_arguments(parser)

    add = parser.add_argument_group("outcome").add_argument
    add("--outcome", metavar="COL", help="a continuous or binary outcome")
    add("--time", metavar="COL", help="a time to event, with --event or --censored")
    add("--event", metavar="COL", help="1 for an event, 0 for a censored time")
    add("--censored", metavar="COL", help="0 for an event, as in ADaM's CNSR")
    add("--horizon", type=float, metavar="T", help="the time up to which RMST averages survival")
    add("--measure", metavar="M", help=f"{', '.join(names.MEASURES)} (default: MD, OR or HR)")

    add = parser.add_argument_group("design").add_argument
    add("--arm", metavar="COL", help="the column of arm labels (default: ARM)")
    add("--treatment", metavar="LABEL", help="the arm to compare")
    add("--control", metavar="LABEL", help="the control arm; in the comparator too, if anchored")
    add(
        "--comparator",
        metavar="FILE",
        help="the other trial's outcomes: ARM,N,EVENTS or ARM,N,MEAN,SD or TIME,EVENT[,ARM]",
    )
    add("--comparator-arm", metavar="LABEL", help="its arm to compare with, if it has several")
    add(
        "--borrowed-controls",
        action="store_true",
        help="the patients are controls for the comparator's treatment: reverse the contrast",
    )

    add = parser.add_argument_group("interval").add_argument
    add("--interval", default="small-sample", metavar="I", help=list_choices(names.INTERVALS))
    add("--level", type=float, default=0.95, help="the nominal coverage (default: %(default)s)")
    add("--resamples", type=int, default=2000, metavar="N", help="(default: %(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="for resampling (default: %(default)s)")
    add(
        "--weight-total",
        default="n",
        metavar="TOTAL",
        help=f"the weights' sum in an unanchored Cox model: {list_choices(names.WEIGHT_TOTALS)}",
    )
    add(
        "--target-size",
        type=_parse_size,
        metavar="N",
        help="count the sampling error of the target's means: their N, or 'summary'",
    )

    add = parser.add_argument_group("output").add_argument
    add("--report", metavar="FILE.html", help="write a self-contained report")
    add("--json", action="store_true", help="print one JSON object in place of the tables")


def run(arguments: argparse.Namespace) -> None:
    inputs = [*arguments.patients, arguments.target, arguments.comparator, arguments.models]
    refuse_overwriting(arguments.report, inputs)
    result = comparison_for(arguments)
    if arguments.report is not None:
        from jaxcal.report.page import write_report

        write_report(result, arguments.report)
        print(f"Wrote {arguments.report}", file=sys.stderr)
    print(json.dumps(_as_json(result)) if arguments.json else describe(result))


def comparison_for(arguments: argparse.Namespace) -> Any:
    """Run the comparison, and print its notes."""
    from jaxcal.analysis.comparing.comparison import compare

    options = {name: getattr(arguments, name) for name in _PASSED_ON}
    result = compare(arguments.patients, arguments.target, **options, **matching_options(arguments))
    print_notes(result.notes)
    return result


def describe(result: Any) -> str:
    """The result as the terminal shows it; its warnings and notes went to standard error."""
    from jaxcal.display import as_text, format_number

    arms = result.arms.to_string(index=False, float_format=format_number, na_rep="not reached")
    return as_text(result._heading(), result._shown(), [arms, "", *result._remarks()])


def _as_json(result: Any) -> dict[str, Any]:
    figures = ("estimate", "se", "lower", "upper")
    settings = ("measure", "design", "interval", "level", "failed_resamples")
    hazards = result.proportional_hazards
    return _with_nulls(
        {
            **{name: getattr(result, name) for name in (*figures, "ess", *settings)},
            "resamples": len(result.replicates),
            "method": result.calibration.method,
            "unadjusted": {name: getattr(result.unadjusted, name) for name in figures},
            "arms": result.arms.to_dict("records"),
            "proportional_hazards": None if hazards is None else hazards.to_dict("records"),
            "left_out": result.left_out,
            "warnings": list(result.warnings),
            "notes": list(result.notes),
        }
    )


def _with_nulls(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _with_nulls(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_nulls(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _parse_size(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
