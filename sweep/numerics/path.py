"""Members of a one-parameter family, and the corrected member anywhere between them."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from torusweep.numerics.predictor import Predictor
from torusweep.numerics.problem import ArclengthConstraint, Member, Problem, Retry, Termination
from torusweep.numerics.roots import bracketed_root

#: Drift is the length of the correction over that of the step. Past this, it may have found another family.
DRIFT_LIMIT = 0.25


@dataclass(frozen=True)
class Trial(Generic[Member]):
    member: Member
    chord: float
    drift: float
    contraction: float


class Path(Generic[Member]):
    """The first `seeds` members only guide the predictor, and need not solve the equations."""

    def __init__(
        self, problem: Problem[Member], members: list[Member], arclengths: list[float], seeds: int = 0
    ) -> None:
        self.problem, self.members, self.arclengths, self.seeds = problem, members, arclengths, seeds
        #: Indices of the members that lie just beyond a gap.
        self.gaps: list[int] = []
        self._mesh: Hashable = None
        self._vectors: dict[int, np.ndarray] = {}
        # By index: two points that orient the tangent at a member, where the member before it is across a gap.
        self._behind: dict[int, tuple[Member, Member]] = {}
        self._tangent: tuple[int, Hashable, np.ndarray] | None = None

    @property
    def hops(self) -> list[int]:
        """The former name of `gaps`."""
        return self.gaps

    def _vector(self, index: int) -> np.ndarray:
        if (mesh := self.problem.mesh) is not self._mesh and mesh != self._mesh:
            self._mesh, self._vectors = mesh, {}
        if index not in self._vectors:
            self._vectors[index] = self.problem.vector(self.members[index])
        return self._vectors[index]

    def _length(self, change: np.ndarray) -> float:
        return float(np.sqrt(change**2 @ self.problem.weights))

    def _predictor(self, basis: Sequence[int], near: float) -> Predictor:
        weights = self.problem.weights
        if len(basis) == 1:
            z, arclength = self._vector(basis[0]), self.arclengths[basis[0]]
            if self._tangent is None or self._tangent[:2] != (basis[0], self._mesh):
                ends = self._behind.get(basis[0]) or (self.members[basis[0]], self.members[basis[0] - 1])
                forwards = self.problem.vector(ends[0]) - self.problem.vector(ends[1])
                self._tangent = basis[0], self._mesh, self.problem.tangent(z, forwards)
            return Predictor(
                np.array([arclength, arclength - 1]), np.array([z, z - self._tangent[2]]), weights, near
            )
        points, knots = (
            np.array([self._vector(i) for i in basis]),
            np.array([self.arclengths[i] for i in basis]),
        )
        if self.problem.rescales:
            # Arclengths were added up in other metrics, and are smooth only when measured again in this one.
            order, along = np.argsort(basis), np.zeros(len(basis))
            along[order[1:]] = np.cumsum(np.sqrt((points[order[1:]] - points[order[:-1]]) ** 2 @ weights))
            knots = knots[0] + (along - along[0]) * (knots[1] - knots[0]) / (along[1] - along[0])
        return Predictor(knots, points, weights, near)

    def _attempt(
        self,
        basis: Sequence[int],
        arclength: float,
        room: float = 0.0,
        pin: Callable[[np.ndarray], ArclengthConstraint] | None = None,
        drift_limit: float = DRIFT_LIMIT,
    ) -> Trial[Member] | Termination:
        """Predict from the members in `basis`, correct, and have the problem review the result."""
        problem, draft, drift, contraction = self.problem, None, None, 0.0
        while True:
            predictor = self._predictor(basis, arclength)
            guess, tangent = predictor(arclength)
            if room and (nudge := problem.adjust_step(guess, tangent, room)):
                arclength += nudge
                guess, tangent = predictor(arclength)
            room = 0.0
            if not np.isfinite(guess).all():
                return Termination("no_convergence", "the equations are singular at the last member")
            plane = pin(guess) if pin else ArclengthConstraint(guess, problem.weights * tangent)
            previous = self._vector(basis[0])
            start = guess if draft is None else problem.vector(draft)
            system = problem.system(plane, previous)
            result = problem.correct(system, start)
            if not result.converged:
                if problem.fall_back(result.residual):
                    continue
                return Termination(
                    "no_convergence", f"Newton's method stopped at a residual of {result.residual:.1e}"
                )
            # Between two members, the step is taken to be the distance to the farther.
            reach = abs(arclength - self.arclengths[basis[1 if pin else 0]])
            if drift is None:
                contraction = result.contraction
            drift = self._length(result.z - guess) / reach
            if drift > drift_limit:
                return Termination("jump", "the correction strayed far enough to reach another family")
            chord = self._length(result.z - previous)
            verdict = problem.accept_solution(system, result.z, self.members[basis[0]])
            if not isinstance(verdict, Retry):
                return (
                    verdict if isinstance(verdict, Termination) else Trial(verdict, chord, drift, contraction)
                )
            draft = verdict.draft

    def _around(self, arclength: float) -> list[int]:
        """The two members on either side of an arclength, the nearer first, then their neighbours."""
        first = max(self.seeds - 1, 0)
        after = min(max(int(np.searchsorted(self.arclengths, arclength)), first + 1), len(self.members) - 1)
        pair = sorted((after - 1, after), key=lambda index: abs(self.arclengths[index] - arclength))
        self.problem.adapt(self.members[after])
        low = max([first, *(hop for hop in self.gaps if hop < after)])
        high = min([len(self.members), *(hop for hop in self.gaps if hop > after)])
        return pair + [i for i in (after - 2, after + 1, after - 3, after + 2) if low <= i < high]

    def spans_a_gap(self, low: float, high: float) -> bool:
        return any(low < self.arclengths[hop] and self.arclengths[hop - 1] < high for hop in self.gaps)

    def member_at(self, arclength: float) -> Member | Termination:
        """The corrected member at any arclength within the stretch followed so far."""
        if arclength in self.arclengths[self.seeds :]:
            return self.members[self.arclengths.index(arclength)]
        basis = self._around(arclength)
        low, high = (self.arclengths[index] for index in basis[:2])

        # Across the chord, not the predicted tangent, so that the member is continuous in the arclength.
        def pin(guess: np.ndarray) -> ArclengthConstraint:
            start, chord = self._vector(basis[0]), self._vector(basis[1]) - self._vector(basis[0])
            normal, wanted = self.problem.weights * chord, start + chord * (arclength - low) / (high - low)
            return ArclengthConstraint(guess + chord * (normal @ (wanted - guess)) / (normal @ chord), normal)

        trial = self._attempt(basis, arclength, pin=pin)
        return trial if isinstance(trial, Termination) else trial.member

    def guesses(self, arclengths: Sequence[float]) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each arclength, its index, the predicted member and the chord beside it, on the mesh of the moment."""
        after = np.searchsorted(self.arclengths, arclengths).clip(max(self.seeds, 1), len(self.members) - 1)
        for index in np.unique(after).tolist():
            middle = (self.arclengths[index - 1] + self.arclengths[index]) / 2
            predictor = self._predictor(self._around(middle), middle)
            chord = self._vector(index) - self._vector(index - 1)
            for k in np.flatnonzero(after == index).tolist():
                yield k, predictor(arclengths[k])[0], chord

    def locate(
        self, function: Callable[[Member], float], low: float, high: float, tolerance: float = 1e-13
    ) -> tuple[float, Member | Termination]:
        """Where `function` is zero, and the member there, between two arclengths at which its signs differ."""
        found: dict[float, Member | Termination] = {}

        def value(arclength: float) -> float:
            member = found[arclength] = self.member_at(arclength)
            # A zero ends the search, which then returns the refusal.
            return 0.0 if isinstance(member, Termination) else function(member)

        root = bracketed_root(value, low, high, tolerance * max(1.0, abs(high)))
        return root, found[root]

    def land(self, normal: Callable[[], np.ndarray], value: float, index: int) -> Member | Termination:
        """The member with normal()·z = `value` exactly, between members `index - 1` and `index`."""
        low, high = self.arclengths[index - 1 : index + 1]
        middle = (low + high) / 2
        predictor = self._predictor(self._around(middle), middle)
        arclength = bracketed_root(
            lambda s: predictor(s)[0] @ normal() - value, low, high, 1e-9 * (high - low)
        )

        def pin(guess: np.ndarray) -> ArclengthConstraint:
            row = normal()
            return ArclengthConstraint(guess + row * (value - row @ guess) / (row @ row), row)

        trial = self._attempt(self._around(arclength), arclength, pin=pin)
        return trial if isinstance(trial, Termination) else trial.member
