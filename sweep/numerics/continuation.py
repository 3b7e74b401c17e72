"""Pseudo-arclength continuation (Keller 1977): the one engine behind every family."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from torusweep.numerics.newton import approach, newton
from torusweep.numerics.path import DRIFT_LIMIT, Path, Trial
from torusweep.numerics.problem import ArclengthConstraint, Member, Problem, Retry, Termination

_PREDICTOR_POINTS = 6
# The step size is steered to these.
_DRIFT_AIM, _CONTRACTION_AIM = 0.03, 0.15
# A family has stalled when its step is this fraction of the longest among its last few.
_STALL, _RECENT = 0.2, 10
_MAX_FAILED_HOPS = 2
_LEAP_DRIFT = 0.8
_HOP_LENGTHS = (0.5, 1.0, 2.0, 4.0, 8.0)
_STALLED = Termination("stalled", "the step shrank below its limit")


@dataclass(frozen=True)
class Steps:
    """Bounds on the step, in arclength. The `first` step may be far shorter than the rest.

    With `hops`, a family that stalls tries to reach past the trouble.
    """

    first: float
    largest: float
    smallest: float
    cross_gaps: bool = False
    #: The former name of `cross_gaps`.
    hops: bool = False

    def __post_init__(self) -> None:
        for name in ("cross_gaps", "hops"):
            object.__setattr__(self, name, self.cross_gaps or self.hops)


class Continuation(Path[Member]):
    """Follows a family from `start`, away from `behind`, a point on the tangent just before it.

    Iterating yields new members until the family ends; `end` then says why. `members` and `arclengths`
    begin with `behind` and `start`, neither of which need be a true member. Without an `exact_tangent`, as at
    a bifurcation, the first member may lie in quite another direction.
    """

    def __init__(
        self,
        problem: Problem[Member],
        behind: Member,
        start: Member,
        steps: Steps,
        exact_tangent: bool = True,
    ) -> None:
        super().__init__(problem, [behind, start], [], seeds=2)
        self.steps, self._exact_tangent = steps, exact_tangent
        self.end: Termination | None = None
        self._basis = [1, 0]
        problem.adapt(start)
        self.arclengths += [-self._length(self._vector(1) - self._vector(0)), 0.0]

    def __iter__(self) -> Iterator[Member]:
        step = self.steps.first
        recent: list[float] = []
        longest = step / 100
        failed_hops, hopped_from, refusal = 0, None, _STALLED
        while self.end is None:
            self.problem.adapt(self.members[-1])
            limit = DRIFT_LIMIT if self._exact_tangent or recent else 100.0
            trial = self._attempt(self._basis, self.arclengths[-1] + step, 0.1 * step, drift_limit=limit)
            if isinstance(trial, Trial):
                self._accept(trial, self._basis)
                if not recent and step == self.steps.first:
                    step = max(step, self.steps.largest / 4)
                longest = max(longest, trial.chord)
                recent = [*recent[1 - _RECENT :], trial.chord]
                # Just after a refusal, a longer step would only meet the same trouble.
                growth = _growth(trial) if refusal is _STALLED else min(1.0, _growth(trial))
                step = min(step * growth, self.steps.largest)
                yield trial.member
                refusal = _STALLED
            else:
                if trial.reason == refusal.reason == "jump" and len(self.members) > 2:
                    # The members behind mislead the predictor: go by the true tangent instead.
                    self._basis = self._basis[:1]
                refusal, step = trial, step / (6 if trial.hard_limit else 2)
            stalled = (
                self.steps.cross_gaps and len(recent) > 1 and step < _STALL * (hopped_from or max(recent))
            )
            if (
                stalled
                and failed_hops < _MAX_FAILED_HOPS
                and self.problem.may_cross_gap(refusal, self.members[-1], self.members[-2])
            ):
                if hop := self._leap() or self._hop(max(recent)):
                    step = min(max(recent), hop / 2)
                    recent, failed_hops, hopped_from = [step], 0, None
                    yield self.members[-1]
                else:
                    failed_hops, hopped_from = failed_hops + 1 + refusal.hard_limit, step
            # A family far smaller than its first step is still followed.
            if step < min(self.steps.smallest * (4 if refusal.hard_limit else 1), longest / 10):
                self.end = (
                    self.problem.explain(refusal, self.members[-1], self.members[-2]) if recent else refusal
                )

    def retract(self, end: Termination) -> None:
        """End the family before the member just yielded."""
        self.end = end
        del self.members[-1], self.arclengths[-1]
        self._vectors = {}
        self.gaps = [index for index in self.gaps if index < len(self.members)]

    def cut(self, arclength: float) -> None:
        """Drop what lies beyond an arclength, and put a last member there."""
        last, kept = self.member_at(arclength), max(int(np.searchsorted(self.arclengths, arclength)), 3)
        del self.members[kept:], self.arclengths[kept:]
        self._vectors = {}
        if not isinstance(last, Termination) and arclength > self.arclengths[-1]:
            self.members.append(last)
            self.arclengths.append(arclength)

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
            self.problem.refine_for_poor_guess(self.members[basis[0]])
            trial = self._attempt(basis, self.arclengths[-1] + length, room=0.2 * length)
            if isinstance(trial, Trial):
                self.gaps.append(len(self.members))
                self._accept(trial, basis)
                return length
        return None

    def _leap(self) -> float | None:
        """Reach past a gap from the problem's own guesses. The length that worked."""
        problem = self.problem
        for guess, behind, twin in problem.reflected_guesses(self.members):
            problem.refine_for_poor_guess(twin)
            verdict: Member | Retry[Member] | Termination = Retry(guess)
            while isinstance(verdict, Retry):
                z, near = problem.vector(guess), problem.vector(twin)
                plane = ArclengthConstraint(z, problem.weights * (z - problem.vector(behind)))
                system = problem.system(plane, z)
                start = approach(system, z) if verdict.draft is guess else problem.vector(verdict.draft)
                if start is None:
                    break
                result = newton(system, start)
                length = self._length(z - near)
                if not result.converged or self._length(result.z - z) > _LEAP_DRIFT * length:
                    break
                verdict = problem.accept_solution(system, result.z, twin)
            if not isinstance(verdict, Retry | Termination):
                self.gaps.append(len(self.members))
                self._behind[len(self.members)] = guess, behind
                self._basis = [len(self.members)]
                self.members.append(verdict)
                self.arclengths.append(self.arclengths[-1] + length)
                return length / 4
        return None

    def _accept(self, trial: Trial[Member], basis: list[int]) -> None:
        self.arclengths.append(self.arclengths[basis[0]] + trial.chord)
        self.members.append(trial.member)
        self._basis = [len(self.members) - 1, *basis][:_PREDICTOR_POINTS]
        if 0 in self._basis and (len(self._basis) > 3 or trial.drift > _DRIFT_AIM):
            self._basis.remove(0)
        self._vectors = {index: self._vectors[index] for index in basis if index in self._vectors}


def _growth(trial: Trial[Member]) -> float:
    strain = max(trial.drift / _DRIFT_AIM, trial.contraction / _CONTRACTION_AIM, 1e-3)
    return min(2.0, max(0.5, strain**-0.33))
