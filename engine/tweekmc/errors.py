"""The errors that users are meant to read."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""


class RunError(RuntimeError):
    """A run stopped early. What it had stored is kept."""


class LastingError(RunError):
    """The run would stop in the same way if it were started again."""


class OutsideModelError(LastingError):
    """The forward model can make no record. In a study, that is the status `outside_model`, and the run goes on."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name: the nearest known one, and all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Allowed: {', '.join(names) or 'none'}.")
