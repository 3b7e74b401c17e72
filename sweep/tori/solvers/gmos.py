"""The GMOS equations of one torus: invariance, phases, holds, and the plane that picks the member.

Without symmetry there is one phase condition for each angle, and as many unfolding parameters to keep the
system square (Olikara 2016). They multiply the gradients of the actions, and vanish on a true torus.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from torusweep.kernels.tori.collocation import defects
from torusweep.models.model import Model
from torusweep.numerics.newton import Solve
from torusweep.numerics.problem import ArclengthConstraint
from torusweep.tori.forcing_angles import FREE, forcing_phases, segment_times
from torusweep.tori.holds import Hold
from torusweep.tori.invariance import MAX_STEPS
from torusweep.tori.solvers.condensed import Condensed, dense_solver
from torusweep.tori.solvers.flow_map import flow_map_solver
from torusweep.tori.solvers.mesh import Mesh

# The Jacobian only steers: its error slows Newton's method, and does not reach the result. A close
# pass can make that error large, so each further Jacobian of one torus is taken more accurately.
_JACOBIAN_TOLERANCE = 1e-9


class Invariance:
    """A `System` whose solution has a defect well under `tolerance` at the nodes."""

    def __init__(
        self,
        model: Model,
        mesh: Mesh,
        holds: Sequence[Hold],
        plane: ArclengthConstraint,
        previous: np.ndarray,
        tolerance: float,
    ) -> None:
        self.flow, self.mesh, self.holds, self._model = model.flow, mesh, holds, model
        # With more equations than harmonics, the residual stops at the truncation error, for the review to judge.
        self.target, self.acceptable = tolerance / 20, tolerance * (1e3 if mesh.fast else 0.25)
        #: Whether the fast solver found no frame to work in.
        self.frameless = False
        #: The largest entry of a transition matrix over the whole period, once a Jacobian has been taken.
        self.growth = 1.0
        self._form, self._mirrored_stms = model.symplectic_form, np.empty((0, mesh.size, mesh.size))
        self._steering = _JACOBIAN_TOLERANCE
        self._integration = min(max(1e-4 * tolerance, 1e-15), 1e-11)
        # A Jacobian is taken where a residual has just been.
        self._last: tuple[np.ndarray | None, np.ndarray] = None, np.empty(0)
        planes = [plane]
        if not mesh.signs:
            middle = (plane.point + previous) / 2
            curve = mesh.curves(middle)[0]
            tangents = np.array([self.flow.field(curve), *mesh.grid.derivatives(curve)])
            normals = np.zeros((len(tangents), mesh.length))
            normals[:, mesh.first] = tangents.reshape(len(tangents), -1)
            # A forcing fixes the phase of its angle, and leaves nothing to unfold.
            fixed = [k for k, name in enumerate(mesh.forcing_angles) if name != FREE or mesh.grid.size == 1]
            normals[fixed] = 0.0
            normals[fixed, mesh.times.stop + np.array(fixed, int)] = 1.0
            planes = [*(ArclengthConstraint(previous, normal) for normal in normals), plane]
            ends = np.array([mesh.grid.shift(t, middle[mesh.times][1:] / 2) for t in tangents])
            ends = ends @ model.symplectic_form
            self._unfolding = np.moveaxis(ends, 0, -1) / (np.abs(ends).max(axis=(1, 2)) + 1e-300)
        self._normals = np.array([p.normal / np.abs(p.normal).sum() for p in planes])
        self._points = np.array([p.point for p in planes])

    def _points_of(self, z: np.ndarray) -> np.ndarray:
        """At every node: where each segment starts, and then where the last must end."""
        if self._last[0] is z:
            return self._last[1]
        mesh = self.mesh
        curves = mesh.curves(z)
        points = np.empty((mesh.segments + 1, *curves.shape[1:]))
        half_turn = z[mesh.times][1:] / 2
        points[0], points[-1] = mesh.grid.shift(curves[0], -half_turn), mesh.grid.shift(curves[0], half_turn)
        points[1:-1] = curves[1:]
        self._last = z, points
        return points

    def _timing(self, times: np.ndarray) -> dict[str, Any]:
        """The Jacobian leaves out how it changes with the `times`, which a forced torus must therefore hold."""
        mesh = self.mesh
        if not mesh.forcing_angles:
            return {}
        angles = mesh.grid.angles[mesh.half.nodes] - times[1:] / 2
        return forcing_phases(
            self._model, mesh.forcing_angles, angles, segment_times(times[0], mesh.segments)
        )

    def residual(self, z: np.ndarray) -> np.ndarray:
        mesh = self.mesh
        points, times = self._points_of(z).take(mesh.half.nodes, axis=1), z[mesh.times]
        arcs = self.flow.propagate(
            points[:-1],
            times[0] / mesh.segments,
            tolerance=self._integration,
            max_steps=MAX_STEPS,
            **self._timing(times),
        )
        if not mesh.signs:
            points[-1] -= self._unfolding @ z[mesh.times.stop :]
        curve = z[mesh.first].reshape(-1, mesh.size)
        residual = defects(
            np.ascontiguousarray(arcs.states).reshape(-1, mesh.size),
            points[1:].reshape(-1, mesh.size),
            np.array([hold.equation(mesh.grid, curve, times)[0] for hold in self.holds], float),
            self._normals,
            z - self._points,
            self._mirrored_stms,
            self._form,
        )
        return residual if arcs.finished and times[0] > 0 else residual * np.nan

    def factorise(self, z: np.ndarray) -> Solve:
        """Each node's shooting points are eliminated, which leaves one system for the first curve."""
        mesh, half = self.mesh, self.mesh.half
        points, times = self._points_of(z), z[mesh.times]
        arcs = self.flow.propagate(
            points[:-1, half.nodes],
            times[0] / mesh.segments,
            stm=True,
            tolerance=self._steering,
            stm_tolerance=100 * self._steering,
            max_steps=MAX_STEPS,
            **self._timing(times),
        )
        self._steering = max(self._steering / 100, 1e-14)
        if not arcs.finished:
            return lambda residual: np.full(mesh.length, np.nan)
        stms, drifts = arcs.stms, self.flow.field(arcs.states)[..., None] / mesh.segments
        whole, by_period = stms[0], drifts[0]
        for stm, drift in zip(stms[1:], drifts[1:], strict=True):
            whole, by_period = stm @ whole, stm @ by_period + drift
        self.growth = float(np.abs(whole).max())
        if mesh.signs:
            # The gap at a node's mirror is its own, carried backwards, which magnifies the stable direction.
            self._mirrored_stms = np.ascontiguousarray(stms).reshape(-1, mesh.size, mesh.size)
        ends = np.concatenate([points[0], points[-1]], axis=1)
        turns = np.array(mesh.grid.derivatives(ends)).transpose(1, 2, 0)
        deciding = turns[half.nodes]
        at_start, at_end = deciding[:, : mesh.size], deciding[:, mesh.size :]
        columns = [by_period, -(whole @ at_start + at_end) / 2, *([] if mesh.signs else [self._unfolding])]
        condensed = Condensed(half, times[1:], whole, np.concatenate(columns, axis=-1), *self._border_rows(z))
        solve_fast = None
        if mesh.fast:
            tangents = np.concatenate([self.flow.field(points[0])[..., None], turns[:, : mesh.size]], axis=2)
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                solve_fast = flow_map_solver(condensed, tangents, self._form, mesh.shape)
        self.frameless = mesh.fast and not solve_fast
        if self.frameless:
            return lambda residual: np.full(mesh.length, np.nan)
        solve_condensed = solve_fast or dense_solver(condensed)

        def solve(residual: np.ndarray) -> np.ndarray:
            gaps = residual[: drifts.size].reshape(drifts.shape)
            carried = gaps[0]
            for stm, gap in zip(stms[1:], gaps[1:], strict=True):
                carried = stm @ carried + gap
            step = np.empty(mesh.length)
            curves = mesh.curves(step)
            border = residual[drifts.size :][: mesh.length - mesh.times.start]
            curves[0], step[mesh.times.start :] = solve_condensed(carried[..., 0], border)
            if mesh.segments > 1:
                period, *rho = step[mesh.times]
                moved = mesh.grid.shift(curves[0], -times[1:] / 2)[half.nodes] - at_start @ rho / 2
                for k in range(1, mesh.segments):
                    moved = (stms[k - 1] @ moved[..., None] + drifts[k - 1] * period - gaps[k - 1])[..., 0]
                    curves[k, half.nodes] = moved
                half.mirror_segments(curves)
            return step

        return solve

    def _border_rows(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the holds and the planes: by the first curve, and by the scalar unknowns."""
        mesh = self.mesh
        curve = mesh.curves(z)[0]
        rows = np.zeros((len(self.holds) + len(self._normals), mesh.length))
        rows[len(self.holds) :] = self._normals
        for row, hold in zip(rows, self.holds, strict=False):
            _, mesh.curves(row)[0], row[mesh.times] = hold.equation(mesh.grid, curve, z[mesh.times])
        return rows[:, mesh.first].reshape(-1, *curve.shape), rows[:, mesh.times.start :]
