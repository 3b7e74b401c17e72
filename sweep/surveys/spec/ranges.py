"""Ranges in survey files: `{start, stop, count}`, with `step` for `count`, or with `spacing = "log"`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from torusweep.errors import InputError, require_choice

RANGE_KEYS = ("start", "stop", "count", "step", "spacing")
SPACINGS = ("linear", "log")

#: A logarithmic value is rounded to these digits, so that a power of ten is exact despite the error of `pow`.
_LOG_DIGITS = 13
#: A step that was written rounded still reaches the stop, if it falls short by less than this part of a step.
_STEP_SLACK = Fraction(1, 10**9)
# Magnitudes that are safely within the range of a double.
_MAX_MAGNITUDE = 1e300
_MIN_MAGNITUDE = 1e-300


@dataclass(frozen=True)
class Range:
    """Values from `start` to `stop`, made on demand.

    The arithmetic is exact on the decimals as written. So 0.1 + 0.2 is 0.3, and a longer or finer
    range repeats the old values to the bit, which lets their results be reused.
    """

    start: Fraction
    stop: Fraction
    size: int
    logarithmic: bool
    integers: bool

    def __getitem__(self, index: int) -> float:
        first, step, denominator = self._terms
        if self.logarithmic and 0 < index < self.size - 1:
            value = Fraction(f"{self._geometric(index / (self.size - 1)):.{_LOG_DIGITS}g}")
            numerator, denominator = value.as_integer_ratio()
        else:
            numerator = first + index * step
        if self.integers and numerator % denominator == 0:
            return numerator // denominator
        return numerator / denominator

    @cached_property
    def _terms(self) -> tuple[int, int, int]:
        """The start and the step over their common denominator: integers are much faster than fractions."""
        step = (self.stop - self.start) / max(self.size - 1, 1)
        denominator = math.lcm(self.start.denominator, step.denominator)
        return int(self.start * denominator), int(step * denominator), denominator

    def _geometric(self, part: float) -> float:
        ratio = self.stop / self.start
        if _MIN_MAGNITUDE < ratio < _MAX_MAGNITUDE:
            return float(self.start) * float(ratio) ** part
        return math.copysign(float(abs(self.start)) ** (1 - part) * float(abs(self.stop)) ** part, self.start)


def parse_range(table: Mapping[str, Any]) -> Range:
    """Check the table of a range, and make the range. With a step, it ends at the last value within the stop."""
    for key in table:
        require_choice("range key", key, RANGE_KEYS)
    if not {"start", "stop"} <= table.keys() or ("count" in table) == ("step" in table):
        raise InputError("a range needs start, stop, and either count or step")
    spacing = table.get("spacing", "linear")
    require_choice("spacing", spacing, SPACINGS)
    start = _exact(table, "start")
    stop = _exact(table, "stop")
    if spacing == "log" and ("step" in table or start * stop <= 0):
        raise InputError("a log range needs a count, and a start and a stop of the same sign")
    if "step" in table:
        step = _exact(table, "step")
        if step == 0 or (stop - start) / step < 0:
            raise InputError(
                f"a step of {table['step']} never leads from {table['start']} to {table['stop']}"
            )
        steps = math.floor((stop - start) / step + _STEP_SLACK)
        stop = start + steps * step
        size = steps + 1
    else:
        count = _exact(table, "count")
        size = int(count)
        if size != count or size < 1:
            raise InputError(f"a range's count should be a whole number from 1, not {table['count']}")
        if size > 1 and start == stop:
            raise InputError(f"a range of {size} values needs a stop that differs from its start")
    integers = isinstance(table["start"], int) and isinstance(table["stop"], int)
    return Range(start, stop, size, logarithmic=spacing == "log", integers=integers)


def _exact(table: Mapping[str, Any], key: str) -> Fraction:
    value = table[key]
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < _MAX_MAGNITUDE:
        raise InputError(f"a range's {key} should be a finite number, not {value!r}")
    return Fraction(repr(value))
