"""Continuation in a model's settings, for any problem that can change its model."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Generic

import numpy as np

from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.newton import Solve, System
from torusweep.numerics.problem import ArclengthConstraint, Member, Problem, Retry, Termination
from torusweep.orbits.model_problem import FlowSystem, ModelProblem

# The whole change of the settings counts for this much arclength, so that it takes several of the steps below
# even where the solution hardly moves.
_SETTINGS_ARCLENGTH = 0.2
_STEPS = Steps(first=0.002, largest=0.03, smallest=2e-5)
# Bounds the work on solutions that wander without arriving.
_MAX_STEPS = 400
# The first step changes the settings alone, as if from this far before the start.
_FRACTION_BEHIND = -1e-4
# A step that is predicted to get this far goes to the very end instead, so that no tiny step is left.
_LAST_STEP_FRACTION = 0.995
# A fraction above this is one, but for rounding.
_ARRIVAL_FRACTION = 1 - 1e-12
# Solutions that end before this much of their furthest progress have turned back at a fold.
_FOLD_RETREAT = 0.8
# The finite difference by the fraction. It only steers Newton's method, so its error does not reach the result.
_DIFFERENCE_STEP = 1e-6
# Newton's method asks again only for the models of its last few points.
_MAX_CACHED_MODELS = 4

#: The end of a continuation that reaches its last model.
ARRIVED = Termination("arrived", "the model asked for is reached")


@dataclass(frozen=True, eq=False)
class HomotopyPoint(Generic[Member]):
    """An orbit or a torus of the model that lies this `fraction` of the way from the first to the last."""

    fraction: float
    solution: Member


def reduced(model: Model, other: Model) -> Model:
    """Give `model` the numbers of `other`, and put whatever `other` lacks at its unperturbed limit."""
    own = model.spec()
    shared = {
        key: value
        for key, value in other.spec().items()
        if key in own and np.asarray(value).dtype == float and np.shape(value) == np.shape(own[key])
    }
    return model.replace(**model.unperturbed_limit | shared)


def changed_settings(first: Model, last: Model) -> list[str]:
    """List the settings that two models both have, with different values."""
    return [key for key, value in last.spec().items() if first.spec().get(key, value) != value]


class Homotopy(Problem[HomotopyPoint[Member]]):
    """One member of a family, followed as the model's settings change in a straight line.

    The unknowns are those of the inner problem, and then the fraction of the way.

    Parameters
    ----------
    inner : ModelProblem
        The family. It is told of each new model by `set_model`, and its systems by `set_flow`.
    constraint_at : callable
        From a guess at the inner unknowns to the constraint that picks the member, as by its period.
    first, last : Model
        The models at the two ends.
    """

    def __init__(
        self,
        inner: ModelProblem[Member],
        constraint_at: Callable[[np.ndarray], ArclengthConstraint],
        first: Model,
        last: Model,
    ) -> None:
        self.rescales = inner.rescales
        self._inner = inner
        self._constraint_at = constraint_at
        self._last = last
        self._ranges = {
            key: np.array([first.spec()[key], last.spec()[key]]) for key in changed_settings(first, last)
        }
        self._model_at = lru_cache(maxsize=_MAX_CACHED_MODELS)(self._interpolate_model)

    def _interpolate_model(self, fraction: float) -> Model:
        if fraction > _ARRIVAL_FRACTION:
            return self._last
        settings = {
            key: (start + fraction * (end - start)).tolist() for key, (start, end) in self._ranges.items()
        }
        return self._last.replace(**settings)

    @property
    def mesh(self) -> Hashable:
        """The inner problem's mesh."""
        return self._inner.mesh

    @property
    def weights(self) -> np.ndarray:
        """The inner problem's metric, and then the weight of the fraction."""
        return np.append(self._inner.weights, _SETTINGS_ARCLENGTH**2)

    def vector(self, member: HomotopyPoint[Member]) -> np.ndarray:
        """Write a point as the inner problem's unknowns, and then its fraction."""
        return np.append(self._inner.vector(member.solution), member.fraction)

    def adapt(self, member: HomotopyPoint[Member]) -> None:
        """Have the inner problem choose its mesh for a neighbour of this point."""
        self._inner.adapt(member.solution)

    def fall_back(self, residual: float) -> bool:
        """Have the inner problem move to an easier mesh, and tell whether there is one."""
        return self._inner.fall_back(residual)

    def adjust_step(self, point: np.ndarray, tangent: np.ndarray, room: float) -> float:
        """Keep a step from passing the last model, beyond which the settings may make no sense."""
        return (1 - point[-1]) / tangent[-1] if point[-1] + room * tangent[-1] > 1 else 0.0

    def system(self, constraint: ArclengthConstraint, previous: np.ndarray) -> "_BorderedSystem":
        """Border the inner problem's equations with the constraint, or near the end with a fraction of one."""
        if constraint.point[-1] > _LAST_STEP_FRACTION:
            along_the_fraction = np.append(np.zeros(len(previous) - 1), 1.0)
            constraint = ArclengthConstraint(np.append(constraint.point[:-1], 1.0), along_the_fraction)
        inner = self._inner.system(self._constraint_at(constraint.point[:-1]), previous[:-1])
        return _BorderedSystem(inner, self._model_at, constraint)

    def accept_step(
        self, z: np.ndarray, previous: HomotopyPoint[Member]
    ) -> HomotopyPoint[Member] | Retry[HomotopyPoint[Member]] | Termination:
        """Move the inner problem to the model of a converged vector, and have it judge the solution there."""
        self._inner.set_model(self._model_at(z[-1]))
        return _at_fraction(z[-1], self._inner.accept_step(z[:-1], previous.solution))

    def accept_solution(
        self, system: System, z: np.ndarray, previous: HomotopyPoint[Member]
    ) -> HomotopyPoint[Member] | Retry[HomotopyPoint[Member]] | Termination:
        """Judge a solution as `accept_step` does, and hand the inner problem its own part of the system."""
        assert isinstance(system, _BorderedSystem)
        self._inner.set_model(self._model_at(z[-1]))
        return _at_fraction(z[-1], self._inner.accept_solution(system.inner, z[:-1], previous.solution))

    def follow(self, start: Member) -> tuple[list[Member], Termination]:
        """Continue a solution of the first model. Give those after it, and `ARRIVED` or why they end short."""
        behind = HomotopyPoint(_FRACTION_BEHIND, start)
        path = Continuation(self, behind, HomotopyPoint(0.0, start), _STEPS, exact_tangent=False)
        solutions = []
        for point in islice(path, _MAX_STEPS):
            solutions.append(point.solution)
            if point.fraction > _ARRIVAL_FRACTION:
                return solutions, ARRIVED
        furthest = max(point.fraction for point in path.members)
        progress = f"{furthest:.1%} of the way in {' and '.join(self._ranges)}"
        if path.members[-1].fraction < _FOLD_RETREAT * furthest:
            return solutions, Termination("fold", f"the solutions turn back at {progress}")
        end = path.end or Termination("count", f"{_MAX_STEPS} steps taken")
        return solutions, Termination(end.reason, f"at {progress}; {end.detail}")


