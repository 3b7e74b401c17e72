"""Periodic orbits by multiple shooting.

The orbit is always shot for its whole period, between nodes that keep away from close passes. Its symmetries
are imposed on the nodes, so that a bifurcation that breaks one is no singularity. The equations then
outnumber the unknowns but are consistent, and are solved by least squares.
"""

from collections.abc import Callable, Sequence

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
_MAX_PERIAPSIS_FACTOR = 2.0
# A segment that needs more steps of the integrator belongs to a bad guess, and is not worth finishing.
_MAX_STEPS = 20_000
# Newton's method needs the Jacobian only roughly.
_STM_TOLERANCE = 1e-11
# Effort is counted in the integrator's steps of order 8. One of order 12 is this many times as long.
_ORDER_12_STEP = 3
# A segment that takes no more effort than this has no close pass.
_CLOSE_PASS_EFFORT = 45
# One that takes more than this, or whose transition matrix has a larger entry than this, magnifies rounding.
_SENSITIVE_EFFORT = 80
_SENSITIVE_GROWTH = 100
# The defects between segments at which Newton's method aims: about a hundred roundings of a state.
_TARGET_DEFECT = 2e-14
# The defects that rounding may leave in an ordinary orbit, and in one that magnifies it.
_MAX_DEFECT = 3e-12
_MAX_SENSITIVE_DEFECT = 1e-9


