"""The coordinates in which cuts are sampled and compared, whose distances mean the same in every system."""

import numpy as np

from torusweep.models.model import Model


def hill_units(model: Model) -> np.ndarray:
    """Return the Hill radius or the Hill speed, as the unit of each component of a state."""
    return np.repeat([model.hill_radius, model.hill_speed], 3)


def embedded(model: Model, states: np.ndarray) -> np.ndarray:
    """Express states in Hill units about the smaller body, with speeds squeezed under 2 to keep close passes finite."""
    positions = (states[..., :3] - model.secondary.position) / model.hill_radius
    velocities = states[..., 3:] / model.hill_speed
    squeezed = velocities / np.sqrt(1 + (velocities**2).sum(axis=-1, keepdims=True) / 4)
    return np.concatenate([positions, squeezed], axis=-1)


def embedded_slopes(model: Model, states: np.ndarray, tangents: np.ndarray) -> np.ndarray:
    """Differentiate `embedded` along `tangents` of shape (..., 6, k). The result has the shape (..., k, 6)."""
    slopes = tangents.swapaxes(-1, -2) / hill_units(model)
    velocities = states[..., None, 3:] / model.hill_speed
    square = 1 + (velocities**2).sum(axis=-1, keepdims=True) / 4
    along = (velocities * slopes[..., 3:]).sum(axis=-1, keepdims=True) / (4 * square)
    squeezed = (slopes[..., 3:] - velocities * along) / np.sqrt(square)
    return np.concatenate([slopes[..., :3], squeezed], axis=-1)
