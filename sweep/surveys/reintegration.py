"""Arcs integrated by scipy on the model's sympy equations. Nothing here uses the compiled kernels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy
from scipy.integrate import DOP853

from torusweep.kernels.equations import Equations
from torusweep.models.model import Model

# scipy's error norm is a mean over the stack, in which a hard arc among easy ones counts for little.
_RTOL, _ATOL = 1e-15, 1e-16
_STEPS, _STEPS_PER_ARC = 20_000, 300  # the limit grows, because each arc may have its own close pass


@dataclass(frozen=True)
class Arcs:
    """A claim: each of `starts` reaches its row of `ends` after `span`. Without `phases`, the model is unforced."""

    starts: np.ndarray
    ends: np.ndarray
    span: float | np.ndarray
    phases: np.ndarray | None = None
    #: A model of its own, and the times in it at which the arcs start.
    dated: tuple[Model, np.ndarray] | None = None


def largest_misses(model: Model, claims: Sequence[Arcs]) -> np.ndarray:
    """For each claim, its worst miss in the max norm; infinite if an arc cannot be integrated."""
    counts = [len(claim.starts) for claim in claims]
    ends = None
    phases = [claim.phases for claim in claims if claim.phases is not None]
    dated = claims[0].dated
    if all(counts) and len(phases) in (0, len(claims)) and (not dated or len(claims) == 1):
        ends = integrate(
            dated[0] if dated else model if phases else model.unforced,
            model.narrowed(np.concatenate([claim.starts for claim in claims])),
            np.concatenate(phases or [np.empty((sum(counts), 0))]),
            np.concatenate([np.broadcast_to(claim.span, len(claim.starts)) for claim in claims]),
            dated[1] if dated else 0.0,
        )
    if ends is None:  # one bad arc stops the whole stack, so find out whose it is
        alone = len(claims) == 1
        return np.array([np.inf if alone else largest_misses(model, [claim])[0] for claim in claims])
    misses = np.abs(model.widened(ends) - np.concatenate([claim.ends for claim in claims])).max(axis=1)
    return np.maximum.reduceat(np.where(np.isnan(misses), np.inf, misses), np.cumsum(counts) - counts)


def integrate(
    model: Model, starts: np.ndarray, phases: np.ndarray, spans: np.ndarray, epochs: np.ndarray | float = 0.0
) -> np.ndarray | None:
    """Where the arcs end, or None on failure. They form one ODE, in the fraction of each one's span."""
    field, origin, arguments = _lambdified(model.equations)
    parameters = list(model.parameters.values())
    shift = np.array(origin(*parameters), float)

    def rates(fraction: float, flat: np.ndarray) -> np.ndarray:
        states = flat.reshape(len(shift), -1)
        result = np.empty_like(states)
        known = epochs + fraction * spans, *states, *phases.T, *parameters
        outputs = model.plugin_outputs(*given) if (given := arguments(*known)) else ()
        for out, rate in zip(result, field(*known, *outputs), strict=True):
            np.multiply(rate, spans, out=out)
        return result.ravel()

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


@cache
def _lambdified(recipe: Callable[[], Equations]) -> list[Callable[..., list]]:
    """The rates, for states measured from the equations' origin; that origin; and the arguments of any plugin."""
    equations = recipe()
    origin = [equations.origin.get(state, 0) for state in equations.states]
    moved = {state: state + offset for state, offset in zip(equations.states, origin, strict=True)}
    time = sympy.Dummy() if equations.time is None else equations.time
    known = [time, *equations.states, *equations.phases, *equations.parameters]
    outputs = [each for plugin in equations.plugins for each in plugin.outputs]
    arguments = [each for plugin in equations.plugins for each in plugin.arguments]
    return [
        # Dummies, so that no name from a catalog reaches the code that sympy writes.
        sympy.lambdify(
            names, [sympy.sympify(e).xreplace(moved) for e in formulas], "numpy", cse=True, dummify=True
        )
        for names, formulas in (
            ([*known, *outputs], equations.rates),
            (equations.parameters, origin),
            (known, arguments),
        )
    ]