class OrbitProblem(ModelProblem[Orbit]):
    """The periodic orbits with the symmetries of `sample`. The unknowns are the nodes, then the period.

    Arclength is relative: a node's position to its distance from the nearest body, its velocity to its speed.
    """

    rescales = True

    def __init__(self, sample: ShootingMesh, family: str = "") -> None:
        self.model = sample.model
        self.symmetries = sample.symmetries
        self.family = family
        #: Whether the orbits cross a mirror, which fixes their phase.
        self.has_mirror = any(symmetry.is_mirror for symmetry in self.symmetries)
        #: The defects between segments that rounding may leave.
        self.max_defect = _MAX_DEFECT
        self._has_jumped: Callable[[Orbit, Orbit], bool] | None = None
        self._fit(sample)

    def set_model(self, model: Model) -> None:
        """Make later systems and orbits belong to this model."""
        self.model = model

    def set_jump_test(self, has_jumped: Callable[[Orbit, Orbit], bool]) -> None:
        """Reject any later step for which `has_jumped(orbit, previous)` says that it is on another family."""
        self._has_jumped = has_jumped

    def _fit(self, sample: ShootingMesh) -> None:
        """Choose the patch points and the metric that suit this orbit."""
        self._sample = sample
        self._quarter = sample.patch_point_times()
        self.near_kepler = sample.near_kepler
        count = 4 * len(self._quarter)
        size = sample.nodes.shape[1]
        self.basis = symmetric_basis(self.symmetries, count, size)
        moved = sample
        if sample.quarter != self._quarter:
            moved = ShootingMesh(sample.model, sample.period, self._nodes(sample), self._quarter)
        lengths, speeds = moved.scales
        # A node at a cusp has no speed of its own to be measured by.
        speeds = np.maximum(speeds, lengths * 2 * np.pi / sample.period)
        scales = np.array([lengths, speeds]).T.repeat(size // 2)
        self._weights = np.concatenate([1 / (count * scales**2), [1 / sample.period**2]])

    def adapt(self, member: Orbit) -> None:
        """Choose the patch points and the metric for a neighbour of this orbit."""
        if member.mesh is not self._sample:
            self._fit(member.mesh)
        self.max_defect = _MAX_DEFECT

    def fall_back(self, residual: float) -> bool:
        """Accept larger defects where a close pass or a strong instability magnifies rounding.

        The family then ends when its orbits no longer close.
        """
        if self.max_defect < residual < _MAX_SENSITIVE_DEFECT and self._is_sensitive():
            self.max_defect = _MAX_SENSITIVE_DEFECT
            return True
        return False

    def _is_sensitive(self) -> bool:
        segments = self._sample.segments
        if _effort(self.model.flow, segments) > _SENSITIVE_EFFORT:
            return True
        return bool(np.abs(segments.stms).max() > _SENSITIVE_GROWTH)

    @property
    def mesh(self) -> Quarter:
        """The times of the present patch points."""
        return self._quarter

    @property
    def weights(self) -> np.ndarray:
        """The metric of relative arclength, at the orbit to which the problem was last adapted."""
        return self._weights

    def _nodes(self, mesh: ShootingMesh) -> np.ndarray:
        return mesh.nodes if mesh.quarter == self._quarter else mesh.at(fractions_of(self._quarter))

    def vector(self, member: Orbit) -> np.ndarray:
        """Write an orbit as its states at the present patch points, made exactly symmetric, and its period."""
        z = np.concatenate([self._nodes(member.mesh).ravel(), [member.period]])
        return self.basis @ (z @ self.basis / np.abs(self.basis).sum(axis=0))

    def shooting_mesh(self, z: np.ndarray, quarter: Quarter | None = None) -> ShootingMesh:
        """Unpack a vector of unknowns, whose patch points are the present ones unless others are given."""
        quarter = quarter or self._quarter
        nodes = z[:-1].reshape(4 * len(quarter), -1)
        return ShootingMesh(self.model, float(z[-1]), nodes, quarter, self.symmetries)

    def orbit(self, z: np.ndarray) -> Orbit:
        """Make the orbit of a vector of unknowns, without judging it."""
        return Orbit.from_mesh(self.shooting_mesh(z), self.family)

    def _phase_conditions(self, z: np.ndarray, previous: np.ndarray) -> list[ArclengthConstraint]:
        """Make the nodes move at right angles to the flow (Poincaré), unless a mirror fixes the phase."""
        if self.has_mirror:
            return []
        velocities = self.model.flow.field(self.shooting_mesh((z + previous) / 2).nodes)
        return [ArclengthConstraint(previous, self._weights * np.append(velocities, 0.0))]

    def system(self, constraint: ArclengthConstraint, previous: np.ndarray) -> "ShootingSystem":
        """Build the continuity equations, with the constraint and with the phase of `previous`."""
        return ShootingSystem(self, [constraint, *self._phase_conditions(constraint.point, previous)])

    def correct(self, system: System, z: np.ndarray) -> Correction:
        """Solve by Newton's method, or near the Kepler limit by a Lyapunov-Schmidt reduction."""
        if self.near_kepler and isinstance(system, ShootingSystem):
            return kepler_limit.correct_near_kepler(system, z)
        return newton(system, z)

    def prepare_guess(self, z: np.ndarray) -> np.ndarray:
        """Move a guess, if need be, to where `null_direction` can tell the family from other Kepler orbits."""
        if not self.near_kepler:
            return z
        return kepler_limit.onto_kepler(ShootingSystem(self, self._phase_conditions(z, z)), z)

    def null_direction(self, z: np.ndarray) -> np.ndarray:
        """Find the unit tangent to the family, of either sign, with no neighbour to go by."""
        scaled = self.basis / np.sqrt(self._weights @ self.basis**2)
        tolerance = FINE_STM_TOLERANCE if self.near_kepler else _STM_TOLERANCE
        matrix = ShootingSystem(self, self._phase_conditions(z, z)).jacobian(z, tolerance) @ scaled
        return scaled @ np.linalg.svd(np.nan_to_num(matrix))[2][-1]

    def accept_step(self, z: np.ndarray, previous: Orbit) -> Orbit | Termination:
        """Make the orbit of a converged vector, unless it belongs to another family than `previous`."""
        orbit = self.orbit(z)
        return self._jump(orbit, previous) or orbit

    def accept_solution(self, system: System, z: np.ndarray, previous: Orbit) -> Orbit | Termination:
        """Judge a solution as `accept_step` does, but seek no periapsis where its system saw no close pass."""
        assert isinstance(system, ShootingSystem)
        orbit = Orbit.from_mesh(self.shooting_mesh(z), self.family, passes_close=system.may_pass_close)
        return self._jump(orbit, previous) or orbit

    def _jump(self, orbit: Orbit, previous: Orbit) -> Termination | None:
        """Look for a sign that a step has landed on another family."""
        if not orbit.period > previous.period / 2:
            return Termination("jump", "the period collapsed")
        if orbit.passes_close:
            for body in self.model.bodies:
                ratio = orbit.distance_range(body)[0] / previous.distance_range(body)[0]
                if not 1 / _MAX_PERIAPSIS_FACTOR < ratio < _MAX_PERIAPSIS_FACTOR:
                    return Termination("jump", "a periapsis changed abruptly")
        if self.near_kepler and kepler_limit.steps_over_the_body(orbit.mesh, previous.mesh):
            return Termination("jump", "a flyby changed sides")
        if self.near_kepler and kepler_limit.steps_over_a_gap(orbit.mesh, previous.mesh):
            return Termination("jump", "the line of apsides reversed")
        if self._has_jumped and self._has_jumped(orbit, previous):
            return Termination("jump", "the step landed on a neighbouring family")
        return None


class ShootingSystem:
    """The equations of multiple shooting: each segment ends at the next node, and the `constraints` hold."""

    target = _TARGET_DEFECT

    def __init__(self, problem: OrbitProblem, constraints: Sequence[ArclengthConstraint]) -> None:
        self.basis = problem.basis
        self.acceptable = problem.max_defect
        self._problem = problem
        self._flow = problem.model.flow
        self._points = np.reshape([each.point for each in constraints], (-1, len(self.basis)))
        normals = [each.normal / np.linalg.norm(each.normal) for each in constraints]
        self._normals = np.reshape(normals, self._points.shape)
        self._latest_arcs: Propagation | None = None

    def set_flow(self, flow: Flow) -> None:
        """Integrate this flow in later residuals and Jacobians."""
        self._flow = flow

    @property
    def may_pass_close(self) -> bool:
        """False once the latest residual has taken so few steps that its orbit can have no close pass."""
        return self._latest_arcs is None or _effort(self._flow, self._latest_arcs) > _CLOSE_PASS_EFFORT

    def residual(self, z: np.ndarray) -> np.ndarray:
        """Evaluate the defects between segments, then the constraints. All are NaN if an integration fails."""
        mesh = self._problem.shooting_mesh(z)
        arcs = self._flow.propagate(mesh.nodes, mesh.durations, max_steps=_MAX_STEPS)
        self._latest_arcs = arcs
        defects = arcs.states - np.concatenate([mesh.nodes[1:], mesh.nodes[:1]])
        residual = np.concatenate([defects.ravel(), (self._normals * (z - self._points)).sum(axis=1)])
        return residual if arcs.finished else residual * np.nan

    def jacobian(self, z: np.ndarray, tolerance: float = _STM_TOLERANCE) -> np.ndarray:
        """Differentiate the residual by all the unknowns, with transition matrices of this `tolerance`."""
        mesh = self._problem.shooting_mesh(z)
        arcs = self._flow.propagate(
            mesh.nodes, mesh.durations, stm=True, stm_tolerance=tolerance, max_steps=_MAX_STEPS
        )
        by_period = (self._flow.field(arcs.states) * mesh.spans[:, None]).reshape(-1, 1)
        continuity = np.concatenate([cyclic_matrix(arcs.stms), by_period], axis=1)
        return np.concatenate([continuity, self._normals])

    def factorise(self, z: np.ndarray) -> Solve:
        """Give a function that solves the linearised equations by least squares, among symmetric changes."""
        solve = least_squares_solver(self.jacobian(z) @ self.basis)
        return lambda residual: self.basis @ solve(residual)


def cyclic_matrix(stms: np.ndarray, multiplier: complex = 1.0) -> np.ndarray:
    """Build the block matrix that propagates each node's change to the next node, less that node's own.

    The last node's change is compared with `multiplier` times the first's.
    """
    *batch, count, size, _ = stms.shape
    blocks = np.zeros((*batch, count, size, count, size), type(multiplier))
    # Each of these `einsum` calls gives a writable view of a diagonal.
    np.einsum("...iaib->...iab", blocks)[...] = stms
    matrix = blocks.reshape(*batch, count * size, -1)
    np.einsum("...ii->...i", matrix[..., :-size, size:])[...] -= 1
    np.einsum("...ii->...i", matrix[..., -size:, :size])[...] -= multiplier
    return matrix


def _effort(flow: Flow, arcs: Propagation) -> int:
    """Count the most steps of any segment, as steps of order 8."""
    steps = int(arcs.steps.max())
    return _ORDER_12_STEP * steps if flow.compiled.order == 12 else steps
