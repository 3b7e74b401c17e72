"""A branch of tori, as the continuation engine sees it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from torusweep.numerics.problem import ArclengthConstraint, Problem, Retry, Termination
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.forcing_angles import FREE
from torusweep.tori.holds import Hold
from torusweep.tori.invariance import invariance_error
from torusweep.tori.resonance import irrationality, nearby_resonance
from torusweep.tori.solvers.gmos import Invariance
from torusweep.tori.solvers.mesh import Mesh
from torusweep.tori.solvers.reflection import reflected_guesses
from torusweep.tori.torus import Torus

# The error is sampled once in each cell, so it is held under the tolerance with room for what lies between.
_ACCEPTED, _UNEASY = 0.6, 0.25
_CANDIDATES = np.linspace(-1, 1, 33)
_MAX_REFINEMENTS = 3
# The nodes of a symmetric 2-D and 3-D torus at which the fast solver overtakes a dense one.
_MAX_DENSE = (170, 200)


class TorusProblem(Problem[Torus]):
    """Tori like `sample` that keep the `holds`.

    Arclength is the root-mean-square change of the invariant curve in units of `scale`, with the relative
    change of the period and that of the rotation in turns. `growth` is a first guess at how much one period
    magnifies an error.
    """

    measures_error = True

    def __init__(
        self,
        sample: Torus,
        holds: Sequence[Hold],
        accuracy: Accuracy,
        scale: float,
        growth: float,
        avoid: bool = True,
    ) -> None:
        self.model, self.holds, self.accuracy, self.scale, self.avoid = (
            sample.model,
            holds,
            accuracy,
            scale,
            avoid,
        )
        self._period, self._growth = sample.period, growth
        signs = sample.reversor
        segments = accuracy.segments or max(sample.segments, accuracy.segments_for(growth))
        self._mesh = Mesh(
            sample.grid.shape, segments, sample.curve.shape[1], signs, forcing_angles=sample.forcing_angles
        )
        self._framed = True
        self._weights: tuple[Mesh | None, np.ndarray] = None, np.empty(0)
        self._remesh(accuracy.shape(sample.grid.shape), segments)
        self._system: Invariance | None = None
        self._refinements = self._since_refined = 0

    def _remesh(self, shape: tuple[int, ...], segments: int) -> None:
        unknowns = math.prod(shape) * (1 if self._mesh.signs else 2)
        fast = self._framed and not self._mesh.forcing_angles and unknowns > _MAX_DENSE[len(shape) > 1]
        if (shape, segments, fast) != (self._mesh.shape, self._mesh.segments, self._mesh.fast):
            self._mesh = replace(self._mesh, shape=shape, segments=segments, fast=fast)

    @property
    def mesh(self) -> Mesh:
        return self._mesh

    @property
    def weights(self) -> np.ndarray:
        if self._weights[0] is not self._mesh:
            self._weights = self._mesh, _weights(self._mesh, self.scale, self._period)
        return self._weights[1]

    def vector(self, member: Torus) -> np.ndarray:
        return self._mesh.vector(member)

    def times_row(self, row: np.ndarray) -> np.ndarray:
        """A linear form on the period and the rotation angles, as one on whole vectors."""
        whole = np.zeros(self._mesh.length)
        whole[self._mesh.times] = row
        return whole

    def system(self, plane: ArclengthConstraint, previous: np.ndarray) -> Invariance:
        self._system = Invariance(
            self.model, self._mesh, self.holds, plane, previous, self.accuracy.tolerance
        )
        return self._system

    def linearised(
        self, torus: Torus, use: Callable[["TorusProblem", np.ndarray], np.ndarray]
    ) -> tuple[Mesh, np.ndarray, np.ndarray]:
        """What `use` makes of the Jacobian at a torus, with whichever solver works there."""
        while True:
            z = self.vector(torus)
            result = use(self, z)
            if not (self._system and self._system.frameless and self.fall_back(0.0)):
                return self._mesh, z, result

    def accept_step(self, z: np.ndarray, previous: Torus) -> Torus | Retry[Torus] | Termination:
        torus, tolerance = self._mesh.torus(self.model, z), self.accuracy.tolerance
        if collapse := self._collapse(torus, previous):
            return collapse
        self._note_growth()
        grid = self._mesh.grid
        curves = np.array([torus.grid.resample(curve, grid.shape) for curve in torus.curves])
        # Further curves are kept only where the first cannot rebuild them.
        for count in sorted({1, torus.segments}):
            error = invariance_error(
                self.model,
                torus.forcing_angles,
                grid,
                curves[:count],
                torus.period,
                torus.rho,
                grid.midpoints - torus.rho / 2,
            )
            if error <= _ACCEPTED * tolerance:
                return torus.copy(segments=count, error=error, trajectory_size=self.scale)
        if self._refinements < _MAX_REFINEMENTS and self._refine(torus, error):
            self._refinements, self._since_refined = self._refinements + 1, 0
            return Retry(torus)
        nodes, limit = (
            "×".join(map(str, torus.grid.shape)),
            "max_nodes" if self.accuracy.nodes is None else "nodes",
        )
        detail = f"the error between {nodes} nodes is {error:.1e}, over {_ACCEPTED} of the tolerance; raise {limit}"
        return Termination("tolerance", detail, hard_limit=True)

    def _note_growth(self) -> None:
        if self._system and self._system.growth > 1:
            self._growth = self._system.growth

    def _refine(self, torus: Torus, error: float) -> bool:
        before = self._mesh
        if self._is_truncated(torus, error):
            self._remesh(self.accuracy.more_nodes(torus, error), before.segments)
        elif self._growth > 100:
            self._remesh(before.shape, self.accuracy.more_segments(before.segments))
        return self._mesh != before

    def _is_truncated(self, torus: Torus, error: float) -> bool:
        """Whether the error comes from too few harmonics. If not, it is as large at the collocation points."""
        if error > 30 * self.accuracy.tolerance or self._mesh.fast:
            return True
        return (
            invariance_error(
                self.model,
                torus.forcing_angles,
                torus.grid,
                torus.curves,
                torus.period,
                torus.rho,
                -torus.rho / 2,
            )
            < error / 2
        )

    def _collapse(self, torus: Torus, previous: Torus) -> Termination | None:
        """A curve of no size solves the equations, and so does an orbit. One turned inside out is an old one."""
        velocity = self.model.flow.field(torus.curve[0])
        both = np.array([torus.grid.fundamentals(torus.curve), previous.grid.fundamentals(previous.curve)])
        both -= (both @ velocity)[..., None] * (velocity / (velocity @ velocity))
        sizes, old_sizes = np.abs(both).max(axis=2).tolist()
        overlaps, least = (both[0] * both[1].conj()).real.sum(axis=1).tolist(), 100 * self.accuracy.tolerance
        if any(
            (overlaps[k] < 0 and old_sizes[k] > least) or sizes[k] < min(least, 1e-5 * self.scale)
            for k in range(len(sizes))
            if not torus.forcing_angles or (torus.forcing_angles[k + 1] == FREE and torus.grid.size > 1)
        ):
            return Termination(
                "collapse", "the tori shrink onto an orbit, or the step is too small to leave it"
            )
        if not torus.forcing_angles and len(torus.rho) == 1:
            tangent = torus.grid.derivatives(torus.curve)[0][0]
            if (tangent @ velocity) ** 2 > (1 - 1e-10) * (tangent @ tangent) * (velocity @ velocity):
                return Termination("collapse", "the invariant curve has become a periodic orbit")
        return None

    def adapt(self, member: Torus) -> None:
        self._refinements, self._since_refined = 0, self._since_refined + 1
        shape = self.accuracy.shape(member.grid.shape)
        error = member.known_error or 0.0
        if self.accuracy.nodes is None and error > _UNEASY * self.accuracy.tolerance:
            shape = self.accuracy.more_nodes(member, error)
        elif self.accuracy.nodes is None and error and self._since_refined % 4 == 3:
            shape = self.accuracy.fewer_nodes(member)
        segments = self.accuracy.segments or max(member.segments, self.accuracy.segments_for(self._growth))
        self._framed = self._framed or self._since_refined % 8 == 7
        self._remesh(shape, segments)

    def fall_back(self, residual: float) -> bool:
        """Fall back on the dense solver, or add segments where Newton's method got as far as magnified noise."""
        self._note_growth()
        before, segments = self._mesh, self._mesh.segments
        if self._system and self._system.frameless and residual < 2e-3:
            self._framed, self._since_refined = False, 0
        elif residual < 20 * self.accuracy.tolerance and self._growth > 100 and not self._refinements:
            segments, self._refinements = self.accuracy.more_segments(segments), 1
        self._remesh(before.shape, segments)
        return self._mesh != before

    @property
    def _order(self) -> int:
        return max(self._mesh.shape) if len(self._mesh.shape) == 1 else max(self._mesh.shape) // 2

    def adjust_step(self, point: np.ndarray, tangent: np.ndarray, room: float) -> float:
        """The most irrational step (after Lujan 2023, algorithm 5)."""
        rho, rate = point[self._mesh.times][1:], tangent[self._mesh.times][1:] * room
        if not self.avoid or np.abs(rate).max() < 1e-10:
            return 0.0
        return room * _CANDIDATES[irrationality(rho + _CANDIDATES[:, None] * rate, self._order).argmax()]

    def refine_for_poor_guess(self, member: Torus) -> None:
        """Shorter segments magnify the error of a guess less."""
        self.adapt(member)
        self._remesh(self._mesh.shape, self._braced_segments)

    @property
    def _braced_segments(self) -> int:
        return self.accuracy.segments or max(self._mesh.segments, 5 if self._growth > 30 else 1)

    def may_cross_gap(self, refusal: Termination, member: Torus, previous: Torus) -> bool:
        """At constant rotation, only an elliptic torus can meet a resonance, with its normal frequency.

        Beyond a collapse lie only the same tori, inside out.
        """
        if refusal.reason == "collapse":
            return False
        return bool(np.abs(member.rho - previous.rho).max() > 1e-10) or not member.hyperbolic

    def reflected_guesses(self, members: Sequence[Torus]) -> Iterator[tuple[Torus, Torus, Torus]]:
        # The lowest resonance in sight, which a higher one close by may hide.
        for order in (4, 8, 20):
            if (resonance := nearby_resonance(members[-1].rho, order)) and resonance.turns:
                return reflected_guesses(members, resonance, self._braced_segments)
        return iter(())

    def explain(self, refusal: Termination, member: Torus, previous: Torus) -> Termination:
        turning = np.abs(member.rho - previous.rho).max() > 1e-10
        name = nearby_resonance(member.rho, min(self._order // 2, 20))
        if turning and name and refusal.reason != "collapse":
            return Termination("resonance", f"near {name}; {refusal.detail}")
        return refusal


def _weights(mesh: Mesh, scale: float, period: float) -> np.ndarray:
    weights = np.zeros(mesh.length)
    weights[mesh.first] = 1 / (mesh.grid.size * scale**2)
    weights[mesh.times] = 1 / (2 * np.pi) ** 2
    weights[mesh.times.start] = 1 / period**2
    return weights
