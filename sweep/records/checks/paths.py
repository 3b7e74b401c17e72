"""Integrated arcs, and the search along them for the least value of a function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

#: From positions, and the number and the time since its start of each one's arc, to a row of values for each.
Objective = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

# The second parabola of a search spans this share of a step each way, and may move the minimum so many times as far.
_NARROW, _REACH = 1e-3, 100
# The coefficients of a quintic on [0, 1], from its value and its first two derivatives at each end.
_HERMITE = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0, 0],
        [0, 0, 0.5, 0, 0, 0],
        [-10, -6, -1.5, 10, -4, 0.5],
        [15, 8, 1.5, -15, 7, -1],
        [-6, -3, -0.5, 6, -3, 0.5],
    ]
)


@dataclass(frozen=True)
class Paths:
    """`spans`, `ends` and `stms` have a row for each arc. The last two are NaN where it could not be integrated.

    The other arrays have a row for each knot, which is where a step starts or ends: its arc's number, the share of
    that arc's span, the state, and the state's derivative by the share.
    """

    spans: np.ndarray
    ends: np.ndarray
    stms: np.ndarray
    arcs: np.ndarray
    shares: np.ndarray
    states: np.ndarray
    rates: np.ndarray

    def part(self, first: int, stop: int) -> "Paths":
        """The arcs in this range, numbered from zero."""
        own = slice(first, stop)
        knots = slice(*np.searchsorted(self.arcs, [first, stop]))
        return Paths(
            spans=self.spans[own],
            ends=self.ends[own],
            stms=self.stms[own],
            arcs=self.arcs[knots] - first,
            shares=self.shares[knots],
            states=self.states[knots],
            rates=self.rates[knots],
        )

    @property
    def complete(self) -> bool:
        """Whether every arc reached its end."""
        return bool(np.isfinite(self.ends).all())

    def positions(self, shares: np.ndarray) -> np.ndarray:
        """Of shape (arcs, shares, axes), at these shares of every arc's span. The paths must be complete."""
        first, widths, _ = self._steps
        # Twice the arc's number and then the share rises through all the steps.
        keys = 2 * self.arcs[first] + self.shares[first]
        wanted = (2 * np.arange(len(self.spans))[:, None] + shares).ravel()
        steps = np.searchsorted(keys, wanted, side="right") - 1
        return self._within(steps, (wanted - keys[steps]) / widths[steps]).reshape(
            len(self.spans), len(shares), -1
        )

    def least(self, objective: Objective) -> tuple[np.ndarray, np.ndarray]:
        """The least of each of the objective's values along each arc, and the time to it. Both are (arcs, values).

        A parabola through the ends and the middle of each step locates any minimum in it, a narrower one
        corrects that, and the objective is then evaluated there. The paths must be complete.
        """
        first, widths, _ = self._steps
        arcs = self.arcs[first]

        def evaluate(steps: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            times = (self.shares[first[steps]] + places * widths[steps]) * self.spans[arcs[steps]]
            return objective(self._within(steps, places), arcs[steps], times), times

        every = np.arange(len(first))
        (start, start_times), (middle, _), (end, end_times) = (
            evaluate(every, np.full(len(first), place)) for place in (0.0, 0.5, 1.0)
        )
        values = np.minimum(start, end)
        times = np.where(start < end, start_times[:, None], end_times[:, None])
        slopes = 4 * middle - 3 * start - end
        curvatures = 4 * (start + end - 2 * middle)
        steps, columns = np.nonzero((slopes < 0) & (-slopes < curvatures))
        if len(steps):
            own = np.arange(len(steps)), columns
            places = -slopes[steps, columns] / curvatures[steps, columns]
            before, at, after = (evaluate(steps, places + way * _NARROW)[0][own] for way in (-1, 0, 1))
            bends = np.maximum(2 * (before + after - 2 * at), np.finfo(float).tiny)
            places += _NARROW * np.clip(before - after, -_REACH * bends, _REACH * bends) / bends
            inside, inside_times = evaluate(steps, places.clip(0, 1))
            lower = inside[own] < values[steps, columns]
            values[steps[lower], columns[lower]] = inside[own][lower]
            times[steps[lower], columns[lower]] = inside_times[lower]

        bounds = np.searchsorted(arcs, np.arange(len(self.spans)))
        least = np.minimum.reduceat(values, bounds)
        return least, np.maximum.reduceat(np.where(values == least[arcs], times, -np.inf), bounds)

    def distance_ranges(self, centre: tuple[float, ...]) -> np.ndarray:
        """The least and the greatest distance from a point, in a row for each arc."""

        def squares(positions: np.ndarray, arcs: np.ndarray, times: np.ndarray) -> np.ndarray:
            return np.outer(((positions - centre) ** 2).sum(axis=1), [1, -1])

        # The square is smooth even where an arc passes through the point, and the distance is not.
        return np.sqrt(np.abs(self.least(squares)[0]))

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each step's first knot, its share of the span, and the coefficients of its quintic in position."""
        first = np.flatnonzero((self.arcs[1:] == self.arcs[:-1]) & (self.shares[1:] > self.shares[:-1]))
        widths = self.shares[first + 1] - self.shares[first]
        half = self.states.shape[1] // 2
        durations = widths * self.spans[self.arcs[first]]
        ends = []
        for knots in (first, first + 1):
            ends.append(self.states[knots, :half])
            ends.append(self.rates[knots, :half] * widths[:, None])
            ends.append(self.rates[knots, half:] * (widths * durations)[:, None])
        return first, widths, np.tensordot(_HERMITE, ends, axes=1)

    def _within(self, steps: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The position at a place, from 0 to 1, in each of these steps."""
        positions = np.zeros((len(steps), self.states.shape[1] // 2))
        for coefficients in self._steps[2][::-1]:
            positions = positions * places[:, None] + coefficients.take(steps, axis=0)
        return positions
