"""Periodic orbits by multiple shooting.

The orbit is always shot for its whole period. A symmetric one could be shot for half, but its far crossing
is often a close pass, where the equations are most nonlinear; here the pass lies inside a segment. The
equations then outnumber the unknowns but are consistent, and are solved by least squares.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from torusweep.models.model import Model
from torusweep.numerics.dense import least_squares_solver
from torusweep.numerics.newton import Solve
from torusweep.numerics.problem import Plane, Problem, Refusal
from torusweep.orbits.orbit import Orbit

#: Components that are zero where an orbit crosses the x-z plane at right angles: y, vx and vz.
MIRROR = (1, 3, 5)
#: Components that are zero all along a planar orbit: z and vz.
OUT_OF_PLANE = (2, 5)

# Odd, so that no node sits at the far crossing; and no more than fill the integrator's lanes once.
SEGMENTS = 7

Limit = Callable[[Orbit, Orbit], Refusal | None]


class OrbitProblem(Problem[Orbit]):
    """The unknowns are the state at the start of each segment, then the period.

    `pinned` components of the first state stay zero, which fixes the phase and keeps the symmetry; with
    none, Poincaré's phase condition is used. Arclength measures states in units of `scale`. Each of the
    `limits` sees a new orbit and the one before it, and may refuse it.
    """

    def __init__(
        self,
        model: Model,
        scale: float,
        family: str = "",
        pinned: Sequence[int] = (),
        planar: bool = False,
        limits: Sequence[Limit] = (),
    ) -> None:
        self.model, self.scale, self.family, self.limits = model, scale, family, limits
        self.needs_phase = not pinned
        size = model.flow.size
        free = np.ones((SEGMENTS, size), bool)
        if planar:
            free[:, OUT_OF_PLANE] = False
        free[0, list(pinned)] = False
        self.free = np.append(free, True)
        self._weights = np.append(np.full(free.size, 1 / (SEGMENTS * scale**2)), 1.0)

    @property
    def mesh(self) -> Hashable:
        return SEGMENTS

    @property
    def weights(self) -> np.ndarray:
        return self._weights

    def period_row(self) -> np.ndarray:
        return np.append(np.zeros(len(self.free) - 1), 1.0)

    def vector(self, member: Orbit) -> np.ndarray:
        nodes = member.nodes if len(member.nodes) == SEGMENTS else member.trajectory(SEGMENTS)[:-1]
        return np.append(nodes, member.period) * self.free

    def orbit(self, z: np.ndarray) -> Orbit:
        nodes = z[:-1].reshape(SEGMENTS, -1)
        return Orbit(self.model, nodes[0], z[-1], self.family, nodes)

    def system(self, plane: Plane, previous: np.ndarray) -> "_Closure":
        planes = [plane]
        if self.needs_phase:
            size = self.model.flow.size
            normal = np.zeros(len(previous))
            normal[:size] = self.model.flow.field(plane.point[:size])
            planes.append(Plane(previous, normal / np.linalg.norm(normal)))
        return _Closure(self, planes)

    def review(self, z: np.ndarray, previous: Orbit) -> Orbit | Refusal:
        if not z[-1] > previous.period / 2:
            return Refusal("jump", "the period collapsed")
        orbit = self.orbit(z)
        return next(filter(None, (limit(orbit, previous) for limit in self.limits)), orbit)


class _Closure:
    target, acceptable = 2e-14, 2e-11

    def __init__(self, problem: OrbitProblem, planes: Sequence[Plane]) -> None:
        self._flow, self._free = problem.model.flow, problem.free
        self._points = np.array([plane.point for plane in planes])
        self._normals = np.array([plane.normal / np.linalg.norm(plane.normal) for plane in planes])

    def residual(self, z: np.ndarray) -> np.ndarray:
        nodes = z[:-1].reshape(SEGMENTS, -1)
        arcs = self._flow.propagate(nodes, z[-1] / SEGMENTS, max_steps=5000)
        gaps = arcs.states - np.roll(nodes, -1, axis=0)
        residual = np.append(gaps, (self._normals * (z - self._points)).sum(axis=1))
        return residual if arcs.finished else residual * np.nan

    def factorise(self, z: np.ndarray) -> Solve:
        nodes = z[:-1].reshape(SEGMENTS, -1)
        arcs = self._flow.propagate(nodes, z[-1] / SEGMENTS, stm=True, tolerance=1e-12, max_steps=5000)
        blocks = np.zeros((*nodes.shape, *nodes.shape))
        segment = np.arange(SEGMENTS)
        blocks[segment, :, segment] = arcs.stms
        blocks[segment, :, (segment + 1) % SEGMENTS] -= np.eye(nodes.shape[1])
        by_period = self._flow.field(arcs.states).reshape(-1, 1) / SEGMENTS
        matrix = np.vstack([np.hstack([blocks.reshape(nodes.size, -1), by_period]), self._normals])
        solve_free = least_squares_solver(matrix[:, self._free])

        def solve(residual: np.ndarray) -> np.ndarray:
            step = np.zeros(len(z))
            step[self._free] = solve_free(residual)
            return step

        return solve
