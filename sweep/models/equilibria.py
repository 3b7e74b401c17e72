"""Points of rest, for models that have no formula for them."""

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import ConvergenceError
from torusweep.models.model import Model
from torusweep.numerics.dense import lu_solver
from torusweep.numerics.newton import Solve, newton

# The search about a body: the azimuths of its seeds, and the radii along each at which the balance is looked for.
_AZIMUTHS = np.radians(np.arange(0, 360, 10))
_RADII = np.geomspace(1.0, 0.02, 64)
# Seeds beside the body's extremities are this many times as far from its centre.
_BESIDE = 1.02
# Enough for the longest steps to take a seed over half-way round the body.
_MAX_ITERATIONS = 40
# Relative to the radius: the finite differences, the longest step, and one after which only rounding is left.
_DIFFERENCE = 1e-6
_MAX_STEP = 0.1
_LAST_STEP = 1e-9
# A coordinate this small is rounding: a symmetric body's points lie exactly on its planes of symmetry.
_ROUNDING = 1e-12
# About a body of revolution the equilibria form a ring, along which the Jacobian is this near to singular.
_SINGULAR = 1e-8
# Far from a mesh, rounding in its gravity comes within a factor of a hundred of this acceleration.
_AT_REST = 1e-8
# Equilibria closer together than this, in the model's unit of length, are one.
_SAME_POINT = 1e-5

# In Hill radii, the step of central differences: about the cube root of the rounding error.
_JACOBIAN_STEP = 1e-5
# The acceleration that Newton's method aims for, which is rounding, and the largest that it accepts.
_TARGET_ACCELERATION = 1e-15
_MAX_ACCELERATION = 1e-11
# A followed point moves at most this share of its distance from a body in a step, lest it jump to another point.
_MAX_SHIFT = 0.2
# A point that cannot be followed through this much of the change of equations is lost.
_MIN_SHARE_STEP = 1e-6


def field_jacobian(model: Model, state: np.ndarray) -> np.ndarray:
    """Differentiate the rates with respect to the state, by central differences."""
    steps = _JACOBIAN_STEP * model.hill_radius * np.eye(len(state))
    return (model.flow.field(state + steps) - model.flow.field(state - steps)).T / (2 * steps[0, 0])


class _Balance:
    """The acceleration of a particle at rest at the position z, as a system for `newton`."""

    target = _TARGET_ACCELERATION
    acceptable = _MAX_ACCELERATION

    def __init__(self, model: Model) -> None:
        self._model = model

    def residual(self, z: np.ndarray) -> np.ndarray:
        """Evaluate the acceleration."""
        return self._model.flow.field(np.append(z, 0 * z))[len(z) :]

    def factorise(self, z: np.ndarray) -> Solve:
        """Factorise its derivative with respect to the position."""
        return lu_solver(field_jacobian(self._model, np.append(z, 0 * z))[len(z) :, : len(z)].copy())


def equilibrium_near(model: Model, position: ArrayLike) -> np.ndarray:
    """Find the position of rest near a guess, or raise a `ConvergenceError`."""
    guess = np.array(position, float)
    result = newton(_Balance(model), guess)
    if not result.converged:
        raise ConvergenceError(f"{model!r} has no equilibrium near {guess.round(6).tolist()}")
    return result.z


class _BlendedBalance(_Balance):
    """A `share` of the model's acceleration, and the rest from its bodies as point masses in its turning frame."""

    def __init__(self, model: Model, share: float) -> None:
        super().__init__(model)
        self._share = share

    def residual(self, z: np.ndarray) -> np.ndarray:
        """Evaluate the acceleration."""
        classical = self._model.spin**2 * z * [1, 1, 0]
        for body in self._model.bodies:
            classical -= body.gm * (z - body.xyz) / np.linalg.norm(z - body.xyz) ** 3
        return self._share * super().residual(z) + (1 - self._share) * classical

    def factorise(self, z: np.ndarray) -> Solve:
        """Factorise its derivative with respect to the position."""
        step = _JACOBIAN_STEP * self._model.hill_radius
        changes = [self.residual(z + shift) - self.residual(z - shift) for shift in step * np.eye(3)]
        return lu_solver(np.column_stack(changes) / (2 * step))


