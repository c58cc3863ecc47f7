"""What an analysis was given, recorded so that someone else can repeat it."""

import hashlib
import os
from typing import NamedTuple

import pandas as pd

from jaxcal.files.destinations import locate, split_sheet
from jaxcal.inputs.published.effects import is_effect_text
from jaxcal.settings import Settings


class Input(NamedTuple):
    argument: str  # of `compare`
    path: str | None  # None for a table in memory
    sha256: str  # of the file's bytes, or of the table's names and values; empty for a pipe


def record_inputs(settings: Settings) -> tuple[Input, ...]:
    """One record for each file or DataFrame among the arguments that can name a file."""
    inputs = []
    for name, item in settings.inputs():
        if isinstance(item, pd.DataFrame):
            inputs.append(Input(name, None, _hash_table(item)))
        elif isinstance(item, str | os.PathLike) and not is_effect_text(item):
            inputs.append(Input(name, os.fspath(item), hash_file(os.fspath(item))))
    return tuple(inputs)


def hash_file(source: str) -> str:
    path = locate(split_sheet(source)[0])
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _hash_table(table: pd.DataFrame) -> str:
    # pandas cannot hash every Python object.
    table = table.apply(lambda column: column.map(str) if column.dtype == object else column)
    rows = pd.util.hash_pandas_object(table, index=False, categorize=False).to_numpy()
    return hashlib.sha256(repr(list(table.columns)).encode() + rows.tobytes()).hexdigest()
