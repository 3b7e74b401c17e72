"""Extremes over a torus, from those along the trajectories that start at its nodes."""

import numpy as np

from torusweep.kernels.cache import inlined, kernel

# In periods: extremes of neighbouring trajectories that are further apart than this are different ones.
_SAME_EXTREME = 0.25


@inlined
def _match(time: np.ndarray, order: np.ndarray, first: int, stop: int, wanted: float) -> int:
    """Which hit in this stretch of `order` is the one at about the time `wanted`, or -1."""
    best = -1
    gap = _SAME_EXTREME
    for at in range(first, stop):
        if abs(time[order[at]] - wanted) < gap:
            best = order[at]
            gap = abs(time[order[at]] - wanted)
    return best


@inlined
def _applied(matrix: np.ndarray, row: int, vector: np.ndarray) -> float:
    total = 0.0
    for k in range(len(vector)):
        total += matrix[row, k] * vector[k]
    return total


@inlined
def _by_owner(owner: np.ndarray, spare: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable order of the hits, and where each owner's begin in it."""
    starts = np.zeros(owner.max() + spare + 3, np.int64)
    order = np.empty(len(owner), np.int64)
    for each in owner:
        starts[each + 2] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]
    for hit in range(len(owner)):
        order[starts[owner[hit] + 1]] = hit
        starts[owner[hit] + 1] += 1
    return order, starts


@kernel
def widen(
    found: np.ndarray,
    event: np.ndarray,
    owner: np.ndarray,
    time: np.ndarray,
    values: np.ndarray,
    neighbours: np.ndarray,
    adjacent: int,
    interpolation: np.ndarray,
    differences: np.ndarray,
) -> None:
    """Widen the bounds `found` to each hit's value, and to those round it where its extreme turns smoothly.

    `owner` counts nodes in one whole grid after another. Of a node's `neighbours`, the first are `adjacent`.
    From their values, a row of `interpolation` gives that at a point near the node, and a row of
    `differences` the highest difference along one axis.
    """
    nodes, width = neighbours.shape
    order, starts = _by_owner(owner, nodes)
    stencil = np.empty(width)
    for hit in range(len(owner)):
        node = owner[hit] % nodes
        lowest = highest = least = greatest = value = values[hit]
        usable = True
        for k in range(width):
            other = owner[hit] - node + neighbours[node, k]
            match = _match(time, order, starts[other], starts[other + 1], time[hit])
            stencil[k] = values[match]
            if k < adjacent:
                lowest = min(lowest, values[match])
                highest = max(highest, values[match])
            if match < 0 or lowest < value < highest:
                usable = False
                break
        # Where extremes appear or merge, a stencil mixes different ones, and its highest differences are large.
        if usable:
            for axis in range(len(differences)):
                usable &= abs(_applied(differences, axis, stencil)) <= 0.5 * (highest - lowest)
        if usable:
            for point in range(len(interpolation)):
                between = _applied(interpolation, point, stencil)
                least = min(least, between)
                greatest = max(greatest, between)
        found[0, event[hit]] = np.minimum(found[0, event[hit]], least)
        found[1, event[hit]] = np.maximum(found[1, event[hit]], greatest)


@kernel
def measured(states: np.ndarray, columns: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Measure, at each state, the quantity that has its column in `bounds`."""
    values = np.empty(len(states))
    for row in range(len(states)):
        square = 0.0
        for k in range(len(centre)):
            square += (states[row, k] - centre[k]) ** 2
        values[row] = states[row, columns[row] - 1] if columns[row] else np.sqrt(square)
    return values


@kernel
def bounds(points: np.ndarray, centre: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Rows of least and of greatest values: the distance from `centre` times `scales`, and then each coordinate."""
    count, axes = points.shape
    found = np.empty((2, 1 + axes))
    for column in range(1 + axes):
        least = np.inf
        greatest = -np.inf
        for row in range(count):
            value = points[row, column - 1]
            if not column:
                value = 0.0
                for k in range(axes):
                    value += (points[row, k] - centre[k]) ** 2
                value *= scales[min(row, len(scales) - 1)] ** 2
            least = np.minimum(least, value)
            greatest = np.maximum(greatest, value)
        found[0, column] = least if column else np.sqrt(least)
        found[1, column] = greatest if column else np.sqrt(greatest)
    return found
