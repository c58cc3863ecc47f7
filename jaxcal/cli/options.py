"""The options that say how to weight, shared by the commands that do."""

import argparse
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxcal import names
from jaxcal.errors import InputError

if TYPE_CHECKING:
    from jaxcal.inputs.patients.joining import Joined


def add_patient_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds `patients` (a list of paths), `id` and `endpoint`."""
    add = parser.add_argument
    add("patients", nargs="+", metavar="IPD", help="patient files, joined on the identifier")
    add("--id", metavar="COL", help="the identifier column (default: found by its name)")
    add("--endpoint", metavar="NAME", help="the endpoint to keep from a file that holds several")


def read_patient_files(arguments: argparse.Namespace) -> "Joined":
    from jaxcal.inputs.patients.joining import join_tables

    joined = join_tables(arguments.patients, arguments.id, arguments.endpoint)
    counted = [f"{count:,} left out: {reason}." for reason, count in joined.left_out.items()]
    return replace(joined, notes=(*joined.notes, *counted))


def add_matching_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds `target`, and the options that `matching_options` reads."""
    add = parser.add_argument_group("matching").add_argument
    add("--target", required=True, metavar="SUMMARY", help="the published baseline summary")
    add("--match", metavar="COL,COL", help="the summary's columns to match (default: all)")
    add("--method", default="entropy", metavar="M", help=list_choices(names.METHODS))
    add("--solver", default="newton", metavar="S", help=list_choices(names.SOLVERS))
    add(
        "--tolerance",
        type=_parse_tolerance,
        metavar="T",
        help="imbalance allowed, in each covariate's units: 0.1, or 0.5,0.02, or AGE_MEAN=0.5; "
        "'auto' chooses by bootstrap, and 'outcome' is also tighter where the outcome moves more",
    )
    add("--base-weights", metavar="COL", help="a column of weights to stay close to")
    add(
        "--bounds",
        type=_parse_numbers,
        metavar="LOW,HIGH",
        help="limits on weight / base weight (default for logit: 0,10)",
    )
    add("--models", metavar="FILE", help="outcome models whose mean predictions the summary holds")
    add("--drop-missing", action="store_true", help="leave out, and count, incomplete patients")


def matching_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `calibrate` that the command line asks for."""
    shared = ("match", "method", "solver", "tolerance", "base_weights", "bounds", "models")
    options = {name: getattr(arguments, name) for name in shared}
    return options | {"missing": "drop" if arguments.drop_missing else "refuse"}


def list_choices(choices: Iterable[str]) -> str:
    return f"{', '.join(choices)} (default: %(default)s)"


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def refuse_overwriting(output: str | None, inputs: Iterable[str | None]) -> None:
    if output is None or not Path(output).exists():
        return
    # A workbook may be given with its sheet, as book.xlsx#Sheet.
    files = [Path(form) for name in inputs if name for form in (name, name.rpartition("#")[0])]
    if any(file.is_file() and file.samefile(output) for file in files):
        raise InputError(f"{output} is one of the input files. Write the result to another file.")


def _parse_numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers separated by commas") from None


def _parse_tolerance(text: str) -> str | float | tuple[float, ...] | dict[str, float]:
    if text.isalpha():
        return text
    if "=" in text:
        pairs = [part.rpartition("=") for part in text.split(",")]
        return {name.strip(): _parse_numbers(value)[0] for name, _, value in pairs}
    values = _parse_numbers(text)
    return values if len(values) > 1 else values[0]
