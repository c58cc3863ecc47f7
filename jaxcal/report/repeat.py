"""What a reader needs to repeat an analysis: its call, and the software that ran it."""

import inspect
import os
import platform
import shlex
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from jaxcal import __version__
from jaxcal.analysis.comparing.comparison import compare
from jaxcal.analysis.comparing.result import Comparison

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "pandas", "matplotlib")
_ALWAYS_SHOWN = ("method", "interval", "seed")
_MOST_VALUES = 100


def list_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"jaxcal": __version__, "Python": platform.python_version(), **libraries}


def python_call(result: Comparison) -> str:
    lines = [f"    {name}={_as_python(name, value)}," for name, value in _given(result).items()]
    return "\n".join(["jaxcal.compare(", *lines, ")"])


def shell_command(result: Comparison) -> str | None:
    """None unless every table came from a file."""
    given = _given(result)
    data = given.pop("data")
    files = list(data) if isinstance(data, list | tuple) else [data]
    named = [given.get(name, "") for name in ("target", "comparator", "models", "base_weights")]
    if not all(isinstance(item, str | os.PathLike) for item in [*files, *named, given["method"]]):
        return None
    lines = [shlex.join(["jaxcal", "compare", *map(os.fspath, files)])]
    for name, value in given.items():
        flag = "--drop-missing" if name == "missing" else f"--{name.replace('_', '-')}"
        word = _as_word(value)
        bare, joint = name in ("missing", "borrowed_controls"), "=" if word[:1] == "-" else " "
        lines.append(flag if bare else f"{flag}{joint}{shlex.quote(word)}")
    return " \\\n    ".join(lines)


def _given(result: Comparison) -> dict[str, Any]:
    """The arguments that differ from their defaults, and those that a reader looks for."""
    parameters = inspect.signature(compare).parameters
    arguments = result._arguments | {"measure": result.measure}
    return {
        name: arguments[name]
        for name, parameter in parameters.items()
        if name in _ALWAYS_SHOWN
        or type(arguments[name]) is not type(parameter.default)
        or arguments[name] != parameter.default
    }


def _as_python(name: str, value: Any) -> str:
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, pd.Series):
        value = value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping | list | tuple) and len(value) > _MOST_VALUES:
        return name
    if isinstance(value, Mapping):
        pairs = (f"{key!r}: {_as_python(name, item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        items = (_as_python(f"{name}[{place}]", item) for place, item in enumerate(value))
        return f"[{', '.join(items)}]"
    return repr(value) if isinstance(value, str | int | float) else name


def _as_word(value: Any) -> str:
    if isinstance(value, Mapping | pd.Series):
        return ",".join(f"{key}={item}" for key, item in value.items())
    return ",".join(map(str, value)) if np.ndim(value) else str(value)
