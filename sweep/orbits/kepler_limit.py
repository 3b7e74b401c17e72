"""Orbits that are Kepler ellipses about the larger body, but for terms in a small mass ratio.

Every ellipse of the right period closes when mu = 0, so only terms in mu fix its shape and orientation. The shooting
equations then have singular values of order mu, and a small residual can hide a large error. The smaller body also
bends an orbit so little that continuation can step right over it.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from torusweep.kernels import events
from torusweep.numerics.newton import Correction, newton
from torusweep.orbits.shooting_mesh import FINE_STM_TOLERANCE, ShootingMesh

if TYPE_CHECKING:
    from torusweep.orbits.shooting import ShootingSystem

#: Singular values under this belong to the terms in mu. Kepler's own are of order one.
WEAK_SINGULAR_VALUE = 1e-2
#: The residual that rounding leaves, over the largest singular value.
ROUNDING = 1e-15
#: A residual that stops falling within this factor of rounding has converged.
ROUNDING_MARGIN = 30.0
#: Newton's method converges in fewer than this, if at all.
#: The strong equations, with an old Jacobian, get twice as many.
MAX_ITERATIONS = 10
#: A flyby takes less time than the frame needs to turn this many radians.
FLYBY_ANGLE = 1 / 3
#: The direction of a shorter eccentricity vector may be rounding.
MIN_ECCENTRICITY = 1e-6


@dataclass(frozen=True)
class _Split:
    """The singular value decomposition of the Jacobian, to solve for its strong and weak parts in turn."""

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray

    @classmethod
    def at(cls, system: "ShootingSystem", z: np.ndarray) -> "_Split":
        """Decompose the Jacobian at `z`, among symmetric changes."""
        matrix = np.nan_to_num(system.jacobian(z, FINE_STM_TOLERANCE)) @ system.basis
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return cls(left, values, right @ system.basis.T)

    @property
    def weak(self) -> np.ndarray:
        """A mask of the singular values that belong to the terms in mu."""
        return self.values < WEAK_SINGULAR_VALUE

    def solve(self, residual: np.ndarray, part: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Apply the pseudo-inverse, or only a `part` of its singular values."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (residual @ self.left[:, part] / self.values[part]) @ self.right[part]


def _relax(system: "ShootingSystem", split: _Split, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve the strong equations alone, and give the unknowns and their residual."""
    residual = system.residual(z)
    last_size = np.inf
    for _ in range(2 * MAX_ITERATIONS):
        step = split.solve(residual, ~split.weak)
        size = np.abs(step).max()
        if not ROUNDING < size < last_size / 2:
            break
        z = z - step
        residual = system.residual(z)
        last_size = size
    return z, residual


def onto_kepler(system: "ShootingSystem", z: np.ndarray) -> np.ndarray:
    """Find the nearest unknowns that close but for terms in mu. Only there does the Jacobian show those."""
    for _ in range(2):
        relaxed, residual = _relax(system, _Split.at(system, z), z)
        if not np.isfinite(residual).all():
            break
        z = relaxed
    return z


def correct_near_kepler(system: "ShootingSystem", z: np.ndarray) -> Correction:
    """Apply Newton's method to the equations in mu, and solve Kepler's again after each step.

    This is a numerical Lyapunov-Schmidt reduction. The closed ellipses form a curved surface. A straight step
    along it leaves it by more than mu, and an ordinary corrector would take that for divergence.
    """
    split = _Split.at(system, z)
    if not split.weak.any():
        return newton(system, z)
    z, residual = _relax(system, split, z)
    last_size = np.inf
    for _ in range(MAX_ITERATIONS):
        if not np.isfinite(residual).all():
            break
        split = _Split.at(system, z)
        z, residual = _relax(system, split, z - split.solve(residual))
        size = float(np.abs(residual).max())
        floor = ROUNDING * split.values[0]
        stalled = not size < last_size / 2
        if size < floor or (stalled and size < ROUNDING_MARGIN * floor):
            return Correction(z, size, converged=True, contraction=0.0, solve=split.solve)
        if not size < last_size:
            break
        last_size = size
    return Correction(z, float(np.abs(residual).max()), converged=False, contraction=0.0, solve=split.solve)


def steps_over_the_body(mesh: ShootingMesh, previous: ShootingMesh) -> bool:
    """Tell whether a flyby of the smaller body goes round it the other way than on the previous orbit."""
    centre = mesh.model.secondary.xyz
    periapsis = events.apsis(centre, direction=1)
    hits = mesh.model.flow.propagate(mesh.nodes, mesh.durations, events=[periapsis]).hits
    distances = np.linalg.norm(hits.states[:, :3] - centre, axis=1)
    flybys = distances < FLYBY_ANGLE * np.linalg.norm(hits.states[:, 3:], axis=1)
    if not flybys.any():
        return False
    fractions = mesh.fractions[hits.trajectory] + hits.time / mesh.period
    momenta, previous_momenta = (
        np.cross(states[:, :3] - centre, states[:, 3:])
        for states in (hits.states[flybys], previous.at(fractions[flybys]))
    )
    return bool(((momenta * previous_momenta).sum(axis=1) < 0).any())


def steps_over_a_gap(mesh: ShootingMesh, previous: ShootingMesh) -> bool:
    """Tell whether the line of apsides has reversed at a first-order resonance, p - q = ±1.

    There the two families of ellipses do not meet at the circle: each turns off into the nearly circular orbits on
    one side of a gap, in a corner whose size goes as the cube root of mu.
    """
    now, mean_motion = _kepler_elements(mesh.nodes[0])
    angle_in_the_frame = abs(mean_motion - 1) * mesh.period
    is_first_order = abs(angle_in_the_frame - 2 * np.pi) < np.pi
    if not is_first_order:
        return False
    before, _ = _kepler_elements(previous.at(mesh.fractions[0])[0])
    return bool(now @ before < -(MIN_ECCENTRICITY**2))


def _kepler_elements(state: np.ndarray) -> tuple[np.ndarray, float]:
    """Compute the eccentricity vector and the mean motion about the barycentre."""
    position = state[:3]
    velocity = state[3:] + np.array([-position[1], position[0], 0.0])
    radius = np.linalg.norm(position)
    eccentricity = (velocity @ velocity - 1 / radius) * position - (position @ velocity) * velocity
    return eccentricity, float(max(2 / radius - velocity @ velocity, 0.0) ** 1.5)
