"""The integrator's counterpart inside a close pass: it steps in fictitious time, `LANES` at a time.

Events are measured on the Cartesian state, so any event works. The time of the next sample is one more
event, the last.
"""

from typing import Any

import numpy as np

from torusweep.kernels.cache import inlined, kernel
from torusweep.kernels.integration import ks
from torusweep.kernels.integration.crossings import NO_EVENT, WATCH, crossed, measure, must_repeat
from torusweep.kernels.integration.handover import NEAR_FIRST_MASS, RETURNED, restore, save
from torusweep.kernels.integration.integrator import IDLE, LANE, RUNNING, Status, control, judge
from torusweep.kernels.lanes import LANES, call, floats, offset, packs

# In the units of `ks`. A trajectory enters within 1, and the margin keeps it from changing back and forth.
_EXIT_DISTANCE = 1.2
_FIRST_STEP, _LONGEST_STEP = 0.1, 0.5
# One step could span a whole periapsis and hide crossings, so with events u changes by this part at most.
_WATCHFUL_CHANGE = 0.2
# Short of which such steps would never get through a collision.
_SHORTEST_WATCHFUL_STEP = 1e-7
# The last of the way to a sample is covered along the tangent, if it is under this.
_LONGEST_SLIDE = 1e-10


@inlined
def _aim(lane: Any, y: Any, watchful: bool) -> None:
    longest = _LONGEST_STEP
    if watchful:
        u, du = ks.four(y, 0), ks.four(y, 4)
        change = _WATCHFUL_CHANGE * np.sqrt(ks.inner(u, u) / ks.inner(du, du))
        longest = min(longest, max(change, _SHORTEST_WATCHFUL_STEP))
    lane.h = lane.next_h = np.copysign(min(abs(lane.next_h), longest), lane.next_h)


@inlined
def _overshoot(lane: Any, y: Any) -> float:
    """The time since the lane's goal, in the units of `ks`."""
    return y[ks.TIME * LANES] - (lane.goal - lane.elapsed) / ks.TIME_UNIT


