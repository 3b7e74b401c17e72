"""A family of periodic orbits: its computed members, and any orbit between them."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import overload

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number, whole_number
from torusweep.numerics.continuation import Continuation
from torusweep.numerics.problem import Refusal
from torusweep.orbits.orbit import Orbit

Measure = Callable[[Orbit], float]


def _found(orbit: Orbit | Refusal) -> Orbit:
    if isinstance(orbit, Refusal):
        raise ConvergenceError(f"could not correct an orbit between two members of the family ({orbit})")
    return orbit


class Family(Sequence[Orbit]):
    """Members in order along the family. `end` says why it goes no further."""

    def __init__(self, name: str, continuation: Continuation[Orbit], end: Refusal) -> None:
        self.name, self.end, self._continuation = name, end, continuation
        self._members = continuation.members[2:]
        self.arclengths = np.array(continuation.arclengths[2:])

    def __len__(self) -> int:
        return len(self._members)

    @overload
    def __getitem__(self, index: int) -> Orbit: ...
    @overload
    def __getitem__(self, index: slice) -> list[Orbit]: ...
    def __getitem__(self, index: int | slice) -> Orbit | list[Orbit]:
        return self._members[index]

    def at(
        self, *, period: float | None = None, jacobi: float | None = None, omega0: float | None = None
    ) -> list[Orbit]:
        """Every orbit with this period, Jacobi constant or frequency, corrected, in order along the family.

        A family that folds has several, and the list is empty where it has none.
        """
        given = {
            k: v for k, v in (("period", period), ("jacobi", jacobi), ("omega0", omega0)) if v is not None
        }
        if len(given) != 1:
            raise InputError("give exactly one of period, jacobi and omega0")
        ((name, value),) = given.items()
        value = number(name, value)
        return self.where(lambda orbit: getattr(orbit, name) - value)

    def where(self, function: Measure) -> list[Orbit]:
        """Every orbit at which a continuous function of the orbit is zero."""
        return [orbit for _, orbit in self._zeros(function)]

    def _zeros(self, function: Measure) -> list[tuple[float, Orbit]]:
        values = np.array([function(orbit) for orbit in self])
        samples = dict(zip(self.arclengths.tolist(), values, strict=True))
        for k in range(1, len(self) - 1):
            before, value, after = values[k - 1 : k + 2] * np.sign(values[k])
            # Two zeros can hide beside a fold, between members that are all on one side.
            if value <= min(before, after) and value < 4 * (max(before, after) - value):
                samples |= self._fold(
                    function, self.arclengths[k - 1], self.arclengths[k + 1], np.sign(values[k])
                )
        ordered = sorted(samples.items())
        zeros = [(s, _found(self._continuation.member_at(s))) for s, value in ordered if value == 0]
        for (low, a), (high, b) in pairwise(ordered):
            if a * b < 0:
                arclength, orbit = self._continuation.locate(function, low, high)
                zeros.append((arclength, _found(orbit)))
        return sorted(zeros, key=lambda zero: zero[0])

    def _fold(self, function: Measure, low: float, high: float, side: float) -> dict[float, float]:
        from scipy.optimize import minimize_scalar

        result = minimize_scalar(
            lambda s: side * function(_found(self._continuation.member_at(s))),
            bounds=(low, high),
            options={"xatol": 1e-6 * (high - low)},
        )
        return {float(result.x): side * result.fun}

    def spaced(self, count: int, within: Sequence[Measure] = ()) -> list[Orbit]:
        """`count` orbits at equal arclengths, over the stretches where no function in `within` is negative.

        They sit at the centres of equal shares, so none is the degenerate orbit at an end of the family.
        """
        count = whole_number("count", count)
        cuts = [s for function in within for s, _ in self._zeros(function)]
        edges = np.unique([self.arclengths[0], *cuts, self.arclengths[-1]])
        middles = (_found(self._continuation.member_at(s)) for s in (edges[1:] + edges[:-1]) / 2)
        kept = np.array([all(function(orbit) >= 0 for function in within) for orbit in middles])
        if not kept.any():
            return []
        covered = np.append(0, np.cumsum(np.diff(edges) * kept))
        shares = (np.arange(count) + 0.5) * covered[-1] / count
        stretch = np.searchsorted(covered, shares) - 1
        return [_found(self._continuation.member_at(s)) for s in edges[stretch] + shares - covered[stretch]]

    def __repr__(self) -> str:
        return f"<{self.name} family: {len(self)} orbits, ended by {self.end}>"