def shifted_equilibrium(model: Model, classical: np.ndarray) -> np.ndarray:
    """Follow an equilibrium of the model's bodies as point masses, while their field changes into the model's own."""
    position = classical
    share = 0.0
    step = 1.0
    while share < 1:
        trial = min(share + step, 1.0)
        result = newton(_BlendedBalance(model, trial), position)
        reach = _MAX_SHIFT * min(np.linalg.norm(position - body.xyz) for body in model.bodies)
        if result.converged and np.linalg.norm(result.z - position) < reach:
            position = result.z
            share = trial
            step *= 2
            continue
        step /= 4
        if step < _MIN_SHARE_STEP:
            place = np.round(classical, 6).tolist()
            raise ConvergenceError(f"{model!r} has no equilibrium that continues the CR3BP's at {place}")
    return position


def exterior_equilibria(model: Model) -> np.ndarray:
    """The positions of rest outside the model's body, one a row, beyond which a particle at rest is flung out.

    The body is at the origin of a frame in which GM and the rate are one. Newton's method starts all round it:
    at the outermost balance of the radial forces, and beside each extremity, where a slender body's points hide.
    It works in cylindrical coordinates, because round a nearly round body the forces nearly balance on a circle.
    """
    surface = model.surface(model.secondary)
    ring = np.column_stack([np.ones(len(_AZIMUTHS)), _AZIMUTHS, np.zeros(len(_AZIMUTHS))])
    ring[:, 0] = _outermost_attraction(model, ring)
    vertices = surface.triangles.reshape(-1, 3)
    extreme = {int((vertices[:, :2] @ [np.cos(angle), np.sin(angle)]).argmax()) for angle in _AZIMUTHS}
    x, y, z = _BESIDE * vertices[sorted(extreme)].T
    seeds = np.vstack([ring[ring[:, 0] > 0], np.column_stack([np.hypot(x, y), np.arctan2(y, x), z])])

    places = _damped_newton(model, seeds)
    places = places[np.abs(_cylindrical_acceleration(model, places)).max(axis=1) < _AT_REST]
    positions = _cartesian(places)
    positions[np.abs(positions) < _ROUNDING] = 0.0
    same = np.linalg.norm(positions[:, None] - positions, axis=2) < _SAME_POINT
    kept = ~np.tril(same, -1).any(axis=1) & (surface.clearance(positions) > 0)
    # This leaves out a point in the gap between two lobes.
    kept[kept] = places[kept, 0] > _RADII[1] * _outermost_attraction(model, places[kept])
    return positions[kept]


def _cartesian(places: np.ndarray) -> np.ndarray:
    radius, azimuth, z = np.moveaxis(places, -1, 0)
    return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z], axis=-1)


def _cylindrical_acceleration(model: Model, places: np.ndarray) -> np.ndarray:
    """The acceleration of a particle at rest at each (radius, azimuth, z), along those three directions."""
    positions = _cartesian(places)
    rates = model.flow.field(np.concatenate([positions, np.zeros_like(positions)], axis=-1))
    in_plane = (rates[..., 3] + 1j * rates[..., 4]) * np.exp(-1j * places[..., 1])
    return np.stack([in_plane.real, in_plane.imag, rates[..., 5]], axis=-1)


def _outermost_attraction(model: Model, places: np.ndarray) -> np.ndarray:
    """At the azimuth and the height of each place, the greatest radius tried at which gravity wins; or zero."""
    # A unit of length from the body, gravity is under one and the centrifugal acceleration over.
    radii = (model.surface(model.secondary).outer_radius + 1) * _RADII
    rays = np.repeat(places[:, None], len(radii), axis=1)
    rays[..., 0] = radii
    return np.where(_cylindrical_acceleration(model, rays)[..., 0] < 0, radii, 0.0).max(axis=1)


def _damped_newton(model: Model, seeds: np.ndarray) -> np.ndarray:
    """Move each seed towards an equilibrium, by Newton steps of limited length."""
    places = seeds.copy()
    moving = np.arange(len(places))
    for _ in range(_MAX_ITERATIONS):
        radii = places[moving, 0]
        scales = np.column_stack([radii, np.ones(len(radii)), radii])
        probes = places[moving, None] + _DIFFERENCE * np.eye(4, 3, k=-1) * scales[:, None]
        # On an edge of a mesh the field is NaN. Such a seed stays there, and is dropped.
        accelerations = np.nan_to_num(_cylindrical_acceleration(model, probes))
        jacobians = (accelerations[:, 1:] - accelerations[:, :1]).swapaxes(1, 2) / _DIFFERENCE
        steps = -np.einsum("kij,kj->ki", np.linalg.pinv(jacobians, _SINGULAR), accelerations[:, 0])
        sizes = np.abs(steps).max(axis=1, keepdims=True)
        places[moving] += scales * steps * _MAX_STEP / np.maximum(sizes, _MAX_STEP)
        moving = moving[sizes[:, 0] > _LAST_STEP]
        if not len(moving):
            break
    return places
