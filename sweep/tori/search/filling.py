"""Tori at many nearby frequencies, each reached from the nearest torus known by then."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from torusweep.numerics.problem import Termination
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.analysis.contact import surface_impact
from torusweep.tori.resonance import irrationality, nearby_resonance
from torusweep.tori.search.reaching import Miss, follow_line
from torusweep.tori.solvers.tangents import step_to
from torusweep.tori.torus import Torus

#: In cells: how far a step may reach from a given torus, which lies anywhere, and from a new one, which lies on the
#: grid and needs only its eight neighbours.
_SEED_REACH = 3.0
_REACH = 1.9
#: The most starts from which one goal is tried.
_MAX_TRIES = 2
#: Continuation costs many steps, which is worth it only for small tori, whose frequencies hardly tell their size.
_MAX_CONTINUATION_NODES = 40

#: A step costs its length in cells. One across a resonance costs this much more than any on the same side.
_RESONANCE_PENALTY = 5
#: A goal that has failed costs this much more, so that it waits until more of its neighbours are known.
_FAILURE_PENALTY = 3
#: So many nodes of the start cost as much as one cell, so that smooth tori come first.
_NODES_PER_CELL = 200
#: The table of costs grows by so many rows at once, as it has one for every torus found.
_ROWS_PER_BLOCK = 64

#: Resonances p/q with q up to this order open gaps that one step does not cross.
_STRONG_ORDER = 12
#: In frequency: how far short of a resonance the first crossing starts, and then another.
_CROSSING_DISTANCES = (0.01, 0.04)
#: A crossing starts from a torus with under this share of the most nodes, since it needs more near the resonance.
_MAX_CROSSING_NODE_SHARE = 0.6

#: The changes of ω1 among which the most irrational is chosen, as shares of the room allowed.
_CANDIDATES = np.linspace(-1, 1, 17)
#: The highest order of resonance from which a goal is kept away.
_AVOIDED_ORDER = 40


def fill(
    seeds: Sequence[Torus],
    goals: np.ndarray,
    cell: float,
    accuracy: Accuracy,
    min_periapsis_km: float | None = None,
) -> dict[int, Torus | Termination]:
    """Find the 2-D tori at many pairs of frequencies, by a flood fill from known ones.

    Parameters
    ----------
    seeds : sequence of Torus
        The known tori.
    goals : ndarray of shape (goals, 2)
        The frequencies wanted.
    cell : float
        Their spacing.
    accuracy : Accuracy
        That of the new tori.
    min_periapsis_km : float, optional
        The fill stops at tori that pass closer.

    Returns
    -------
    dict
        By the index of each goal that was tried, its torus or why there is none.
    """
    return _FloodFill(goals, cell, accuracy, min_periapsis_km).run(seeds)


def most_irrational(frequencies: np.ndarray, room: float) -> np.ndarray:
    """Each pair of frequencies, with its ω1 moved by up to `room` to keep away from resonances."""
    options = frequencies[:, 1:] + room * _CANDIDATES
    rho = 2 * np.pi * (options / frequencies[:, :1])[..., None]
    best = irrationality(rho, _AVOIDED_ORDER).argmax(axis=1)
    return np.column_stack([frequencies[:, 0], options[np.arange(len(best)), best]])


def _strong_resonances(low: float, high: float) -> np.ndarray:
    """The resonant values of ω1/ω0 between two limits, in order."""
    fractions = {
        Fraction(p, q)
        for q in range(1, _STRONG_ORDER + 1)
        for p in range(math.ceil(low * q), math.floor(high * q) + 1)
    }
    return np.array(sorted(fractions), float)


class _FloodFill:
    """The state of `fill`, which always takes the cheapest step from a known torus to an open goal."""

    def __init__(
        self, goals: np.ndarray, cell: float, accuracy: Accuracy, min_periapsis_km: float | None
    ) -> None:
        self._goals = goals
        self._cell = cell
        self._accuracy = accuracy
        self._min_periapsis_km = min_periapsis_km
        self._sources: list[Torus] = []
        # The costs, for each source and goal, are a view of the first rows of the buffer.
        self._buffer = self._costs = np.empty((0, len(goals)))
        self._results: dict[int, Torus | Termination] = {}
        self._tries = np.zeros(len(goals), int)
        self._turns = goals[:, 1] / goals[:, 0]
        margin = _SEED_REACH * cell
        self._resonances = _strong_resonances(self._turns.min() - margin, self._turns.max() + margin)

    def run(self, seeds: Sequence[Torus]) -> dict[int, Torus | Termination]:
        """Spread from the seeds, and then from the far side of each resonance."""
        for seed in seeds:
            self._add_source(seed, _SEED_REACH)
        self._spread()
        for resonance in self._resonances:
            for side in (1, -1):
                self._cross_gap(resonance, side)
        return dict(sorted(self._results.items()))

    def _add_source(self, torus: Torus, reach: float) -> None:
        distances = np.linalg.norm(self._goals - torus.frequencies, axis=1) / self._cell
        own_zone = np.searchsorted(self._resonances, torus.rho1 / (2 * math.pi))
        is_across = np.searchsorted(self._resonances, self._turns) != own_zone
        costs = distances + _RESONANCE_PENALTY * is_across + torus.grid.size / _NODES_PER_CELL
        self._sources.append(torus)
        if len(self._sources) > len(self._buffer):
            self._buffer = np.concatenate([self._costs, np.empty((_ROWS_PER_BLOCK, len(costs)))])
        self._costs = self._buffer[: len(self._sources)]
        self._costs[-1] = np.where((distances <= reach) & (self._tries < _MAX_TRIES), costs, np.inf)

    def _spread(self) -> None:
        """Take the cheapest step, until none is left."""
        while self._costs.size:
            source, goal = divmod(int(self._costs.argmin()), len(self._goals))
            if self._costs[source, goal] == np.inf:
                return
            start = self._sources[source]
            found = step_to(start, self._goals[goal], self._accuracy, keep_derivatives=True)
            if _is_worth_retrying(found) and self._tries[goal] and start.grid.size <= _MAX_CONTINUATION_NODES:
                found = self._continue_to(start, goal)
            self._costs[source, goal] = np.inf
            self._costs[:, goal] += _FAILURE_PENALTY
            self._record(goal, found)

    def _continue_to(self, start: Torus, goal: int) -> Torus | Termination:
        found = follow_line(start, self._goals[goal], self._accuracy)
        return found.termination if isinstance(found, Miss) else found

    def _record(self, goal: int, found: Torus | Termination) -> None:
        """Keep the result for a goal, close the goal unless it deserves another try, and spread from a new torus."""
        found = self._judged(goal, found)
        self._results[goal] = found
        self._tries[goal] += 1 if _is_worth_retrying(found) else _MAX_TRIES
        if self._tries[goal] >= _MAX_TRIES:
            self._costs[:, goal] = np.inf
        if isinstance(found, Torus):
            self._add_source(found, _REACH)

    def _judged(self, goal: int, found: Torus | Termination) -> Torus | Termination:
        """Reject a torus that comes too near the smaller body, and name any resonance beside a failure."""
        if isinstance(found, Torus):
            found = surface_impact(found) or found
        if isinstance(found, Termination):
            if resonance := nearby_resonance(2 * np.pi * self._turns[[goal]], _STRONG_ORDER):
                return Termination(
                    "resonance", f"near {resonance}; {found.detail}", hard_limit=found.hard_limit
                )
        elif self._min_periapsis_km and found.periapsis_km < self._min_periapsis_km:
            detail = f"the torus comes within {found.periapsis_km:.1f} km"
            return Termination("periapsis", detail, hard_limit=True)
        return found

    def _cross_gap(self, resonance: float, side: int) -> None:
        """Cross at right angles, where the gap is narrowest (Lujan 2023, algorithm 8), to goals not yet tried."""
        normal = side * np.array([-resonance, 1.0]) / math.hypot(resonance, 1.0) / self._cell
        for distance in _CROSSING_DISTANCES:
            # All lengths are in cells, in tables with a row for each source and a column for each goal.
            wanted = distance / self._cell
            origins = np.array([torus.frequencies for torus in self._sources]).reshape(-1, 1, 2)
            behind = -origins @ normal
            beyond = self._goals @ normal
            sideways = np.abs((self._goals - origins) @ [normal[1], -normal[0]])
            nodes = np.array([torus.grid.size for torus in self._sources])[:, None]
            smooth = nodes < _MAX_CROSSING_NODE_SHARE * self._accuracy.max_nodes
            # The goal is as far past the line as the start is short of it, and so is likely to be past the gap.
            usable = smooth & (behind > 0) & (beyond >= behind) & (sideways < 1) & (self._tries == 0)
            lengths = np.where(usable, np.abs(behind - wanted) + beyond - behind, np.inf)
            already_crossed = ((behind < 0) & (behind > -wanted)).any()
            if already_crossed or not np.isfinite(lengths.min(initial=np.inf)):
                return
            source, goal = map(int, np.unravel_index(lengths.argmin(), lengths.shape))
            self._record(goal, self._continue_to(self._sources[source], goal))
            self._spread()


def _is_worth_retrying(found: Torus | Termination) -> bool:
    return isinstance(found, Termination) and not found.hard_limit
