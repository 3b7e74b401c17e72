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
TIME = 1e-3
# It looks this many times as far as it was told to, and a place is reached within this many Hill radii.
_OVERSHOOT, _REACHED = 1.1, 1e-3
_ROUNDING = 1e-16
# As shares of an arc's span. The longest keeps a nearly straight path well sampled, and one under the shortest
# means a collision.
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 1e-3, 1 / 16, 1e-15
_MAX_STEPS = 20_000
_BATCH_ARCS = 2048  # more would outgrow the processor's cache


@dataclass(frozen=True)
class Flights:
    """Arcs to follow: each row of `starts` for its span, from its epoch, with its row of the forcing's `phases`.

    The `tolerances` are the relative error allowed in a step.
    """

    starts: np.ndarray
    spans: ArrayLike
    phases: np.ndarray | None = None
    epochs: ArrayLike = 0.0
    tolerances: ArrayLike = 1e-12


def fly(model: Model, groups: Sequence[Flights], *, stm: bool = False) -> Iterator[Paths]:
    """The paths of each group in turn. Small groups are integrated together, which is much quicker."""
    batch: list[Flights] = []
    for index, group in enumerate(groups):
        batch.append(group)
        sizes = [len(each.starts) for each in batch]
        if sum(sizes) >= _BATCH_ARCS or index == len(groups) - 1:
            with np.errstate(all="ignore"):
                paths = _Integration(model, batch, stm).run()
            for size, end in zip(sizes, np.cumsum(sizes), strict=True):
                yield paths.part(end - size, end)
            batch = []


def fly_together(model: Model, group: Flights, *, stm: bool = False) -> Paths:
    """The paths of one group."""
    return next(fly(model, [group], stm=stm))


def time_to(
    model: Model, start: np.ndarray, place: np.ndarray, span: float, phases: np.ndarray | None = None
) -> float:
    """When an arc reaches a place that it was said to reach after `span`, or `span` itself if it never does.

    This tells a wrong time from a wrong state, in a row that is known to be wrong.
    """
    flights = Flights(start[None], _OVERSHOOT * span, None if phases is None else phases[None])
    paths = fly_together(model, flights)
    if not (paths.complete and span):
        return span

    def squared_distances(positions: np.ndarray, arcs: np.ndarray, times: np.ndarray) -> np.ndarray:
        return ((positions - place[: positions.shape[1]]) ** 2).sum(axis=1, keepdims=True)

    square, time = (result.item() for result in paths.least(squared_distances))
    return time if square < (_REACHED * model.hill_radius) ** 2 else span


class _Integration:
    """Each column of `values` is an arc's state, and then any transition matrix. Time is the share of its span."""

    def __init__(self, model: Model, groups: Sequence[Flights], stm: bool) -> None:
        self.field = Field(model)
        self.size = model.size
        self.spans = np.concatenate([np.broadcast_to(g.spans, len(g.starts)) for g in groups])
        self.epochs = np.concatenate([np.broadcast_to(g.epochs, len(g.starts)) for g in groups])
        self.tolerances = np.concatenate([np.broadcast_to(g.tolerances, len(g.starts)) for g in groups])
        phases = [np.empty((len(g.starts), 0)) if g.phases is None else g.phases for g in groups]
        self.phases = np.concatenate(phases).T
        self.values = (np.concatenate([g.starts for g in groups]) - self.field.origin).T.copy()
        if stm:
            identities = np.repeat(np.eye(self.size).reshape(-1, 1), len(self.spans), axis=1)
            self.values = np.vstack([self.values, identities])

    def run(self) -> Paths:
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

            # The usual controller of a method of order 8, with scipy's safety factor and limits.
            factors = np.clip(0.9 * np.nan_to_num(errors, nan=np.inf) ** (-1 / 8), 0.2, 10)
            steps = np.minimum(steps * factors, _LONGEST_STEP)
            going = ~finished & (steps > _SHORTEST_STEP)
            if not going.all():
                arcs, shares, steps, values, rates = (
                    a[..., going] for a in (arcs, shares, steps, values, rates)
                )
        return self._paths(ends, *(np.concatenate(parts, axis=-1) for parts in zip(*knots, strict=True)))

    def _rates(self, arcs: np.ndarray, shares: np.ndarray, values: np.ndarray) -> np.ndarray:
        spans = self.spans[arcs]
        where = self.epochs[arcs] + shares * spans, values[: self.size], self.phases[:, arcs]
        if len(values) == self.size:
            return self.field.rates(*where) * spans
        rates, variations = self.field.variations(
            *where, values[self.size :].reshape(self.size, self.size, -1)
        )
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
        return ahead, stages[-1], fifth**2 / np.maximum(np.hypot(fifth, 0.1 * third), np.finfo(float).tiny)

    def _allowed(self, arcs: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The error allowed in each value, relative to the whole position, velocity or matrix that it is part of."""
        half = self.size // 2
        sizes = np.abs(values)
        sizes[:half] = sizes[:half].max(axis=0)
        sizes[half : self.size] = sizes[half : self.size].max(axis=0, initial=self.field.model.hill_speed)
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
