"""The errors that torusweep raises on purpose, and the checks of arguments that raise them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from torusweep.catalogs.errors import CatalogError, InputError, QueryError
from torusweep.catalogs.wording import suggestion

if TYPE_CHECKING:
    from pydantic import ValidationError

__all__ = [
    "CatalogError",
    "ConvergenceError",
    "InputError",
    "QueryError",
    "SettingProblem",
    "number",
    "plain",
    "require_choice",
    "spelled",
    "suggestion",
    "whole_number",
]


class ConvergenceError(RuntimeError):
    """The input is well formed, but no solution was found. The message says why."""


@dataclass(frozen=True)
class SettingProblem:
    """The first thing that pydantic finds wrong with a table of settings, in the words of our messages.

    Attributes
    ----------
    name : str
        The setting, or "" if the fault lies in a combination of settings.
    value : object
        What was given.
    kind : str
        Pydantic's type of error, such as "missing" or "greater_than".
    requirement : str
        The rule that was broken, such as "should be greater than 0".
    """

    name: str
    value: object
    kind: str
    requirement: str

    @classmethod
    def first_of(cls, error: ValidationError) -> SettingProblem:
        """Take the first problem of a failed validation."""
        problem = error.errors()[0]
        name = str(problem["loc"][0]) if problem["loc"] else ""
        requirement = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        return cls(name, problem["input"], problem["type"], requirement)

    @property
    def message(self) -> str:
        """The words that follow the setting's name, such as "should be greater than 0, not -1"."""
        if self.kind == "missing":
            return "is required"
        if self.kind == "value_error":  # from a validator of ours, which words its own message
            return self.requirement
        return f"{self.requirement}, not {self.value!r}"


def require_choice(name: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`, or else raise an `InputError` that suggests one."""
    options = list(choices)
    value = plain(value)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"unknown {name} {value!r}; {suggestion(value, options)}")
    return value


def spelled(word: Any, choices: Iterable[object]) -> Any:
    """Find the one choice that equals `word` but for letter case, spaces, hyphens and underscores.

    Anything else, text or not, is returned as it is.
    """
    options = [choice for choice in choices if isinstance(choice, str)]
    if not isinstance(word, str) or word in options:
        return word
    alike = [choice for choice in options if _normalised(choice) == _normalised(word)]
    return alike[0] if len(alike) == 1 else word


def _normalised(word: str) -> str:
    return re.sub(r"[\s_\u2013-]+", "_", word.strip().casefold())


def plain(value: Any) -> Any:
    """Take the scalar out of an array of one element, as a query gives it, and leave anything else alone."""
    if hasattr(value, "item") and getattr(value, "size", 0) == 1:
        return value.item()
    return value


def number(name: str, value: object, *, positive: bool = False) -> float:
    """Return a finite number as a float, or else raise an `InputError` that names the argument."""
    value = plain(value)
    if not isinstance(value, Real) or not math.isfinite(value) or (positive and value <= 0):
        wanted = "positive" if positive else "finite"
        raise InputError(f"{name} must be a {wanted} number, not {value!r}")
    return float(value)


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return an integer of at least `least`, or else raise an `InputError` that names the argument."""
    value = plain(value)
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least}, not {value!r}")
    return int(value)
