"""Pseudo-arclength continuation (Keller 1977): the one engine behind every family."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from torusweep.numerics.newton import newton
from torusweep.numerics.predictor import Predictor
from torusweep.numerics.problem import Again, Member, Plane, Problem, Refusal
from torusweep.numerics.roots import bracketed_root

_PREDICTOR_POINTS = 6
# Drift is the length of the correction over that of the step. Past the limit, Newton's method may have
# found another family; the step size is steered to the aim.
_DRIFT_LIMIT, _DRIFT_AIM = 0.25, 0.03
_CONTRACTION_AIM = 0.15
# A family has stalled when its step is this fraction of the longest among its last few.
_STALL, _RECENT = 0.2, 10
_MOST_FAILED_HOPS = 2
_HOP_LENGTHS = (0.5, 1.0, 2.0, 4.0, 8.0)
_STALLED = Refusal("stalled", "the step shrank below its limit")


@dataclass(frozen=True)
class Steps:
    """Bounds on the step, in arclength. The `first` step may be far shorter than the rest.

    With `hops`, a family that stalls tries to reach past the trouble.
    """

    first: float
    largest: float
    smallest: float
    hops: bool = False


@dataclass(frozen=True)
class _Trial(Generic[Member]):
    member: Member
    chord: float
    drift: float
    contraction: float


class Continuation(Generic[Member]):
    """Follows a family from `start`, away from `behind`, a point on the tangent just before it.

    Iterating yields new members until the family ends; `end` then says why. `members` and `arclengths`
    begin with `behind` and `start`, neither of which need be a true member.
    """

    def __init__(self, problem: Problem[Member], behind: Member, start: Member, steps: Steps) -> None:
        self.problem, self.steps = problem, steps
        self.members = [behind, start]
        self.end: Refusal | None = None
        #: Indices of the members that were reached by hopping over a gap.
        self.hops: list[int] = []
        self._mesh: Hashable = None
        self._vectors: dict[int, np.ndarray] = {}
        self._basis = [1, 0]
        self._tangent: tuple[int, Hashable, np.ndarray] | None = None
        problem.adapt(start)
        self.arclengths = [-self._length(self._vector(1) - self._vector(0)), 0.0]

    def __iter__(self) -> Iterator[Member]:
        step = self.steps.first
        recent: list[float] = []
        failed_hops, hopped_from, refusal = 0, None, _STALLED
        while self.end is None:
            trial = self._attempt(self._basis, self.arclengths[-1] + step, room=0.1 * step)
            if isinstance(trial, _Trial):
                self._accept(trial, self._basis)
                if not recent and step == self.steps.first:
                    step = max(step, self.steps.largest / 4)
                recent = [*recent[1 - _RECENT :], trial.chord]
                # Just after a refusal, a longer step would only meet the same trouble.
                growth = _growth(trial) if refusal is _STALLED else min(1.0, _growth(trial))
                step = min(step * growth, self.steps.largest)
                yield trial.member
                refusal = _STALLED
            elif trial.final:
                self.end = trial
                return
            else:
                if trial.reason == refusal.reason == "jump" and len(self.members) > 3:
                    # The members behind mislead the predictor: go by the true tangent instead.
                    self._basis = self._basis[:1]
                refusal, step = trial, step / 2
            stalled = self.steps.hops and len(recent) > 1 and step < _STALL * (hopped_from or max(recent))
            if stalled and failed_hops < _MOST_FAILED_HOPS:
                if hop := self._hop(max(recent)):
                    step = min(max(recent), hop / 2)
                    recent, failed_hops, hopped_from = [step], 0, None
                    yield self.members[-1]
                else:
                    failed_hops, hopped_from = failed_hops + 1, step
            if step < self.steps.smallest:
                known = self.problem.obstacle(self.members[-1], self.members[-2]) if recent else None
                self.end = Refusal(known.reason, f"{known.detail}; {refusal.detail}") if known else refusal

    def retract(self, end: Refusal) -> None:
        """End the family before the member just yielded."""
        self.end = end
        del self.members[-1], self.arclengths[-1]
        self.hops = [index for index in self.hops if index < len(self.members)]

    def _hop(self, stride: float) -> float | None:
        """Reach past a gap from members far enough back not to be bent by it. The length that worked."""
        for length in (stride * factor for factor in _HOP_LENGTHS):
            basis: list[int] = []
            mark = self.arclengths[-1] - length / 2
            for index in range(len(self.members) - 1, 0, -1):
                if self.arclengths[index] <= mark and len(basis) < 4:
                    basis.append(index)
                    mark = self.arclengths[index] - length / 2
            if len(basis) < 2:
                break
            self.problem.adapt(self.members[basis[0]])
            trial = self._attempt(basis, self.arclengths[-1] + length, room=0.2 * length)
            if isinstance(trial, _Trial):
                self.hops.append(len(self.members))
                self._accept(trial, basis)
                return length
        self.problem.adapt(self.members[-1])
        return None

    def _accept(self, trial: _Trial[Member], basis: list[int]) -> None:
        self.arclengths.append(self.arclengths[basis[0]] + trial.chord)
        self.members.append(trial.member)
        self._basis = [len(self.members) - 1, *basis][:_PREDICTOR_POINTS]
        if len(self._basis) > 3 and 0 in self._basis:
            self._basis.remove(0)
        self._vectors = {index: self._vectors[index] for index in basis if index in self._vectors}
        self.problem.adapt(trial.member)

    def _vector(self, index: int) -> np.ndarray:
        if self._mesh != self.problem.mesh:
            self._mesh, self._vectors = self.problem.mesh, {}
        if index not in self._vectors:
            self._vectors[index] = self.problem.vector(self.members[index])
        return self._vectors[index]

    def _length(self, change: np.ndarray) -> float:
        return float(np.sqrt(change**2 @ self.problem.weights))

    def _predictor(self, basis: Sequence[int], near: float) -> Predictor:
        if len(basis) == 1:
            z, arclength = self._vector(basis[0]), self.arclengths[basis[0]]
            if self._tangent is None or self._tangent[:2] != (basis[0], self._mesh):
                self._tangent = basis[0], self._mesh, self.problem.tangent(z, z - self._vector(basis[0] - 1))
            line = np.array([z, z - self._tangent[2]])
            return Predictor(np.array([arclength, arclength - 1]), line, self.problem.weights, near)
        points = np.array([self._vector(index) for index in basis])
        return Predictor(np.array([self.arclengths[i] for i in basis]), points, self.problem.weights, near)

    def _attempt(
        self,
        basis: Sequence[int],
        arclength: float,
        room: float = 0.0,
        pin: Callable[[np.ndarray], Plane] | None = None,
    ) -> _Trial[Member] | Refusal:
        """Predict from the members in `basis`, correct, and have the problem review the result."""
        problem, draft, drift, contraction = self.problem, None, None, 0.0
        while True:
            predictor = self._predictor(basis, arclength)
            if room:
                point, tangent = predictor(arclength)
                arclength, room = arclength + problem.nudge(point, tangent, room), 0.0
            guess, tangent = predictor(arclength)
            plane = pin(guess) if pin else Plane(guess, problem.weights * tangent / self._length(tangent))
            previous = self._vector(basis[0])
            result = newton(
                problem.system(plane, previous), guess if draft is None else problem.vector(draft)
            )
            if not result.converged:
                if problem.ease(result.residual):
                    continue
                return Refusal(
                    "no_convergence", f"Newton's method stopped at a residual of {result.residual:.1e}"
                )
            # Between two members, the step is taken to be the distance to the farther.
            origin = basis[0] if arclength > self.arclengths[max(basis)] else basis[1]
            reach = abs(arclength - self.arclengths[origin])
            if drift is None:
                contraction = result.contraction
            drift = self._length(result.z - guess) / reach
            if drift > _DRIFT_LIMIT:
                return Refusal("jump", "the correction strayed far enough to reach another family")
            chord = self._length(result.z - previous)
            verdict = problem.review(result.z, self.members[basis[0]])
            if not isinstance(verdict, Again):
                return verdict if isinstance(verdict, Refusal) else _Trial(verdict, chord, drift, contraction)
            draft = verdict.draft

    def _around(self, arclength: float) -> list[int]:
        """The two members on either side of an arclength, the nearer first, then their neighbours."""
        after = min(max(int(np.searchsorted(self.arclengths, arclength)), 2), len(self.members) - 1)
        pair = sorted((after - 1, after), key=lambda index: abs(self.arclengths[index] - arclength))
        self.problem.adapt(self.members[after])
        return pair + [i for i in (after - 2, after + 1, after - 3, after + 2) if 0 < i < len(self.members)]

    def member_at(self, arclength: float) -> Member | Refusal:
        """The corrected member at any arclength within the stretch followed so far."""
        if arclength in self.arclengths[2:]:
            return self.members[self.arclengths.index(arclength)]
        trial = self._attempt(self._around(arclength), arclength)
        return trial if isinstance(trial, Refusal) else trial.member

    def locate(
        self, function: Callable[[Member], float], low: float, high: float
    ) -> tuple[float, Member | Refusal]:
        """Where `function` is zero, and the member there, between two arclengths at which its signs differ."""
        found: dict[float, Member | Refusal] = {}

        def value(arclength: float) -> float:
            member = found[arclength] = self.member_at(arclength)
            # A zero ends the search, which then returns the refusal.
            return 0.0 if isinstance(member, Refusal) else function(member)

        root = bracketed_root(value, low, high, 1e-13 * max(1.0, abs(high)))
        return root, found[root]

    def land(self, normal: Callable[[], np.ndarray], value: float, index: int) -> Member | Refusal:
        """The member with normal()·z = `value` exactly, between members `index - 1` and `index`."""
        low, high = self.arclengths[index - 1 : index + 1]
        middle = (low + high) / 2
        predictor = self._predictor(self._around(middle), middle)
        arclength = bracketed_root(
            lambda s: predictor(s)[0] @ normal() - value, low, high, 1e-9 * (high - low)
        )

        def pin(guess: np.ndarray) -> Plane:
            row = normal()
            return Plane(guess + row * (value - row @ guess) / (row @ row), row)

        trial = self._attempt(self._around(arclength), arclength, pin=pin)
        return trial if isinstance(trial, Refusal) else trial.member


def _growth(trial: _Trial[Member]) -> float:
    strain = max(trial.drift / _DRIFT_AIM, trial.contraction / _CONTRACTION_AIM, 1e-3)
    return min(2.0, max(0.5, strain**-0.33))
