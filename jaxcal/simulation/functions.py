"""A user's function, as a study gives it: itself, or by its import path."""

from collections.abc import Callable
from functools import reduce
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxcal.core.estimators.custom import Estimator
from jaxcal.simulation.fields import Fields


def find_function(keys: Fields, key: str, folder: Path) -> Callable[..., Any] | Estimator:
    """The function itself, or the one at "module:function". `folder` is searched first."""
    given = keys.table[key]
    if callable(given) or isinstance(given, Estimator):
        return given
    module_name, _, name = str(given).rpartition(":" if ":" in str(given) else ".")
    if not (isinstance(given, str) and module_name and name):
        keys.expect(key, "a function, or its import path as 'module:function'")
    try:
        function = reduce(getattr, name.split("."), _load_module(module_name, folder))
    except Exception as error:  # Importing runs the user's code, which may raise anything.
        keys.refuse(key, f"{given!r} cannot be loaded: {type(error).__name__}: {error}")
    if not (callable(function) or isinstance(function, Estimator)):
        keys.expect(key, "the import path of a function")
    return function


def _load_module(name: str, folder: Path) -> ModuleType:
    path = folder / f"{name.removesuffix('.py').replace('.', '/')}.py"
    # Kept out of sys.modules, a local file is pickled whole, so workers need no copy of it.
    spec = spec_from_file_location(f"_generator_{path.stem}", path) if path.is_file() else None
    if spec is None or spec.loader is None:
        return import_module(name)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
