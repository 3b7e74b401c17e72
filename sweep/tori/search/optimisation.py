"""The best torus of a family (after Lujan 2023, chapter 6), by scipy's SLSQP over the frequencies."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from torusweep.errors import InputError, number
from torusweep.numerics.floats import TINY
from torusweep.numerics.problem import Termination
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.branch import continue_tori
from torusweep.tori.options import MAX_NODES, TOLERANCE
from torusweep.tori.search.gradients import Measure, frequency_scales, gradients, measure_of
from torusweep.tori.search.reaching import SEARCH_STEP, Miss, reach
from torusweep.tori.search.targeting import UNRESOLVED, UnreachableError
from torusweep.tori.torus import Torus

#: Levels of quantities, each given by its name or as a function. A mapping's key type is invariant, hence all three.
Bounds = Mapping[str, float] | Mapping[Measure, float] | Mapping[str | Measure, float]

#: From an orbit, the search starts this many tori away, since derivatives by frequency are singular at the orbit.
_FIRST_TORI = 8
#: The most boxes searched, which bounds the cost.
_MAX_ROUNDS = 60
#: The half-width of one round's box, in frequency. A family is nearly linear within the largest, and the search has
#: come to its edge at the least.
_MAX_WIDTH = 0.03
_FIRST_WIDTH = _MAX_WIDTH / 3
_MIN_WIDTH = 1e-5
#: The box grows gently after a round that succeeds, and shrinks sharply after one that leaves the family.
_WIDTH_GROWTH = 1.5
_WIDTH_SHRINKAGE = 4
#: How far outside a constraint still satisfies it, in frequency.
_MAX_VIOLATION = 1e-7
#: A round that changes the frequencies less than this has converged.
_MIN_PROGRESS = 1e-10
#: Frequencies this near to a known torus's are its own.
#: This allows only for rounding, so that a step of the optimiser always gets a new torus.
_SAME_FREQUENCIES = 1e-13
#: A constraint is moved to within this share of the box, which leaves room for its curvature.
_REACHABLE_SHARE = 0.7
#: A result beyond this share of the box lies on its side.
_INSIDE_SHARE = 0.999
#: The terms are scaled to change by about one across the box. The next round finishes what one leaves undone.
_SLSQP_OPTIONS = {"ftol": 1e-11, "maxiter": 20}


class _OffTheFamilyError(Exception):
    """SLSQP asked for frequencies at which no torus was found, or at which a term is unresolved."""


class _Term(NamedTuple):
    """The objective or a constraint, sign·(measure - level), which is to be least, zero or positive."""

    measure: Measure
    sign: int
    level: float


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
    """Find the torus of a family at which a quantity is locally least, within constraints.

    Parameters
    ----------
    start : Orbit or Torus
        A torus of the family, or an orbit that it surrounds, in a model with no forcing.
    objective : str or callable
        A quantity, named as for `torus_at`, or any smooth function of a torus.
    maximise : bool, default False
        Whether to seek the greatest value instead.
    equal, at_least, at_most : mapping, optional
        The constraints: from quantities, given as the `objective` is, to levels in their own units.
    max_nodes : int, default 161
        The most nodes along each angle that adaptation may use.
    tolerance : float, default 1e-9
        The largest invariance error between the nodes, nondimensional.

    Returns
    -------
    Torus
        The local optimum. If that lies where the family ends, this is the last torus found before that edge.

    Raises
    ------
    UnreachableError
        If no torus near `start` satisfies the constraints, or its stability is needed and unresolved.
    InputError
        If a quantity is unknown, or this torus or model has none.

    References
    ----------
    Lujan (2023), chapter 6.
    """
    if isinstance(start, Orbit):
        start = continue_tori(start, count=_FIRST_TORI, step=SEARCH_STEP)[-1]
    if not isinstance(start, Torus):
        raise InputError(f"start must be an orbit or a torus, not {type(start).__name__}")
    constraints: list[tuple[str | Measure, int, float]] = []
    for sign, bounds in ((1, equal), (1, at_least), (-1, at_most)):
        if bounds:
            constraints += [(key, sign, level) for key, level in bounds.items()]
    keys = [objective, *(key for key, _, _ in constraints)]
    names = [key for key in keys if isinstance(key, str)]
    if "omega2" in names and len(start.frequencies) < 3:
        raise InputError("only a 3-D torus has an omega2")
    if not start.model.has_length and any(name.endswith("_km") for name in names):
        raise InputError("a characteristic in kilometres needs a model with a length_km")
    terms = [_Term(measure_of(objective), -1 if maximise else 1, 0.0)]
    terms += [_Term(measure_of(key), sign, number(str(key), level)) for key, sign, level in constraints]
    accuracy = Accuracy.checked(tolerance, None, None, max_nodes)
    return _Search(start, terms, len(equal or {}), accuracy).run()


class _Search:
    """Rounds of SLSQP, each within a small box, since it trusts a function everywhere and a family has edges and gaps.

    The `terms` are the objective, then so many `equalities`, and then the inequalities.
    """

    def __init__(self, start: Torus, terms: list[_Term], equalities: int, accuracy: Accuracy) -> None:
        self._terms = terms
        self._equalities = equalities
        self._accuracy = accuracy
        self._known = [start]
        self._known_gradients: dict[Torus, np.ndarray] = {}
        self._termination = Termination("infeasible", "nearby tori come no closer to meeting them")

    def run(self) -> Torus:
        """Move the box until the best torus lies inside it."""
        best = self._known[0]
        if not self._is_resolved(best):
            raise UnreachableError("the best objective", UNRESOLVED, best)
        width = _FIRST_WIDTH
        for _ in range(_MAX_ROUNDS):
            try:
                found, is_inside = self._within_a_box(best, width)
            except _OffTheFamilyError:
                width /= _WIDTH_SHRINKAGE
                if width < _MIN_WIDTH:
                    break
                continue
            moved = np.abs(found.frequencies - best.frequencies).max()
            best = found
            width = min(_WIDTH_GROWTH * width, _MAX_WIDTH)
            if moved < _MIN_PROGRESS or (is_inside and self._violation(best) < _MAX_VIOLATION):
                break
        if self._violation(best) > _MAX_VIOLATION:
            raise UnreachableError("these constraints", self._termination, best)
        return best

    def _torus(self, frequencies: np.ndarray) -> Torus:
        near = min(self._known, key=lambda torus: np.linalg.norm(torus.frequencies - frequencies))
        if np.abs(near.frequencies - frequencies).max() < _SAME_FREQUENCIES:
            return near
        found = reach(near, frequencies, self._accuracy)
        if isinstance(found, Miss):
            self._termination = found.termination
            raise _OffTheFamilyError
        if np.isnan(self._values(found)).any():
            self._termination = UNRESOLVED
            raise _OffTheFamilyError
        self._known.append(found)
        return found

    def _is_resolved(self, torus: Torus) -> bool:
        """Whether every term has a value and a gradient at a torus. Those of stability may be NaN."""
        return not (np.isnan(self._values(torus)).any() or np.isnan(self._gradients(torus)).any())

    def _values(self, torus: Torus) -> np.ndarray:
        return np.array([term.sign * (term.measure(torus) - term.level) for term in self._terms])

    def _gradients(self, torus: Torus) -> np.ndarray:
        if torus not in self._known_gradients:
            signs = np.array([term.sign for term in self._terms])
            unsigned = gradients(torus, [term.measure for term in self._terms])
            self._known_gradients[torus] = unsigned * signs[:, None]
        return self._known_gradients[torus]

    def _excesses(self, torus: Torus) -> np.ndarray:
        """How far each constraint is from being satisfied, in frequency, and with the sign of its value."""
        distances = (self._values(torus) / (np.linalg.norm(self._gradients(torus), axis=1) + TINY))[1:]
        return np.append(distances[: self._equalities], np.minimum(distances[self._equalities :], 0))

    def _violation(self, torus: Torus) -> float:
        return float(np.abs(self._excesses(torus)).max(initial=0.0))

    def _within_a_box(self, centre: Torus, width: float) -> tuple[Torus, bool]:
        """The best torus in the box, and whether it is clear of the box's sides, with no constraint relaxed."""
        from scipy.optimize import minimize

        half_widths = np.minimum(width, frequency_scales(centre) * width / _MAX_WIDTH)
        rates = self._gradients(centre) * half_widths
        scales = np.linalg.norm(rates, axis=1) + TINY
        # Constraints that are out of reach are moved part of the way in, so that the round has a solution.
        excess = self._excesses(centre) * np.linalg.norm(self._gradients(centre)[1:], axis=1)
        violated = excess != 0
        boxes_needed = np.abs(np.linalg.lstsq(rates[1:][violated], excess[violated])[0]).max(initial=0.0)
        relaxation = max(0.0, 1 - _REACHABLE_SHARE / (boxes_needed + TINY))
        offsets = np.append(self._values(centre)[0], excess * relaxation)

        def values(x: np.ndarray) -> np.ndarray:
            return (self._values(self._torus(centre.frequencies + half_widths * x)) - offsets) / scales

        def resolved(x: np.ndarray) -> Torus:
            torus = self._torus(centre.frequencies + half_widths * x)
            if not self._is_resolved(torus):
                self._termination = UNRESOLVED
                raise _OffTheFamilyError
            return torus

        def jacobian(x: np.ndarray) -> np.ndarray:
            return self._gradients(resolved(x)) * half_widths / scales[:, None]

        constraints = [
            {
                "type": "eq" if k <= self._equalities else "ineq",
                "fun": lambda x, k=k: values(x)[k],
                "jac": lambda x, k=k: jacobian(x)[k],
            }
            for k in range(1, len(self._terms))
        ]
        result = minimize(
            lambda x: values(x)[0],
            np.zeros(len(half_widths)),
            jac=lambda x: jacobian(x)[0].copy(),
            method="SLSQP",
            bounds=[(-1, 1)] * len(half_widths),
            constraints=constraints,
            options=_SLSQP_OPTIONS,
        )
        is_inside = np.abs(result.x).max() < _INSIDE_SHARE and boxes_needed <= _REACHABLE_SHARE
        return resolved(result.x), bool(is_inside)
