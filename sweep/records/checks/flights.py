"""Many arcs at once, with their transition matrices and their paths, for recomputing columns.

The method is DOP853 (Hairer, Nørsett and Wanner 1993), with scipy's coefficients. scipy's own driver would make
the arcs share their steps, so that each pays for the close passes of all the others. Here each has its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from torusweep.models.model import Model
from torusweep.records.checks.field import Field
from torusweep.records.checks.paths import Paths

#: The relative tolerance of a time that `time_to` finds.
TIME_RTOL = 1e-3
# `time_to` looks this many times as far as the stated span, in case that is too short.
_OVERSHOOT = 1.1
# An arc reaches a place if it passes within this many Hill radii of it.
_MAX_MISS_DISTANCE = 1e-3

# The absolute error allowed in a step, which is that of rounding.
_ROUNDING = 1e-16
# The next three are shares of an arc's span. The controller soon corrects the first step.
_FIRST_STEP = 1e-3
# Keeps a nearly straight path well sampled.
_MAX_STEP = 1 / 16
# A shorter step means a collision.
_MIN_STEP = 1e-15
# An arc that needs more steps is given up.
_MAX_STEPS = 20_000
# The usual step controller for a method of order 8, with scipy's safety factor and limits.
_ORDER = 8
_SAFETY = 0.9
_MIN_STEP_FACTOR = 0.2
_MAX_STEP_FACTOR = 10
# DOP853's weight of its third-order error estimate beside the fifth-order one.
_THIRD_ORDER_WEIGHT = 0.1
# More arcs in one batch would outgrow the processor's cache.
_BATCH_ARCS = 2048


@dataclass(frozen=True)
class Flights:
    """A group of arcs to integrate. A single number stands for the same value on every arc.

    Parameters
    ----------
    starts : ndarray of shape (arcs, model.size)
        The initial states, nondimensional.
    spans : float or array_like of shape (arcs,)
        The durations, nondimensional.
    phases : ndarray of shape (arcs, forcings), optional
        The phases of the forcing at time zero, in radians. An unforced model has none.
    epochs : float or array_like of shape (arcs,), default 0
        The times at which the arcs start, nondimensional.
    tolerances : float or array_like of shape (arcs,), default 1e-12
        The relative error allowed in one step.
    """

    starts: np.ndarray
    spans: ArrayLike
    phases: np.ndarray | None = None
    epochs: ArrayLike = 0.0
    tolerances: ArrayLike = 1e-12


def fly(model: Model, groups: Sequence[Flights], *, stm: bool = False) -> Iterator[Paths]:
    """Integrate some groups of arcs, with their transition matrices if `stm`, and yield the paths of each in turn.

    Small groups are integrated together, which is much quicker.
    """
    batch: list[Flights] = []
    for index, group in enumerate(groups):
        batch.append(group)
        sizes = [len(each.starts) for each in batch]
        if sum(sizes) >= _BATCH_ARCS or index == len(groups) - 1:
            with np.errstate(all="ignore"):
                paths = _Integration(model, batch, stm=stm).run()
            for size, end in zip(sizes, np.cumsum(sizes), strict=True):
                yield paths.part(end - size, end)
            batch = []


def fly_together(model: Model, group: Flights, *, stm: bool = False) -> Paths:
    """Integrate one group of arcs, with their transition matrices if `stm`."""
    return next(fly(model, [group], stm=stm))


def time_to(
    model: Model, start: np.ndarray, place: np.ndarray, span: float, phases: np.ndarray | None = None
) -> float:
    """Find when an arc reaches a place that it was said to reach after `span`. If it never does, return `span`.

    This tells a wrong time from a wrong state, in a row that is known to be wrong.
    """
    flights = Flights(start[None], _OVERSHOOT * span, None if phases is None else phases[None])
    paths = fly_together(model, flights)
    if not (paths.complete and span):
        return span

    def squared_distances(positions: np.ndarray, arcs: np.ndarray, times: np.ndarray) -> np.ndarray:
        return ((positions - place[: positions.shape[1]]) ** 2).sum(axis=1, keepdims=True)

    square, time = (result.item() for result in paths.least(squared_distances))
    return time if square < (_MAX_MISS_DISTANCE * model.hill_radius) ** 2 else span


def _for_each_arc(values: Sequence[ArrayLike], counts: Sequence[int]) -> np.ndarray:
    """Join the values of some groups, repeating any that a group gives once for all its arcs."""
    return np.concatenate(
        [np.broadcast_to(value, count) for value, count in zip(values, counts, strict=True)]
    )


class _Integration:
    """Each column of `values` is an arc's state, and then any transition matrix. Time is the share of its span."""

    def __init__(self, model: Model, groups: Sequence[Flights], *, stm: bool) -> None:
        self.field = Field(model)
        self.size = model.size
        counts = [len(group.starts) for group in groups]
        self.spans = _for_each_arc([group.spans for group in groups], counts)
        self.epochs = _for_each_arc([group.epochs for group in groups], counts)
        self.tolerances = _for_each_arc([group.tolerances for group in groups], counts)
        phases = [
            np.empty((len(group.starts), 0)) if group.phases is None else group.phases for group in groups
        ]
        self.phases = np.concatenate(phases).T
        self.values = (np.concatenate([group.starts for group in groups]) - self.field.origin).T.copy()
        if stm:
            identities = np.repeat(np.eye(self.size).reshape(-1, 1), len(self.spans), axis=1)
            self.values = np.vstack([self.values, identities])

    def run(self) -> Paths:
        """Step all the arcs at once. Each leaves the arrays when it finishes or fails."""
        count = len(self.spans)
        arcs: np.ndarray = np.arange(count)
        shares: np.ndarray = np.zeros(count)
        steps: np.ndarray = np.full(count, _FIRST_STEP)
        values = self.values
        rates = self._rates(arcs, shares, values)
        ends = np.full_like(values, np.nan)
        knots = [(arcs, shares, values[: self.size], rates[: self.size])]
        for _ in range(_MAX_STEPS):
            if not len(arcs):
                break
            steps = np.minimum(steps, 1 - shares)
            ahead, rates_ahead, errors = self._step(arcs, shares, values, rates, steps)
            taken = errors <= 1
            finished = taken & (steps == 1 - shares)
            shares = np.where(taken, shares + steps, shares)
            values = np.where(taken, ahead, values)
            rates = np.where(taken, rates_ahead, rates)
            knots.append((arcs[taken], shares[taken], values[: self.size, taken], rates[: self.size, taken]))
            ends[:, arcs[finished]] = values[:, finished]

            factors = _SAFETY * np.nan_to_num(errors, nan=np.inf) ** (-1 / _ORDER)
            steps = np.minimum(steps * np.clip(factors, _MIN_STEP_FACTOR, _MAX_STEP_FACTOR), _MAX_STEP)
            going = ~finished & (steps > _MIN_STEP)
            if not going.all():
                arcs = arcs[going]
                shares = shares[going]
                steps = steps[going]
                values = values[..., going]
                rates = rates[..., going]
        return self._paths(ends, *(np.concatenate(parts, axis=-1) for parts in zip(*knots, strict=True)))

    def _rates(self, arcs: np.ndarray, shares: np.ndarray, values: np.ndarray) -> np.ndarray:
        spans = self.spans[arcs]
        times = self.epochs[arcs] + shares * spans
        states = values[: self.size]
        phases = self.phases[:, arcs]
        if len(values) == self.size:
            return self.field.rates(times, states, phases) * spans
        stms = values[self.size :].reshape(self.size, self.size, -1)
        rates, variations = self.field.variations(times, states, phases, stms)
        return np.vstack([rates, variations.reshape(self.size**2, -1)]) * spans

    def _step(
        self,
        arcs: np.ndarray,
        shares: np.ndarray,
        values: np.ndarray,
        rates: np.ndarray,
        steps: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values and the rates after a step, and its error over that allowed."""
        from scipy.integrate import DOP853

        stages = np.empty((DOP853.n_stages + 1, *values.shape))
        stages[0] = rates

        def combined(weights: np.ndarray) -> np.ndarray:
            return steps * (weights @ stages[: len(weights)].reshape(len(weights), -1)).reshape(values.shape)

        for k in range(1, DOP853.n_stages):
            stages[k] = self._rates(arcs, shares + DOP853.C[k] * steps, values + combined(DOP853.A[k, :k]))
        ahead = values + combined(DOP853.B)
        stages[-1] = self._rates(arcs, shares + steps, ahead)
        allowed = self._allowed(arcs, values)
        fifth, third = (np.abs(combined(weights) / allowed).max(axis=0) for weights in (DOP853.E5, DOP853.E3))
        errors = fifth**2 / np.maximum(np.hypot(fifth, _THIRD_ORDER_WEIGHT * third), np.finfo(float).tiny)
        return ahead, stages[-1], errors

    def _allowed(self, arcs: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The error allowed in each value, relative to the whole position, velocity or matrix that it is part of."""
        axes = self.size // 2
        sizes = np.abs(values)
        sizes[:axes] = sizes[:axes].max(axis=0)
        sizes[axes : self.size] = sizes[axes : self.size].max(axis=0, initial=self.field.model.hill_speed)
        sizes[self.size :] = sizes[self.size :].max(axis=0, initial=1.0)
        allowed = _ROUNDING + self.tolerances[arcs] * sizes
        # No step is short enough to get under the noise of the rates.
        allowed[self.size :] += self.field.jacobian_error * sizes[self.size :]
        return allowed

    def _paths(
        self, ends: np.ndarray, arcs: np.ndarray, shares: np.ndarray, states: np.ndarray, rates: np.ndarray
    ) -> Paths:
        order = np.argsort(arcs, kind="stable")
        origin = self.field.origin
        return Paths(
            spans=self.spans,
            ends=ends[: self.size].T + origin,
            stms=ends[self.size :].T.reshape(len(self.spans), -1, self.size),
            arcs=arcs[order],
            shares=shares[order],
            states=states.T[order] + origin,
            rates=rates.T[order],
        )
