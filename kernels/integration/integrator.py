"""The adaptive integrator: many trajectories, `LANES` at a time, for any compiled model.

Each lane has its own step size, and takes the next trajectory when it finishes. No lane reads another's
numbers, so a trajectory's result is the same, bit for bit, whatever shares its batch.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from torusweep.kernels.cache import inlined, kernel
from torusweep.kernels.elementary import TINY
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
    """How a trajectory ended.

    Attributes
    ----------
    FINISHED
        It ran for its whole duration.
    STOPPED_BY_EVENT
        It reached the `stop_after` of an event.
    COLLISION
        The step size fell to nothing, as it does at a singularity that is not regularised.
    NOT_FINITE
        The state or its rate is NaN or infinite.
    TOO_MANY_STEPS
        It used up `max_steps`.
    """

    FINISHED = 0
    STOPPED_BY_EVENT = 1
    COLLISION = 2
    NOT_FINITE = 3
    TOO_MANY_STEPS = 4


#: The status of a trajectory that has not ended.
RUNNING = -1
#: The row of a lane that holds no trajectory.
IDLE = -1
#: A step this short means a singularity, even at time zero, where rounding sets no limit.
MIN_STEP = 1e-24

# The next step is this share of the one that would just meet the tolerance, so that few are rejected.
_SAFETY = 0.85
# The error estimate holds only near the step that made it, so the next is within these factors of that.
_MAX_SHRINK = 0.2
_MAX_GROWTH = 6.0
# The first step to try, in units in which an orbit takes a time of order one. The controller soon corrects it.
_FIRST_STEP = 0.05
# A step is stretched by up to this factor to reach its goal, lest a sliver be left.
_MAX_STRETCH = 1.05
# The weight of the third-order estimate in DOP853 (Hairer, Nørsett and Wanner 1993).
_THIRD_ORDER_WEIGHT = 0.01
# Relative to the elapsed time, a step this short is lost in rounding.
_MIN_RELATIVE_STEP = 4 * float(np.finfo(float).eps)

#: The state of one lane, but for the trajectory's own components.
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
    return fifth / (tolerance * sqrt(fifth + _THIRD_ORDER_WEIGHT * third + TINY))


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
    verdict[0] = error
    verdict[1] = _SAFETY / root
    verdict[2] = splat(0.0)


@inlined
def control(lane: Any, error: float, growth: float) -> bool:
    """Choose the next step size from this step's error, and tell whether this step is accurate enough."""
    ideal = lane.h * growth
    if not error <= 1:
        lane.next_h = ideal if growth > _MAX_SHRINK else lane.h * _MAX_SHRINK
        lane.locating = lane.located = NO_EVENT
        return False
    if abs(lane.h) >= 0.5 * abs(lane.next_h) and lane.locating == NO_EVENT and lane.located == NO_EVENT:
        # Gustafsson (1994): a shrinking step goes on shrinking, which saves rejections before a close pass.
        ideal = lane.h * min(growth, _MAX_GROWTH)
        trend = min(1.0, max(0.5, ideal / lane.ideal_h)) if lane.ideal_h else 1.0
        lane.next_h = ideal * trend
        lane.ideal_h = ideal
    return True


@inlined
def _choose_step(lane: Any) -> None:
    """Set the step to try: the controller's, or the rest of the way to the next sample."""
    remaining = lane.goal - lane.elapsed
    if abs(remaining) <= _MAX_STRETCH * abs(lane.next_h):
        lane.h = remaining
    else:
        # A step that adds to the time exactly keeps rounding from piling up there.
        lane.h = (lane.elapsed + lane.next_h) - lane.elapsed


