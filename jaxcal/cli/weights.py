"""Weight patients to match a published summary, and show the balance."""

import argparse
from typing import TYPE_CHECKING

from jaxcal.cli.options import (
    add_inputs,
    add_settings,
    keywords_of,
    print_json,
    print_notes,
    read_patient_files,
)
from jaxcal.errors import InputError
from jaxcal.files.destinations import check_destination
from jaxcal.settings import MatchingSettings, MethodSettings, PatientSettings

if TYPE_CHECKING:
    import pandas as pd

    from jaxcal.analysis.weighting.calibration import Calibration
    from jaxcal.inputs.patients.joining import Joined


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IPD [IPD ...] --target SUMMARY [options]"
    add_inputs(parser)
    add_settings(parser, PatientSettings, MatchingSettings, MethodSettings)
    add = parser.add_argument_group("output").add_argument
    add("--outcome", metavar="COL", help="show the bias that the remaining imbalance implies")
    add(
        "--tolerance-path",
        action="store_true",
        help="in place of weights, show the ESS and imbalance at a range of tolerances",
    )
    add("--out", metavar="FILE", help="write each patient's identifier and weight")
    add("--json", action="store_true", help="print one JSON object, and nothing else")


def run(arguments: argparse.Namespace) -> None:
    if arguments.out:
        inputs = [*arguments.data, arguments.target, arguments.models]
        check_destination(arguments.out, inputs, table=True)
    patients = read_patient_files(arguments)
    given = keywords_of(arguments)
    options = MatchingSettings.from_keywords(given).keywords() | {"outcome": arguments.outcome}
    options |= MethodSettings.from_keywords(given).keywords()
    (_show_path if arguments.tolerance_path else _show_weights)(arguments, patients, options)


def _show_weights(arguments: argparse.Namespace, patients: "Joined", options: dict) -> None:
    from jaxcal.analysis.weighting.calibration import (
        calibrate,
        count_patients,
        describe_target,
        heading_of,
    )
    from jaxcal.display import as_text
    from jaxcal.files.writing import write_table

    fit = calibrate(patients.table, arguments.target, **options)
    print_notes(fit.notes)
    if arguments.out:
        write_table(_identify(fit, patients), arguments.out)
    if not arguments.json:
        print(as_text(heading_of(fit), fit.balance, describe_target(fit)))
        return
    result = {
        "ess": fit.ess,
        "method": fit.method,
        "patients": count_patients(fit),
        "balance": fit.balance.reset_index().to_dict("records"),
        "understood": describe_target(fit),
        "notes": fit.notes,
        "warnings": fit.warnings,
    }
    print_json(result)


def _show_path(arguments: argparse.Namespace, patients: "Joined", options: dict) -> None:
    from jaxcal.analysis.weighting.tolerances import tolerance_path
    from jaxcal.display import format_number
    from jaxcal.files.writing import write_table

    rule = options.pop("tolerance")
    if rule not in (None, "auto", "outcome") or (rule == "outcome") != bool(arguments.outcome):
        raise InputError(
            "--tolerance-path tries its own tolerances. Give it alone, or with both "
            "--tolerance outcome and --outcome to scale them by the outcome."
        )
    path = tolerance_path(patients.table, arguments.target, **options)
    print_notes(path.attrs["notes"])
    figures = path.drop(columns="tolerance")
    if arguments.out:
        as_flags = [",".join(f"{n}={d:.6g}" for n, d in one.items()) for one in path["tolerance"]]
        write_table(figures.assign(tolerance=as_flags), arguments.out)
    if arguments.json:
        print_json({"path": path.to_dict("records")})
    else:
        print(figures.to_string(index=False, float_format=format_number, na_rep="-"))


def _identify(fit: "Calibration", patients: "Joined") -> "pd.DataFrame":
    """The weights beside each patient's identifier and, unless that is unique, line in the file."""
    weights, table, label = fit.to_frame(), patients.table, patients.identifier
    if label is not None:
        weights.insert(0, label, table[label])
    if label is None or not table[label].is_unique:
        weights.insert(0, table.attrs.get("row_word", "row"), weights.index)
    return weights
