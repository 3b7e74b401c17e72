"""The error of a torus, measured where the solver did not look."""

import math

import numpy as np

from torusweep.models.model import ForcingPhases, Model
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
    offset: np.ndarray,
) -> float:
    """The largest gap between the flow of a curve and the next curve, at the nodes' angles plus `offset`."""
    starts = [grid.shift(curve, offset) for curve in curves]
    joints = np.array([*starts, grid.shift(curves[0], offset + rho)])
    forcing: ForcingPhases = {}
    if forcing_angles:
        forcing = forcing_phases(
            model, forcing_angles, grid.angles + offset, segment_times(period, len(curves))
        )
    arcs = model.flow.propagate(joints[:-1], period / len(curves), max_steps=MAX_STEPS, **forcing)
    return float(np.abs(arcs.states - joints[1:]).max()) if arcs.finished else math.inf
