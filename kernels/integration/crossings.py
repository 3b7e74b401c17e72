"""The integrator's search for events within a step.

A cubic through the ends of the step only proposes a time. The lane then repeats the step with that length,
and Newton's method corrects the length, so a crossing and its tangents are as accurate as any other step.
Gauges hold each event's value and rate: packs `2 * event` and `2 * event + 1`.
"""

from typing import Any

import numpy as np

from torusweep.kernels.cache import inlined
from torusweep.kernels.events import ONE
from torusweep.kernels.lanes import LANES, splat

#: For each lane and event: the sign of g since the last crossing, and the crossings kept so far.
WATCH = np.dtype([("side", "f8"), ("count", "i8")])

NO_EVENT = -1

# Crossings closer than this fraction of a step are simultaneous.
_SIMULTANEOUS = 1e-13
# After a Newton correction below this fraction of a step, the next would be under the rounding error.
_LAST_CORRECTION = 3e-8
# A dip that clears the surface by less than this fraction of its depth is looked at with a real step.
_GRAZE = 0.1
# The bottom of a dip is ignored within this fraction of a step from either end, where it has just been looked at.
_MIN_DIP_OFFSET = 1e-7
# A start within this fraction of a step from a surface is on it, and takes the side that it moves to.
_ON_THE_SURFACE = 1e-11
# The cubic's zero is only a proposal, so it needs few digits. This many bisections come near `_MIN_FRACTION`.
_CUBIC_TOLERANCE = 1e-5
_MAX_CUBIC_ITERATIONS = 26
# A proposed step differs from none, and from the whole, by this fraction at least.
_MIN_FRACTION = 1e-8
# Chebyshev's correction is the start of a series, and is trusted only while it is this small.
_MAX_BEND = 0.1


@inlined
def measure(terms: Any, count: int, y: Any, rates: Any, gauges: Any) -> None:
    """Fill `gauges` with the value and the rate of each of `count` events, in all lanes."""
    for k in range(2 * count):
        gauges[k] = splat(0.0)
    for term in terms:
        a = splat(term.weight)
        da = splat(0.0)
        b = splat(1.0)
        db = splat(0.0)
        if term.i != ONE:
            da = a * rates[term.i]
            a = a * (y[term.i] - term.ci)
        if term.j != ONE:
            b = y[term.j] - term.cj
            db = rates[term.j]
        gauges[2 * term.event] += a * b
        gauges[2 * term.event + 1] += da * b + a * db


@inlined
def _read(gauges: Any, event: int, h: float) -> tuple[float, float]:
    """One lane's value of an event, and its change over a step at the present rate."""
    return gauges[2 * event * LANES], gauges[(2 * event + 1) * LANES] * h


@inlined
def start_watching(watches: Any, gauges: Any, h: float) -> None:
    """Note the side of each event on which a lane starts."""
    for event in range(len(watches)):
        value, change = _read(gauges, event, h)
        watches[event].side = np.sign(value if abs(value) > _ON_THE_SURFACE * abs(change) else change)
        watches[event].count = 0


@inlined
def _is_kept(rule: Any, side: float, h: float) -> bool:
    return rule.direction * side * h <= 0


@inlined
def _first_zero(c0: float, c1: float, c2: float, c3: float) -> float:
    """Where in (0, 1) a cubic that starts positive and ends negative changes sign."""
    low = 0.0
    at = 0.5
    high = 1.0
    for _ in range(_MAX_CUBIC_ITERATIONS):
        value = c0 + at * (c1 + at * (c2 + at * c3))
        if value > 0:
            low = at
        else:
            high = at
        newton = at - value / (c1 + at * (2 * c2 + 3 * at * c3))
        if not low <= newton <= high:
            at = 0.5 * (low + high)
        elif abs(newton - at) < _CUBIC_TOLERANCE:
            return min(max(newton, _MIN_FRACTION), 1 - _MIN_FRACTION)
        else:
            at = newton
    return min(max(at, _MIN_FRACTION), 1 - _MIN_FRACTION)


