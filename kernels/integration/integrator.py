"""The adaptive integrator: many trajectories, `LANES` at a time, for any compiled model.

Each lane has its own step size, and takes the next trajectory when it finishes. No lane reads another's
numbers, so a trajectory's result is the same, bit for bit, whatever shares its batch.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from torusweep.kernels.cache import inlined, kernel
from torusweep.kernels.integration.crossings import (
    NO_EVENT,
    WATCH,
    crossed,
    measure,
    must_repeat,
    start_watching,
)
from torusweep.kernels.integration.handover import RETURNED, nearby_mass, restore, save
from torusweep.kernels.lanes import LANES, call, floats, offset, packs, splat, sqrt, where_positive


class Status(IntEnum):
    """How a trajectory ended."""

    FINISHED = 0
    STOPPED_BY_EVENT = 1
    COLLISION = 2  # the step size vanished, as it does at a singularity that is not regularised
    NOT_FINITE = 3
    TOO_MANY_STEPS = 4


RUNNING = -1
IDLE = -1
_SAFETY, _MAX_SHRINK, _MAX_GROWTH = 0.85, 0.2, 6.0
_EPSILON = float(np.finfo(float).eps)

LANE = np.dtype(
    [(name, "i8") for name in ("row", "sample", "steps", "locating", "located", "fresh")]
    # `h` is the step being tried, which a sample or an event may cut short of the controller's `next_h`.
    + [(name, "f8") for name in ("elapsed", "goal", "h", "next_h", "ideal_h", "short_h", "long_h")]
)


@inlined
def _scaled_error(fifth: Any, third: Any, tolerance: float) -> Any:
    """Hairer's blend of the fifth- and third-order estimates, which behaves as h⁸. Keeps NaN.

    A method with one estimate gives it as `fifth`, and zero as `third`.
    """
    return fifth / (tolerance * sqrt(fifth + 0.01 * third + 1e-300))


@inlined
def judge(errors: Any, tolerances: tuple[float, float], has_tangents: bool, order: int, verdict: Any) -> None:
    """Fill `verdict` with the step's error, the growth that this allows, and zero for "not yet accepted"."""
    error = _scaled_error(errors[0], errors[1], tolerances[0])
    if has_tangents:
        tangent_error = _scaled_error(errors[2], errors[3], tolerances[1])
        error = where_positive(error - tangent_error, error, tangent_error + 0.0 * error)
    root = sqrt(sqrt(sqrt(error)))
    if order == 12:
        # Its estimate goes as h¹¹, and the power 3/32 is near enough to the eleventh root.
        root = sqrt(root * sqrt(root))
    verdict[0], verdict[1], verdict[2] = error, _SAFETY / root, splat(0.0)


@inlined
def control(lane: Any, error: float, growth: float) -> bool:
    """Choose the next step size from this step's error. Whether this step is accurate enough."""
    ideal = lane.h * growth
    if not error <= 1:
        lane.next_h = ideal if growth > _MAX_SHRINK else lane.h * _MAX_SHRINK
        lane.locating = lane.located = NO_EVENT
        return False
    if abs(lane.h) >= 0.5 * abs(lane.next_h) and lane.locating == NO_EVENT and lane.located == NO_EVENT:
        # Gustafsson (1994): a shrinking step goes on shrinking, which saves rejections before a close pass.
        ideal = lane.h * min(growth, _MAX_GROWTH)
        trend = min(1.0, max(0.5, ideal / lane.ideal_h)) if lane.ideal_h else 1.0
        lane.next_h, lane.ideal_h = ideal * trend, ideal
    return True


@inlined
def _aim(lane: Any) -> None:
    remaining = lane.goal - lane.elapsed
    if abs(remaining) <= 1.05 * abs(lane.next_h):
        lane.h = remaining
    else:
        # A step that the clock can add exactly keeps rounding from piling up in the time.
        lane.h = (lane.elapsed + lane.next_h) - lane.elapsed


@inlined
def _unload(y: Any, origin: Any, width: int, out: Any) -> None:
    for k in range(width):
        out[k] = y[k * LANES]
    for k in range(len(origin)):
        out[k] += origin[k]