@inlined
def _unload(y: Any, origin: Any, width: int, out: Any) -> None:
    """Copy one lane's state and tangents out, with the origin added back."""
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
    """Integrate a batch of trajectories, until each has ended or is waiting at a close pass.

    The arguments are flat and positional because numba dispatches on those most quickly. They come in five groups:
    the model, the task, the events, the memory to fill, and the place to resume. A row is one trajectory, and its
    width is the size of its state and all its tangents.

    Parameters
    ----------
    step : int
        The address of the model's compiled step, with tangents if there are any.
    order : int
        The order of that step, 8 or 12.
    field : int
        The address of the model's compiled rates.
    parameters : ndarray
        The values of the model's parameters, then any plugin's data.
    origin : ndarray, shape (size,)
        The state from which lanes measure theirs.
    zones : ndarray, shape (masses, 5)
        Where close passes begin: see `handover.nearby_mass`. A row that enters one is left waiting.
    tangents : ndarray, shape (1 or rows, width - size)
        The initial tangents, one after another.
    states : ndarray, shape (rows, size)
        The initial states.
    starts, durations : ndarray, shape (1 or rows,)
        The initial times, and the signed times to run.
    fractions : ndarray
        Where to sample, as fractions of the duration. The last is 1.
    tolerances : (float, float)
        The local errors allowed in the state and in the tangents.
    max_steps : int
        The most steps that a row may try, besides one for each sample.
    terms, rules : ndarray
        The events, from `events.tabulate`.
    work : ndarray
        Scratch memory, from `workspace`.
    samples : ndarray, shape (rows, fractions, width)
        Gets the samples. The last is wherever the row ended, and others that it did not reach are NaN.
    outcomes : ndarray, shape (rows, 3)
        Gets each row's status, final time and number of steps.
    hits : ndarray, shape (capacity, 3 + width)
        Gets each crossing's row, event, time, state and tangents.
    progress : ndarray
        Gets the rest of a waiting row's lane, from `handover.progress_table`.
    hit_count : int
        The number of hits that earlier calls found.
    resuming : bool
        Whether to take up only the rows that have been returned from a close pass.

    Returns
    -------
    hit_count : int
        The number of hits so far, which may be more than `hits` could hold.
    waiting : int
        The number of rows left waiting.
    """
    count, size = states.shape
    width = samples.shape[2]
    events = len(rules)
    last = len(fractions) - 1
    p = floats(parameters)
    # Three packs: the time at the start of the step, its length, and the time at its end.
    time_packs = packs(work)
    # Four packs each: the two error estimates of the state and of the tangents; and `judge`'s three, then the zone.
    errors = offset(time_packs, 3)
    verdict = offset(time_packs, 7)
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
        any_fresh = False
        taken = 0
        for at in range(LANES):
            lane = lanes[at]
            while resuming and lane.row == IDLE and loaded < count:
                if outcomes[loaded, 0] == RETURNED:
                    restore(lane, loaded, watches[at], events, outcomes, progress)
                    for k in range(width):
                        floats(y)[k * LANES + at] = samples[loaded, last, k]
                    lane.goal = durations[min(loaded, len(durations) - 1)] * fractions[lane.sample]
                    _choose_step(lane)
                    running += 1
                    any_fresh = True
                loaded += 1
            if lane.row == IDLE and loaded < count:
                for k in range(size):
                    floats(y)[k * LANES + at] = states[loaded, k] - origin[k]
                for k in range(width - size):
                    floats(y)[(size + k) * LANES + at] = tangents[min(loaded, len(tangents) - 1), k]
                duration = durations[min(loaded, len(durations) - 1)]
                lane.row = loaded
                lane.sample = 0
                lane.steps = 0
                lane.fresh = True
                lane.locating = lane.located = NO_EVENT
                lane.elapsed = 0.0
                lane.goal = duration * fractions[0]
                lane.ideal_h = 0.0
                lane.next_h = np.sign(duration) * min(abs(duration), _FIRST_STEP)
                _choose_step(lane)
                loaded += 1
                running += 1
                any_fresh = True
            if lane.row != IDLE:
                floats(time_packs)[at] = starts[min(lane.row, len(starts) - 1)] + lane.elapsed
                floats(time_packs)[LANES + at] = lane.h
            else:
                floats(time_packs)[LANES + at] = 0.0
        if events and any_fresh:
            call(field, (time_packs, y, p, rates))
            measure(terms, events, y, rates, before)

        tried = running
        call(step, (time_packs, y, p, width, new, errors))
        judge(errors, tolerances, width > size, order, verdict)
        verdict[3] = nearby_mass(zones, y)
        if events:
            time_packs[2] = time_packs[0] + time_packs[1]
            call(field, (offset(time_packs, 2), new, p, rates))
            measure(terms, events, new, rates, after)

        for at in range(LANES):
            lane = lanes[at]
            if lane.row == IDLE:
                continue
            row = lane.row
            status = RUNNING
            result = offset(floats(new), at)
            start = starts[min(row, len(starts) - 1)]
            old_gauges = offset(floats(before), at)
            gauges = offset(floats(after), at)
            if events and lane.fresh:
                start_watching(watches[at], old_gauges, lane.next_h)
            if floats(verdict)[3 * LANES + at] and abs(lane.goal - lane.elapsed) > 0:
                save(lane, watches[at], events, progress)
                for k in range(width):
                    samples[row, last, k] = floats(y)[k * LANES + at]
                outcomes[row, 0] = floats(verdict)[3 * LANES + at]
                outcomes[row, 2] = lane.steps
                lane.row = IDLE
                running -= 1
                waiting += 1
                continue
            lane.steps += 1
            lane.fresh = False
            lane_error = floats(verdict)[at]

            if not control(lane, lane_error, floats(verdict)[LANES + at]):
                result = offset(floats(y), at)
                _choose_step(lane)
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
                            hit[0] = row
                            hit[1] = event
                            hit[2] = start + lane.elapsed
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
                _choose_step(lane)

            if status == RUNNING:
                if lane.goal and not abs(lane.next_h) > max(_MIN_RELATIVE_STEP * abs(lane.elapsed), MIN_STEP):
                    status = Status.COLLISION.value if lane_error < np.inf else Status.NOT_FINITE.value
                elif lane.steps >= max_steps + lane.sample:
                    status = Status.TOO_MANY_STEPS.value
                elif not lane.goal and not lane_error <= 1:
                    status = Status.NOT_FINITE.value
            if status != RUNNING:
                samples[row, lane.sample : last] = np.nan
                _unload(result, origin, width, offset(floats(samples), (row * (last + 1) + last) * width))
                outcomes[row, 0] = status
                outcomes[row, 1] = start + lane.elapsed
                outcomes[row, 2] = lane.steps
                lane.row = IDLE
                running -= 1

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
    time_packs = packs(work)
    y = offset(time_packs, 1)
    values = offset(time_packs, 1 + size)
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        for at in range(used):
            floats(time_packs)[at] = times[min(first + at, len(times) - 1)]
            for k in range(size):
                floats(y)[k * LANES + at] = states[first + at, k] - origin[k]
        call(function, (time_packs, y, floats(parameters), values))
        for at in range(used):
            for k in range(out.shape[1]):
                out[first + at, k] = floats(values)[k * LANES + at]
