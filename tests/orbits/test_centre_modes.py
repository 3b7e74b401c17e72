"""Centre modes against the closed form of two uncoupled oscillators."""

import numpy as np
import pytest

from torusweep.orbits.floquet import centre_modes


def test_a_mode_that_lies_wholly_in_the_second_coordinate():
    """The state is (x, y, u, v). The orbit swings in x, and y turns by one radian in its period."""
    monodromy = np.eye(4)
    monodromy[1::2, 1::2] = [[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]]
    form = np.kron([[0, 1], [-1, 0]], np.eye(2))
    (mode,) = centre_modes(monodromy, np.array([0.0, 0, 1, 0]), form)
    assert np.abs(mode.vector) == pytest.approx([0, 0.5**0.5, 0, 0.5**0.5])
    assert monodromy @ mode.vector == pytest.approx(np.exp(1j * mode.rho) * mode.vector)
