"""The error of a torus, measured where the solver did not look."""

import math

import numpy as np

from torusweep.kernels.flow import Flow
from torusweep.numerics.fourier import Grid

#: A trajectory that needs more has all but hit a body's centre.
MOST_STEPS = 5000


def invariance_error(
    flow: Flow, grid: Grid, curves: np.ndarray, period: float, rho: np.ndarray, by: np.ndarray
) -> float:
    """The largest gap between the flow of a curve and the next curve, at the nodes' angles plus `by`."""
    points = np.array([*(grid.shift(curve, by) for curve in curves), grid.shift(curves[0], by + rho)])
    arcs = flow.propagate(points[:-1], period / len(curves), max_steps=MOST_STEPS)
    return float(np.abs(arcs.states - points[1:]).max()) if arcs.finished else math.inf
