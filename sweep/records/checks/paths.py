"""Integrated arcs, and the search along them for the least value of a function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

#: From positions, and the number and the time since its start of each one's arc, to a row of values for each.
Objective = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

# The second parabola of a search spans this share of a step each way.
_NARROW_SPAN = 1e-3
# It may move the minimum by this many such spans, which first_steps the move where the objective is flat.
_MAX_MOVE = 100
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
    """Some integrated arcs, with the knots at which their steps start and end, for interpolation.

    Attributes
    ----------
    spans : ndarray of shape (arcs,)
        The duration of each arc, nondimensional.
    ends : ndarray of shape (arcs, size)
        The last state of each arc. It is NaN where the arc could not be integrated.
    stms : ndarray of shape (arcs, size, size)
        The transition matrix over each arc. Its second axis is empty if that was not asked for.
    arcs : ndarray of shape (knots,)
        The number of each knot's arc, in rising order.
    shares : ndarray of shape (knots,)
        The time of each knot, as a share of its arc's span.
    states, rates : ndarray of shape (knots, size)
        The state at each knot, and its derivative by the share.
    """

    spans: np.ndarray
    ends: np.ndarray
    stms: np.ndarray
    arcs: np.ndarray
    shares: np.ndarray
    states: np.ndarray
    rates: np.ndarray

    def part(self, first: int, stop: int) -> "Paths":
        """Take the arcs from `first` up to `stop`, and number them from zero."""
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
        """Interpolate positions of shape (arcs, shares, axes) at these shares of every span. All must be complete."""
        first, widths, _ = self._steps
        # A key of twice the arc's number plus the share rises through all the steps, so one search serves every arc.
        keys = 2 * self.arcs[first] + self.shares[first]
        wanted = (2 * np.arange(len(self.spans))[:, None] + shares).ravel()
        steps = np.searchsorted(keys, wanted, side="right") - 1
        positions = self._within(steps, (wanted - keys[steps]) / widths[steps])
        return positions.reshape(len(self.spans), len(shares), -1)

    def least(self, objective: Objective) -> tuple[np.ndarray, np.ndarray]:
        """Find the least of each of the objective's values along each arc, and its time. Both are (arcs, values).

        A parabola through the ends and the middle of each step locates any minimum in it, a narrower one
        corrects that, and the objective is then evaluated there. The paths must be complete.
        """
        first, widths, _ = self._steps
        arcs = self.arcs[first]

        def evaluate(steps: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            times = (self.shares[first[steps]] + places * widths[steps]) * self.spans[arcs[steps]]
            return objective(self._within(steps, places), arcs[steps], times), times

        every = np.arange(len(first))
        start, start_times = evaluate(every, np.zeros(len(first)))
        middle, _ = evaluate(every, np.full(len(first), 0.5))
        end, end_times = evaluate(every, np.ones(len(first)))
        values = np.minimum(start, end)
        times = np.where(start < end, start_times[:, None], end_times[:, None])
        # The parabola's derivatives at the start of the step. Its minimum is inside if it falls and then rises.
        slopes = 4 * middle - 3 * start - end
        curvatures = 4 * (start + end - 2 * middle)
        steps, columns = np.nonzero((slopes < 0) & (-slopes < curvatures))
        if len(steps):
            own = np.arange(len(steps)), columns
            places = -slopes[steps, columns] / curvatures[steps, columns]
            before, at, after = (evaluate(steps, places + way * _NARROW_SPAN)[0][own] for way in (-1, 0, 1))
            bends = np.maximum(2 * (before + after - 2 * at), np.finfo(float).tiny)
            places += _NARROW_SPAN * np.clip(before - after, -_MAX_MOVE * bends, _MAX_MOVE * bends) / bends
            inside, inside_times = evaluate(steps, places.clip(0, 1))
            lower = inside[own] < values[steps, columns]
            values[steps[lower], columns[lower]] = inside[own][lower]
            times[steps[lower], columns[lower]] = inside_times[lower]

        first_steps = np.searchsorted(arcs, np.arange(len(self.spans)))
        least = np.minimum.reduceat(values, first_steps)
        return least, np.maximum.reduceat(np.where(values == least[arcs], times, -np.inf), first_steps)

    def distance_ranges(self, centre: tuple[float, ...]) -> np.ndarray:
        """Find the least and the greatest distance from a point, in a row for each arc."""

        def squares(positions: np.ndarray, arcs: np.ndarray, times: np.ndarray) -> np.ndarray:
            return np.outer(((positions - centre) ** 2).sum(axis=1), [1, -1])

        # The square is smooth even where an arc passes through the point, and the distance is not.
        return np.sqrt(np.abs(self.least(squares)[0]))

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each step's first knot, its share of the span, and the coefficients of its quintic in position."""
        first = np.flatnonzero((self.arcs[1:] == self.arcs[:-1]) & (self.shares[1:] > self.shares[:-1]))
        widths = self.shares[first + 1] - self.shares[first]
        axes = self.states.shape[1] // 2
        durations = widths * self.spans[self.arcs[first]]
        ends = []
        for knots in (first, first + 1):
            ends.append(self.states[knots, :axes])
            ends.append(self.rates[knots, :axes] * widths[:, None])
            ends.append(self.rates[knots, axes:] * (widths * durations)[:, None])
        return first, widths, np.tensordot(_HERMITE, ends, axes=1)

    def _within(self, steps: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The position at a place, from 0 to 1, in each of these steps."""
        positions = np.zeros((len(steps), self.states.shape[1] // 2))
        for coefficients in self._steps[2][::-1]:
            positions = positions * places[:, None] + coefficients.take(steps, axis=0)
        return positions
