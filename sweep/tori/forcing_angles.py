"""Which angles of a torus in a forced model are the phases of its forcing."""

import numpy as np
from numpy.typing import ArrayLike

from torusweep.models.model import ForcingPhases, Model

#: For θ0, θ1, ...: the name of a forcing, or `FREE`. It is empty in an unforced model. A forcing at θ0 has phase
#: zero on the first curve, and goes round a whole number of times in a period.
ForcingAngles = tuple[str, ...]
FREE = "free"


def forcing_phases(
    model: Model, forcing_angles: ForcingAngles, angles: np.ndarray, times: ArrayLike = 0.0
) -> ForcingPhases:
    """The flow's keywords for trajectories that left the first curve at `angles`, these `times` ago."""
    if not forcing_angles:
        return {}
    choice = np.array([[name == each.name for each in model.forcing] for name in forcing_angles[1:]], float)
    frequencies = [each.frequency for each in model.forcing]
    return {"phases": (angles @ choice + np.multiply.outer(times, frequencies)) % (2 * np.pi)}


def segment_times(period: float, segments: int) -> np.ndarray:
    """The time at which each shooting segment starts, as a column to broadcast against a row of nodes."""
    return np.arange(segments)[:, None] * (period / segments)
