"""The Python face of the integrator: a model's compiled equations, with values for their parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from torusweep.kernels.compiler import CompiledEquations
from torusweep.kernels.events import RULE, TERM, Event, tabulate
from torusweep.kernels.integration.handover import progress_table
from torusweep.kernels.integration.integrator import integrate, observe, workspace
from torusweep.kernels.passes import ClosePasses

#: The default local error of a step, relative to 1 + |state|.
TOLERANCE = 1e-14
#: The default limit on the steps of one trajectory.
MAX_STEPS = 100_000

# Tangents serve Newton's method and stability, which need fewer digits than the state does.
_STM_TOLERANCE_FACTOR = 1e3
# The first guess at the room for hits. If it is too little, the batch is integrated again with enough.
_HITS_PER_EVENT = 4

_WHOLE = np.ones(1)
_NO_TANGENTS = np.empty((1, 0))
_NO_ZONES = np.empty((0, 5))
_NO_EVENTS = np.empty(0, TERM), np.empty(0, RULE)
_NO_PHASES = "these equations have no forcing, and so take no phases"


@dataclass(frozen=True)
class Hits:
    """Located events, one a row, ordered by trajectory and then along it.

    Attributes
    ----------
    trajectory : ndarray of int
        The index of the trajectory among the flattened initial states.
    event : ndarray of int
        The index of the event among those given.
    time : ndarray
        The nondimensional time.
    states : ndarray, shape (hits, size)
        The nondimensional state.
    stms : ndarray, shape (hits, size, tangents)
        The tangents at that fixed time.
    """

    trajectory: np.ndarray
    event: np.ndarray
    time: np.ndarray
    states: np.ndarray
    stms: np.ndarray


class Propagation:
    """The result of `Flow.propagate`. Arrays have the leading shape of the initial states.

    Parameters
    ----------
    size : int
        The number of components of a state.
    samples, outcomes, hits : ndarray
        The tables that `integration.integrator.integrate` has filled. Read them through the attributes.

    Attributes
    ----------
    states, stms, time : ndarray
        The state, the tangents and the time at which each trajectory ended.
    status : ndarray of int
        Why it did, as a value of `Status`.
    sampled_states, sampled_stms : ndarray
        The state and the tangents at each of the `fractions`.
    steps : ndarray of int
        The steps that each trajectory tried.
    finished : bool
        Whether every trajectory ran for its whole duration.
    hits : Hits
        The crossings of the events.
    """

    def __init__(self, size: int, samples: np.ndarray, outcomes: np.ndarray, hits: np.ndarray) -> None:
        self._size = size
        self._samples = samples
        self._outcomes = outcomes
        self._hits = hits

    def _tangents(self, rows: np.ndarray) -> np.ndarray:
        shape = (*rows.shape[:-1], rows.shape[-1] // self._size - 1, self._size)
        return rows[..., self._size :].reshape(shape).swapaxes(-1, -2)

    @property
    def states(self) -> np.ndarray:
        """The nondimensional state at which each trajectory ended."""
        return self._samples[..., -1, : self._size]

    @property
    def stms(self) -> np.ndarray:
        """The final tangents: `stms[..., i, k]` is component i of the k-th, so `stm=True` gives transition matrices."""
        return self._tangents(self._samples[..., -1, :])

    @property
    def sampled_states(self) -> np.ndarray:
        """States at each of the `fractions`: NaN where not reached, but for the last, which is `states`."""
        return self._samples[..., : self._size]

    @property
    def sampled_stms(self) -> np.ndarray:
        """The tangents at each of the `fractions`, laid out as `stms` is."""
        return self._tangents(self._samples)

    @property
    def status(self) -> np.ndarray:
        """Why each trajectory ended, as a value of `Status`."""
        return self._outcomes[..., 0].astype(int)

    @property
    def finished(self) -> bool:
        """Whether every trajectory ran for its whole duration."""
        return not np.count_nonzero(self._outcomes[..., 0])

    @property
    def time(self) -> np.ndarray:
        """The nondimensional time at which each trajectory ended."""
        return self._outcomes[..., 1]

    @property
    def steps(self) -> np.ndarray:
        """The number of steps that each trajectory tried, rejected ones included."""
        return self._outcomes[..., 2].astype(int)

    def without_last(self, count: int) -> "Propagation":
        """Drop the last components of each state and tangent.

        Parameters
        ----------
        count : int
            How many to drop.

        Returns
        -------
        Propagation
        """
        size = self._size - count
        kept = np.flatnonzero(np.arange(self._samples.shape[-1]) % self._size < size)
        return Propagation(
            size, self._samples[..., kept], self._outcomes, self._hits[:, np.append(range(3), 3 + kept)]
        )

    @property
    def hits(self) -> Hits:
        """The crossings of the events that were kept."""
        rows = self._hits.take(self._hits[:, 0].argsort(kind="stable"), axis=0)
        trajectory, event = rows[:, :2].T.astype(int)
        return Hits(trajectory, event, rows[:, 2], rows[:, 3 : 3 + self._size], self._tangents(rows[:, 3:]))


class Flow:
    """Compiled equations with values for their parameters. `Model.flow` gives a model's.

    Parameters
    ----------
    compiled : CompiledEquations
        The equations.
    values : array_like
        Their parameters, in the order of `compiled.parameter_names`, and then any data that their plugins read.

    Attributes
    ----------
    size : int
        The number of components of a state.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.CR3BP(system="earth-moon")
    >>> arc = model.flow.propagate([0.8, 0, 0, 0, 0.3, 0], 1.0, stm=True)
    >>> arc.finished, arc.stms.shape
    (True, (6, 6))
    """

    def __init__(self, compiled: CompiledEquations, values: ArrayLike) -> None:
        self.compiled = compiled
        self.size = compiled.size
        self._values = np.array(values, float).ravel()
        if len(self._values) < compiled.parameter_count:
            raise ValueError(
                f"the equations take {compiled.parameter_count} parameters, not {len(self._values)}"
            )
        self._identity = np.eye(self.size).reshape(1, -1)
        self._origin = np.zeros(self.size)
        geometry = self._observe(
            compiled.geometry.address, self._origin, 0.0, self.size + 4 * compiled.mass_count
        )
        self._origin = geometry[: self.size]
        masses = geometry[self.size :].reshape(-1, 4)
        self._passes = ClosePasses(compiled, self._values, self._origin, masses)

    def _rows(self, states: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
        # Always a copy: a read-only or strided array would make numba compile another version.
        array = np.array(states, float, order="C")
        if array.shape[-1:] != (self.size,):
            raise ValueError(
                f"a state has {self.size} components, but the array given has shape {array.shape}"
            )
        return array.reshape(-1, self.size), array.shape[:-1]

    def _observe(self, address: int, states: ArrayLike, time: ArrayLike, width: int) -> np.ndarray:
        rows, shape = self._rows(states)
        out = np.empty((len(rows), width))
        observe(
            address, self._values, self._origin, rows, _each(time, shape), workspace(self.size, width, 0), out
        )
        return out.reshape(*shape, width)

    def field(self, states: ArrayLike, time: ArrayLike = 0.0, phases: ArrayLike | None = None) -> np.ndarray:
        """Evaluate the rate of change of each state.

        Parameters
        ----------
        states : array_like, shape (..., size)
            Nondimensional states.
        time : array_like, default 0.0
            The nondimensional time: one for all states, or one for each.
        phases : array_like, optional
            In a forced model, the phase of each forcing at time zero, in radians: one row for all states, or one
            for each. They are zero by default.

        Returns
        -------
        ndarray, shape (..., size)
        """
        if phases is not None:
            raise ValueError(_NO_PHASES)
        return self._observe(self.compiled.field.address, states, time, self.size)

    def integral(self, states: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate the integral of motion and its gradient.

        Parameters
        ----------
        states : array_like, shape (..., size)
            Nondimensional states.

        Returns
        -------
        values : ndarray, shape (...)
        gradients : ndarray, shape (..., size)

        Raises
        ------
        ValueError
            If the equations have no integral.
        """
        if self.compiled.integral is None:
            raise ValueError("these equations have no integral of motion")
        values = self._observe(self.compiled.integral.address, states, 0.0, 1 + self.size)
        return values[..., 0], values[..., 1:]

    def propagate(
        self,
        states: ArrayLike,
        duration: ArrayLike,
        *,
        start: ArrayLike = 0.0,
        phases: ArrayLike | None = None,
        stm: bool | np.ndarray = False,
        fractions: ArrayLike | None = None,
        events: Sequence[Event] = (),
        tolerance: float = TOLERANCE,
        stm_tolerance: float | None = None,
        max_steps: int = MAX_STEPS,
        regularise: bool = True,
    ) -> Propagation:
        """Integrate each state for its duration. A trajectory that fails gets a status; it raises nothing.

        Parameters
        ----------
        states : array_like, shape (..., size)
            Nondimensional initial states.
        duration : array_like
            The nondimensional time to run, backwards if negative: one for all states, or one for each.
        start : array_like, default 0.0
            The nondimensional initial time: one for all states, or one for each.
        phases : array_like, optional
            In a forced model, the phase of each forcing at time zero, in radians: one row for all states, or one
            for each. They are zero by default.
        stm : bool or ndarray, default False
            True for the state transition matrix; or initial tangents as the columns of a matrix, one for all
            states or one for each.
        fractions : array_like, optional
            Where to sample, as fractions of the duration that rise to 1.
        events : sequence of Event, default ()
            Surfaces whose crossings to locate.
        tolerance : float, default 1e-14
            The local error of a step, relative to 1 + |state|.
        stm_tolerance : float, optional
            The local error of the tangents, relative to their size. By default it is 1000 times `tolerance`.
        max_steps : int, default 100000
            The most steps that one trajectory may try, besides one for each sample.
        regularise : bool, default True
            Whether close passes of point masses are regularised, so that a collision is a bounce. Otherwise they
            lose accuracy, and a collision ends the trajectory.

        Returns
        -------
        Propagation
        """
        rows, shape = self._rows(states)
        if phases is not None:
            raise ValueError(_NO_PHASES)
        if not tolerance > 0:
            raise ValueError(f"the tolerance must be positive, not {tolerance}")
        tolerances = float(tolerance), float(stm_tolerance or _STM_TOLERANCE_FACTOR * tolerance)
        tangents = self._initial_tangents(stm, shape)
        stops = _WHOLE if fractions is None else _checked_fractions(fractions)
        terms, rules = tabulate(events, self._origin) if events else _NO_EVENTS
        width = self.size + tangents.shape[1]
        step = self.compiled.tangent_step if width > self.size else self.compiled.step
        samples = np.empty((len(rows), len(stops), width))
        outcomes = np.empty((len(rows), 3))
        task = rows, _each(start, shape), _each(duration, shape), stops, tolerances, int(max_steps)
        zones = self._passes.zones if regularise else _NO_ZONES
        # All but the last six arguments of `integrate`, whose docstring explains them.
        arguments = (
            step.address, self.compiled.order, self.compiled.field.address, self._values, self._origin, zones,
            tangents, *task, terms, rules, workspace(self.size, width, len(events)),
        )  # fmt: skip
        capacity = _HITS_PER_EVENT * len(rows) * len(events)
        while True:
            hits = np.empty((capacity, 3 + width))
            results = samples, outcomes, hits, progress_table(len(rows), len(events))
            found, waiting = integrate(*arguments, *results, 0, False)
            while waiting:
                found = self._passes.integrate(task, events, results, found)
                found, waiting = integrate(*arguments, *results, found, True)
            if found <= capacity:
                return Propagation(
                    self.size,
                    samples.reshape(*shape, len(stops), width),
                    outcomes.reshape(*shape, 3),
                    hits[:found],
                )
            capacity = found

    def _initial_tangents(self, stm: bool | np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if not isinstance(stm, np.ndarray):
            return self._identity if stm else _NO_TANGENTS
        if stm.shape[:-1] not in ((self.size,), (*shape, self.size)):
            raise ValueError(
                f"tangents are the columns of a matrix with {self.size} rows, not of shape {stm.shape}"
            )
        return np.array(stm.swapaxes(-1, -2), float, order="C").reshape(-1, self.size * stm.shape[-1])


def _each(values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Lay out one number for all trajectories, or one for each, as the kernels read them."""
    array = np.array(values, float)
    if array.size == 1:
        return array.reshape(1)
    spread = np.empty(shape)
    spread[...] = array
    return spread.ravel()


def _checked_fractions(fractions: ArrayLike) -> np.ndarray:
    stops = np.array(fractions, float).ravel()
    if not (len(stops) and stops[0] >= 0 and stops[-1] == 1 and (stops[1:] >= stops[:-1]).all()):
        raise ValueError("the fractions must rise from 0 or more to exactly 1")
    return stops
