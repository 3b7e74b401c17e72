"""Conversions of states between rotating, pulsating, inertial and ecliptic axes."""

import math

import numpy as np
from numpy.typing import ArrayLike

# The obliquity at J2000, of IAU 1976, which JPL's ecliptic frame uses.
_OBLIQUITY = math.radians(84381.448 / 3600)


def turn(axis: int, angle: ArrayLike) -> np.ndarray:
    """Make matrices that turn vectors anticlockwise about an axis.

    Parameters
    ----------
    axis : int
        0, 1 or 2, for x, y or z.
    angle : array_like
        The angles, in radians.

    Returns
    -------
    ndarray, shape (..., 3, 3)
    """
    matrix = np.tile(np.eye(3), (*np.shape(angle), 1, 1))
    i = (axis + 1) % 3
    j = (axis + 2) % 3
    matrix[..., i, i] = matrix[..., j, j] = np.cos(angle)
    matrix[..., j, i] = np.sin(angle)
    matrix[..., i, j] = -np.sin(angle)
    return matrix


def turned(matrix: np.ndarray, states: ArrayLike) -> np.ndarray:
    """Multiply the position and the velocity of each state by its matrix.

    Parameters
    ----------
    matrix : ndarray, shape (..., 3, 3)
        One matrix for all states, or one for each.
    states : array_like, shape (..., 6)
        Positions and velocities, in any units.

    Returns
    -------
    ndarray, shape (..., 6)
    """
    halves = np.reshape(states, (*np.shape(states)[:-1], 2, 3)) @ matrix.swapaxes(-1, -2)
    return halves.reshape(*halves.shape[:-2], 6)


def from_rotating(states: np.ndarray, angles: ArrayLike, rate: float = 1.0) -> np.ndarray:
    """Convert states from axes that turn about z to fixed ones.

    With `angles` and `rate` both negated, it converts back.

    Parameters
    ----------
    states : array_like, shape (..., 6)
        Positions and velocities, in any units.
    angles : array_like
        How far the axes have turned, in radians.
    rate : float, default 1.0
        How fast they turn, in radians for each of the states' units of time.

    Returns
    -------
    ndarray, shape (..., 6)
    """
    transport = np.concatenate([0 * states[..., :3], np.cross([0, 0, rate], states[..., :3])], axis=-1)
    return turned(turn(2, angles), states + transport)


def to_ecliptic(states: ArrayLike) -> np.ndarray:
    """Convert states from the equator of J2000 to its ecliptic.

    Parameters
    ----------
    states : array_like, shape (..., 6)
        Positions and velocities, in any units.

    Returns
    -------
    ndarray, shape (..., 6)
    """
    return turned(turn(0, -_OBLIQUITY), states)


def from_ecliptic(states: ArrayLike) -> np.ndarray:
    """Convert states from the ecliptic of J2000 to its equator.

    Parameters
    ----------
    states : array_like, shape (..., 6)
        Positions and velocities, in any units.

    Returns
    -------
    ndarray, shape (..., 6)
    """
    return turned(turn(0, _OBLIQUITY), states)


def orbit_axes(pair: np.ndarray) -> np.ndarray:
    """Find the radial, transverse and normal axes of an orbit.

    Parameters
    ----------
    pair : ndarray, shape (..., 6)
        The state of one body relative to another, in any units.

    Returns
    -------
    ndarray, shape (..., 3, 3)
        Unit columns: along the position, ahead of it, and along the angular momentum.
    """
    along = pair[..., :3]
    normal = np.cross(pair[..., :3], pair[..., 3:])
    axes = np.stack([along, np.cross(normal, along), normal], axis=-1)
    return axes / np.linalg.norm(axes, axis=-2, keepdims=True)


def from_pulsating(states: np.ndarray, pair: np.ndarray, gm: float) -> np.ndarray:
    """Convert states from the pulsating frame of two bodies to the axes and units of their relative state.

    In that frame the bodies are a unit apart on the x axis, and the unit of time is that of a circular orbit at
    their present distance. The origin stays where it is.

    Parameters
    ----------
    states : ndarray, shape (..., 6)
        Nondimensional states in that frame.
    pair : ndarray, shape (..., 6)
        The state of one body relative to another, in any units.
    gm : float
        The sum of the bodies' gravitational parameters, in the units of `pair`.

    Returns
    -------
    ndarray, shape (..., 6)
    """
    own = turned(orbit_axes(pair).swapaxes(-1, -2), pair)
    length = own[..., :1]
    radial_speed = own[..., 3:4]
    transverse_speed = own[..., 4:5]
    position = states[..., :3]
    velocity = (
        np.sqrt(gm / length) * states[..., 3:]
        + radial_speed * position
        + transverse_speed * np.cross([0, 0, 1], position)
    )
    return turned(orbit_axes(pair), np.concatenate([length * position, velocity], axis=-1))
