"""A branch of tori, as the continuation engine sees it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid
from torusweep.numerics.newton import System
from torusweep.numerics.problem import ArclengthConstraint, Retry, Termination
from torusweep.orbits.model_problem import ModelProblem
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.holds import HoldEquation
from torusweep.tori.invariance import invariance_error
from torusweep.tori.resonance import irrationality, nearby_resonance
from torusweep.tori.solvers.collapse import collapse_of
from torusweep.tori.solvers.gmos import GMOSSystem
from torusweep.tori.solvers.linear_solver import LinearSolver, quickest_solver
from torusweep.tori.solvers.mesh import Mesh
from torusweep.tori.solvers.reflection import reflected_guesses
from torusweep.tori.torus import Torus

Result = TypeVar("Result")

#: The error is sampled once in each cell, so a torus is accepted only under this share of the tolerance, which
#: leaves room for what lies between.
_ACCEPTED_SHARE = 0.6
#: Past this share of the tolerance, the next torus would likely fail, so it gets more nodes beforehand.
_REFINING_SHARE = 0.25
#: The most changes of mesh for one torus.
_MAX_REFINEMENTS = 3
#: Nodes may be dropped once in this many steps, so that the mesh does not swing to and fro.
_COARSENING_INTERVAL = 4
#: The flow-map solver is tried again this many steps after it fails, since a branch may have turned hyperbolic.
_FLOW_MAP_RETRY_INTERVAL = 8
#: A failure of that solver at a larger residual is blamed on the guess, which is too rough to have a frame.
_MAX_RESIDUAL_FOR_FRAME = 2e-3

#: Where one period magnifies errors more than this, more segments can lower the error.
_STRONG_GROWTH = 100
#: An error, and a residual, of up to so many tolerances may be the magnified noise of integration.
_MAX_NOISY_ERROR = 30
_MAX_NOISY_RESIDUAL = 20
#: A poor guess gets so many segments, where one period would magnify its error more than the second number.
_POOR_GUESS_SEGMENTS = 5
_POOR_GUESS_GROWTH = 30

#: The changes of a step among which the most irrational is chosen, as shares of the room allowed.
_STEP_CANDIDATES = np.linspace(-1, 1, 33)
#: A smaller change of a rotation angle, in radians, is rounding: the rotation is being held.
_CONSTANT_ROTATION = 1e-10
#: The highest order of resonance that is blamed for a stall.
#: Resonances of still higher order lie so densely that one is near any stall.
_MAX_RESONANCE_ORDER = 20
#: The orders up to which to look for a resonance, in turn, since a higher one close by may hide a lower.
_RESONANCE_ORDERS = (4, 8, _MAX_RESONANCE_ORDER)


class TorusProblem(ModelProblem[Torus]):
    """The tori that keep some quantities constant, on a mesh that adapts to them.

    Arclength is the root-mean-square change of the invariant curve in units of `scale`, with the relative
    change of the period and that of the rotation in turns.

    Parameters
    ----------
    sample : Torus
        Gives the model, the symmetry and the first mesh.
    holds : sequence of HoldEquation
        One for each rotation angle.
    accuracy : Accuracy
        The tolerance, and the limits of the mesh.
    scale : float
        The size of a trajectory.
    growth : float
        A first guess at how much one period magnifies an error.
    avoid_resonances : bool
        Whether to move each step to the most irrational rotation in reach.
    """

    measures_error = True

    def __init__(
        self,
        sample: Torus,
        holds: Sequence[HoldEquation],
        accuracy: Accuracy,
        scale: float,
        growth: float,
        *,
        avoid_resonances: bool,
    ) -> None:
        self.model = sample.model
        self.scale = scale
        self._holds = holds
        self._accuracy = accuracy
        self._avoid_resonances = avoid_resonances
        self._period = sample.period
        self._growth = growth
        #: The linear solver to use, whatever the mesh. None leaves the choice to `quickest_solver`.
        self._fallback_solver: LinearSolver | None = None
        #: The last system that was handed out, which is the one whose failure `fall_back` answers.
        self._last_system: GMOSSystem | None = None
        self._refinements = 0
        self._steps_since_refined = 0
        self._weighted_mesh: Mesh | None = None
        self._weights = np.empty(0)
        segments = self._segments_near(sample)
        self._mesh = Mesh(
            sample.grid.shape,
            segments,
            sample.curve.shape[1],
            sample.reversor,
            forcing_angles=sample.forcing_angles,
        )
        self._remesh(accuracy.shape(sample.grid.shape), segments)

    def set_model(self, model: Model) -> None:
        """Make later systems and tori belong to this model. The mesh stays as it is."""
        self.model = model

    def _segments_near(self, torus: Torus) -> int:
        return self._accuracy.segments or max(torus.segments, self._accuracy.segments_for(self._growth))

    def _remesh(self, shape: tuple[int, ...], segments: int) -> None:
        mesh = self._mesh
        solver = self._fallback_solver or quickest_solver(
            shape, symmetric=bool(mesh.signs), forced=bool(mesh.forcing_angles)
        )
        if (shape, segments, solver) != (mesh.shape, mesh.segments, mesh.linear_solver):
            self._mesh = replace(mesh, shape=shape, segments=segments, linear_solver=solver)

    @property
    def mesh(self) -> Mesh:
        """The present layout of a vector."""
        return self._mesh

    @property
    def weights(self) -> np.ndarray:
        """The weight of each unknown in the square of the arclength."""
        if self._weighted_mesh is not self._mesh:
            self._weighted_mesh = self._mesh
            self._weights = _arclength_weights(self._mesh, self.scale, self._period)
        return self._weights

    def vector(self, member: Torus) -> np.ndarray:
        """The unknowns of a torus on the present mesh."""
        return self._mesh.vector(member)

    def times_row(self, row: np.ndarray) -> np.ndarray:
        """A linear form on the period and the rotation angles, as one on whole vectors."""
        whole = np.zeros(self._mesh.length)
        whole[self._mesh.times] = row
        return whole

    def period_row(self) -> np.ndarray:
        """The linear form that picks the period out of a whole vector."""
        return self.times_row(np.eye(1 + len(self._mesh.shape))[0])

    def curve_row(self, gradient: Callable[[Grid], np.ndarray]) -> np.ndarray:
        """A linear form on the invariant curve, given by its `gradient` on any grid, as one on whole vectors."""
        whole = np.zeros(self._mesh.length)
        whole[self._mesh.first] = gradient(self._mesh.grid).ravel()
        return whole

    def system(self, constraint: ArclengthConstraint, previous: np.ndarray) -> GMOSSystem:
        """The equations of the torus that meets the `constraint`, with the phases of `previous`."""
        self._last_system = GMOSSystem(
            self.model, self._mesh, self._holds, constraint, previous, self._accuracy.tolerance
        )
        return self._last_system

    def linearised(self, torus: Torus, use: Callable[[np.ndarray], Result]) -> tuple[np.ndarray, Result]:
        """A torus's vector and what `use` makes of the Jacobian there, on a mesh whose linear solver applies."""
        while True:
            z = self.vector(torus)
            result = use(z)
            if not (self._solver_failed and self.fall_back(0.0)):
                return z, result

    @property
    def _solver_failed(self) -> bool:
        return self._last_system is not None and self._last_system.solver_failed

    def accept_step(self, z: np.ndarray, previous: Torus) -> Torus | Retry[Torus] | Termination:
        """Accept a solution whose error between the collocation points is small, or else refine the mesh."""
        return self._judge(z, previous, growth=1.0)

    def accept_solution(
        self, system: System, z: np.ndarray, previous: Torus
    ) -> Torus | Retry[Torus] | Termination:
        """Judge a solution as `accept_step` does, with the growth that its system's Jacobian has shown."""
        assert isinstance(system, GMOSSystem)
        return self._judge(z, previous, system.growth)

    def _judge(self, z: np.ndarray, previous: Torus, growth: float) -> Torus | Retry[Torus] | Termination:
        torus = self._mesh.torus(self.model, z)
        tolerance = self._accuracy.tolerance
        if collapse := collapse_of(self.model, torus, previous, tolerance, self.scale):
            return collapse
        self._note_growth(growth)
        grid = self._mesh.grid
        curves = np.array([torus.grid.resample(curve, grid.shape) for curve in torus.curves])
        # Further curves are kept only where the first cannot rebuild them.
        for count in sorted({1, torus.segments}):
            error = self._error_at(grid.midpoints - torus.rho / 2, torus, grid, curves[:count])
            if error <= _ACCEPTED_SHARE * tolerance:
                return torus.copy(segments=count, error=error, trajectory_size=self.scale)
        if self._refinements < _MAX_REFINEMENTS and self._refine(torus, error):
            self._refinements += 1
            self._steps_since_refined = 0
            return Retry(torus)
        nodes = "×".join(map(str, torus.grid.shape))
        limit = "max_nodes" if self._accuracy.nodes is None else "nodes"
        detail = (
            f"the error between {nodes} nodes is {error:.1e}, over {_ACCEPTED_SHARE} of the tolerance; "
            f"raise {limit}"
        )
        return Termination("tolerance", detail, hard_limit=True)

    def _error_at(self, offset: np.ndarray, torus: Torus, grid: Grid, curves: np.ndarray) -> float:
        return invariance_error(
            self.model, torus.forcing_angles, grid, curves, torus.period, torus.rho, offset
        )

    def _note_growth(self, growth: float) -> None:
        """Keep a system's `growth`, which is one if it converged without a Jacobian, and so measured none."""
        if growth > 1:
            self._growth = growth

    def _refine(self, torus: Torus, error: float) -> bool:
        """Add nodes or segments, whichever the error calls for. Return whether the mesh has changed."""
        before = self._mesh
        if self._is_truncated(torus, error):
            self._remesh(self._accuracy.more_nodes(torus, error), before.segments)
        elif self._growth > _STRONG_GROWTH:
            self._remesh(before.shape, self._accuracy.more_segments(before.segments))
        return self._mesh != before

    def _is_truncated(self, torus: Torus, error: float) -> bool:
        """Whether the error comes from too few harmonics. If not, it is as large at the collocation points."""
        if error > _MAX_NOISY_ERROR * self._accuracy.tolerance or self._mesh.oversampled:
            return True
        return self._error_at(-torus.rho / 2, torus, torus.grid, torus.curves) < error / 2

    def adapt(self, member: Torus) -> None:
        """Choose the nodes, the segments and the linear solver for a neighbour of `member`."""
        self._refinements = 0
        self._steps_since_refined += 1
        accuracy = self._accuracy
        shape = accuracy.shape(member.grid.shape)
        # A seed or a guess has no error yet, and is not worth measuring.
        error = member.known_error
        if accuracy.nodes is None and error:
            if error > _REFINING_SHARE * accuracy.tolerance:
                shape = accuracy.more_nodes(member, error)
            elif self._is_due(_COARSENING_INTERVAL):
                shape = accuracy.fewer_nodes(member)
        if self._is_due(_FLOW_MAP_RETRY_INTERVAL):
            self._fallback_solver = None
        self._remesh(shape, self._segments_near(member))

    def _is_due(self, interval: int) -> bool:
        """Whether this step is the last of an `interval`, counting from the step at which the mesh was refined."""
        return self._steps_since_refined % interval == interval - 1

    def fall_back(self, residual: float) -> bool:
        """Fall back on the dense solver, or add segments where Newton's method got as far as magnified noise."""
        if self._last_system:
            self._note_growth(self._last_system.growth)
        before = self._mesh
        segments = before.segments
        is_noise = residual < _MAX_NOISY_RESIDUAL * self._accuracy.tolerance and self._growth > _STRONG_GROWTH
        if self._solver_failed and residual < _MAX_RESIDUAL_FOR_FRAME:
            self._fallback_solver = LinearSolver.DENSE
            self._steps_since_refined = 0
        elif is_noise and not self._refinements:
            segments = self._accuracy.more_segments(segments)
            self._refinements = 1
        self._remesh(before.shape, segments)
        return self._mesh != before

    @property
    def _resonance_order(self) -> int:
        """The highest order of resonance that the mesh can feel."""
        nodes = max(self._mesh.shape)
        return nodes if len(self._mesh.shape) == 1 else nodes // 2

    def adjust_step(self, point: np.ndarray, tangent: np.ndarray, room: float) -> float:
        """The change of step that gives the most irrational rotation (after Lujan 2023, algorithm 5)."""
        rho = point[self._mesh.times][1:]
        rate = tangent[self._mesh.times][1:] * room
        if not self._avoid_resonances or np.abs(rate).max() < _CONSTANT_ROTATION:
            return 0.0
        candidates = rho + _STEP_CANDIDATES[:, None] * rate
        return room * _STEP_CANDIDATES[irrationality(candidates, self._resonance_order).argmax()]

    def refine_for_poor_guess(self, member: Torus) -> None:
        """Adapt the mesh to `member`, with shorter segments, which magnify the error of a guess less."""
        self.adapt(member)
        self._remesh(self._mesh.shape, self._segments_for_poor_guess)

    @property
    def _segments_for_poor_guess(self) -> int:
        least = _POOR_GUESS_SEGMENTS if self._growth > _POOR_GUESS_GROWTH else 1
        return self._accuracy.segments or max(self._mesh.segments, least)

    def may_cross_gap(self, termination: Termination, member: Torus, previous: Torus) -> bool:
        """Whether a resonance gap may be what stalls the branch at `member`.

        At constant rotation, only an elliptic torus can run into a resonance, with its normal frequency.
        Beyond a collapse lie only the same tori, inside out.
        """
        if termination.reason == "collapse":
            return False
        return _rotation_changes(member, previous) or not member.hyperbolic

    def reflected_guesses(self, members: Sequence[Torus]) -> Iterator[tuple[Torus, Torus, Torus]]:
        """Guesses beyond the lowest resonance that is near the last member."""
        for order in _RESONANCE_ORDERS:
            resonance = nearby_resonance(members[-1].rho, order)
            if resonance and resonance.turns:
                return reflected_guesses(members, resonance, self._segments_for_poor_guess)
        return iter(())

    def explain(self, termination: Termination, member: Torus, previous: Torus) -> Termination:
        """Blame the end of a branch on a resonance, if it was nearing one."""
        resonance = nearby_resonance(member.rho, min(self._resonance_order // 2, _MAX_RESONANCE_ORDER))
        if resonance and _rotation_changes(member, previous) and termination.reason != "collapse":
            return Termination("resonance", f"near {resonance}; {termination.detail}")
        return termination


def problem_at(
    torus: Torus, holds: Sequence[HoldEquation], accuracy: Accuracy, *, avoid_resonances: bool = False
) -> TorusProblem:
    """The problem of the tori near an unforced one."""
    if torus.forcing_angles:
        raise InputError(
            "a forced torus starts no branch; continue its unforced parent, "
            "and bring each member into the forced model with ts.carry"
        )
    return TorusProblem(torus, holds, accuracy, torus.trajectory_size, 1.0, avoid_resonances=avoid_resonances)


def _rotation_changes(member: Torus, previous: Torus) -> bool:
    return bool(np.abs(member.rho - previous.rho).max() > _CONSTANT_ROTATION)


def _arclength_weights(mesh: Mesh, scale: float, period: float) -> np.ndarray:
    weights = np.zeros(mesh.length)
    weights[mesh.first] = 1 / (mesh.grid.size * scale**2)
    weights[mesh.times] = 1 / (2 * np.pi) ** 2
    weights[mesh.times.start] = 1 / period**2
    return weights
