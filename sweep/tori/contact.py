"""Whether a torus meets the surface of a body that has a shape."""

import numpy as np

from torusweep.models.contact import touches
from torusweep.numerics.fourier import grid_of
from torusweep.numerics.problem import Refusal
from torusweep.tori.clock import segment_times
from torusweep.tori.torus import Torus

# The fewest trajectories that are followed for each angle of the curve, on a 2-D and on a 3-D torus.
_TRAJECTORIES = {1: 255, 2: 31}


def surface_refusal(torus: Torus) -> Refusal | None:
    """The reason to end a branch before this torus, if it touches an ellipsoid or a mesh.

    Inside such a body the field is not that of a spacecraft's problem. A point mass ends no branch.
    """
    model, body = torus.model, torus.model.secondary
    if not body.axes_km:
        return None
    surface = model.surface(body)
    if torus.periapsis > surface.outer_radius:
        return None
    if torus.periapsis < surface.inner_radius or _touches(torus):
        return Refusal("impact", f"the tori reach the surface of {body.name}", wall=True)
    return None


def _touches(torus: Torus) -> bool:
    grid = grid_of(tuple(max(n, _TRAJECTORIES[len(torus.rho)]) for n in torus.grid.shape))
    starts = np.concatenate([torus.grid.resample(curve, grid.shape) for curve in torus.curves])
    timing = torus.timing(grid.angles, segment_times(torus.period, torus.segments))
    when = {name: values.reshape(len(starts), -1) for name, values in timing.items()}
    return touches(torus.model, torus.model.secondary, starts, torus.period / torus.segments, **when)
