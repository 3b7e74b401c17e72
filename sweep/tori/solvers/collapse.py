"""Solutions of the invariance equation that are no new torus."""

import numpy as np

from torusweep.models.model import Model
from torusweep.numerics.problem import Termination
from torusweep.tori.forcing_angles import FREE
from torusweep.tori.torus import Torus

#: A first harmonic under this many tolerances is too near the error for its direction to be trusted.
_NOISE_TOLERANCES = 100
#: One that is also under this share of a trajectory's size is gone, however loose the tolerance.
_MIN_RELATIVE_SIZE = 1e-5
#: A curve runs along the flow if the squared sine of the angle between them is under this.
_PARALLEL = 1e-10


def collapse_of(
    model: Model, torus: Torus, previous: Torus, tolerance: float, scale: float
) -> Termination | None:
    """The reason to reject a torus that has shrunk to an orbit, or through it, since the `previous` one.

    A curve of no size solves the equations, and so does an orbit. One turned inside out is an old one.
    `scale` is the size of a trajectory.
    """
    velocity = model.flow.field(torus.curve[0])
    harmonics = np.array([torus.grid.fundamentals(torus.curve), previous.grid.fundamentals(previous.curve)])
    # Only the parts across the flow count.
    harmonics -= (harmonics @ velocity)[..., None] * (velocity / (velocity @ velocity))
    sizes, old_sizes = np.abs(harmonics).max(axis=2).tolist()
    overlaps = (harmonics[0] * harmonics[1].conj()).real.sum(axis=1).tolist()
    noise = _NOISE_TOLERANCES * tolerance
    for axis, size in enumerate(sizes):
        if torus.forcing_angles and (torus.forcing_angles[axis + 1] != FREE or torus.grid.size == 1):
            continue
        inside_out = overlaps[axis] < 0 and old_sizes[axis] > noise
        if inside_out or size < min(noise, _MIN_RELATIVE_SIZE * scale):
            return Termination(
                "collapse", "the tori shrink onto an orbit, or the step is too small to leave it"
            )
    if not torus.forcing_angles and len(torus.rho) == 1:
        tangent = torus.grid.derivatives(torus.curve)[0][0]
        if (tangent @ velocity) ** 2 > (1 - _PARALLEL) * (tangent @ tangent) * (velocity @ velocity):
            return Termination("collapse", "the invariant curve has become a periodic orbit")
    return None
