"""The errors that torusweep raises on purpose, and the wording that they share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An argument or a setting is wrong. The message names it."""


class ConvergenceError(RuntimeError):
    """The input is well formed, but no solution was found. The message says why."""


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The nearest right spelling of `word`, or else all the choices."""
    options = list(choices)
    nearest = difflib.get_close_matches(str(word).strip().lower(), options, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(options)}"


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Raise an `InputError` unless `value` is one of `choices`."""
    options = list(choices)
    if value not in options:
        raise InputError(f"unknown {name} {value!r}; {suggestion(value, options)}")
