"""Measures of an orbit's shape, by which families are told apart.

They follow the trajectory: where it crosses planes, and what it winds round. They use neither the symmetries that
the corrector imposed nor the test functions that found a family.
"""

import numpy as np

from torusweep.kernels import events
from torusweep.orbits.orbit import Orbit

X, Y, Z, VX, VY, VZ = range(6)
#: A component this small in the model's units is zero, however small the orbit.
ROUNDING = 1e-12
# So is one this small beside the orbit's size or speed.
_NEGLIGIBLE = 1e-6
# An egg crosses the x-axis this many times as far from the body on one side as on the other.
_LOPSIDED = 3.0
# A mode is vertical if z and vz make up this much of its unit eigenvector, which is about half in squares.
_VERTICAL_SHARE = 0.7
# Enough states to show an orbit's shape. The number is even, so that they pair off half a period apart.
_SAMPLES = 128


def is_vertical(eigenvector: np.ndarray) -> bool:
    """Tell whether a linear mode, of unit length, is mostly across the xy-plane. A lopsided body tilts its modes."""
    return bool(np.linalg.norm(eigenvector[[Z, VZ]]) > _VERTICAL_SHARE)


def size(orbit: Orbit) -> float:
    """Measure the widest range of any coordinate among an orbit's nodes."""
    return float(np.ptp(orbit.mesh.nodes[:, : orbit.model.size // 2], axis=0).max())


def sampled_positions(orbit: Orbit) -> np.ndarray:
    """Sample an orbit's positions at equal times, without repeating the first."""
    return orbit.trajectory(_SAMPLES)[:-1, : orbit.model.size // 2]


def crossings(orbit: Orbit, component: int, level: float = 0.0) -> np.ndarray:
    """Find the states at which one component passes a level, in a whole period."""
    plane = events.plane(np.eye(component + 1)[component], level)
    return orbit.model.flow.propagate(orbit.mesh.nodes, orbit.mesh.durations, events=[plane]).hits.states


def winding_number(orbit: Orbit, centre: np.ndarray) -> int:
    """Count the orbit's turns round a point, anticlockwise as seen from the north in the rotating frame."""
    states = orbit.model.to_six_state(crossings(orbit, Y, centre[Y]))
    return int(np.sign(states[states[:, X] > centre[X], VY]).sum())


def mirror_crossings(orbit: Orbit, sought: int = Y) -> np.ndarray:
    """Find the states at which an orbit meets the xz-plane at right angles, and so is its own image in that plane.

    They are `sought` among the zeros of y, or of vz for an orbit that hardly leaves the plane.
    """
    states = crossings(orbit, sought)
    in_the_plane = np.abs(states[:, Y]) < _negligible_length(orbit)
    perpendicular = np.hypot(states[:, VX], states[:, VZ]) < _negligible_speed(orbit, states)
    return states[in_the_plane & perpendicular]


def axis_crossings(orbit: Orbit) -> np.ndarray:
    """Find the states at which an orbit meets the x-axis at right angles, and so is kept by a half turn about it."""
    states = np.vstack([crossings(orbit, Y), crossings(orbit, Z)])
    on_the_axis = np.hypot(states[:, Y], states[:, Z]) < _negligible_length(orbit)
    perpendicular = np.abs(states[:, VX]) < _negligible_speed(orbit, states)
    return states[on_the_axis & perpendicular]


def farthest_along_x(orbit: Orbit, states: np.ndarray) -> np.ndarray:
    """Pick the one of an orbit's states that is farthest along x from the smaller body."""
    return states[np.abs(states[:, X] - orbit.model.secondary.position[X]).argmax()]


def eastward_offset(orbit: Orbit) -> float:
    """Measure how far beyond the smaller body lies the midpoint of the orbit's crossings of the x-axis."""
    west, east = _extents(orbit, crossings(orbit, Y))
    return (east - west) / 2


def mean_angular_momentum(orbit: Orbit) -> float:
    """Average an orbit's angular momentum about the z-axis of the smaller or only body.

    It is taken in fixed axes, but in the rotating frame about a solid body whose orbit that frame follows.
    """
    model = orbit.model
    spin = 0.0 if model.solid and model.is_tidally_locked(model.secondary) else model.spin
    states = model.to_six_state(orbit.trajectory(_SAMPLES))
    x, y, _ = (states[:, :3] - model.secondary.xyz).T
    return float(np.mean(x * states[:, VY] - y * states[:, VX] + spin * (x**2 + y**2)))


def is_planar(orbit: Orbit) -> bool:
    """Tell whether an orbit lies in the xy-plane."""
    return bool(np.abs(orbit.mesh.nodes[:, [Z, VZ]]).max() < _NEGLIGIBLE * size(orbit))


def has_equal_halves(orbit: Orbit) -> bool:
    """Tell whether the second half of an orbit is the first with z reversed, as in a figure of eight."""
    first, second = np.split(sampled_positions(orbit), 2)
    return bool(np.abs(first * [1, 1, -1] - second).max() < _negligible_length(orbit))


def is_egg(orbit: Orbit) -> bool:
    """Tell whether a prograde orbit lies mostly to one side of the smaller body, and is not a distant orbit.

    Those too become lopsided, to the west, but only once they are long in y.
    """
    west, east = _extents(orbit, crossings(orbit, Y))
    if west > _LOPSIDED * east:
        return bool(np.abs(orbit.trajectory(_SAMPLES)[:, Y]).max() < west)
    return east > _LOPSIDED * west


def is_butterfly(orbit: Orbit) -> bool:
    """Tell whether an orbit has like lobes over the two sides of the smaller body.

    Their tips must be high, in one hemisphere, and between L1 and L2.
    """
    tips = mirror_crossings(orbit)
    if len(tips) != 2 or tips[0, Z] * tips[1, Z] <= 0:
        return False
    model = orbit.model
    between = (model.libration_point(1)[X] < tips[:, X]) & (tips[:, X] < model.libration_point(2)[X])
    west, east = _extents(orbit, tips)
    balanced = west / 2 < east < 2 * west
    return bool(between.all() and balanced and np.abs(tips[:, Z]).min() > orbit.apoapsis / 2)


def is_dragonfly(orbit: Orbit) -> bool:
    """Tell whether an orbit has two wings beyond the smaller body, and a near-side tail in the other hemisphere."""
    centre = orbit.model.secondary.xyz
    places = mirror_crossings(orbit)[:, :3] - centre
    if len(places) != 2:
        return False
    tail = max(places, key=np.linalg.norm)
    wing = max(orbit.trajectory(_SAMPLES)[:, :3] - centre, key=lambda place: place[X])
    return bool(tail[X] < 0 < wing[X] and tail[Z] * wing[Z] < 0)


def _extents(orbit: Orbit, states: np.ndarray) -> tuple[float, float]:
    """Measure how far states reach to the west of the smaller body, which is towards the larger, and to the east."""
    x = states[:, X] - orbit.model.secondary.position[X]
    return float(-x.min()), float(x.max())


def _negligible_length(orbit: Orbit) -> float:
    return _NEGLIGIBLE * size(orbit) + ROUNDING


def _negligible_speed(orbit: Orbit, states: np.ndarray) -> np.ndarray:
    """Scale by each state's own speed, or by the orbit's greatest at a node, since a crossing may be at a cusp."""
    _, node_speeds = orbit.mesh.scales
    speeds = np.maximum(np.linalg.norm(states[:, VX:], axis=1), node_speeds.max())
    return _NEGLIGIBLE * speeds + ROUNDING
