"""The Moon and the Sun from Chebyshev series, for each lane's own time.

The data are the start, the length and the number of the intervals, and then each one's coefficients, by term
and then by axis.
"""

import math
from typing import Any

from torusweep.kernels import lanes
from torusweep.kernels.cache import called
from torusweep.kernels.elementary import Pack

#: The terms of each series, and the coordinates that have one: three of the Moon, then three of the Sun.
TERMS = 14
AXES = 6
_ROOM = AXES + 1


@called
def positions(time: Pack, data: Any) -> tuple[Pack, ...]:
    """The positions of the Moon and the Sun, or NaN outside the intervals, and then their derivatives.

    Those are by the time, on which no state bears, and are left zero.
    """
    room = lanes.on_stack(_ROOM)
    room[AXES] = (time - data[0]) / data[1]
    numbers = lanes.floats(room)
    for lane in range(lanes.LANES):
        place = numbers[AXES * lanes.LANES + lane]
        inside = 0 <= place <= data[2]
        interval = min(int(place), int(data[2]) - 1) if inside else 0
        x = 2 * (place - interval) - 1 if inside else math.nan
        row = lanes.offset(data, 3 + interval * TERMS * AXES)
        for axis in range(AXES):
            later = latest = 0.0
            for term in range(TERMS - 1, 0, -1):
                later, latest = row[term * AXES + axis] + 2 * x * later - latest, later
            numbers[axis * lanes.LANES + lane] = row[axis] + x * later - latest
    zero = lanes.splat(0.0)
    return room[0], room[1], room[2], room[3], room[4], room[5], zero, zero, zero, zero, zero, zero
