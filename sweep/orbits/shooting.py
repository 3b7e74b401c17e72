"""Periodic orbits by multiple shooting.

The orbit is always shot for its whole period, between nodes that keep away from close passes. Its symmetries
are imposed on the nodes, so that a bifurcation that breaks one is no singularity. The equations then
outnumber the unknowns but are consistent, and are solved by least squares.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from torusweep.kernels.flow import Flow, Propagation
from torusweep.models.model import Model
from torusweep.numerics.dense import least_squares_solver
from torusweep.numerics.newton import Correction, Solve, System, newton
from torusweep.numerics.problem import ArclengthConstraint, Termination
from torusweep.orbits import kepler_limit
from torusweep.orbits.model_problem import ModelProblem
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting_mesh import FINE_STM_TOLERANCE, Quarter, ShootingMesh, fractions_of
from torusweep.orbits.symmetry import symmetric_basis

# Near a collision, families turn sharply and run close to others. A step may change a periapsis this much.
_PERIAPSIS_FACTOR = 2.0
_MAX_STEPS = 20_000
# Newton's method needs the Jacobian only roughly.
_STM_TOLERANCE = 1e-11
# A segment that takes fewer steps has no close pass.
_STEPS_OF_A_PASS = 45
_NOISE, _MAX_NOISE = 3e-12, 1e-9


class OrbitProblem(ModelProblem[Orbit]):
    """Orbits with the symmetries of `sample`. The unknowns are the nodes, then the period.

    Arclength is relative: a node's position to its distance from the nearest body, its velocity to its speed.
    """

    rescales = True

    def __init__(self, sample: ShootingMesh, family: str = "") -> None:
        self.model, self.symmetries, self.family = sample.model, sample.symmetries, family
        #: The gaps that rounding may leave.
        self.noise = _NOISE
        #: Tells from two consecutive orbits that a step has landed on another family.
        self.has_jumped: Callable[[Orbit, Orbit], bool] | None = None
        self._fit(sample)

    def _fit(self, mesh: ShootingMesh) -> None:
        self._quarter, self._sample = mesh.patch_point_times(), mesh
        self.near_kepler = mesh.near_kepler
        self.basis = symmetric_basis(self.symmetries, 4 * len(self._quarter), mesh.nodes.shape[1])
        moved = mesh if mesh.quarter == self._quarter else replace(mesh, nodes=self._nodes(mesh))
        (lengths, speeds), (count, size) = moved.scales, moved.nodes.shape
        scales = np.array([lengths, np.maximum(speeds, lengths * 2 * np.pi / mesh.period)]).T.repeat(
            size // 2
        )
        self._weights = np.concatenate([1 / (count * scales**2), [1 / mesh.period**2]])

    def set_model(self, model: Model) -> None:
        self.model = model

    def adapt(self, member: Orbit) -> None:
        if member.mesh is not self._sample:
            self._fit(member.mesh)
        self.noise = _NOISE

    def fall_back(self, residual: float) -> bool:
        """A close pass or a strong instability magnifies rounding. The family ends when it no longer closes."""
        if self.noise < residual < _MAX_NOISE and self._is_sensitive():
            self.noise = _MAX_NOISE
            return True
        return False

    def _effort(self, arcs: Propagation) -> int:
        """The most steps of any segment, as steps of order 8. One of order 12 is three times as long."""
        return int(arcs.steps.max()) * (3 if self.model.flow.compiled.order == 12 else 1)

    def _is_sensitive(self) -> bool:
        segments = self._sample.segments
        return bool(self._effort(segments) > 80 or np.abs(segments.stms).max() > 100)

    @property
    def mesh(self) -> Quarter:
        return self._quarter

    @property
    def weights(self) -> np.ndarray:
        return self._weights

    def _nodes(self, mesh: ShootingMesh) -> np.ndarray:
        return mesh.nodes if mesh.quarter == self._quarter else mesh.at(fractions_of(self._quarter))

    def vector(self, member: Orbit) -> np.ndarray:
        z = np.concatenate([self._nodes(member.mesh).ravel(), [member.period]])
        return self.basis @ (z @ self.basis / np.abs(self.basis).sum(axis=0))

    def shooting_mesh(self, z: np.ndarray) -> ShootingMesh:
        return ShootingMesh(
            self.model,
            float(z[-1]),
            z[:-1].reshape(4 * len(self._quarter), -1),
            self._quarter,
            self.symmetries,
        )

    def orbit(self, z: np.ndarray) -> Orbit:
        return Orbit.from_mesh(self.shooting_mesh(z), self.family)

    def _phase(self, z: np.ndarray, previous: np.ndarray) -> list[ArclengthConstraint]:
        """A mirror fixes the phase. Without one, the nodes move at right angles to the flow (Poincaré)."""
        if any(symmetry.time < 0 for symmetry in self.symmetries):
            return []
        velocities = self.model.flow.field(self.shooting_mesh((z + previous) / 2).nodes)
        return [ArclengthConstraint(previous, self._weights * np.append(velocities, 0.0))]

    def system(self, plane: ArclengthConstraint, previous: np.ndarray) -> "Closure":
        return Closure(self, [plane, *self._phase(plane.point, previous)])

    def correct(self, system: System, z: np.ndarray) -> Correction:
        if self.near_kepler and isinstance(system, Closure):
            return kepler_limit.correct_near_kepler(system, z)
        return newton(system, z)

    def settled(self, z: np.ndarray) -> np.ndarray:
        """A guess, moved if need be to where `null_direction` can tell the family from other Kepler orbits."""
        return kepler_limit.onto_kepler(Closure(self, self._phase(z, z)), z) if self.near_kepler else z

    def null_direction(self, z: np.ndarray) -> np.ndarray:
        """The unit tangent to the family, of either sign, with no neighbour to go by."""
        scaled = self.basis / np.sqrt(self._weights @ self.basis**2)
        tolerance = FINE_STM_TOLERANCE if self.near_kepler else _STM_TOLERANCE
        matrix = Closure(self, self._phase(z, z)).jacobian(z, tolerance) @ scaled
        return scaled @ np.linalg.svd(np.nan_to_num(matrix))[2][-1]

    def accept_step(self, z: np.ndarray, previous: Orbit) -> Orbit | Termination:
        return self._judged(self.orbit(z), previous)

    def accept_solution(self, system: System, z: np.ndarray, previous: Orbit) -> Orbit | Termination:
        assert isinstance(system, Closure)
        orbit = self.orbit(z)
        orbit.passes_close = self._effort(system.arcs) > _STEPS_OF_A_PASS
        return self._judged(orbit, previous)

    def _judged(self, orbit: Orbit, previous: Orbit) -> Orbit | Termination:
        if not orbit.period > previous.period / 2:
            return Termination("jump", "the period collapsed")
        for body in self.model.bodies if orbit.passes_close else ():
            ratio = orbit.distance_range(body)[0] / previous.distance_range(body)[0]
            if not 1 / _PERIAPSIS_FACTOR < ratio < _PERIAPSIS_FACTOR:
                return Termination("jump", "a periapsis changed abruptly")
        if self.near_kepler and kepler_limit.steps_over_the_body(orbit.mesh, previous.mesh):
            return Termination("jump", "a flyby changed sides")
        if self.near_kepler and kepler_limit.steps_over_a_gap(orbit.mesh, previous.mesh):
            return Termination("jump", "the line of apsides reversed")
        if self.has_jumped and self.has_jumped(orbit, previous):
            return Termination("jump", "the step landed on a neighbouring family")
        return orbit


def cyclic_matrix(stms: np.ndarray, multiplier: complex = 1.0) -> np.ndarray:
    """Each node's change carried to the next, less that node's own. The last meets `multiplier` times the first."""
    *batch, count, size, _ = stms.shape
    blocks = np.zeros((*batch, count, size, count, size), type(multiplier))
    np.einsum("...iaib->...iab", blocks)[...] = stms
    matrix = blocks.reshape(*batch, count * size, -1)
    np.einsum("...ii->...i", matrix[..., :-size, size:])[...] -= 1
    np.einsum("...ii->...i", matrix[..., -size:, :size])[...] -= multiplier
    return matrix


class Closure:
    target = 2e-14
    arcs: Propagation

    def __init__(self, problem: OrbitProblem, planes: Sequence[ArclengthConstraint]) -> None:
        self._problem, self.flow, self.basis = problem, problem.model.flow, problem.basis
        self.acceptable = problem.noise
        self._points = np.reshape([plane.point for plane in planes], (-1, len(self.basis)))
        self._normals = np.reshape([p.normal / np.linalg.norm(p.normal) for p in planes], self._points.shape)

    def set_flow(self, flow: Flow) -> None:
        self.flow = flow

    def residual(self, z: np.ndarray) -> np.ndarray:
        mesh = self._problem.shooting_mesh(z)
        arcs = self.arcs = self.flow.propagate(mesh.nodes, mesh.spans * mesh.period, max_steps=_MAX_STEPS)
        gaps = arcs.states - np.concatenate([mesh.nodes[1:], mesh.nodes[:1]])
        residual = np.concatenate([gaps.ravel(), (self._normals * (z - self._points)).sum(axis=1)])
        return residual if arcs.finished else residual * np.nan

    def jacobian(self, z: np.ndarray, tolerance: float = _STM_TOLERANCE) -> np.ndarray:
        mesh = self._problem.shooting_mesh(z)
        arcs = self.flow.propagate(
            mesh.nodes, mesh.spans * mesh.period, stm=True, stm_tolerance=tolerance, max_steps=_MAX_STEPS
        )
        by_period = (self.flow.field(arcs.states) * mesh.spans[:, None]).reshape(-1, 1)
        return np.concatenate([np.concatenate([cyclic_matrix(arcs.stms), by_period], axis=1), self._normals])

    def factorise(self, z: np.ndarray) -> Solve:
        solve = least_squares_solver(self.jacobian(z) @ self.basis)
        return lambda residual: self.basis @ solve(residual)
