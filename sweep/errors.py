"""The errors that torusweep raises on purpose, and the wording that they share."""

import difflib
import math
import re
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """An argument or a setting is wrong. The message names it."""


class ConvergenceError(RuntimeError):
    """The input is well formed, but no solution was found. The message says why."""


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The nearest right spelling of `word`, or else all the choices."""
    options = list(choices)
    nearest = difflib.get_close_matches(str(word).strip().lower(), options, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(options)}"


def require_choice(name: str, value: object, choices: Iterable[str]) -> str:
    """One of `choices`, or else an `InputError`."""
    options = list(choices)
    value = plain(value)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"unknown {name} {value!r}; {suggestion(value, options)}")
    return value


def spelled(word: Any, choices: Iterable[Any]) -> Any:
    """The choice that `word` is, but for letter case, spaces, hyphens and underscores; or else `word`."""
    options = [choice for choice in choices if isinstance(choice, str)]
    if not isinstance(word, str) or word in options:
        return word
    alike = [choice for choice in options if _folded(choice) == _folded(word)]
    return alike[0] if len(alike) == 1 else word


def _folded(word: str) -> str:
    return re.sub(r"[\s_\u2013-]+", "_", word.strip().casefold())


def plain(value: Any) -> Any:
    """A query's values are arrays of one element."""
    return value.item() if hasattr(value, "item") and getattr(value, "size", 0) == 1 else value


def number(name: str, value: Any, positive: bool = False) -> float:
    """A finite number as a float, or else an `InputError`."""
    value = plain(value)
    if not isinstance(value, Real) or not math.isfinite(value) or (positive and value <= 0):
        raise InputError(f"{name} must be a {'positive' if positive else 'finite'} number, not {value!r}")
    return float(value)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    value = plain(value)
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least}, not {value!r}")
    return int(value)
