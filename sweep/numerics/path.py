"""Members of a one-parameter family, and the corrected member anywhere between them."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from torusweep.numerics.predictor import Predictor
from torusweep.numerics.problem import ArclengthConstraint, Member, Problem, Retry, Termination
from torusweep.numerics.roots import bracketed_root

#: Drift is the length of the correction over that of the step. Past this, it may have found another family.
MAX_DRIFT = 0.25
#: The relative accuracy in arclength to which a zero is located by default: a little above rounding.
LOCATION_TOLERANCE = 1e-13
# Relative to a step, the accuracy of the guess from which `land` corrects. The constraint makes the result exact.
_LANDING_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Trial(Generic[Member]):
    """A step that succeeded, with the measures of its difficulty that choose the next step's length."""

    member: Member
    #: The distance from the member before.
    chord: float
    #: The length of the correction over that of the step.
    drift: float
    #: The size of Newton's second step over the first.
    contraction: float


class Path(Generic[Member]):
    """Members of a family in order, which are interpolated and corrected to give those between them.

    Parameters
    ----------
    problem : Problem
        The equations that the members solve.
    members : list
        The members that are known.
    arclengths : list of float
        The rising arclength of each, in the problem's metric.
    seeds : int, default 0
        This many of the first members only guide the predictor, and need not solve the equations.
    gaps : iterable of int, default ()
        The indices of the members that lie just beyond a gap in the family.
    """

    def __init__(
        self,
        problem: Problem[Member],
        members: list[Member],
        arclengths: list[float],
        seeds: int = 0,
        gaps: Iterable[int] = (),
    ) -> None:
        self.problem = problem
        self.members = members
        self.arclengths = arclengths
        self.seeds = seeds
        self.gaps = list(gaps)
        self._mesh: Hashable = None
        self._vectors: dict[int, np.ndarray] = {}
        # By index: two points that orient the tangent at a member, where the member before it is across a gap.
        self._orientations: dict[int, tuple[Member, Member]] = {}
        self._last_tangent: tuple[int, Hashable, np.ndarray] | None = None

    def _vector(self, index: int) -> np.ndarray:
        mesh = self.problem.mesh
        if mesh is not self._mesh and mesh != self._mesh:
            self._mesh = mesh
            self._vectors = {}
        if index not in self._vectors:
            self._vectors[index] = self.problem.vector(self.members[index])
        return self._vectors[index]

    def _length(self, change: np.ndarray) -> float:
        return float(np.sqrt(change**2 @ self.problem.weights))

    def _tangent(self, index: int, z: np.ndarray) -> np.ndarray:
        """Find the true tangent at the member `index`, whose vector is `z`. It is kept for a shorter step."""
        if self._last_tangent is None or self._last_tangent[:2] != (index, self._mesh):
            ahead, behind = self._orientations.get(index) or (self.members[index], self.members[index - 1])
            forwards = self.problem.vector(ahead) - self.problem.vector(behind)
            self._last_tangent = index, self._mesh, self.problem.tangent(z, forwards)
        return self._last_tangent[2]

    def _predictor(self, basis: Sequence[int], near: float) -> Predictor:
        """Fit a polynomial through the members in `basis`, or the tangent line if there is only one."""
        weights = self.problem.weights
        if len(basis) == 1:
            z = self._vector(basis[0])
            arclength = self.arclengths[basis[0]]
            points = np.array([z, z - self._tangent(basis[0], z)])
            return Predictor(np.array([arclength, arclength - 1]), points, weights, near)
        points = np.array([self._vector(i) for i in basis])
        knots = np.array([self.arclengths[i] for i in basis])
        if self.problem.rescales:
            # Arclengths were added up in other metrics, and are smooth only when measured again in this one.
            order = np.argsort(basis)
            along = np.zeros(len(basis))
            along[order[1:]] = np.cumsum(np.sqrt((points[order[1:]] - points[order[:-1]]) ** 2 @ weights))
            knots = knots[0] + (along - along[0]) * (knots[1] - knots[0]) / (along[1] - along[0])
        return Predictor(knots, points, weights, near)

    def _attempt(
        self,
        basis: Sequence[int],
        arclength: float,
        room: float = 0.0,
        constraint_at: Callable[[np.ndarray], ArclengthConstraint] | None = None,
        max_drift: float = MAX_DRIFT,
    ) -> Trial[Member] | Termination:
        """Predict from the members in `basis`, correct, and have the problem judge the result.

        The problem may move the `arclength` by up to `room`. Between two members, `constraint_at` gives the
        constraint for a guess, in place of the one across the predicted tangent.
        """
        problem = self.problem
        draft = None
        contraction = None
        while True:
            predictor = self._predictor(basis, arclength)
            guess, tangent = predictor(arclength)
            if room:
                adjustment = problem.adjust_step(guess, tangent, room)
                room = 0.0
                if adjustment:
                    arclength += adjustment
                    guess, tangent = predictor(arclength)
            if not np.isfinite(guess).all():
                return Termination("no_convergence", "the equations are singular at the last member")

            if constraint_at:
                constraint = constraint_at(guess)
                # Between two members, the step is taken to be the distance to the farther.
                step = abs(arclength - self.arclengths[basis[1]])
            else:
                constraint = ArclengthConstraint(guess, problem.weights * tangent)
                step = abs(arclength - self.arclengths[basis[0]])
            previous = self._vector(basis[0])
            start = guess if draft is None else problem.vector(draft)
            system = problem.system(constraint, previous)
            result = problem.correct(system, start)
            if not result.converged:
                if problem.fall_back(result.residual):
                    continue
                return Termination(
                    "no_convergence", f"Newton's method stopped at a residual of {result.residual:.1e}"
                )

            if contraction is None:
                contraction = result.contraction
            drift = self._length(result.z - guess) / step
            if drift > max_drift:
                return Termination("jump", "the correction strayed far enough to reach another family")
            chord = self._length(result.z - previous)
            verdict = problem.accept_solution(system, result.z, self.members[basis[0]])
            if isinstance(verdict, Termination):
                return verdict
            if not isinstance(verdict, Retry):
                return Trial(verdict, chord, drift, contraction)
            draft = verdict.draft

    def _basis_around(self, arclength: float) -> list[int]:
        """List the two members on either side of an arclength, the nearer first, then their neighbours.

        The problem's mesh is adapted to that place.
        """
        first = max(self.seeds - 1, 0)
        after = int(np.searchsorted(self.arclengths, arclength))
        after = min(max(after, first + 1), len(self.members) - 1)
        pair = sorted((after - 1, after), key=lambda index: abs(self.arclengths[index] - arclength))
        self.problem.adapt(self.members[after])
        low = max([first, *(gap for gap in self.gaps if gap < after)])
        high = min([len(self.members), *(gap for gap in self.gaps if gap > after)])
        return pair + [i for i in (after - 2, after + 1, after - 3, after + 2) if low <= i < high]

    def spans_a_gap(self, low: float, high: float) -> bool:
        """Tell whether any part of a gap lies between two arclengths."""
        return any(low < self.arclengths[gap] and self.arclengths[gap - 1] < high for gap in self.gaps)

    def member_at(self, arclength: float) -> Member | Termination:
        """Correct the member at any arclength within the stretch followed so far."""
        if arclength in self.arclengths[self.seeds :]:
            return self.members[self.arclengths.index(arclength)]
        basis = self._basis_around(arclength)
        low, high = (self.arclengths[index] for index in basis[:2])

        # Across the chord, not the predicted tangent, so that the member is continuous in the arclength.
        def across_the_chord(guess: np.ndarray) -> ArclengthConstraint:
            start = self._vector(basis[0])
            chord = self._vector(basis[1]) - start
            normal = self.problem.weights * chord
            wanted = start + chord * (arclength - low) / (high - low)
            return ArclengthConstraint(guess + chord * (normal @ (wanted - guess)) / (normal @ chord), normal)

        trial = self._attempt(basis, arclength, constraint_at=across_the_chord)
        return trial if isinstance(trial, Termination) else trial.member

    def guesses(self, arclengths: Sequence[float]) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield for each arclength its index, the predicted member and the chord beside it.

        The vectors are on the mesh that the problem has as they are yielded.
        """
        after = np.searchsorted(self.arclengths, arclengths).clip(max(self.seeds, 1), len(self.members) - 1)
        for index in np.unique(after).tolist():
            middle = (self.arclengths[index - 1] + self.arclengths[index]) / 2
            predictor = self._predictor(self._basis_around(middle), middle)
            chord = self._vector(index) - self._vector(index - 1)
            for k in np.flatnonzero(after == index).tolist():
                yield k, predictor(arclengths[k])[0], chord

    def locate(
        self,
        function: Callable[[Member], float],
        low: float,
        high: float,
        tolerance: float = LOCATION_TOLERANCE,
    ) -> tuple[float, Member | Termination]:
        """Find the arclength and the member at which `function` is zero, between two at which its signs differ."""
        found: dict[float, Member | Termination] = {}

        def value(arclength: float) -> float:
            member = found[arclength] = self.member_at(arclength)
            # A zero ends the search, which then returns the termination.
            return 0.0 if isinstance(member, Termination) else function(member)

        root = bracketed_root(value, low, high, tolerance * max(1.0, abs(high)))
        return root, found[root]

    def land(self, normal: Callable[[], np.ndarray], value: float, index: int) -> Member | Termination:
        """Correct the member with normal()·z = `value` exactly, between members `index - 1` and `index`."""
        low, high = self.arclengths[index - 1 : index + 1]
        middle = (low + high) / 2
        predictor = self._predictor(self._basis_around(middle), middle)
        arclength = bracketed_root(
            lambda s: predictor(s)[0] @ normal() - value, low, high, _LANDING_TOLERANCE * (high - low)
        )

        def at_the_value(guess: np.ndarray) -> ArclengthConstraint:
            row = normal()
            return ArclengthConstraint(guess + row * (value - row @ guess) / (row @ row), row)

        trial = self._attempt(self._basis_around(arclength), arclength, constraint_at=at_the_value)
        return trial if isinstance(trial, Termination) else trial.member
