"""The error of a torus, measured where the solver did not look."""

import math

import numpy as np

from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid
from torusweep.tori.clock import Clock, segment_times, timing

#: A trajectory that needs more has all but hit a body's centre.
MOST_STEPS = 5000


def invariance_error(
    model: Model, clock: Clock, grid: Grid, curves: np.ndarray, period: float, rho: np.ndarray, by: np.ndarray
) -> float:
    """The largest gap between the flow of a curve and the next curve, at the nodes' angles plus `by`."""
    points = np.array([*(grid.shift(curve, by) for curve in curves), grid.shift(curves[0], by + rho)])
    when = timing(model, clock, grid.angles + by, segment_times(period, len(curves))) if clock else {}
    arcs = model.flow.propagate(points[:-1], period / len(curves), max_steps=MOST_STEPS, **when)
    return float(np.abs(arcs.states - points[1:]).max()) if arcs.finished else math.inf
