"""Sine, cosine, logarithm and arctangent as vector code, good to a few units in the last place."""

import math
from typing import Any

from torusweep.kernels import lanes
from torusweep.kernels.cache import inlined

#: One number in each lane: see `lanes`.
Pack = Any

#: Added to a divisor that may be zero. It changes no other.
TINY = 1e-300

# In three parts, whose products with a whole number are exact or negligible (Cody and Waite 1980).
_PI_HIGH = math.floor(math.pi * 2**24) / 2**24
_PI_MIDDLE = math.pi - _PI_HIGH
_PI_LOW = math.sin(math.pi)
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, 0, -1))
_ATANH = tuple(1 / (2 * k + 1) for k in range(10, 0, -1))
_ARCTANGENT = tuple((-1) ** k / (2 * k + 1) for k in range(19, 0, -1))
_LOG_2 = math.log(2)
_TAN_EIGHTH = math.tan(math.pi / 8)


@inlined
def _odd_series(x: Pack, coefficients: tuple[float, ...]) -> Pack:
    square = x * x
    total = lanes.splat(0.0)
    for coefficient in coefficients:
        total = (total + coefficient) * square
    return x + x * total


@inlined
def _sine_beyond(x: Pack, half_turns: Pack, whole: Pack) -> Pack:
    """sin(x - half_turns·π), negated where `whole` is odd."""
    reduced = x - half_turns * _PI_HIGH - half_turns * _PI_MIDDLE - half_turns * _PI_LOW
    return (1.0 - 2.0 * lanes.fabs(whole - 2.0 * lanes.rint(0.5 * whole))) * _odd_series(reduced, _SINE)


@inlined
def sin(x: Pack) -> Pack:
    """The sine of an angle in radians."""
    whole = lanes.rint(x * (1 / math.pi))
    return _sine_beyond(x, whole, whole)


@inlined
def cos(x: Pack) -> Pack:
    """The cosine of an angle in radians."""
    whole = lanes.rint(x * (1 / math.pi) + 0.5)
    return _sine_beyond(x, whole - 0.5, whole)


@inlined
def log(x: Pack) -> Pack:
    """The natural logarithm, which is NaN unless x is positive and finite."""
    mantissa, exponent = lanes.split_exponent(x)
    value = exponent * _LOG_2 + 2.0 * _odd_series((mantissa - 1.0) / (mantissa + 1.0), _ATANH)
    return lanes.where_positive(x, value + 0.0 * x, math.nan)


@inlined
def atan2(y: Pack, x: Pack) -> Pack:
    """The angle of the point (x, y), from -π to π."""
    rise = lanes.fabs(y)
    run = lanes.fabs(x)
    steep = rise - run
    low = lanes.where_positive(steep, run, rise)
    high = lanes.where_positive(steep, rise, run)
    wide = low - _TAN_EIGHTH * high
    numerator = lanes.where_positive(wide, low - high, low)
    denominator = lanes.where_positive(wide, low + high, high + TINY)
    angle = _odd_series(numerator / denominator, _ARCTANGENT) + lanes.where_positive(wide, math.pi / 4, 0.0)
    angle = lanes.where_positive(steep, math.pi / 2 - angle, angle)
    return lanes.copysign(lanes.where_positive(-x, math.pi - angle, angle), y)
