"""Flags made from the settings' fields, and what the commands that read patients share."""

import argparse
import json
import math
import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from jaxcal.errors import Caution
from jaxcal.names import flag_of
from jaxcal.settings import GROUPS, Group

if TYPE_CHECKING:
    from jaxcal.inputs.patients.joining import Joined


class _Merge(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, *_: Any, **__: Any) -> None:
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or {}) | values)


def add_patient_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="+", metavar="IPD", help="patient files, joined on the identifier"
    )


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """The patient files and the target."""
    add_patient_files(parser)
    add = parser.add_argument_group("target population").add_argument
    add(
        "--target",
        required=True,
        metavar="SUMMARY",
        help="the published summary, with columns such as N,AGE_MEAN,AGE_SD; or a Table 1",
    )


def add_settings(parser: argparse.ArgumentParser, *groups: type[Group]) -> None:
    for group in groups:
        add = parser.add_argument_group(group.title).add_argument
        for name, default, option in group.declared():
            flag, text = flag_of(name), f"{option.help} {', '.join(option.choices)}".strip()
            if option.switch or default is False:
                flag = option.switch[0] if option.switch else flag
                add(flag, dest=name, action="store_true", help=text)
            else:
                text += "" if default is None else " (default: %(default)s)"
                add(
                    flag,
                    action=_Merge if option.merges else "append" if option.repeats else "store",
                    default=default,
                    type=option.parse,
                    metavar=option.metavar,
                    help=text,
                )


def keywords_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The command line as Python's keywords."""
    keywords = dict(vars(arguments))
    for name, default, option in (one for group in GROUPS for one in group.declared()):
        if option.switch and name in keywords:
            keywords[name] = option.switch[1] if keywords[name] else default
    return keywords


def read_patient_files(arguments: argparse.Namespace) -> "Joined":
    from jaxcal.inputs.patients.eligibility import keep_eligible
    from jaxcal.inputs.patients.joining import join_tables

    joined = join_tables(arguments.data, arguments.id, arguments.endpoint)
    joined, _ = keep_eligible(joined, arguments.where)
    counted = [f"{count:,} left out: {reason}." for reason, count in joined.left_out.items()]
    joined.table.attrs["notes"] = [*joined.notes, *counted]
    return replace(joined, notes=(*joined.notes, *counted))


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"{'Warning' if isinstance(note, Caution) else 'Note'}: {note}", file=sys.stderr)


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(_with_nulls(content)))


def _with_nulls(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _with_nulls(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_nulls(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
