"""Arcs integrated by scipy on the model's sympy equations. Nothing here uses the compiled kernels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torusweep.models.model import Model
from torusweep.records.checks.field import Field

# scipy's error norm is a mean over the stack, in which a hard arc among easy ones counts for little.
_RTOL, _ATOL = 1e-15, 1e-16
_STEPS, _STEPS_PER_ARC = 20_000, 300  # the limit grows, because each arc may have its own close pass
_STACK_ARCS = 1024  # more would share steps too widely, and dilute scipy's error norm


@dataclass(frozen=True)
class Segments:
    """A claim: each of `starts` reaches its row of `ends` after `span`. Without `phases`, the model is unforced."""

    starts: np.ndarray
    ends: np.ndarray
    span: float | np.ndarray
    phases: np.ndarray | None = None
    #: A model of its own, and the times in it at which the arcs start.
    dated: tuple[Model, np.ndarray] | None = None


def largest_misses(model: Model, claims: Sequence[Segments]) -> np.ndarray:
    """For each claim, its worst miss in the max norm; infinite if an arc cannot be integrated."""
    stacks: list[list[Segments]] = [[]]
    for arcs in claims:
        if stacks[-1] and sum(len(claim.starts) for claim in (*stacks[-1], arcs)) > _STACK_ARCS:
            stacks.append([])
        stacks[-1].append(arcs)
    return np.concatenate([_stacked_misses(model, stack) for stack in stacks])


def _stacked_misses(model: Model, claims: Sequence[Segments]) -> np.ndarray:
    counts = [len(claim.starts) for claim in claims]
    ends = None
    phases = [claim.phases for claim in claims if claim.phases is not None]
    dated = claims[0].dated
    if all(counts) and len(phases) in (0, len(claims)) and (not dated or len(claims) == 1):
        ends = integrate(
            dated[0] if dated else model if phases else model.unforced,
            model.from_six_state(np.concatenate([claim.starts for claim in claims])),
            np.concatenate(phases or [np.empty((sum(counts), 0))]),
            np.concatenate([np.broadcast_to(claim.span, len(claim.starts)) for claim in claims]),
            dated[1] if dated else 0.0,
        )
    if ends is None:  # one bad arc stops the whole stack, so find out whose it is
        alone = len(claims) == 1
        return np.array([np.inf if alone else _stacked_misses(model, [claim])[0] for claim in claims])
    misses = np.abs(model.to_six_state(ends) - np.concatenate([claim.ends for claim in claims])).max(axis=1)
    return np.maximum.reduceat(np.where(np.isnan(misses), np.inf, misses), np.cumsum(counts) - counts)


def integrate(
    model: Model, starts: np.ndarray, phases: np.ndarray, spans: np.ndarray, epochs: np.ndarray | float = 0.0
) -> np.ndarray | None:
    """Where the arcs end, or None on failure. They form one ODE, in the fraction of each one's span."""
    from scipy.integrate import DOP853

    field = Field(model)
    shift = field.origin

    def rates(fraction: float, flat: np.ndarray) -> np.ndarray:
        states = flat.reshape(len(shift), -1)
        return (field.rates(epochs + fraction * spans, states, phases.T) * spans).ravel()

    stacked = (starts - shift).T.ravel()
    with np.errstate(all="ignore"):
        if not np.isfinite([stacked, rates(0, stacked)]).all():  # scipy would loop for ever
            return None
        solver = DOP853(rates, 0, stacked, 1, rtol=1e-13, atol=_ATOL)
        solver.rtol = _RTOL  # the constructor would raise it to 100 ulps
        for _ in range(_STEPS + _STEPS_PER_ARC * len(starts)):
            solver.step()
            if solver.status != "running":
                break
    return solver.y.reshape(len(shift), -1).T + shift if solver.status == "finished" else None