@kernel
def integrate_passes(
    step: int,
    field: int,
    parameters: np.ndarray,
    mass: int,
    centre: np.ndarray,
    origin: np.ndarray,
    length: float,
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
) -> int:
    """Continue the rows that `integrate` left near `mass`, until they end or can be returned to it.

    `terms` measure from `centre`, the mass's state. `rules` has one more entry, for the time of a sample.
    """
    count, columns = len(states), samples.shape[2]
    tangents, events, last = columns // 6 - 1, len(rules) - 1, len(fractions) - 1
    width = ks.SIZE * (1 + tangents)
    p = floats(parameters)
    clock = packs(work)
    errors, verdict, cartesian = offset(clock, 2), offset(clock, 6), offset(clock, 9)
    # Each of these has two halves: for the start of the step, and for its end.
    rates = offset(cartesian, 12)
    gauges = offset(rates, 2 * ks.SIZE)
    y = offset(gauges, 4 * len(rules))
    new = offset(y, width)
    lanes: Any = np.zeros(LANES, LANE)
    watches = np.zeros((LANES, len(rules)), WATCH)
    settled_steps = np.zeros(LANES, np.int64)
    shift, scratch = np.empty(6), np.empty(columns)
    for k in range(6):
        shift[k] = centre[k] - origin[k]
    for lane in lanes:
        lane.row = IDLE
    loaded = running = 0

    while running or loaded < count:
        for at in range(LANES):
            lane = lanes[at]
            while lane.row == IDLE and loaded < count:
                if outcomes[loaded, 0] == NEAR_FIRST_MASS - mass:
                    restore(lane, loaded, watches[at], events, outcomes, progress)
                    for k in range(columns):
                        scratch[k] = samples[loaded, last, k]
                    for k in range(6):
                        # A state as it was given has not been rounded by the move to the origin.
                        scratch[k] = scratch[k] - shift[k] if lane.elapsed else states[loaded, k] - centre[k]
                    ks.from_cartesian(floats(scratch), tangents, length, offset(floats(y), at))
                    lane.goal = durations[min(loaded, len(durations) - 1)] * fractions[lane.sample]
                    # At the apoapsis of a tight orbit, the error estimate would let a long first step through.
                    frequency = np.sqrt(1 + abs(ks.ENERGY_UNIT * floats(y)[ks.ENERGY * LANES + at]))
                    lane.next_h = np.copysign(_FIRST_STEP / frequency, lane.goal)
                    watches[at, events].side, settled_steps[at] = -np.sign(lane.goal), lane.steps
                    _aim(lane, offset(floats(y), at), events > 0)
                    running += 1
                loaded += 1
            if lane.row != IDLE:
                floats(clock)[at] = (starts[min(lane.row, len(starts) - 1)] + lane.elapsed) / ks.EPOCH_UNIT
                floats(clock)[LANES + at] = lane.h

        call(step, (clock, y, p, width, new, errors))
        judge(errors, tolerances, tangents > 0, 8, verdict)
        for half in range(2):
            here, slopes = offset(y, half * width), offset(rates, half * ks.SIZE)
            readings = offset(gauges, half * 2 * len(rules))
            call(field, (clock, here, p, slopes))
            if events:
                ks.cartesian_packs(here, slopes, length, cartesian)
                measure(terms, events, cartesian, offset(cartesian, 6), readings)
            for at in range(LANES):
                floats(readings)[2 * events * LANES + at] = _overshoot(lanes[at], offset(floats(here), at))
            readings[2 * events + 1] = slopes[ks.TIME]

        for at in range(LANES):
            lane = lanes[at]
            if lane.row == IDLE:
                continue
            row, status, state = lane.row, RUNNING, offset(floats(y), at)
            start, slope = starts[min(row, len(starts) - 1)], offset(floats(rates), at)
            before = offset(floats(gauges), at)
            after = offset(before, 2 * len(rules) * LANES)
            end = offset(floats(samples), (row * (last + 1) + last) * columns)
            lane_error = floats(verdict)[at]
            lane.steps += 1

            if not control(lane, lane_error, floats(verdict)[LANES + at]):
                _aim(lane, state, events > 0)
            elif not must_repeat(lane, rules, watches[at], before, after):
                for k in range(width):
                    state[k * LANES] = floats(new)[k * LANES + at]
                slope = offset(slope, ks.SIZE * LANES)
                # The state keeps only what the sum rounds off (Kahan 1965).
                elapsed = lane.elapsed + ks.TIME_UNIT * state[ks.TIME * LANES]
                state[ks.TIME * LANES] -= (elapsed - lane.elapsed) / ks.TIME_UNIT
                lane.elapsed = elapsed
                for event in range(events):
                    if crossed(lane, event, rules[event], watches[at, event], after):
                        if hit_count < len(hits):
                            hit = offset(floats(hits), hit_count * hits.shape[1])
                            hit[0], hit[1], hit[2] = row, event, start + lane.elapsed
                            ks.to_cartesian(state, slope, 0.0, tangents, length, centre, offset(hit, 3))
                        hit_count += 1
                        if watches[at, event].count == rules[event].stop_after:
                            status = Status.STOPPED_BY_EVENT.value
                arrived = lane.located == events
                while arrived or _overshoot(lane, state) * lane.next_h >= 0:
                    slide = -_overshoot(lane, state) / slope[ks.TIME * LANES]
                    slide = slide if abs(slide) < _LONGEST_SLIDE else 0.0
                    sample = offset(end, (lane.sample - last) * columns)
                    ks.to_cartesian(state, slope, slide, tangents, length, centre, sample)
                    # As outside a pass, a sample costs one step, however many tries it took to find.
                    lane.steps = settled_steps[at] + 1
                    if lane.sample == last:
                        lane.elapsed = lane.goal
                        status = Status.FINISHED.value if status == RUNNING else status
                        break
                    lane.sample += 1
                    goal = durations[min(row, len(durations) - 1)] * fractions[lane.sample]
                    arrived, lane.goal = goal == lane.goal, goal
                lane.located, settled_steps[at] = NO_EVENT, lane.steps
                _aim(lane, state, events > 0)
                if status == RUNNING and slope[ks.TIME * LANES] > _EXIT_DISTANCE:
                    status = RETURNED

            if status in (RUNNING, RETURNED):
                if not abs(lane.next_h) > 1e-24:
                    status = Status.COLLISION.value if lane_error < np.inf else Status.NOT_FINITE.value
                elif lane.steps >= max_steps + lane.sample:
                    status = Status.TOO_MANY_STEPS.value
            if status == RUNNING:
                continue
            if status != Status.FINISHED.value:
                ks.to_cartesian(
                    state, slope, 0.0, tangents, length, shift if status == RETURNED else centre, end
                )
            if status == RETURNED:
                lane.next_h *= 0.5 * ks.TIME_UNIT
                save(lane, watches[at], events, progress)
            else:
                samples[row, lane.sample : last] = np.nan
            outcomes[row, 0], outcomes[row, 1], outcomes[row, 2] = status, start + lane.elapsed, lane.steps
            lane.row, running = IDLE, running - 1
    return hit_count


def pass_workspace(columns: int, events: int) -> np.ndarray:
    """Scratch memory for `integrate_passes`, given the width of a Cartesian state with its tangents."""
    return np.zeros(LANES * (26 + 2 * ks.SIZE * (1 + columns // 6) + 4 * events))