@kernel
def integrate(
    step: int,
    order: int,
    field: int,
    parameters: np.ndarray,
    origin: np.ndarray,
    zones: np.ndarray,
    tangents: np.ndarray,
    states: np.ndarray,
    starts: np.ndarray,
    durations: np.ndarray,
    fractions: np.ndarray,
    tolerances: tuple[float, float],
    max_steps: int,
    terms: np.ndarray,
    rules: np.ndarray,
    work: np.ndarray,
    samples: np.ndarray,
    outcomes: np.ndarray,
    hits: np.ndarray,
    progress: np.ndarray,
    hit_count: int,
    resuming: bool,
) -> tuple[int, int]:
    """Fill `samples`, `outcomes` (status, time, steps) and `hits` (row, event, time, state and tangents).

    The last sample is wherever the trajectory ended. `tangents`, `starts` and `durations` have one entry
    for each row, or one for all. A row that enters one of the `zones` is left waiting (see `handover`), and
    `resuming` takes up only the rows that have been returned. Returns the number of hits so far, which may
    be more than `hits` could hold, and the number of rows left waiting.
    """
    count, size = states.shape
    width, events, last = samples.shape[2], len(rules), len(fractions) - 1
    p = floats(parameters)
    clock = packs(work)
    errors, verdict = offset(clock, 3), offset(clock, 7)
    rates = offset(verdict, 4)
    y = offset(rates, size)
    new = offset(y, width)
    before = offset(new, width)
    after = offset(before, 2 * events)
    lanes: Any = np.zeros(LANES, LANE)
    watches = np.zeros((LANES, events), WATCH)
    for lane in lanes:
        lane.row = IDLE
    loaded = running = waiting = 0

    while running or loaded < count:
        any_fresh, taken = False, 0
        for at in range(LANES):
            lane = lanes[at]
            while resuming and lane.row == IDLE and loaded < count:
                if outcomes[loaded, 0] == RETURNED:
                    restore(lane, loaded, watches[at], events, outcomes, progress)
                    for k in range(width):
                        floats(y)[k * LANES + at] = samples[loaded, last, k]
                    lane.goal = durations[min(loaded, len(durations) - 1)] * fractions[lane.sample]
                    _aim(lane)
                    running, any_fresh = running + 1, True
                loaded += 1
            if lane.row == IDLE and loaded < count:
                for k in range(size):
                    floats(y)[k * LANES + at] = states[loaded, k] - origin[k]
                for k in range(width - size):
                    floats(y)[(size + k) * LANES + at] = tangents[min(loaded, len(tangents) - 1), k]
                duration = durations[min(loaded, len(durations) - 1)]
                lane.row, lane.sample, lane.steps, lane.fresh = loaded, 0, 0, True
                lane.locating = lane.located = NO_EVENT
                lane.elapsed, lane.goal, lane.ideal_h = 0.0, duration * fractions[0], 0.0
                lane.next_h = np.sign(duration) * min(abs(duration), 0.05)
                _aim(lane)
                loaded, running, any_fresh = loaded + 1, running + 1, True
            if lane.row != IDLE:
                floats(clock)[at] = starts[min(lane.row, len(starts) - 1)] + lane.elapsed
                floats(clock)[LANES + at] = lane.h
            else:
                floats(clock)[LANES + at] = 0.0
        if events and any_fresh:
            call(field, (clock, y, p, rates))
            measure(terms, events, y, rates, before)

        tried = running
        call(step, (clock, y, p, width, new, errors))
        judge(errors, tolerances, width > size, order, verdict)
        verdict[3] = nearby_mass(zones, y)
        if events:
            clock[2] = clock[0] + clock[1]
            call(field, (offset(clock, 2), new, p, rates))
            measure(terms, events, new, rates, after)

        for at in range(LANES):
            lane = lanes[at]
            if lane.row == IDLE:
                continue
            row, status, result = lane.row, RUNNING, offset(floats(new), at)
            start = starts[min(row, len(starts) - 1)]
            old_gauges, gauges = offset(floats(before), at), offset(floats(after), at)
            if events and lane.fresh:
                start_watching(watches[at], old_gauges, lane.next_h)
            if floats(verdict)[3 * LANES + at] and abs(lane.goal - lane.elapsed) > 0:
                save(lane, watches[at], events, progress)
                for k in range(width):
                    samples[row, last, k] = floats(y)[k * LANES + at]
                outcomes[row, 0], outcomes[row, 2] = floats(verdict)[3 * LANES + at], lane.steps
                lane.row, running, waiting = IDLE, running - 1, waiting + 1
                continue
            lane.steps, lane.fresh = lane.steps + 1, False
            lane_error = floats(verdict)[at]

            if not control(lane, lane_error, floats(verdict)[LANES + at]):
                result = offset(floats(y), at)
                _aim(lane)
            elif events and must_repeat(lane, rules, watches[at], old_gauges, gauges):
                result = offset(floats(y), at)
            else:
                floats(verdict)[2 * LANES + at] = 1.0
                taken += 1
                arrived = lane.h == lane.goal - lane.elapsed
                lane.elapsed = lane.goal if arrived else lane.elapsed + lane.h
                for event in range(events):
                    if crossed(lane, event, rules[event], watches[at, event], gauges):
                        if hit_count < len(hits):
                            hit = offset(floats(hits), hit_count * hits.shape[1])
                            hit[0], hit[1], hit[2] = row, event, start + lane.elapsed
                            _unload(result, origin, width, offset(hit, 3))
                        hit_count += 1
                        if watches[at, event].count == rules[event].stop_after:
                            status = Status.STOPPED_BY_EVENT.value
                lane.located = NO_EVENT
                if arrived and lane.sample < last:
                    _unload(
                        result,
                        origin,
                        width,
                        offset(floats(samples), (row * (last + 1) + lane.sample) * width),
                    )
                    lane.sample += 1
                    lane.goal = durations[min(row, len(durations) - 1)] * fractions[lane.sample]
                elif arrived and status == RUNNING:
                    status = Status.FINISHED.value
                _aim(lane)

            if status == RUNNING:
                if lane.goal and not abs(lane.next_h) > max(4 * _EPSILON * abs(lane.elapsed), 1e-24):
                    status = Status.COLLISION.value if lane_error < np.inf else Status.NOT_FINITE.value
                elif lane.steps >= max_steps + lane.sample:
                    status = Status.TOO_MANY_STEPS.value
                elif not lane.goal and not lane_error <= 1:
                    status = Status.NOT_FINITE.value
            if status != RUNNING:
                samples[row, lane.sample : last] = np.nan
                _unload(result, origin, width, offset(floats(samples), (row * (last + 1) + last) * width))
                outcomes[row, 0], outcomes[row, 1], outcomes[row, 2] = (
                    status,
                    start + lane.elapsed,
                    lane.steps,
                )
                lane.row, running = IDLE, running - 1

        accepted = verdict[2]
        if taken == tried:
            # Cheaper than copying. An idle lane's step was zero, so it does not wander.
            y, new = new, y
        else:
            for k in range(width):
                y[k] = where_positive(accepted, new[k], y[k])
        for k in range(2 * events):
            before[k] = where_positive(accepted, after[k], before[k])
    return hit_count, waiting


def workspace(size: int, width: int, events: int) -> np.ndarray:
    """Scratch memory for `integrate` or `observe`."""
    return np.zeros(LANES * (12 + size + 2 * width + 4 * events))


@kernel
def observe(
    function: int,
    parameters: np.ndarray,
    origin: np.ndarray,
    states: np.ndarray,
    times: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Evaluate a compiled function of time and state, such as the field, at each row."""
    count, size = states.shape
    clock = packs(work)
    y, values = offset(clock, 1), offset(clock, 1 + size)
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        for at in range(used):
            floats(clock)[at] = times[min(first + at, len(times) - 1)]
            for k in range(size):
                floats(y)[k * LANES + at] = states[first + at, k] - origin[k]
        call(function, (clock, y, floats(parameters), values))
        for at in range(used):
            for k in range(out.shape[1]):
                out[first + at, k] = floats(values)[k * LANES + at]
