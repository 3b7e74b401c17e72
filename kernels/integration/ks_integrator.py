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
from torusweep.kernels.integration.integrator import IDLE, LANE, MIN_STEP, RUNNING, Status, control, judge
from torusweep.kernels.lanes import LANES, call, floats, offset, packs

# In the units of `ks`. A trajectory enters within 1, and the margin keeps it from changing back and forth.
_EXIT_DISTANCE = 1.2
# In fictitious time, in which a pass lasts about 3. The first is shortened for a tightly bound orbit.
_FIRST_STEP = 0.1
_MAX_STEP = 0.5
# One step could span a whole periapsis and hide crossings, so with events u changes by this part at most.
_MAX_CHANGE_WITH_EVENTS = 0.2
# Without a floor, steps so limited would never get through a collision.
_MIN_STEP_WITH_EVENTS = 1e-7
# The last of the way to a sample is covered along the tangent, if it is under this.
_MAX_SLIDE = 1e-10


@inlined
def _choose_step(lane: Any, y: Any, has_events: bool) -> None:
    longest = _MAX_STEP
    if has_events:
        u = ks.four(y, 0)
        du = ks.four(y, 4)
        change = _MAX_CHANGE_WITH_EVENTS * np.sqrt(ks.inner(u, u) / ks.inner(du, du))
        longest = min(longest, max(change, _MIN_STEP_WITH_EVENTS))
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

    The arguments are those of `integrate`, but for these. `step`, `field` and `parameters` are those of the
    regularised equations. `centre` is the mass's state, from which `terms` measure, and `length` is its unit of
    length in `ks`. `rules` has one more entry, for the time of a sample. Returns the number of hits so far.
    """
    count = len(states)
    columns = samples.shape[2]
    tangents = columns // 6 - 1
    events = len(rules) - 1
    last = len(fractions) - 1
    width = ks.SIZE * (1 + tangents)
    p = floats(parameters)
    time_packs = packs(work)
    errors = offset(time_packs, 2)
    verdict = offset(time_packs, 6)
    cartesian = offset(time_packs, 9)
    # Each of these has two halves: for the start of the step, and for its end.
    rates = offset(cartesian, 12)
    gauges = offset(rates, 2 * ks.SIZE)
    y = offset(gauges, 4 * len(rules))
    new = offset(y, width)
    lanes: Any = np.zeros(LANES, LANE)
    watches = np.zeros((LANES, len(rules)), WATCH)
    settled_steps = np.zeros(LANES, np.int64)
    shift = np.empty(6)
    scratch = np.empty(columns)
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
                    watches[at, events].side = -np.sign(lane.goal)
                    settled_steps[at] = lane.steps
                    _choose_step(lane, offset(floats(y), at), events > 0)
                    running += 1
                loaded += 1
            if lane.row != IDLE:
                floats(time_packs)[at] = (
                    starts[min(lane.row, len(starts) - 1)] + lane.elapsed
                ) / ks.EPOCH_UNIT
                floats(time_packs)[LANES + at] = lane.h

        call(step, (time_packs, y, p, width, new, errors))
        judge(errors, tolerances, tangents > 0, 8, verdict)
        for half in range(2):
            here = offset(y, half * width)
            slopes = offset(rates, half * ks.SIZE)
            readings = offset(gauges, half * 2 * len(rules))
            call(field, (time_packs, here, p, slopes))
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
            row = lane.row
            status = RUNNING
            state = offset(floats(y), at)
            start = starts[min(row, len(starts) - 1)]
            slope = offset(floats(rates), at)
            before = offset(floats(gauges), at)
            after = offset(before, 2 * len(rules) * LANES)
            end = offset(floats(samples), (row * (last + 1) + last) * columns)
            lane_error = floats(verdict)[at]
            lane.steps += 1

            if not control(lane, lane_error, floats(verdict)[LANES + at]):
                _choose_step(lane, state, events > 0)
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
                            hit[0] = row
                            hit[1] = event
                            hit[2] = start + lane.elapsed
                            ks.to_cartesian(state, slope, 0.0, tangents, length, centre, offset(hit, 3))
                        hit_count += 1
                        if watches[at, event].count == rules[event].stop_after:
                            status = Status.STOPPED_BY_EVENT.value
                arrived = lane.located == events
                while arrived or _overshoot(lane, state) * lane.next_h >= 0:
                    slide = -_overshoot(lane, state) / slope[ks.TIME * LANES]
                    slide = slide if abs(slide) < _MAX_SLIDE else 0.0
                    sample = offset(end, (lane.sample - last) * columns)
                    ks.to_cartesian(state, slope, slide, tangents, length, centre, sample)
                    # As outside a pass, a sample costs one step, however many tries it took to find.
                    lane.steps = settled_steps[at] + 1
                    if lane.sample == last:
                        lane.elapsed = lane.goal
                        if status == RUNNING:
                            status = Status.FINISHED.value
                        break
                    lane.sample += 1
                    goal = durations[min(row, len(durations) - 1)] * fractions[lane.sample]
                    arrived = goal == lane.goal
                    lane.goal = goal
                lane.located = NO_EVENT
                settled_steps[at] = lane.steps
                _choose_step(lane, state, events > 0)
                if status == RUNNING and slope[ks.TIME * LANES] > _EXIT_DISTANCE:
                    status = RETURNED

            if status in (RUNNING, RETURNED):
                if not abs(lane.next_h) > MIN_STEP:
                    status = Status.COLLISION.value if lane_error < np.inf else Status.NOT_FINITE.value
                elif lane.steps >= max_steps + lane.sample:
                    status = Status.TOO_MANY_STEPS.value
            if status == RUNNING:
                continue
            if status != Status.FINISHED.value:
                mass_state = shift if status == RETURNED else centre
                ks.to_cartesian(state, slope, 0.0, tangents, length, mass_state, end)
            if status == RETURNED:
                lane.next_h *= 0.5 * ks.TIME_UNIT
                save(lane, watches[at], events, progress)
            else:
                samples[row, lane.sample : last] = np.nan
            outcomes[row, 0] = status
            outcomes[row, 1] = start + lane.elapsed
            outcomes[row, 2] = lane.steps
            lane.row = IDLE
            running -= 1
    return hit_count


def pass_workspace(columns: int, events: int) -> np.ndarray:
    """Scratch memory for `integrate_passes`, given the width of a Cartesian state with its tangents."""
    return np.zeros(LANES * (26 + 2 * ks.SIZE * (1 + columns // 6) + 4 * events))