def _at_fraction(
    fraction: float, verdict: Member | Retry[Member] | Termination
) -> HomotopyPoint[Member] | Retry[HomotopyPoint[Member]] | Termination:
    """Turn the inner problem's verdict into the homotopy's."""
    if isinstance(verdict, Termination):
        return verdict
    if isinstance(verdict, Retry):
        return Retry(HomotopyPoint(fraction, verdict.draft))
    return HomotopyPoint(fraction, verdict)


class _BorderedSystem:
    """The inner system with one more unknown and one more equation, solved by block elimination (Keller 1977)."""

    def __init__(
        self, inner: FlowSystem, model_at: Callable[[float], Model], constraint: ArclengthConstraint
    ) -> None:
        self.inner = inner
        self.target = inner.target
        self.acceptable = inner.acceptable
        self._model_at = model_at
        self._point = constraint.point
        self._normal = constraint.normal / np.abs(constraint.normal).sum()

    def residual(self, z: np.ndarray) -> np.ndarray:
        """Evaluate the constraint, and then the inner equations in the model of the fraction `z[-1]`."""
        try:
            self.inner.set_flow(self._model_at(z[-1]).flow)
        except InputError:
            return np.full(1, np.nan)
        return np.append(self._normal @ (z - self._point), self.inner.residual(z[:-1]))

    def factorise(self, z: np.ndarray) -> Solve:
        """Give a function that applies the inverse of the Jacobian, whose last column is a finite difference."""
        # The difference is taken towards the middle, where the settings are sure to make sense.
        change = _DIFFERENCE_STEP if z[-1] < 0.5 else -_DIFFERENCE_STEP
        displaced = self.residual(np.append(z[:-1], min(z[-1], 1.0) + change))
        # This comes second, so that it leaves the inner system with the flow at `z`, which is the one to factorise.
        here = self.residual(z)
        solve = self.inner.factorise(z[:-1])
        by_fraction = (displaced - here) / change
        along = np.append(-solve(by_fraction[1:]), 1.0)

        def solve_bordered(residual: np.ndarray) -> np.ndarray:
            step = np.append(solve(residual[1:]), 0.0)
            return step + along * (residual[0] - self._normal @ step) / (self._normal @ along)

        return solve_bordered
