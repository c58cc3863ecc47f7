"""What jaxcal raises and warns."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names the file, column, row or key, and the remedy."""


class InfeasibleError(ValueError):
    """No weights reach the target. The message names the covariates in conflict."""


class CalibrationWarning(UserWarning):
    """The result stands, but should be read with care."""


class Caution(str):
    """A note on the input that matters enough to be issued as a `CalibrationWarning`.

    It travels among the other notes, and `display.sort_remarks` takes it out for the result.
    """


def suggest(given: object, choices: Iterable[object]) -> str:
    """The end of a message about an unknown name: the likeliest meaning, and the choices."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    close = get_close_matches(str(given).casefold(), names, n=1)
    hint = f"Did you mean {names[close[0]]!r}? " if close else ""
    shown = ", ".join(list(names.values())[:30]) + (", ..." if len(names) > 30 else "")
    return f"{hint}Choose from: {shown}."