@inlined
def _newton_gain(before: Any, after: Any, event: int, h: float) -> float:
    """The factor on Newton's correction for the bend of the step's cubic, which saves a step (Chebyshev's method)."""
    g0, d0 = _read(before, event, h)
    g1, d1 = _read(after, event, h)
    bend = g1 * (3 * (g0 - g1) + d0 + 2 * d1) / (d1 * d1)
    return 1 + bend if abs(bend) < _MAX_BEND else 1.0


@inlined
def _propose(lane: Any, rules: Any, watches: Any, before: Any, after: Any) -> float:
    """The fraction of the step to take instead of all of it, or 1. Sets the event to locate, if any."""
    earliest = 1.0
    for event in range(len(rules)):
        side = watches[event].side
        g0, d0 = _read(before, event, lane.h)
        g1, d1 = _read(after, event, lane.h)
        g0 = side * g0
        d0 = side * d0
        g1 = side * g1
        d1 = side * d1
        c2 = 3 * (g1 - g0) - 2 * d0 - d1
        c3 = 2 * (g0 - g1) + d0 + d1
        if g1 < 0:
            at_the_end = abs(g1 * lane.h) <= _SIMULTANEOUS * abs(d1 * lane.next_h)
            if _is_kept(rules[event], side, lane.h) and not at_the_end and event != lane.located:
                at = _first_zero(g0, d0, c2, c3)
                if at < earliest:
                    earliest = at
                    lane.locating = event
        elif d0 < 0 < d1 and event != lane.located:
            # Two crossings can hide inside one step: stop at the bottom of the dip and look.
            at = _first_zero(-d0, -2 * c2, -3 * c3, 0.0)
            bottom = g0 + at * (d0 + at * (c2 + at * c3))
            inside = min(at, 1 - at) * abs(lane.h) > _MIN_DIP_OFFSET * abs(lane.next_h)
            if inside and at < earliest and bottom < _GRAZE * (max(g0, g1) - bottom):
                earliest = at
                lane.locating = NO_EVENT
    return earliest


@inlined
def must_repeat(lane: Any, rules: Any, watches: Any, before: Any, after: Any) -> bool:
    """Whether the step just tried must be repeated, with the length left in `lane.h`."""
    if lane.locating != NO_EVENT:
        value, rate = _read(after, lane.locating, 1.0)
        if value * watches[lane.locating].side > 0:
            lane.short_h = lane.h
        else:
            lane.long_h = lane.h
        newton = lane.h - value / rate * _newton_gain(before, after, lane.locating, lane.h)
        if (newton - lane.short_h) * (newton - lane.long_h) <= 0:
            done = abs(newton - lane.h) <= _LAST_CORRECTION * abs(lane.next_h)
        else:
            newton = 0.5 * (lane.short_h + lane.long_h)
            done = abs(lane.long_h - lane.short_h) <= _SIMULTANEOUS * abs(lane.next_h)
            if abs(value) <= _SIMULTANEOUS * abs(rate * lane.next_h):
                newton = lane.h
                done = True
        lane.h = newton
        if done:
            lane.located = lane.locating
            lane.locating = NO_EVENT
        return True
    fraction = _propose(lane, rules, watches, before, after)
    if fraction == 1:
        return False
    lane.short_h = 0.0
    lane.long_h = lane.h
    lane.located = NO_EVENT
    lane.h *= fraction
    return True


@inlined
def crossed(lane: Any, event: int, rule: Any, watch: Any, after: Any) -> bool:
    """Note the side on which an accepted step ends, and tell whether it ends on a crossing that is kept."""
    value = _read(after, event, 1.0)[0]
    side = watch.side
    if side == 0:
        watch.side = np.sign(value)
        return False
    # Just after a crossing, rounding can leave the value on the old side while it moves to the new one.
    if event != lane.located and not (side * value < 0 and side * _read(after, event, lane.h)[1] <= 0):
        return False
    watch.side = -side
    kept = _is_kept(rule, side, lane.next_h)
    watch.count += kept
    return kept
