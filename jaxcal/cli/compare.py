"""Compare treatments in a published trial's population, and write a report.

--comparator alone gives an unanchored comparison; --control alone, the trial's effect generalised
to the target; both, an anchored comparison; and neither, the mean outcome in the target.
"""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from jaxcal.cli.options import add_inputs, add_settings, keywords_of, print_json, print_notes
from jaxcal.report.documents.formats import check_report
from jaxcal.settings import GROUPS, DesignSettings, OutcomeSettings, Settings

if TYPE_CHECKING:
    from jaxcal.analysis.comparing.result import Comparison


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IPD [IPD ...] --target SUMMARY (--outcome COL | --time COL) [options]"
    add_inputs(parser)
    first = (OutcomeSettings, DesignSettings)  # which every comparison needs
    add_settings(parser, *dict.fromkeys((*first, *GROUPS)))
    add = parser.add_argument_group("output").add_argument
    add("--report", metavar="FILE", help="write a report: .html, .docx (Word) or .xlsx (Excel)")
    add("--null", type=float, metavar="X", help="a threshold to test against, besides no effect")
    add("--json", action="store_true", help="print one JSON object in place of the tables")


def run(arguments: argparse.Namespace) -> None:
    settings = Settings.from_keywords(keywords_of(arguments))
    if arguments.report is not None:
        check_report(arguments.report, settings.files())
    result, null = comparison_for(settings), arguments.null
    # First, so that a report that fails does not cost the result.
    if arguments.json:
        print_json(_as_json(result, null))
    else:
        print(describe(result, null))
    if arguments.report is not None:
        sys.stdout.flush()
        print(f"Writing {arguments.report}; a first report takes a while.", file=sys.stderr)
        from jaxcal.report.page import write_report

        write_report(result, arguments.report, null=null)
        print(f"Wrote {arguments.report}", file=sys.stderr)


def comparison_for(settings: Settings) -> "Comparison":
    """Run the comparison, and print its notes and warnings."""
    from jaxcal.analysis.comparing.comparison import finish_comparison, prepare_comparison
    from jaxcal.display import warn

    result = finish_comparison(prepare_comparison(settings))
    print_notes(result.notes)
    warn(result.warnings)  # last, or a Table 1's many notes would bury them
    return result


def describe(result: "Comparison", null: float | None = None) -> str:
    """The result as the terminal shows it; its warnings and notes went to standard error."""
    from jaxcal.analysis.comparing.result import headline, list_remarks, shown_table
    from jaxcal.display import as_text, format_number

    arms = result.arms.to_string(index=False, float_format=format_number, na_rep="not reached")
    tests = [] if null is None else [f"Against {null:g}, p = {result.test(null):.3g}."]
    return as_text(headline(result), shown_table(result), [arms, "", *tests, *list_remarks(result)])


def _as_json(result: "Comparison", null: float | None) -> dict[str, Any]:
    from jaxcal.analysis.comparing.result import understood

    figures = ("estimate", "se", "lower", "upper")
    settings = ("measure", "design", "interval", "level", "failed_resamples")
    hazards = result.proportional_hazards
    return {
        **{name: getattr(result, name) for name in (*figures, "p_value", "ess", *settings)},
        **({} if null is None else {"shifted_p_value": result.test(null)}),
        "e_value": result.e_value._asdict(),
        "resamples": len(result.replicates),
        "method": result.calibration.method,
        "unadjusted": {name: getattr(result.unadjusted, name) for name in figures},
        "arms": result.arms.to_dict("records"),
        "proportional_hazards": None if hazards is None else hazards.to_dict("records"),
        "unmatched": result.unmatched.reset_index().to_dict("records"),
        "understood": understood(result),
        "left_out": result.left_out,
        "warnings": list(result.warnings),
        "notes": list(result.notes),
    }
