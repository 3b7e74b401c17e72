"""Extremes over a torus, from those along the trajectories that start at its nodes."""

import numpy as np

from torusweep.kernels.cache import inlined, kernel

# In periods: extremes of neighbouring trajectories that are further apart than this are different ones.
_SAME_EXTREME = 0.25


@inlined
def _match(time: np.ndarray, first: int, stop: int, wanted: float) -> int:
    """Which of these hits is the one at about the time `wanted`, or -1."""
    best, gap = -1, _SAME_EXTREME
    for hit in range(first, stop):
        if abs(time[hit] - wanted) < gap:
            best, gap = hit, abs(time[hit] - wanted)
    return best


@kernel
def across(
    owner: np.ndarray,
    time: np.ndarray,
    values: np.ndarray,
    neighbours: np.ndarray,
    adjacent: int,
    differences: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The hits at which an extreme turns smoothly from one trajectory to the next, and its values round each.

    `owner` is sorted, and counts nodes in one whole grid after another. Of a node's `neighbours`, the first
    are `adjacent`. A row of `differences` gives the highest difference of their values along one axis.
    """
    nodes, width = neighbours.shape
    starts = np.zeros(owner[-1] + nodes + 1, np.int64)
    for each in owner:
        starts[each + 1] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]
    hits, stencils, found = np.empty(len(owner), np.int64), np.empty((len(owner), width)), 0
    for hit in range(len(owner)):
        node = owner[hit] % nodes
        lowest = highest = value = values[hit]
        usable = True
        for k in range(width):
            other = owner[hit] - node + neighbours[node, k]
            match = _match(time, starts[other], starts[other + 1], time[hit])
            stencils[found, k] = values[match]
            if k < adjacent:
                lowest, highest = min(lowest, values[match]), max(highest, values[match])
            if match < 0 or lowest < value < highest:
                usable = False
                break
        # Where extremes appear or merge, a stencil mixes different ones, and its highest differences are large.
        for axis in range(len(differences) * usable):
            roughness = 0.0
            for k in range(width):
                roughness += differences[axis, k] * stencils[found, k]
            usable &= abs(roughness) <= 0.5 * (highest - lowest)
        hits[found] = hit
        found += usable
    return hits[:found], stencils[:found]


@kernel
def bounds(points: np.ndarray, centre: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Rows of least and of greatest values: the distance from `centre` times `scales`, and then each coordinate."""
    count, axes = points.shape
    found = np.empty((2, 1 + axes))
    for column in range(1 + axes):
        least, most = np.inf, -np.inf
        for row in range(count):
            value = points[row, column - 1]
            if not column:
                value = 0.0
                for k in range(axes):
                    value += (points[row, k] - centre[k]) ** 2
                value *= scales[min(row, len(scales) - 1)] ** 2
            least, most = np.minimum(least, value), np.maximum(most, value)
        found[0, column], found[1, column] = (least, most) if column else (np.sqrt(least), np.sqrt(most))
    return found


@kernel
def centres(loops: np.ndarray) -> tuple[np.ndarray, float]:
    """The centre of each loop, and the mean distance of all points from their own."""
    count, length, axes = loops.shape
    means, total = np.zeros((count, axes)), 0.0
    for loop in range(count):
        for k in range(axes):
            mean = 0.0
            for point in range(length):
                mean += loops[loop, point, k]
            means[loop, k] = mean / length
        for point in range(length):
            square = 0.0
            for k in range(axes):
                square += (loops[loop, point, k] - means[loop, k]) ** 2
            total += np.sqrt(square)
    return means, total / (count * length)
