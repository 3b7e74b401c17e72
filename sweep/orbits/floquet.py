"""Multipliers and centre modes of a periodic orbit of an autonomous Hamiltonian system."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torusweep.numerics.floats import TINY

# Rounding at a close pass moves a multiplier off the unit circle by far less than this.
_NEAR_THE_CIRCLE = 1e-3
# A smaller share of a mode is rounding. An uncoupled oscillator's mode has no part in the other coordinates.
_NO_PART = 1e-12
# Multipliers are sorted by the logarithm of their size, and then by their real part, each rounded to this many
# decimals, so that rounding does not order those on the unit circle, or the two of a conjugate pair.
_SIZE_DECIMALS = 6
_REAL_PART_DECIMALS = 12


@dataclass(frozen=True, eq=False)
class CentreMode:
    """An oscillation about a periodic orbit, from which a family of tori starts.

    For a small ε, ``orbit.state + ε Re(vector·exp(iθ))`` is an invariant curve, which one period turns by `rho`.

    Parameters
    ----------
    rho : float
        The rotation angle, in radians, between 0 and 2π.
    vector : ndarray of complex
        The unit eigenvector of the monodromy matrix whose multiplier is exp(i·rho), nondimensional.

    Attributes
    ----------
    rho, vector
        As given.
    """

    rho: float
    vector: np.ndarray


def stability_index(multipliers: np.ndarray) -> float:
    """Compute JPL's stability index, (|λ| + 1/|λ|)/2 of the largest multiplier."""
    largest = np.abs(multipliers).max(initial=1.0)
    return float(largest + 1 / largest) / 2


def normal_block(
    monodromy: np.ndarray, velocity: np.ndarray, form: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Restrict the monodromy matrix to a section within the energy level, and give the section's basis too.

    Rounding splits the double multiplier at one by its square root, which can pass for a centre pair. This
    removes that pair.
    """
    section = np.linalg.qr(np.column_stack([velocity, form @ velocity]), mode="complete")[0][:, 2:]
    return section.T @ monodromy @ section, section


def normal_modes(
    monodromy: np.ndarray, velocity: np.ndarray, form: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find the multipliers other than the two at one, largest first, and their eigenvectors on the section."""
    block, section = normal_block(monodromy, velocity, form)
    values, vectors = np.linalg.eig(block)
    sizes = np.log(np.abs(values) + TINY).round(_SIZE_DECIMALS)
    order = np.lexsort((-values.imag, -values.real.round(_REAL_PART_DECIMALS), -sizes))
    return values[order].astype(complex), section @ vectors[:, order]


def _is_centre(value: complex, values: np.ndarray) -> bool:
    """Tell whether one of the multipliers is complex and on the unit circle.

    Each has its image in the circle among them. That is itself, unless it belongs to a quadruplet off the circle.
    """
    if not value.imag or abs(abs(value) - 1) > _NEAR_THE_CIRCLE:
        return False
    return bool(values[np.abs(values - 1 / value.conjugate()).argmin()] == value)


def centre_modes(monodromy: np.ndarray, velocity: np.ndarray, form: np.ndarray) -> list[CentreMode]:
    """Find one mode for each pair of multipliers on the unit circle, by rising `rho`.

    Of a pair's two eigenvectors (q, p) this takes the one with Re q·Im p - Re p·Im q < 0, so that rho
    runs through (0, 2π) without a jump along a family.
    """
    modes = []
    values, vectors = normal_modes(monodromy, velocity, form)
    for value, vector in zip(values, vectors.T, strict=True):
        if _is_centre(value, values) and vector.real @ form @ vector.imag < 0:
            # An eigenvector on the section lacks its part along the flow.
            divisor = (value - 1) * (velocity @ velocity)
            vector = vector + velocity * (velocity @ monodromy @ vector) / divisor
            # With x, z or vy real, the curve about a symmetric orbit is itself symmetric about θ = 0.
            phase = max(vector[::2], key=abs)
            if abs(phase) < _NO_PART * np.linalg.norm(vector):
                phase = max(vector, key=abs)
            vector = vector * (abs(phase) / phase / np.linalg.norm(vector))
            modes.append(CentreMode(float(np.angle(value) % (2 * np.pi)), vector))
    return sorted(modes, key=lambda mode: mode.rho)


def tracked(multipliers: Sequence[np.ndarray]) -> np.ndarray:
    """Order the multipliers of consecutive orbits, so that each row lies nearest to where those before point."""
    from scipy.optimize import linear_sum_assignment

    rows = np.array(multipliers, complex)
    for k in range(1, len(rows)):
        # Half of the last change is enough to carry two through each other, and cannot overshoot much.
        expected = rows[k - 1] * np.sqrt(rows[k - 1] / rows[max(k - 2, 0)])
        costs = np.abs(np.log(rows[k] / expected[:, None])) ** 2
        _, order = linear_sum_assignment(costs)
        rows[k] = rows[k, order]
    return rows
