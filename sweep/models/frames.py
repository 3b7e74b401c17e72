"""Between rotating, pulsating, inertial and ecliptic axes."""

import math

import numpy as np
from numpy.typing import ArrayLike

# The obliquity at J2000, of IAU 1976, which JPL's ecliptic frame uses.
_OBLIQUITY = math.radians(84381.448 / 3600)


def turn(axis: int, angle: ArrayLike) -> np.ndarray:
    """Matrices that turn vectors anticlockwise about an axis."""
    matrix, i, j = np.tile(np.eye(3), (*np.shape(angle), 1, 1)), (axis + 1) % 3, (axis + 2) % 3
    matrix[..., i, i] = matrix[..., j, j] = np.cos(angle)
    matrix[..., j, i], matrix[..., i, j] = np.sin(angle), -np.sin(angle)
    return matrix


def turned(matrix: np.ndarray, states: ArrayLike) -> np.ndarray:
    """Both halves of each state, times its matrix."""
    halves = np.reshape(states, (*np.shape(states)[:-1], 2, 3)) @ matrix.swapaxes(-1, -2)
    return halves.reshape(*halves.shape[:-2], 6)


def from_rotating(states: np.ndarray, angles: ArrayLike, rate: float = 1.0) -> np.ndarray:
    """From axes that have turned by `angles` about z, and turn at `rate`. With both negated, it is its own inverse."""
    carried = np.concatenate([0 * states[..., :3], np.cross([0, 0, rate], states[..., :3])], axis=-1)
    return turned(turn(2, angles), states + carried)


def to_ecliptic(states: ArrayLike) -> np.ndarray:
    """From the equator of J2000 to its ecliptic."""
    return turned(turn(0, -_OBLIQUITY), states)


def from_ecliptic(states: ArrayLike) -> np.ndarray:
    return turned(turn(0, _OBLIQUITY), states)


def orbit_axes(pair: np.ndarray) -> np.ndarray:
    """As columns: along the position of a relative state, ahead of it, and along its angular momentum."""
    along, normal = pair[..., :3], np.cross(pair[..., :3], pair[..., 3:])
    axes = np.stack([along, np.cross(normal, along), normal], axis=-1)
    return axes / np.linalg.norm(axes, axis=-2, keepdims=True)


def from_pulsating(states: np.ndarray, pair: np.ndarray, gm: float) -> np.ndarray:
    """From the frame in which two bodies are a unit apart on the x axis, to the axes and units of their relative state.

    The origin stays. The frame's unit of time is that of a circular orbit at their present distance.
    """
    own = turned(orbit_axes(pair).swapaxes(-1, -2), pair)
    length, rise, speed = own[..., :1], own[..., 3:4], own[..., 4:5]
    position = states[..., :3]
    velocity = (
        np.sqrt(gm / length) * states[..., 3:] + rise * position + speed * np.cross([0, 0, 1], position)
    )
    return turned(orbit_axes(pair), np.concatenate([length * position, velocity], axis=-1))
