"""The best torus of a family (after Lujan 2023, chapter 6), by scipy's SLSQP over the frequencies."""

import math
from collections.abc import Mapping

import numpy as np

from torusweep.errors import InputError, number
from torusweep.numerics.problem import Termination
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import MAX_NODES, TOLERANCE, Accuracy
from torusweep.tori.branch import continue_tori
from torusweep.tori.search.characteristics import Measure, gradients, measure_of, reach_of
from torusweep.tori.search.reaching import Miss, reach
from torusweep.tori.search.targeting import UNRESOLVED, UnreachableError
from torusweep.tori.torus import Torus

Bounds = Mapping[str | Measure, float]

_MAX_ROUNDS = 60
# In units of frequency: the widest box for one round, and how far outside a constraint still meets it.
_WIDEST, _FEASIBLE = 0.03, 1e-7


class _OffTheFamilyError(Exception):
    pass


def optimise(
    start: Orbit | Torus,
    objective: str | Measure,
    *,
    maximise: bool = False,
    equal: Bounds | None = None,
    at_least: Bounds | None = None,
    at_most: Bounds | None = None,
    max_nodes: int = MAX_NODES,
    tolerance: float = TOLERANCE,
) -> Torus:
    """The torus near `start` at which `objective` is locally least, within the constraints.

    The objective and the constraints' keys are characteristics, named as for `torus_at`, or any smooth functions
    of a torus. If the best lies where the family ends, the result is the last torus found before that edge.
    """
    if isinstance(start, Orbit):
        start = continue_tori(start, count=8, step=0.02)[-1]
    if not isinstance(start, Torus):
        raise InputError(f"start must be an orbit or a torus, not {type(start).__name__}")
    sides = [(1, equal), (1, at_least), (-1, at_most)]
    names = [
        key for key in (objective, *(key for _, each in sides for key in each or {})) if isinstance(key, str)
    ]
    if "omega2" in names and len(start.frequencies) < 3:
        raise InputError("only a 3-D torus has an omega2")
    if math.isnan(start.model.length_km) and any(name.endswith("_km") for name in names):
        raise InputError("a characteristic in kilometres needs a model with a length_km")
    terms = [(measure_of(objective), -1 if maximise else 1, 0.0)]
    terms += [
        (measure_of(key), sign, number(str(key), v))
        for sign, bounds in sides
        for key, v in (bounds or {}).items()
    ]
    search = _Search(start, terms, len(equal or {}), Accuracy.checked(tolerance, None, None, max_nodes))
    if not search.is_resolved(start):
        raise UnreachableError("the best objective", UNRESOLVED, start)
    best, width = start, _WIDEST / 3
    for _ in range(_MAX_ROUNDS):
        try:
            found, inside = search.within_a_box(best, width)
        except _OffTheFamilyError:
            if (width := width / 4) < 1e-5:
                break
            continue
        moved = np.abs(found.frequencies - best.frequencies).max()
        best, width = found, min(1.5 * width, _WIDEST)
        if moved < 1e-10 or (inside and search.violation(best) < _FEASIBLE):
            break
    if search.violation(best) > _FEASIBLE:
        raise UnreachableError("these constraints", search.refusal, best)
    return best


class _Search:
    """SLSQP trusts a function everywhere, but a family has edges and gaps. So each round stays within a small box."""

    def __init__(
        self, start: Torus, terms: list[tuple[Measure, int, float]], equalities: int, accuracy: Accuracy
    ) -> None:
        self._terms, self._equalities, self._accuracy = terms, equalities, accuracy
        self._known = [start]
        self._gradients: dict[int, np.ndarray] = {}
        self.refusal = Termination("infeasible", "nearby tori come no closer to meeting them")

    def _torus(self, frequencies: np.ndarray) -> Torus:
        near = min(self._known, key=lambda torus: np.linalg.norm(torus.frequencies - frequencies))
        if np.abs(near.frequencies - frequencies).max() < 1e-13:
            return near
        if isinstance(found := reach(near, frequencies, self._accuracy), Miss):
            self.refusal = found.refusal
            raise _OffTheFamilyError
        if np.isnan(self._values(found)).any():
            self.refusal = UNRESOLVED
            raise _OffTheFamilyError
        self._known.append(found)
        return found

    def is_resolved(self, torus: Torus) -> bool:
        """Whether every term has a value and a slope there. Those of stability may be NaN."""
        return not (np.isnan(self._values(torus)).any() or np.isnan(self._slopes(torus)).any())

    def _values(self, torus: Torus) -> np.ndarray:
        return np.array([sign * (measure(torus) - level) for measure, sign, level in self._terms])

    def _slopes(self, torus: Torus) -> np.ndarray:
        if id(torus) not in self._gradients:
            measures, signs, _ = zip(*self._terms, strict=True)
            self._gradients[id(torus)] = gradients(torus, measures) * np.array(signs)[:, None]
        return self._gradients[id(torus)]

    def _excesses(self, torus: Torus) -> np.ndarray:
        """How far each constraint is from being met, in frequency, and with the sign of its value."""
        distances = (self._values(torus) / (np.linalg.norm(self._slopes(torus), axis=1) + 1e-300))[1:]
        return np.append(distances[: self._equalities], np.minimum(distances[self._equalities :], 0))

    def violation(self, torus: Torus) -> float:
        return float(np.abs(self._excesses(torus)).max(initial=0.0))

    def within_a_box(self, centre: Torus, width: float) -> tuple[Torus, bool]:
        """The best torus in the box, and whether it is clear of the box's sides."""
        from scipy.optimize import minimize

        half = np.minimum(width, reach_of(centre) * width / _WIDEST)
        rates = self._slopes(centre) * half
        scales = np.linalg.norm(rates, axis=1) + 1e-300
        # Constraints that are out of reach are moved part of the way in, so that the round has a solution.
        excess = self._excesses(centre) * np.linalg.norm(self._slopes(centre)[1:], axis=1)
        needed = np.abs(np.linalg.lstsq(rates[1:][excess != 0], excess[excess != 0])[0]).max(initial=0.0)
        relaxed = np.append(self._values(centre)[0], excess * max(0.0, 1 - 0.7 / (needed + 1e-300)))

        def values(x: np.ndarray) -> np.ndarray:
            return (self._values(self._torus(centre.frequencies + half * x)) - relaxed) / scales

        def resolved(x: np.ndarray) -> Torus:
            torus = self._torus(centre.frequencies + half * x)
            if not self.is_resolved(torus):
                self.refusal = UNRESOLVED
                raise _OffTheFamilyError
            return torus

        def slopes(x: np.ndarray) -> np.ndarray:
            return self._slopes(resolved(x)) * half / scales[:, None]

        constraints = [
            {
                "type": "eq" if k <= self._equalities else "ineq",
                "fun": lambda x, k=k: values(x)[k],
                "jac": lambda x, k=k: slopes(x)[k],
            }
            for k in range(1, len(self._terms))
        ]
        result = minimize(
            lambda x: values(x)[0],
            np.zeros(len(half)),
            jac=lambda x: slopes(x)[0].copy(),
            method="SLSQP",
            bounds=[(-1, 1)] * len(half),
            constraints=constraints,
            options={"ftol": 1e-11, "maxiter": 20},
        )
        return resolved(result.x), bool(np.abs(result.x).max() < 0.999 and needed <= 0.7)
