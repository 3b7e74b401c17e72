"""Pseudo-arclength continuation (Keller 1977): the one engine behind every family."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from torusweep.numerics.newton import approach, newton
from torusweep.numerics.path import MAX_DRIFT, Path, Trial
from torusweep.numerics.problem import ArclengthConstraint, Member, Problem, Retry, Termination

#: A continuation's `members` begin with this many that were given to it, and not computed.
SEEDS = 2

# The predictor goes through this many members at most, and so is at most a quintic.
_MAX_PREDICTOR_POINTS = 6
# The point behind the start is no true member, so it guides only predictors through this many points or fewer.
_MAX_POINTS_WITH_SEED = 3
# From a bifurcation the first member may lie in any direction, so its drift is all but unlimited.
_MAX_FIRST_DRIFT = 100.0

# The step is steered to this drift and this contraction of Newton's method, both well short of failure.
_TARGET_DRIFT = 0.03
_TARGET_CONTRACTION = 0.15
# The step goes as this power of the difficulty, as if that grew with the cube of the step.
_GROWTH_EXPONENT = -0.33
# Keeps that power finite after a perfect prediction.
_MIN_DIFFICULTY = 1e-3
# The problem may change a step by this much of its length, to reach an easier member.
# With more room the members are spaced less evenly, and with less it has fewer to choose from.
_STEP_ROOM = 0.1
# After a cautious first step succeeds, the next is at least this much of the largest.
# With less, members crowd at the start; with more, the second step is likelier to fail.
_SECOND_STEP = 1 / 4
# A hard limit will not yield to a slightly shorter step. The step is divided by this, where it is otherwise halved,
_HARD_LIMIT_CUT = 6
# and the family ends at this multiple of the smallest step.
_HARD_LIMIT_SMALLEST = 4
# A family far smaller than its first step is still followed: it ends only when the step is also this many times
# shorter than its longest chord,
_MIN_SHRINKAGE = 10
# which before any member is found is taken to be this many times shorter than the first step.
_FIRST_CHORD_DIVISOR = 100

# A family has stalled when its step is this fraction of the longest among this many of its last chords.
_STALLED_FRACTION = 0.2
_RECENT_CHORDS = 10
# Attempts to cross one gap are costly, so there are few. A failure at a hard limit counts twice.
_MAX_FAILED_CROSSINGS = 2
# The width of a gap is not known, so extrapolations of these multiples of the recent step are tried in turn.
_EXTRAPOLATION_LENGTHS = (0.5, 1.0, 2.0, 4.0, 8.0)
# An extrapolation is at most a cubic, since higher orders swing widely so far from their points.
_MAX_EXTRAPOLATION_POINTS = 4
# The problem may change an extrapolation by this much of its length, since any member beyond the gap will do.
_EXTRAPOLATION_ROOM = 0.2
# A reflected guess that is corrected by more of its distance from its twin may have come back to this side.
_MAX_REFLECTION_DRIFT = 0.8
# Beyond a reflection there is only a tangent to predict from, so the stride is this much of the distance crossed.
_STRIDE_AFTER_REFLECTION = 1 / 4

_STALLED = Termination("stalled", "the step shrank below its limit")


@dataclass(frozen=True)
class Steps:
    """Bounds on the step, in arclength. The `first` step may be far shorter than the rest.

    With `cross_gaps`, a family that stalls, as at a resonance gap, tries to reach past the trouble.
    """

    first: float
    largest: float
    smallest: float
    _: KW_ONLY
    cross_gaps: bool = False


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
        *,
        exact_tangent: bool = True,
    ) -> None:
        super().__init__(problem, [behind, start], [], seeds=SEEDS)
        self.steps = steps
        self.end: Termination | None = None
        self._exact_tangent = exact_tangent
        # The members from which the next is predicted, the latest first.
        self._basis = [1, 0]
        problem.adapt(start)
        self.arclengths += [-self._length(self._vector(1) - self._vector(0)), 0.0]

    def set_steps(self, *, largest: float, first: float | None = None) -> None:
        """Change the largest step from here on, and perhaps the first step of each later iteration."""
        self.steps = replace(self.steps, largest=largest, first=self.steps.first if first is None else first)

    def __iter__(self) -> Iterator[Member]:
        step = self.steps.first
        recent_chords: list[float] = []
        longest_chord = step / _FIRST_CHORD_DIVISOR
        failed_crossings = 0
        step_at_failed_crossing = None
        # Why the last step failed, or `_STALLED` if it did not.
        failure = _STALLED
        while self.end is None:
            self.problem.adapt(self.members[-1])
            max_drift = MAX_DRIFT if self._exact_tangent or recent_chords else _MAX_FIRST_DRIFT
            trial = self._attempt(
                self._basis, self.arclengths[-1] + step, _STEP_ROOM * step, max_drift=max_drift
            )
            if isinstance(trial, Trial):
                self._accept(trial, self._basis)
                if not recent_chords and step == self.steps.first:
                    step = max(step, _SECOND_STEP * self.steps.largest)
                longest_chord = max(longest_chord, trial.chord)
                recent_chords = [*recent_chords[1 - _RECENT_CHORDS :], trial.chord]
                growth = _step_growth(trial)
                if failure is not _STALLED:
                    # Just after a failure, a longer step would only meet the same trouble.
                    growth = min(1.0, growth)
                step = min(step * growth, self.steps.largest)
                yield trial.member
                failure = _STALLED
            else:
                if trial.reason == failure.reason == "jump" and len(self.members) > SEEDS:
                    # The members behind mislead the predictor: go by the true tangent instead.
                    self._basis = self._basis[:1]
                failure = trial
                step = step / (_HARD_LIMIT_CUT if trial.hard_limit else 2)

            if (
                self.steps.cross_gaps
                and len(recent_chords) > 1
                and step < _STALLED_FRACTION * (step_at_failed_crossing or max(recent_chords))
                and failed_crossings < _MAX_FAILED_CROSSINGS
                and self.problem.may_cross_gap(failure, self.members[-1], self.members[-2])
            ):
                stride = self._cross_by_reflection() or self._cross_by_extrapolation(max(recent_chords))
                if stride:
                    step = min(max(recent_chords), stride / 2)
                    recent_chords = [step]
                    failed_crossings = 0
                    step_at_failed_crossing = None
                    yield self.members[-1]
                else:
                    failed_crossings += 2 if failure.hard_limit else 1
                    step_at_failed_crossing = step

            smallest = self.steps.smallest
            if failure.hard_limit:
                smallest *= _HARD_LIMIT_SMALLEST
            if step < min(smallest, longest_chord / _MIN_SHRINKAGE):
                if recent_chords:
                    failure = self.problem.explain(failure, self.members[-1], self.members[-2])
                self.end = failure

    def retract(self, end: Termination) -> None:
        """End the family before the member just yielded."""
        self.end = end
        del self.members[-1], self.arclengths[-1]
        self._vectors = {}
        self.gaps = [index for index in self.gaps if index < len(self.members)]

    def cut(self, arclength: float) -> None:
        """Drop what lies beyond an arclength, and put a last member there."""
        last = self.member_at(arclength)
        kept = max(int(np.searchsorted(self.arclengths, arclength)), SEEDS + 1)
        del self.members[kept:], self.arclengths[kept:]
        self._vectors = {}
        if not isinstance(last, Termination) and arclength > self.arclengths[-1]:
            self.members.append(last)
            self.arclengths.append(arclength)

    def _cross_by_extrapolation(self, stride: float) -> float | None:
        """Reach past a gap from members far enough back not to be bent by it. Return the length that worked."""
        for factor in _EXTRAPOLATION_LENGTHS:
            length = stride * factor
            basis = self._members_apart(length / 2)
            if len(basis) < 2:
                break
            self.problem.refine_for_poor_guess(self.members[basis[0]])
            trial = self._attempt(basis, self.arclengths[-1] + length, room=_EXTRAPOLATION_ROOM * length)
            if isinstance(trial, Trial):
                self.gaps.append(len(self.members))
                self._accept(trial, basis)
                return length
        return None

    def _members_apart(self, spacing: float) -> list[int]:
        """Pick members back from the end, each at least `spacing` from the end and from the one before."""
        basis: list[int] = []
        mark = self.arclengths[-1] - spacing
        for index in range(len(self.members) - 1, 0, -1):
            if self.arclengths[index] <= mark and len(basis) < _MAX_EXTRAPOLATION_POINTS:
                basis.append(index)
                mark = self.arclengths[index] - spacing
        return basis

    def _cross_by_reflection(self) -> float | None:
        """Reach past a gap from the problem's own guesses. Return a stride with which to go on."""
        for guess, behind, twin in self.problem.reflected_guesses(self.members):
            found = self._correct_reflection(guess, behind, twin)
            if found is None:
                continue
            member, length = found
            index = len(self.members)
            self.gaps.append(index)
            self._orientations[index] = guess, behind
            self._basis = [index]
            self.members.append(member)
            self.arclengths.append(self.arclengths[-1] + length)
            return _STRIDE_AFTER_REFLECTION * length
        return None

    def _correct_reflection(self, guess: Member, behind: Member, twin: Member) -> tuple[Member, float] | None:
        """Find the member near a reflected guess, and give it with the guess's distance from its `twin`."""
        problem = self.problem
        problem.refine_for_poor_guess(twin)
        draft = None
        while True:
            z = problem.vector(guess)
            length = self._length(z - problem.vector(twin))
            constraint = ArclengthConstraint(z, problem.weights * (z - problem.vector(behind)))
            system = problem.system(constraint, z)
            start = approach(system, z) if draft is None else problem.vector(draft)
            if start is None:
                return None
            result = newton(system, start)
            if not result.converged or self._length(result.z - z) > _MAX_REFLECTION_DRIFT * length:
                return None
            verdict = problem.accept_solution(system, result.z, twin)
            if isinstance(verdict, Termination):
                return None
            if not isinstance(verdict, Retry):
                return verdict, length
            draft = verdict.draft

    def _accept(self, trial: Trial[Member], basis: list[int]) -> None:
        self.arclengths.append(self.arclengths[basis[0]] + trial.chord)
        self.members.append(trial.member)
        self._basis = [len(self.members) - 1, *basis][:_MAX_PREDICTOR_POINTS]
        if 0 in self._basis and (len(self._basis) > _MAX_POINTS_WITH_SEED or trial.drift > _TARGET_DRIFT):
            self._basis.remove(0)
        self._vectors = {index: self._vectors[index] for index in basis if index in self._vectors}


def _step_growth(trial: Trial[Member]) -> float:
    """Choose the factor from one step to the next, between a half and two."""
    difficulty = max(trial.drift / _TARGET_DRIFT, trial.contraction / _TARGET_CONTRACTION, _MIN_DIFFICULTY)
    return min(2.0, max(0.5, difficulty**_GROWTH_EXPONENT))
