"""JAX's persistent compilation cache, so that a command's second run compiles nothing."""

import os
import re
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

_MOST_BYTES = 2**29
# JAX's warning of an entry that it cannot load. A wait for the lock says nothing about the entry.
_UNREADABLE = re.compile(
    r"Error reading persistent compilation cache entry for '([\w.-]+)': (?!Timeout)"
)
_FAULT = re.compile("Error (reading|writing) persistent compilation cache")


def keep_compiled_programs() -> None:
    """Fill in whichever of JAX's cache variables the user has not set. JAX reads them on import.

    Call it inside `warnings.catch_warnings`.
    """
    if "jax" in sys.modules:
        return  # Called from someone else's program, whose settings are its own.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = user_cache_path("jaxcal", appauthor=False)
            # The entries are machine code, so nobody else may write them.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return
        if not os.access(folder, os.W_OK):
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_MOST_BYTES))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if name := os.environ["JAX_COMPILATION_CACHE_DIR"]:
        if os.environ.get("JAX_COMPILATION_CACHE_MAX_SIZE", "-1") != "-1":
            _date_entries(Path(name))
        _drop_unreadable_entries(Path(name))


def _date_entries(folder: Path) -> None:
    """A kill can leave an entry with no time of use, and JAX then fails at every write."""
    with suppress(OSError):
        names = {path.name for path in folder.iterdir()}
        dates = {name.removesuffix("cache") + "atime" for name in names if name.endswith("-cache")}
        for name in dates - names:
            (folder / name).touch()  # Empty, it reads as the oldest.


def _drop_unreadable_entries(folder: Path) -> None:
    """JAX never replaces an entry, but it warns of a damaged one just before it compiles anew."""
    show = warnings.showwarning

    def mend(message: Warning | str, *details: Any, **more: Any) -> None:
        if unreadable := _UNREADABLE.match(str(message)):
            # The warning names the program and not the entry, so its other sizes go too.
            with suppress(OSError):
                for entry in folder.glob(f"{unreadable[1]}-*-cache"):
                    entry.unlink()
                    entry.with_name(entry.name.removesuffix("cache") + "atime").unlink(True)
        elif not _FAULT.match(str(message)):  # A full disk, too, costs only a compilation.
            show(message, *details, **more)

    warnings.filterwarnings("always", _FAULT.pattern)
    warnings.showwarning = mend
