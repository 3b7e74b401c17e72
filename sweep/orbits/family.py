"""A family of periodic orbits: its computed members, and any orbit between them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import overload

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number, require_choice, whole_number
from torusweep.numerics.continuation import Continuation
from torusweep.numerics.path import Path
from torusweep.numerics.problem import Termination
from torusweep.orbits.batches import members_at
from torusweep.orbits.bifurcation_search import find_bifurcations
from torusweep.orbits.branch_switching import switch_branches
from torusweep.orbits.continuation import DEFAULT_OPTIONS, ContinuationOptions, follow
from torusweep.orbits.floquet import tracked
from torusweep.orbits.orbit import Orbit

Measure = Callable[[Orbit], float]
_ROUGHLY = 1e-3
SPACINGS = ("arclength", "period", "jacobi")


def _offset(name: str, value: float, orbit: Orbit) -> float:
    return getattr(orbit, name) - value


def _found(orbit: Orbit | Termination) -> Orbit:
    if isinstance(orbit, Termination):
        raise ConvergenceError(f"could not correct an orbit between two members of the family ({orbit})")
    return orbit


class Family(Sequence[Orbit]):
    """Members in order along the family. `end` says why it goes no further.

    For a family followed both ways from one orbit, `beginning` says the same of its other end.
    """

    def __init__(
        self, name: str, path: Path[Orbit], end: Termination, beginning: Termination | None = None
    ) -> None:
        self.name, self.path, self.end, self.beginning = name, path, end, beginning
        self._members, self.arclengths = path.members, np.array(path.arclengths)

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
        return self.where(partial(_offset, name, value))

    def where(self, function: Measure) -> list[Orbit]:
        """Every orbit at which a continuous function of the orbit is zero."""
        return [orbit for _, orbit in self.zeros(function)]

    def zeros(
        self, function: Measure, noise: float = 0.0, tolerance: float = 1e-13
    ) -> list[tuple[float, Orbit]]:
        """The same with their arclengths. Values within `noise` of zero have no sign."""
        values = np.array([function(orbit) for orbit in self])
        samples = dict(zip(self.arclengths.tolist(), values, strict=True))
        for k in range(1, len(self) - 1):
            before, value, after = values[k - 1 : k + 2] * np.sign(values[k])
            # Two zeros can hide beside a fold, between members that are all on one side.
            dips = noise < value <= min(before, after) and value < 4 * (max(before, after) - value)
            if dips and not self.path.spans_a_gap(*self.arclengths[[k - 1, k + 1]]):
                samples |= self._fold(
                    function, self.arclengths[k - 1], self.arclengths[k + 1], np.sign(values[k])
                )
        ordered = sorted(sample for sample in samples.items() if abs(sample[1]) >= noise)
        zeros = [(s, _found(self.path.member_at(s))) for s, value in ordered if value == 0]
        for (low, a), (high, b) in pairwise(ordered):
            if a * b < 0 and not self.path.spans_a_gap(low, high):
                arclength, orbit = self.path.locate(function, low, high, max(1e-2 * noise, tolerance))
                zeros.append((arclength, _found(orbit)))
        return sorted(zeros, key=lambda zero: zero[0])

    def _fold(self, function: Measure, low: float, high: float, side: float) -> dict[float, float]:
        from scipy.optimize import minimize_scalar

        result = minimize_scalar(
            lambda s: side * function(_found(self.path.member_at(s))),
            bounds=(low, high),
            options={"xatol": 1e-6 * (high - low)},
        )
        return {float(result.x): side * result.fun}

    def spaced(self, count: int, within: Sequence[Measure] = (), by: str = "arclength") -> list[Orbit]:
        """`count` orbits evenly spaced `by` arclength, period or jacobi, where no function in `within` is negative.

        They sit at the centres of equal shares, so none is the degenerate orbit at an end of the family. Where
        the family folds, the shares are of the whole distance that the period or the Jacobi constant travels.
        """
        count = whole_number("count", count)
        require_choice("spacing", by, SPACINGS)
        # Bounds are located roughly, unless that could move an orbit by much of its share.
        edges, kept = self._stretches(within, _ROUGHLY if by == "arclength" else 1e-13)
        if within and np.diff(edges) @ kept < 5 * count * _ROUGHLY:
            edges, kept = self._stretches(within, 1e-13)
        if not kept.any():
            return []
        knots = np.union1d(edges, self.arclengths)
        marks = (
            knots
            if by == "arclength"
            else np.array([getattr(_found(self.path.member_at(s)), by) for s in knots])
        )
        covered = np.append(
            0, np.cumsum(np.abs(np.diff(marks)) * kept[np.searchsorted(edges, knots[1:]) - 1])
        )
        shares = (np.arange(count) + 0.5) * covered[-1] / count
        before = np.searchsorted(covered, shares) - 1
        wanted = marks[before] + np.copysign(shares - covered[before], np.diff(marks)[before])
        if by == "arclength":
            orbits = members_at(self.path, wanted.tolist())
        else:
            pairs = zip(wanted, before, strict=True)
            orbits = [
                self.path.locate(partial(_offset, by, mark), knots[k], knots[k + 1])[1] for mark, k in pairs
            ]
        return [_found(orbit) for orbit in orbits]

    def _stretches(self, within: Sequence[Measure], tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """The arclengths at which the family meets a bound or a gap, and whether it is within between each two."""
        cuts = [s for function in within for s, _ in self.zeros(function, tolerance=tolerance)]
        shores = [self.arclengths[hop + side] for hop in self.path.gaps for side in (-1, 0)]
        edges = np.unique([self.arclengths[0], *cuts, *shores, self.arclengths[-1]])

        def is_kept(low: float, high: float) -> bool:
            if self.path.spans_a_gap(low, high):
                return False
            inside = self.arclengths[(low < self.arclengths) & (self.arclengths < high)]
            sample = _found(
                self.path.member_at(inside[len(inside) // 2] if len(inside) else (low + high) / 2)
            )
            return all(function(sample) >= 0 for function in within)

        kept = np.array([is_kept(*stretch) for stretch in pairwise(edges)])
        return edges, kept

    def bifurcations(self, max_multiple: int = 4) -> list["Bifurcation"]:
        """Folds, tangent and secondary Hopf points, and those to periods up to `max_multiple` times as long."""
        return [
            Bifurcation(*each) for each in find_bifurcations(self, whole_number("max_multiple", max_multiple))
        ]

    @property
    def multipliers(self) -> np.ndarray:
        """A row for each member. Each column follows one multiplier along the family."""
        return tracked([orbit.multipliers for orbit in self])

    def __repr__(self) -> str:
        return f"<{self.name or 'periodic'} family: {len(self)} orbits, ended by {self.end}>"


@dataclass(frozen=True)
class Bifurcation:
    """At `orbit`, a pair of multipliers is exp(±2πi·turn). At a secondary Hopf point, `turn` is None."""

    kind: str
    orbit: Orbit
    turn: Fraction | None
    arclength: float = math.nan

    @property
    def multiple(self) -> int:
        """The period of the families that start here, over that of the orbit; 0 if none does."""
        return 0 if self.turn is None or self.kind == "fold" else self.turn.denominator

    def families(self) -> list[Family]:
        """The families that start here, each followed to its end."""
        name = f"{self.orbit.family} {self.kind}".strip()
        return (
            [one_way(name, start) for start in switch_branches(self.orbit, self.turn, name)]
            if self.multiple and self.turn is not None
            else []
        )


def one_way(
    name: str, continuation: Continuation[Orbit], course: ContinuationOptions = DEFAULT_OPTIONS
) -> Family:
    end = follow(continuation, course)
    if len(continuation.members) < 4:
        raise ConvergenceError(f"the {name} family would not start ({end})")
    return Family(
        name, Path(continuation.problem, continuation.members[2:], continuation.arclengths[2:]), end
    )
