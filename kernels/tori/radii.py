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
def centres_and_radii(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each time: the mean state, the mean radius along each of the two angles, and the rates of those.

    The loops of the second angle are measured first, and their centres then form the loop of the first.
    """
    arcs, times, n1, n2, size = curves.shape
    centres = np.empty((arcs, times, size))
    radii = np.zeros((arcs, times, 2))
    rates = np.zeros((arcs, times, 2))
    inner_centres = np.empty((n1, size))
    for arc in range(arcs):
        for time in range(times):
            loop = curves[arc, time].reshape(n1 * n2, size)
            if n2 > 1:
                for node in range(n1):
                    radius, rate = _mean_radius(curves[arc, time, node], inner_centres[node])
                    radii[arc, time, 1] += radius / n1
                    rates[arc, time, 1] += rate / n1
                loop = inner_centres
            radii[arc, time, 0], rates[arc, time, 0] = _mean_radius(loop, centres[arc, time])
    return centres, radii, rates


@inlined
def _trapezoid_defect(before: np.ndarray, after: np.ndarray, axis: int, step: float) -> float:
    """The change of one coordinate, less what the trapezoidal rule makes of its velocity."""
    velocity = axis + len(before) // 2
    return after[axis] - before[axis] - step * (before[velocity] + after[velocity]) / 2


@kernel
def roughness(
    curves: np.ndarray, centres: np.ndarray, step: float, scales: tuple[float, float]
) -> np.ndarray:
    """For each interval between two times, how badly a parabola fits the motion: large across a close pass.

    It is the worse of the centre's misfit over `scales[0]`, and the mean misfit about the centre over `scales[1]`.
    """
    arcs, times, n1, n2, size = curves.shape
    states = curves.reshape(arcs, times, n1 * n2, size)
    found = np.empty((arcs, times - 1))
    shared = np.empty(size // 2)
    for arc in range(arcs):
        for time in range(times - 1):
            of_centre = 0.0
            for axis in range(len(shared)):
                shared[axis] = _trapezoid_defect(centres[arc, time], centres[arc, time + 1], axis, step)
                of_centre += shared[axis] ** 2
            about_centre = 0.0
            for node in range(n1 * n2):
                square = 0.0
                for axis in range(len(shared)):
                    own = _trapezoid_defect(states[arc, time, node], states[arc, time + 1, node], axis, step)
                    square += (own - shared[axis]) ** 2
                about_centre += math.sqrt(square) / (n1 * n2)
            found[arc, time] = max(math.sqrt(of_centre) / scales[0], about_centre / scales[1])
    return found
