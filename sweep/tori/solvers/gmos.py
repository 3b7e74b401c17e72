"""The GMOS equations of one torus: invariance, phases, holds, and the constraint that picks the member.

Without symmetry there is one phase condition for each angle, and as many unfolding parameters to keep the
system square (Olikara 2016). They multiply the gradients of the actions, and vanish on a true torus.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from torusweep.kernels.flow import Flow
from torusweep.kernels.tori.collocation import defects
from torusweep.models.model import ForcingPhases, Model
from torusweep.numerics.floats import TINY
from torusweep.numerics.newton import Solve
from torusweep.numerics.problem import ArclengthConstraint
from torusweep.tori.forcing_angles import FREE, forcing_phases, segment_times
from torusweep.tori.holds import HoldEquation
from torusweep.tori.invariance import MAX_STEPS
from torusweep.tori.solvers.condensed import CondensedJacobian, CondensedSolve, dense_solver
from torusweep.tori.solvers.flow_map import flow_map_solver
from torusweep.tori.solvers.linear_solver import LinearSolver
from torusweep.tori.solvers.mesh import Mesh

#: Newton's method aims this many times under the tolerance, which leaves most of that for the error between nodes.
_TARGET_MARGIN = 20
#: The largest residual that counts as converged, in tolerances. An oversampled mesh has more equations than
#: harmonics, so its residual stops at the truncation error, and `TorusProblem.accept_step` is left to judge it.
_ACCEPTABLE = 0.25
_ACCEPTABLE_OVERSAMPLED = 1e3
#: Residuals are integrated to this share of the tolerance, since the flow magnifies the error, within these limits.
_INTEGRATION_SHARE = 1e-4
_MIN_INTEGRATION_TOLERANCE = 1e-15
_MAX_INTEGRATION_TOLERANCE = 1e-11
#: The Jacobian only steers: its error slows Newton's method, and does not reach the result. A close pass can make
#: that error large, so each further Jacobian of one torus is taken this many times more accurately, down to a limit.
_JACOBIAN_TOLERANCE = 1e-9
_JACOBIAN_TIGHTENING = 100
_MIN_JACOBIAN_TOLERANCE = 1e-14
#: A Jacobian's transition matrices may be this many times less accurate than its states.
_STM_SLACK = 100


class GMOSSystem:
    """A `System` whose solution has a defect well under `tolerance` at the collocation points.

    The residual lists the gaps at the end of each segment, the holds, any phase conditions, and the constraint.
    `previous` is the vector of a neighbour, whose phases to keep.

    Attributes
    ----------
    growth : float
        The largest entry of a transition matrix over the whole period, once a Jacobian has been taken.
    solver_failed : bool
        Whether the mesh's linear solver did not apply to the last Jacobian. The dense one always does.
    """

    def __init__(
        self,
        model: Model,
        mesh: Mesh,
        holds: Sequence[HoldEquation],
        constraint: ArclengthConstraint,
        previous: np.ndarray,
        tolerance: float,
    ) -> None:
        self.mesh = mesh
        self.target = tolerance / _TARGET_MARGIN
        self.acceptable = tolerance * (_ACCEPTABLE_OVERSAMPLED if mesh.oversampled else _ACCEPTABLE)
        self.growth = 1.0
        self.solver_failed = False
        self._model = model
        self._flow = model.flow
        self._form = model.symplectic_form
        self._holds = holds
        self._constraint = constraint
        self._jacobian_tolerance = _JACOBIAN_TOLERANCE
        self._integration_tolerance = min(
            max(_INTEGRATION_SHARE * tolerance, _MIN_INTEGRATION_TOLERANCE), _MAX_INTEGRATION_TOLERANCE
        )
        self._mirrored_stms = np.empty((0, mesh.size, mesh.size))
        # A Jacobian is taken where a residual has just been, so the last vector's joints are kept.
        self._last_z: np.ndarray | None = None
        self._last_joints: np.ndarray = np.empty(0)
        constraints = [constraint]
        if not mesh.signs:
            middle = (constraint.point + previous) / 2
            curve = mesh.curves(middle)[0]
            tangents = np.array([self._flow.field(curve), *mesh.grid.derivatives(curve)])
            constraints = [*_phase_conditions(mesh, tangents, previous), constraint]
            self._unfolding = _unfolding_directions(mesh, tangents, middle[mesh.times][1:], self._form)
        self._normals = np.array([each.normal / np.abs(each.normal).sum() for each in constraints])
        self._points = np.array([each.point for each in constraints])

    def set_flow(self, flow: Flow) -> None:
        """Integrate this flow in later residuals and Jacobians. The constraints stay as they are."""
        self._flow = flow

    def _joints(self, z: np.ndarray) -> np.ndarray:
        """At every node: where each segment starts, and then where the last must end."""
        if self._last_z is z:
            return self._last_joints
        mesh = self.mesh
        curves = mesh.curves(z)
        half_turn = z[mesh.times][1:] / 2
        joints = np.empty((mesh.segments + 1, *curves.shape[1:]))
        joints[0] = mesh.grid.shift(curves[0], -half_turn)
        joints[1:-1] = curves[1:]
        joints[-1] = mesh.grid.shift(curves[0], half_turn)
        self._last_z = z
        self._last_joints = joints
        return joints

    def _forcing(self, times: np.ndarray) -> ForcingPhases:
        """The forcing's phases at the start of each trajectory.

        The Jacobian leaves out how they change with the `times`, which a forced torus must therefore hold.
        """
        mesh = self.mesh
        if not mesh.forcing_angles:
            return {}
        angles = mesh.grid.angles[mesh.reduced.nodes] - times[1:] / 2
        return forcing_phases(
            self._model, mesh.forcing_angles, angles, segment_times(times[0], mesh.segments)
        )

    def residual(self, z: np.ndarray) -> np.ndarray:
        """Evaluate the equations. They are NaN if a trajectory does not finish, or the period is not positive."""
        mesh = self.mesh
        joints = self._joints(z).take(mesh.reduced.nodes, axis=1)
        times = z[mesh.times]
        arcs = self._flow.propagate(
            joints[:-1],
            times[0] / mesh.segments,
            tolerance=self._integration_tolerance,
            max_steps=MAX_STEPS,
            **self._forcing(times),
        )
        if not mesh.signs:
            joints[-1] -= self._unfolding @ z[mesh.times.stop :]
        curve = z[mesh.first].reshape(-1, mesh.size)
        residual = defects(
            np.ascontiguousarray(arcs.states).reshape(-1, mesh.size),
            joints[1:].reshape(-1, mesh.size),
            np.array([hold.equation(mesh.grid, curve, times)[0] for hold in self._holds], float),
            self._normals,
            z - self._points,
            self._mirrored_stms,
            self._form,
        )
        return residual if arcs.finished and times[0] > 0 else residual * np.nan

    def factorise(self, z: np.ndarray) -> Solve:
        """Factorise the Jacobian. Each node's shooting points are eliminated, which leaves only the first curve."""
        mesh = self.mesh
        reduced = mesh.reduced
        joints = self._joints(z)
        times = z[mesh.times]
        arcs = self._flow.propagate(
            joints[:-1, reduced.nodes],
            times[0] / mesh.segments,
            stm=True,
            tolerance=self._jacobian_tolerance,
            stm_tolerance=_STM_SLACK * self._jacobian_tolerance,
            max_steps=MAX_STEPS,
            **self._forcing(times),
        )
        self._jacobian_tolerance = max(
            self._jacobian_tolerance / _JACOBIAN_TIGHTENING, _MIN_JACOBIAN_TOLERANCE
        )
        if not arcs.finished:
            return self._no_solution

        # The derivatives of each segment's end by its start and by the period, and then those of the last end.
        stms = arcs.stms
        drifts = self._flow.field(arcs.states)[..., None] / mesh.segments
        whole = stms[0]
        by_period = drifts[0]
        for stm, drift in zip(stms[1:], drifts[1:], strict=True):
            whole = stm @ whole
            by_period = stm @ by_period + drift
        self.growth = float(np.abs(whole).max())
        if mesh.signs:
            # The gap at a node's mirror is its own, flown backwards, which magnifies the stable direction.
            self._mirrored_stms = np.ascontiguousarray(stms).reshape(-1, mesh.size, mesh.size)

        # A change of rotation slides the first joint back along the curve, and the last one forwards.
        ends = np.concatenate([joints[0], joints[-1]], axis=1)
        by_angle = np.array(mesh.grid.derivatives(ends)).transpose(1, 2, 0)
        independent = by_angle[reduced.nodes]
        at_start = independent[:, : mesh.size]
        at_end = independent[:, mesh.size :]
        columns = [by_period, -(whole @ at_start + at_end) / 2]
        if not mesh.signs:
            columns.append(self._unfolding)
        jacobian = CondensedJacobian(
            reduced, times[1:], whole, np.concatenate(columns, axis=-1), *self._border_rows(z)
        )
        solve_condensed = self._invert(jacobian, joints[0], by_angle[:, : mesh.size])
        self.solver_failed = solve_condensed is None
        if solve_condensed is None:
            return self._no_solution

        def solve(residual: np.ndarray) -> np.ndarray:
            gaps = residual[: drifts.size].reshape(drifts.shape)
            last_gap = gaps[0]
            for stm, gap in zip(stms[1:], gaps[1:], strict=True):
                last_gap = stm @ last_gap + gap
            step = np.empty(mesh.length)
            curves = mesh.curves(step)
            border = residual[drifts.size :][: mesh.length - mesh.times.start]
            curves[0], step[mesh.times.start :] = solve_condensed(last_gap[..., 0], border)
            if mesh.segments > 1:
                period, *rho = step[mesh.times]
                moved = mesh.grid.shift(curves[0], -times[1:] / 2)[reduced.nodes] - at_start @ rho / 2
                for k in range(1, mesh.segments):
                    moved = (stms[k - 1] @ moved[..., None] + drifts[k - 1] * period - gaps[k - 1])[..., 0]
                    curves[k, reduced.nodes] = moved
                reduced.mirror_segments(curves)
            return step

        return solve

    def _invert(
        self, jacobian: CondensedJacobian, starts: np.ndarray, by_angle: np.ndarray
    ) -> CondensedSolve | None:
        """Apply the mesh's linear solver. `by_angle` holds the curve's derivatives at the trajectories' `starts`."""
        if self.mesh.linear_solver is LinearSolver.DENSE:
            return dense_solver(jacobian)
        tangents = np.concatenate([self._flow.field(starts)[..., None], by_angle], axis=2)
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            return flow_map_solver(jacobian, tangents, self._form, self.mesh.shape)
        return None

    def _no_solution(self, residual: np.ndarray) -> np.ndarray:
        return np.full(self.mesh.length, np.nan)

    def _border_rows(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the holds and the constraints: by the first curve, and by the scalar unknowns."""
        mesh = self.mesh
        curve = mesh.curves(z)[0]
        rows = np.zeros((len(self._holds) + len(self._normals), mesh.length))
        rows[len(self._holds) :] = self._normals
        for row, hold in zip(rows, self._holds, strict=False):
            _, mesh.curves(row)[0], row[mesh.times] = hold.equation(mesh.grid, curve, z[mesh.times])
        return rows[:, mesh.first].reshape(-1, *curve.shape), rows[:, mesh.times.start :]

    def level_derivatives(self, solve: Solve) -> list[np.ndarray]:
        """The derivatives of the solution by the constraint's level, normal·point, and then by each hold's level.

        `solve` comes from `factorise`, at or near the solution.
        """
        mesh = self.mesh
        gaps = mesh.segments * len(mesh.reduced.nodes) * mesh.size
        units = np.zeros((1 + len(self._holds), gaps + mesh.length - mesh.times.start))
        # The constraint's equation was rescaled.
        units[0, -1] = 1 / np.abs(self._constraint.normal).sum()
        for index in range(len(self._holds)):
            units[1 + index, gaps + index] = 1.0
        return [solve(unit) for unit in units]


def _phase_conditions(mesh: Mesh, tangents: np.ndarray, previous: np.ndarray) -> list[ArclengthConstraint]:
    """For each angle, the equation that keeps the curve from sliding along its tangent, away from `previous`."""
    normals = np.zeros((len(tangents), mesh.length))
    normals[:, mesh.first] = tangents.reshape(len(tangents), -1)
    # A forcing fixes the phase of its angle, and leaves nothing to unfold, so that parameter is held instead.
    fixed = [k for k, name in enumerate(mesh.forcing_angles) if name != FREE or mesh.grid.size == 1]
    normals[fixed] = 0.0
    normals[fixed, mesh.times.stop + np.array(fixed, int)] = 1.0
    return [ArclengthConstraint(previous, normal) for normal in normals]


def _unfolding_directions(mesh: Mesh, tangents: np.ndarray, rho: np.ndarray, form: np.ndarray) -> np.ndarray:
    """The scaled gradients of the actions at the trajectories' ends, of shape (nodes, states, angles)."""
    gradients = np.array([mesh.grid.shift(tangent, rho / 2) for tangent in tangents]) @ form
    return np.moveaxis(gradients, 0, -1) / (np.abs(gradients).max(axis=(1, 2)) + TINY)
