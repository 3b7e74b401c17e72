"""Tori at many nearby frequencies, each reached from the nearest torus known by then."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from torusweep.numerics.problem import Termination
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.analysis.contact import surface_refusal
from torusweep.tori.resonance import irrationality, nearby_resonance
from torusweep.tori.search.reaching import Miss, step_to, travel
from torusweep.tori.torus import Torus

# In cells: how far a given torus and a new one may reach.
_SEED_REACH, _REACH = 3.0, 1.9
# In frequency: how far short of a resonance a hop starts, and then another.
_HOPS = (0.01, 0.04)
_STRONG_ORDER = 12
_MAX_TRIES = 2
# A walk costs many steps, which is worth it only for small tori, whose frequencies hardly tell their size.
_WALKING_NODES = 40


def fill(
    seeds: Sequence[Torus],
    goals: np.ndarray,
    cell: float,
    accuracy: Accuracy,
    min_periapsis_km: float | None = None,
) -> dict[int, Torus | Termination]:
    """By the number of each goal that was tried, its torus or why there is none. `cell` is the goals' spacing."""
    return _Flood(goals, cell, accuracy, min_periapsis_km).run(seeds)


def most_irrational(frequencies: np.ndarray, room: float) -> np.ndarray:
    """Each pair, with its ω1 moved by up to `room` to keep away from resonances."""
    options = frequencies[:, 1:] + room * np.linspace(-1, 1, 17)
    best = irrationality(2 * np.pi * (options / frequencies[:, :1])[..., None], 40).argmax(axis=1)
    return np.column_stack([frequencies[:, 0], options[np.arange(len(best)), best]])


class _Flood:
    def __init__(
        self, goals: np.ndarray, cell: float, accuracy: Accuracy, min_periapsis_km: float | None
    ) -> None:
        self._goals, self._cell, self._accuracy, self._lowest = goals, cell, accuracy, min_periapsis_km
        self._sources: list[Torus] = []
        # For each source and goal. Rows are added in blocks, as there is one for every torus found.
        self._room = self._costs = np.empty((0, len(goals)))
        self._results: dict[int, Torus | Termination] = {}
        self._tries = np.zeros(len(goals), int)
        self._turns = goals[:, 1] / goals[:, 0]
        low, high = self._turns.min() - 3 * cell, self._turns.max() + 3 * cell
        fractions = {
            Fraction(p, q)
            for q in range(1, _STRONG_ORDER + 1)
            for p in range(math.ceil(low * q), math.floor(high * q) + 1)
        }
        self._resonances = np.array(sorted(fractions), float)

    def run(self, seeds: Sequence[Torus]) -> dict[int, Torus | Termination]:
        for seed in seeds:
            self._add(seed, _SEED_REACH)
        self._spread()
        for resonance in self._resonances:
            for side in (1, -1):
                self._hop(resonance, side)
        return dict(sorted(self._results.items()))

    def _add(self, torus: Torus, reach: float) -> None:
        distances = np.linalg.norm(self._goals - torus.frequencies, axis=1) / self._cell
        sides = (
            np.searchsorted(self._resonances, self._turns),
            np.searchsorted(self._resonances, torus.rho1 / (2 * math.pi)),
        )
        # The same side of a resonance comes first, and so do smooth tori, which need fewer nodes.
        costs = distances + 5 * (sides[0] != sides[1]) + torus.grid.size / 200
        self._sources.append(torus)
        if len(self._sources) > len(self._room):
            self._room = np.concatenate([self._costs, np.empty((64, len(costs)))])
        self._costs = self._room[: len(self._sources)]
        self._costs[-1] = np.where((distances <= reach) & (self._tries < _MAX_TRIES), costs, np.inf)

    def _spread(self) -> None:
        while self._costs.size:
            source, goal = divmod(int(self._costs.argmin()), len(self._goals))
            if self._costs[source, goal] == np.inf:
                return
            start = self._sources[source]
            found = step_to(start, self._goals[goal], self._accuracy, with_slopes=True)
            if (
                isinstance(found, Termination)
                and not found.hard_limit
                and start.grid.size <= _WALKING_NODES
                and self._tries[goal]
            ):
                found = self._walk(start, goal)
            self._costs[source, goal] = np.inf
            self._costs[:, goal] += 3
            self._record(goal, found)

    def _walk(self, start: Torus, goal: int) -> Torus | Termination:
        found = travel(start, self._goals[goal], self._accuracy)
        return found.refusal if isinstance(found, Miss) else found

    def _record(self, goal: int, found: Torus | Termination) -> None:
        if isinstance(found, Torus):
            found = surface_refusal(found) or found
        if isinstance(found, Torus) and self._lowest and found.periapsis_km < self._lowest:
            found = Termination(
                "periapsis", f"the torus comes within {found.periapsis_km:.1f} km", hard_limit=True
            )
        elif isinstance(found, Termination) and (
            name := nearby_resonance(2 * np.pi * self._turns[[goal]], _STRONG_ORDER)
        ):
            found = Termination("resonance", f"near {name}; {found.detail}", found.hard_limit)
        self._results[goal] = found
        self._tries[goal] += 1 if isinstance(found, Termination) and not found.hard_limit else _MAX_TRIES
        if self._tries[goal] >= _MAX_TRIES:
            self._costs[:, goal] = np.inf
        if isinstance(found, Torus):
            self._add(found, _REACH)

    def _hop(self, resonance: float, side: int) -> None:
        """Cross at right angles, where the gap is narrowest (Lujan 2023, algorithm 8), to goals not yet tried."""
        normal = side * np.array([-resonance, 1.0]) / math.hypot(resonance, 1.0) / self._cell
        for wanted in _HOPS:
            origins = np.array([torus.frequencies for torus in self._sources]).reshape(-1, 1, 2)
            behind, beyond = -origins @ normal, self._goals @ normal
            sideways = np.abs((self._goals - origins) @ [normal[1], -normal[0]])
            smooth = np.array([t.grid.size < 0.6 * self._accuracy.max_nodes for t in self._sources])[:, None]
            # The goal is as far past the line as the start is short of it, and so is likely to be past the gap.
            usable = smooth & (behind > 0) & (beyond >= behind) & (sideways < 1) & (self._tries == 0)
            lengths = np.where(usable, np.abs(behind - wanted / self._cell) + beyond - behind, np.inf)
            crossed = ((behind < 0) & (behind > -wanted / self._cell)).any()
            if crossed or not np.isfinite(lengths.min(initial=np.inf)):
                return
            source, goal = map(int, np.unravel_index(lengths.argmin(), lengths.shape))
            self._record(goal, self._walk(self._sources[source], goal))
            self._spread()
