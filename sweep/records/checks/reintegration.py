"""Arcs integrated by scipy on the model's sympy equations. Nothing here uses the compiled kernels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torusweep.models.model import Model
from torusweep.records.checks.field import Field

# These are tight because scipy's error norm is a mean over the stack, in which a hard arc counts for little.
_RTOL = 1e-15
_ATOL = 1e-16
# scipy's constructor raises any relative tolerance under 100 ulps, so it is given this one at first.
_CONSTRUCTOR_RTOL = 1e-13
# The limit on steps grows with the stack, because each arc may have its own close pass.
_MAX_STEPS = 20_000
_EXTRA_STEPS_PER_ARC = 300
# More arcs in one stack would share steps too widely, and dilute scipy's error norm.
_MAX_STACK_ARCS = 1024


@dataclass(frozen=True)
class Segments:
    """The arcs that a stored trajectory consists of. `verify` integrates each again, and measures the gap at its end.

    Parameters
    ----------
    starts, ends : ndarray of shape (arcs, 6)
        The state at which each arc starts, and that which it should reach, nondimensional.
    span : float or ndarray of shape (arcs,)
        The duration of each arc, nondimensional. It is negative for an arc that is flown backwards.
    phases : ndarray of shape (arcs, forcings), optional
        The phases of the forcing at each start, in radians. Without them, the arcs are flown in the unforced model.
    dated : tuple of (Model, ndarray), optional
        A model to use in place of the row's, such as an ephemeris, and the time in it at which each arc starts.

    Examples
    --------
    A periodic orbit is one arc, which ends where it starts.

    >>> import numpy as np
    >>> import torusweep as ts
    >>> state = np.array([[0.8234, 0, 0, 0, 0.1263, 0]])
    >>> ts.Segments(starts=state, ends=state, span=2.743).ends.shape
    (1, 6)
    """

    starts: np.ndarray
    ends: np.ndarray
    span: float | np.ndarray
    phases: np.ndarray | None = None
    dated: tuple[Model, np.ndarray] | None = None


def largest_gaps(model: Model, trajectories: Sequence[Segments]) -> np.ndarray:
    """Measure the largest gap of each trajectory, in the max norm. It is infinite if an arc cannot be integrated."""
    stacks: list[list[Segments]] = [[]]
    for trajectory in trajectories:
        arc_count = sum(len(each.starts) for each in (*stacks[-1], trajectory))
        if stacks[-1] and arc_count > _MAX_STACK_ARCS:
            stacks.append([])
        stacks[-1].append(trajectory)
    return np.concatenate([_gaps_of_stack(model, stack) for stack in stacks])


def _gaps_of_stack(model: Model, stack: Sequence[Segments]) -> np.ndarray:
    reached = _ends_of_stack(model, stack)
    if reached is None:
        if len(stack) == 1:
            return np.array([np.inf])
        # One bad arc stops the whole stack, so find out whose it is.
        return np.array([_gaps_of_stack(model, [trajectory])[0] for trajectory in stack])
    expected = np.concatenate([trajectory.ends for trajectory in stack])
    gaps = np.abs(model.to_six_state(reached) - expected).max(axis=1)
    counts = [len(trajectory.starts) for trajectory in stack]
    first_arcs = np.cumsum(counts) - counts
    return np.maximum.reduceat(np.where(np.isnan(gaps), np.inf, gaps), first_arcs)


def _ends_of_stack(model: Model, stack: Sequence[Segments]) -> np.ndarray | None:
    """Integrate all the arcs of some trajectories as one ODE. It is None if they fail, or do not share a model."""
    counts = [len(trajectory.starts) for trajectory in stack]
    phases = [trajectory.phases for trajectory in stack if trajectory.phases is not None]
    dated = stack[0].dated
    share_a_model = len(phases) in (0, len(stack)) and (dated is None or len(stack) == 1)
    if not (all(counts) and share_a_model):
        return None
    starts = model.from_six_state(np.concatenate([trajectory.starts for trajectory in stack]))
    spans = np.concatenate([np.broadcast_to(each.span, len(each.starts)) for each in stack])
    all_phases = np.concatenate(phases) if phases else np.empty((len(starts), 0))
    if dated is not None:
        own_model, epochs = dated
        return integrate(own_model, starts, all_phases, spans, epochs)
    return integrate(model if phases else model.unforced, starts, all_phases, spans)


def integrate(
    model: Model, starts: np.ndarray, phases: np.ndarray, spans: np.ndarray, epochs: np.ndarray | float = 0.0
) -> np.ndarray | None:
    """Integrate some arcs with scipy's DOP853, and return their ends, or None on failure.

    The arrays have a row for each arc. All the arcs form one ODE, whose time is the fraction of each one's span.
    """
    from scipy.integrate import DOP853

    field = Field(model)
    origin = field.origin

    def rates(fraction: float, flat: np.ndarray) -> np.ndarray:
        states = flat.reshape(len(origin), -1)
        return (field.rates(epochs + fraction * spans, states, phases.T) * spans).ravel()

    stacked = (starts - origin).T.ravel()
    with np.errstate(all="ignore"):
        if not np.isfinite([stacked, rates(0, stacked)]).all():  # scipy would loop for ever
            return None
        solver = DOP853(rates, 0, stacked, 1, rtol=_CONSTRUCTOR_RTOL, atol=_ATOL)
        solver.rtol = _RTOL
        for _ in range(_MAX_STEPS + _EXTRA_STEPS_PER_ARC * len(starts)):
            solver.step()
            if solver.status != "running":
                break
    return solver.y.reshape(len(origin), -1).T + origin if solver.status == "finished" else None
