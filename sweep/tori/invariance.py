"""The error of a torus, measured where the solver did not look."""

import math

import numpy as np

from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid
from torusweep.tori.forcing_angles import ForcingAngles, forcing_phases, segment_times

#: A trajectory that needs more has all but hit a body's centre.
MAX_STEPS = 5000


def invariance_error(
    model: Model,
    forcing_angles: ForcingAngles,
    grid: Grid,
    curves: np.ndarray,
    period: float,
    rho: np.ndarray,
    by: np.ndarray,
) -> float:
    """The largest gap between the flow of a curve and the next curve, at the nodes' angles plus `by`."""
    points = np.array([*(grid.shift(curve, by) for curve in curves), grid.shift(curves[0], by + rho)])
    when = (
        forcing_phases(model, forcing_angles, grid.angles + by, segment_times(period, len(curves)))
        if forcing_angles
        else {}
    )
    arcs = model.flow.propagate(points[:-1], period / len(curves), max_steps=MAX_STEPS, **when)
    return float(np.abs(arcs.states - points[1:]).max()) if arcs.finished else math.inf
