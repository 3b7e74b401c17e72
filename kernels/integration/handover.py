"""How a trajectory passes between the Cartesian integrator and the regularised one.

While it waits, its status is one of those below, and its last sample is its state, measured from the
integrator's origin. Its row of `progress` holds the rest of its lane.
"""

from typing import Any

import numpy as np

from torusweep.kernels.cache import inlined
from torusweep.kernels.integration.crossings import NO_EVENT
from torusweep.kernels.lanes import splat, where_positive

#: The status of a trajectory that has left a close pass.
RETURNED = -2
#: The status of one that has entered a pass of the first mass. It is one less for each later mass.
NEAR_FIRST_MASS = -3


@inlined
def nearby_mass(zones: Any, y: Any) -> Any:
    """In each lane, the status for a close pass that has begun, or zero.

    A zone is a mass's position, and the squares of the distance and the angular momentum to be under.
    """
    status = splat(0.0)
    for mass in range(len(zones)):
        a = y[0] - zones[mass, 0]
        b = y[1] - zones[mass, 1]
        c = y[2] - zones[mass, 2]
        square = a * a + b * b + c * c
        radial = a * y[3] + b * y[4] + c * y[5]
        momentum = square * (y[3] * y[3] + y[4] * y[4] + y[5] * y[5]) - radial * radial
        deep = where_positive(zones[mass, 4] - momentum, square, 0.0)
        status = where_positive(
            where_positive(zones[mass, 3] - square, deep, 0.0), NEAR_FIRST_MASS - mass, status
        )
    return status


@inlined
def save(lane: Any, watches: Any, events: int, progress: Any) -> None:
    """Write a lane's time, sample, step size and watches to its row of `progress`."""
    row = lane.row
    progress[row, 0] = lane.elapsed
    progress[row, 1] = lane.sample
    progress[row, 2] = lane.next_h
    for event in range(events):
        progress[row, 3 + 2 * event] = watches[event].side
        progress[row, 4 + 2 * event] = watches[event].count


@inlined
def restore(lane: Any, row: int, watches: Any, events: int, outcomes: Any, progress: Any) -> None:
    """Take up a waiting row in a lane, from what `save` wrote."""
    lane.row = row
    lane.steps = int(outcomes[row, 2])
    lane.fresh = False
    lane.ideal_h = 0.0
    lane.elapsed = progress[row, 0]
    lane.sample = int(progress[row, 1])
    lane.next_h = progress[row, 2]
    lane.locating = lane.located = NO_EVENT
    for event in range(events):
        watches[event].side = progress[row, 3 + 2 * event]
        watches[event].count = int(progress[row, 4 + 2 * event])


def progress_table(rows: int, events: int) -> np.ndarray:
    """Make room for what `save` writes."""
    return np.empty((rows, 3 + 2 * events))
