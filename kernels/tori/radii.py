"""The centres and mean radii of a torus's curves, as the flow carries them along.

`curves` has the shape (arcs, times, n1, n2, states), where n2 is 1 for a 2-D torus.
"""

import math

import numpy as np

from torusweep.kernels.cache import inlined, kernel


@inlined
def _mean_radius(loop: np.ndarray, centre: np.ndarray) -> tuple[float, float]:
    """The mean distance in position of a loop's states from their mean, and its rate. Fills in `centre`."""
    count, size = loop.shape
    axes = size // 2
    for k in range(size):
        total = 0.0
        for point in range(count):
            total += loop[point, k]
        centre[k] = total / count
    radius = rate = 0.0
    for point in range(count):
        square = outward = 0.0
        for k in range(axes):
            offset = loop[point, k] - centre[k]
            square += offset * offset
            outward += offset * (loop[point, axes + k] - centre[axes + k])
        if square > 0:
            distance = math.sqrt(square)
            radius += distance
            rate += outward / distance
    return radius / count, rate / count


@kernel
def centres_and_radii(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each time, the mean state, and a row of three radii followed by their rates.

    The loops of the second angle give the last radius, and their centres form the loop that gives the one before.
    The first is left for `set_first_radii`.
    """
    arcs, times, n1, n2, size = curves.shape
    centres = np.empty((arcs, times, size))
    radii = np.zeros((arcs, times, 6))
    inner_centres = np.empty((n1, size))
    for arc in range(arcs):
        for time in range(times):
            row = radii[arc, time]
            loop = curves[arc, time].reshape(n1 * n2, size)
            if n2 > 1:
                for node in range(n1):
                    radius, rate = _mean_radius(curves[arc, time, node], inner_centres[node])
                    row[2] += radius / n1
                    row[5] += rate / n1
                loop = inner_centres
            row[1], row[4] = _mean_radius(loop, centres[arc, time])
    return centres, radii


@kernel
def set_first_radii(radii: np.ndarray, centres: np.ndarray, middle: np.ndarray) -> None:
    """Fill in the distance of each centre from the position `middle`, and its rate."""
    axes = len(middle)
    for arc in range(centres.shape[0]):
        for time in range(centres.shape[1]):
            square = outward = 0.0
            for k in range(axes):
                offset = centres[arc, time, k] - middle[k]
                square += offset * offset
                outward += offset * centres[arc, time, axes + k]
            radii[arc, time, 0] = math.sqrt(square)
            radii[arc, time, 3] = outward / math.sqrt(square) if square > 0 else 0.0


@inlined
def _misfit(before: np.ndarray, after: np.ndarray, k: int, step: float) -> float:
    """The change of entry k, less what the trapezoidal rule makes of its rate, which is half a row further on."""
    rate = k + len(before) // 2
    return after[k] - before[k] - step * (before[rate] + after[rate]) / 2


@kernel
def roughness(
    curves: np.ndarray, centres: np.ndarray, radii: np.ndarray, step: float, scales: np.ndarray
) -> np.ndarray:
    """For each interval between two times, how badly a parabola fits the motion or any radius.

    The first is large across a close pass, and the second where a radius all but vanishes. `scales` are the typical
    values of the three radii.
    """
    arcs, times, n1, n2, size = curves.shape
    states = curves.reshape(arcs, times, n1 * n2, size)
    found = np.empty((arcs, times - 1))
    shared = np.empty(size // 2)
    for arc in range(arcs):
        for time in range(times - 1):
            of_centre = 0.0
            for axis in range(len(shared)):
                shared[axis] = _misfit(centres[arc, time], centres[arc, time + 1], axis, step)
                of_centre += shared[axis] ** 2
            about_centre = 0.0
            for node in range(n1 * n2):
                square = 0.0
                for axis in range(len(shared)):
                    own = _misfit(states[arc, time, node], states[arc, time + 1, node], axis, step)
                    square += (own - shared[axis]) ** 2
                about_centre += math.sqrt(square) / (n1 * n2)
            worst = max(math.sqrt(of_centre) / scales[0], about_centre / (scales[1] + scales[2]))
            for k in range(3):
                worst = max(worst, abs(_misfit(radii[arc, time], radii[arc, time + 1], k, step)) / scales[k])
            found[arc, time] = worst
    return found


@kernel
def integrals(rows: np.ndarray, step: float, skipped: np.ndarray) -> np.ndarray:
    """Over all intervals but the `skipped`, by the trapezoidal rule with its end corrections, which is of order 4.

    `rows` has the shape (arcs, times, values followed by their rates).
    """
    count = rows.shape[2] // 2
    totals = np.zeros(count)
    for arc in range(skipped.shape[0]):
        for time in range(skipped.shape[1]):
            if not skipped[arc, time]:
                before = rows[arc, time]
                after = rows[arc, time + 1]
                for k in range(count):
                    totals[k] += step / 2 * (before[k] + after[k])
                    totals[k] += step**2 / 12 * (before[count + k] - after[count + k])
    return totals
