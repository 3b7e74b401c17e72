"""Between rotating and inertial axes."""

import numpy as np
from numpy.typing import ArrayLike


def from_rotating(states: np.ndarray, angles: ArrayLike, rate: float = 1.0) -> np.ndarray:
    """From axes that have turned by `angles` about z, and turn at `rate`. With both negated, it is its own inverse."""
    turn, position = np.exp(1j * np.asarray(angles)), states[..., 0] + 1j * states[..., 1]
    position, velocity = position * turn, (states[..., 3] + 1j * (states[..., 4] + rate * position)) * turn
    parts = position.real, position.imag, states[..., 2], velocity.real, velocity.imag, states[..., 5]
    return np.stack(np.broadcast_arrays(*parts), axis=-1)
