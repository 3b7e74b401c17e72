"""Continuation in a model's settings, for any problem that the engine can follow."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.newton import Solve, System
from torusweep.numerics.problem import ArclengthConstraint, Problem, Retry, Termination

# The whole change of the settings counts for this much arclength.
_SPAN = 0.2
_STEPS = Steps(first=0.002, largest=0.03, smallest=2e-5)
_MAX_STOPS, _DIFFERENCE = 400, 1e-6
ARRIVED = Termination("arrived", "the model asked for is reached")


@dataclass(frozen=True, eq=False)
class Stop:
    """An orbit or a torus, this `fraction` of the way."""

    fraction: float
    item: Any


def reduced(model: Model, other: Model) -> Model:
    """`model` with the numbers of `other`, and with whatever `other` lacks vanished."""
    own, theirs = model.spec(), other.spec()
    shared = {
        key: v
        for key, v in theirs.items()
        if key in own and np.asarray(v).dtype == float and np.shape(v) == np.shape(own[key])
    }
    return model.replace(**model.unperturbed_limit | shared)


def changed_settings(first: Model, last: Model) -> list[str]:
    return [key for key, value in last.spec().items() if first.spec().get(key, value) != value]


class Homotopy(Problem[Stop]):
    """The members of `inner` that lie on the plane `pin(z)`, as its model goes from `first` to `last` in a
    straight line.

    `inner` reads its attribute `model`, and its systems their attribute `flow`.
    """

    def __init__(
        self, inner: Any, pin: Callable[[np.ndarray], ArclengthConstraint], first: Model, last: Model
    ) -> None:
        self.inner, self._pin, self._last, self.rescales = inner, pin, last, inner.rescales
        self._ends = {
            key: np.array([m.spec()[key] for m in (first, last)]) for key in changed_settings(first, last)
        }
        self.model_at = lru_cache(maxsize=4)(self._model_at)

    def _model_at(self, fraction: float) -> Model:
        if fraction > 1 - 1e-12:
            return self._last
        return self._last.replace(
            **{key: (a + fraction * (b - a)).tolist() for key, (a, b) in self._ends.items()}
        )

    @property
    def mesh(self) -> Hashable:
        return self.inner.mesh

    @property
    def weights(self) -> np.ndarray:
        return np.append(self.inner.weights, _SPAN**2)

    def vector(self, member: Stop) -> np.ndarray:
        return np.append(self.inner.vector(member.item), member.fraction)

    def adapt(self, member: Stop) -> None:
        self.inner.adapt(member.item)

    def fall_back(self, residual: float) -> bool:
        return self.inner.fall_back(residual)

    def adjust_step(self, point: np.ndarray, tangent: np.ndarray, room: float) -> float:
        """Never past the end, where the settings may make no sense."""
        return (1 - point[-1]) / tangent[-1] if point[-1] + room * tangent[-1] > 1 else 0.0

    def system(self, plane: ArclengthConstraint, previous: np.ndarray) -> "_Bordered":
        if plane.point[-1] > 0.995:
            plane = ArclengthConstraint(
                np.append(plane.point[:-1], 1.0), np.append(np.zeros(len(previous) - 1), 1.0)
            )
        return _Bordered(self, self.inner.system(self._pin(plane.point[:-1]), previous[:-1]), plane)

    def accept_step(self, z: np.ndarray, previous: Stop) -> Stop | Retry[Stop] | Termination:
        self._set_model(z[-1])
        return self._at(z, self.inner.accept_step(z[:-1], previous.item))

    def accept_solution(
        self, system: System, z: np.ndarray, previous: Stop
    ) -> Stop | Retry[Stop] | Termination:
        assert isinstance(system, _Bordered)
        self._set_model(z[-1])
        return self._at(z, self.inner.accept_solution(system._inner, z[:-1], previous.item))

    def _set_model(self, fraction: float) -> None:
        if hasattr(self.inner, "set_model"):
            self.inner.set_model(self.model_at(fraction))
        else:
            self.inner.model = self.model_at(fraction)

    def _at(self, z: np.ndarray, verdict: Any) -> Stop | Retry[Stop] | Termination:
        if isinstance(verdict, Retry):
            return Retry(Stop(z[-1], verdict.draft))
        return verdict if isinstance(verdict, Termination) else Stop(z[-1], verdict)

    def follow(self, start: Any) -> tuple[list[Any], Termination]:
        path, items = (
            Continuation(self, Stop(-1e-4, start), Stop(0.0, start), _STEPS, exact_tangent=False),
            [],
        )
        stops: Iterable[Stop] = islice(path, _MAX_STOPS)
        for stop in stops:
            items.append(stop.item)
            if stop.item.model is self._last:
                return items, ARRIVED
        fractions = [stop.fraction for stop in path.members]
        way = f"{max(fractions):.1%} of the way in {' and '.join(self._ends)}"
        if fractions[-1] < 0.8 * max(fractions):
            return items, Termination("fold", f"the solutions turn back at {way}")
        end = path.end or Termination("count", f"{_MAX_STOPS} steps taken")
        return items, Termination(end.reason, f"at {way}; {end.detail}")


class _Bordered:
    """The inner system with one more unknown and one more equation, solved by block elimination (Keller 1977)."""

    def __init__(self, problem: Homotopy, inner: Any, plane: ArclengthConstraint) -> None:
        self._problem, self._inner, self.target, self.acceptable = (
            problem,
            inner,
            inner.target,
            inner.acceptable,
        )
        self._point, self._normal = plane.point, plane.normal / np.abs(plane.normal).sum()

    def residual(self, z: np.ndarray) -> np.ndarray:
        try:
            flow = self._problem.model_at(z[-1]).flow
        except InputError:
            return np.full(1, np.nan)
        if hasattr(self._inner, "set_flow"):
            self._inner.set_flow(flow)
        else:
            self._inner.flow = flow
        return np.append(self._normal @ (z - self._point), self._inner.residual(z[:-1]))

    def factorise(self, z: np.ndarray) -> Solve:
        change = _DIFFERENCE if z[-1] < 0.5 else -_DIFFERENCE
        rate = (self.residual(np.append(z[:-1], min(z[-1], 1.0) + change)) - self.residual(z)) / change
        solve = self._inner.factorise(z[:-1])
        along = np.append(-solve(rate[1:]), 1.0)

        def solve_bordered(residual: np.ndarray) -> np.ndarray:
            step = np.append(solve(residual[1:]), 0.0)
            return step + along * (residual[0] - self._normal @ step) / (self._normal @ along)

        return solve_bordered
