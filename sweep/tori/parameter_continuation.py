"""Carrying an orbit or a torus to another model, with its frequencies held."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Forcing, Model
from torusweep.numerics.problem import ArclengthConstraint, Termination
from torusweep.orbits.correction import at_perpendicular_crossing
from torusweep.orbits.homotopy import ARRIVED, Homotopy, changed_settings, reduced
from torusweep.orbits.named.names import LARGEST_TERM
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import OrbitProblem
from torusweep.orbits.symmetry import symmetries_of
from torusweep.tori.accuracy import MAX_NODES, MIN_NODES, TOLERANCE, Accuracy
from torusweep.tori.forcing_angles import FREE
from torusweep.tori.holds import FrequencyPlane
from torusweep.tori.phasing import Rephased, Start, at_time_zero, starts
from torusweep.tori.seeds import size_of, smoothest
from torusweep.tori.solvers.problem import TorusProblem
from torusweep.tori.torus import Torus

_RESONANT = 1e-8
_MAX_REFINEMENTS = 3


@dataclass(frozen=True)
class ModelContinuation:
    """`steps` each have their own `model`. `end` says that the last has arrived, or why not."""

    steps: list[Any]
    end: Termination

    @property
    def arrived(self) -> bool:
        return self.end is ARRIVED


def carry(
    source: Orbit | Torus, model: Model, *, tolerance: float = TOLERANCE, max_nodes: int = MAX_NODES
) -> Any:
    """The orbit or the torus of `model` into which `source` grows as the settings change.

    A forced model gives a torus, with one more angle for each forcing. A forcing with which an orbit is in resonance
    adds none; with no angle left, the torus has one node, and is a periodic orbit.

    An orbit in resonance survives only at some phases of the forcing. The result passes near `source.state` at time
    zero if that is one of them. Otherwise it is the solution of a nearby phase, flown on to time zero.

    Parameters
    ----------
    source
        An orbit or a torus.
    model
        The model to reach: that of `source` with other settings, or with a forcing.
    tolerance
        The largest error of a torus between its nodes.
    max_nodes
        The most nodes along each angle.

    Raises
    ------
    ConvergenceError
        If the solutions end or turn back on the way. `continue_model` gives how far they got.
    """
    carried = continue_model(source, model, tolerance=tolerance, max_nodes=max_nodes)
    if not carried.arrived:
        raise ConvergenceError(f"{source!r} does not reach this model ({carried.end})")
    return carried.steps[-1]


def continue_model(
    source: Orbit | Torus, model: Model, *, tolerance: float = TOLERANCE, max_nodes: int = MAX_NODES
) -> ModelContinuation:
    """As `carry`, with every step on the way, and with no error if it ends short."""
    if not isinstance(source, Orbit | Torus) or not isinstance(model, Model):
        raise InputError("give an orbit or a torus, and the model to carry it to")
    _require_the_same_frequencies(source.model, model)
    accuracy, first = Accuracy.checked(tolerance, None, None, max_nodes), reduced(model, source.model)
    _require_the_same_field(source, first)
    if isinstance(source, Orbit) and not model.forcing:
        return _carry_orbit(at_perpendicular_crossing(source), first, model)
    if isinstance(source, Torus):
        return _grow_forcing(_with_forced_angles(source, first), model, accuracy)
    orbit = smoothest(at_perpendicular_crossing(source))
    growth = float(np.abs(source.monodromy).max())
    found = resonance(orbit.period, model.forcing)
    if found is None:
        torus, _ = _as_a_torus(orbit, first, accuracy.segments_for(growth))
        return _grow_forcing(torus, model, accuracy, growth)
    attempts = []
    for start in starts(orbit, model, *found):
        attempts.append(_carry_resonant(orbit, start, first, model, accuracy, growth))
        if attempts[-1].arrived:
            return attempts[-1]
    return attempts[0]


def _carry_resonant(
    orbit: Orbit, start: Start, first: Model, last: Model, accuracy: Accuracy, growth: float
) -> ModelContinuation:
    """Carry an orbit with time counted from `start`, and give the steps in the model's own time."""
    rephased = bool(start.time or start.phases.any())
    if rephased:
        first, last = Rephased(first, start.phases), Rephased(last, start.phases)
    torus, turns = _as_a_torus(orbit, first, accuracy.segments_for(growth), start.fraction)
    carried = _grow_forcing(torus, last, accuracy, growth, turns)
    if not rephased:
        return carried
    if not carried.arrived:
        return ModelContinuation([at_time_zero(step, start.time) for step in carried.steps], carried.end)
    *earlier, final = carried.steps
    found = _accurate_at_time_zero(final, start.time, accuracy)
    if isinstance(found, Termination):
        return ModelContinuation([at_time_zero(step, start.time) for step in earlier], found)
    time, arrival = found
    return ModelContinuation([*(at_time_zero(step, time) for step in earlier), arrival], ARRIVED)


def _accurate_at_time_zero(
    torus: Torus, time: float, accuracy: Accuracy
) -> tuple[float, Torus] | Termination:
    """As `at_time_zero`, within the tolerance, and the time used.

    Near a close pass a curve needs more nodes, and the flow magnifies its errors more. If that is not enough, the
    same solution is tried whole turns of the forcing later, where the pass may fall elsewhere.
    """
    (frequency,) = (each.frequency for each in torus.model.forcing if each.name == torus.forcing_angles[0])
    errors = []
    for turn in range(round(frequency / torus.omega0)):
        later = time + 2 * math.pi * turn / frequency
        shape, segments = torus.grid.shape, torus.segments
        for _ in range(_MAX_REFINEMENTS + 1):
            moved = at_time_zero(torus, later, shape, segments)
            if moved.error <= accuracy.tolerance:
                return later, moved
            errors.append(moved.error)
            shape = accuracy.shape(tuple(2 * n - 1 for n in shape))
            segments = 2 * segments + 1
    return Termination(
        "tolerance",
        f"it exists, but time zero falls in a close pass, where its error is {min(errors):.1e}; "
        "raise the tolerance or max_nodes, or give the forcing another phase",
    )


def _grow_forcing(
    torus: Torus, model: Model, accuracy: Accuracy, growth: float = 1.0, turns: int = 1
) -> ModelContinuation:
    """Change the settings of the torus's model to those of `model`, with each forcing in a leg of its own.

    The torus goes `turns` times round an orbit in its period, and each time magnifies errors by about `growth`.
    """
    first = torus.model
    if turns > 1 or (torus.forcing_angles[:1] not in ((), (FREE,)) and torus.segments > 1):
        # Any other number would put a shooting point in a close pass.
        accuracy = replace(accuracy, segments=torus.segments)
    if torus.grid.size == 1:
        accuracy = replace(accuracy, nodes=1)
    # The forcing that is in resonance comes first (Villegas Pinto 2022).
    forced = [
        each.setting
        for each in sorted(model.forcing, key=lambda each: each.name not in torus.forcing_angles[:1])
    ]
    keys, steps = changed_settings(first, model), [torus]
    legs = [
        leg
        for leg in ([key for key in keys if key not in forced], *([key] for key in forced if key in keys))
        if leg
    ]
    for leg in legs:
        last = model if leg is legs[-1] else first.replace(**{key: model.spec()[key] for key in leg})
        more, end = _carry_torus(steps[-1], last, accuracy, growth if turns == 1 else 1.0)
        steps, first = steps + more, last
        if end is not ARRIVED:
            return ModelContinuation(steps, end)
    return ModelContinuation(steps, ARRIVED)


def _require_the_same_frequencies(first: Model, last: Model) -> None:
    wanted = {each.name: each.frequency for each in last.forcing}
    for each in first.forcing:
        if wanted.get(each.name, each.frequency) != each.frequency:
            raise InputError(
                f"the {each.name} frequency is one of the torus's own, which are held; carry its unforced parent"
            )


def _require_the_same_field(source: Orbit | Torus, model: Model) -> None:
    states = source.state if isinstance(source, Orbit) else source.curve
    own = source.model.flow.field(states, 0.3)
    if (
        model.size != source.model.size
        or np.abs(model.flow.field(states, 0.3) - own).max() > 1e-9 * np.abs(own).max()
    ):
        raise InputError(f"no change of settings makes the {model.kind} model into {source.model!r}")


def _carry_orbit(orbit: Orbit, first: Model, last: Model) -> ModelContinuation:
    loop = replace(orbit.loop, model=first, symmetries=symmetries_of(last, orbit.loop.nodes))
    start = Orbit.of_loop(loop, orbit.family)
    if not changed_settings(first, last):
        return ModelContinuation([start], ARRIVED)

    def pin(z: np.ndarray) -> ArclengthConstraint:
        return ArclengthConstraint(np.append(z[:-1], orbit.period), np.eye(len(z))[-1])

    steps, end = Homotopy(OrbitProblem(loop, orbit.family), pin, first, last).follow(start)
    return ModelContinuation([start, *steps], end)


def _carry_torus(
    torus: Torus, last: Model, accuracy: Accuracy, growth: float
) -> tuple[list[Torus], Termination]:
    rows = np.eye(1 + len(torus.rho))
    holds = [FrequencyPlane(row, rho) for row, rho in zip(rows[1:], torus.rho, strict=True)]
    scale = size_of(torus.flowed(np.zeros((37, len(torus.rho))), np.arange(37) / 37))
    # It keeps only the symmetry that the last model has.
    sample = Torus(
        last,
        torus.curves.reshape(torus.segments, *torus.grid.shape, -1),
        torus.period,
        torus.rho,
        clock=torus.forcing_angles,
    )
    problem = TorusProblem(sample, holds, accuracy, scale, growth, avoid=False)

    def pin(z: np.ndarray) -> ArclengthConstraint:
        row = problem.times_row(rows[0])
        return ArclengthConstraint(z + row * (torus.period - row @ z), row)

    return Homotopy(problem, pin, torus.model, last).follow(torus)


def resonance(period: float, forcings: Sequence[Forcing]) -> tuple[Forcing, Fraction] | None:
    """The forcing that makes a simple fraction of a turn in this period."""
    for forcing in forcings:
        turns = period * forcing.frequency / (2 * math.pi)
        ratio = Fraction(turns).limit_denominator(LARGEST_TERM)
        if abs(turns - ratio) < _RESONANT * turns:
            return forcing, ratio
    return None


def _as_a_torus(orbit: Orbit, model: Model, segments: int, fraction: float = 0.0) -> tuple[Torus, int]:
    """A curve of no size at this `fraction` along the orbit, and the orbit's revolutions in its period."""
    period, turns, locked = orbit.period, 1, FREE
    if found := resonance(orbit.period, model.forcing):
        forcing, ratio = found
        period, turns, locked = (
            2 * math.pi * ratio.numerator / forcing.frequency,
            ratio.denominator,
            forcing.name,
        )
    others = [each for each in model.forcing if each.name != locked]
    shape, states = (
        (MIN_NODES,) * len(others) or (1,),
        orbit.states(fraction + np.arange(turns * segments) / segments),
    )
    curves = np.repeat(states, math.prod(shape), axis=0).reshape(len(states), *shape, -1)
    rho = [period * each.frequency for each in others] or [0.0]
    return Torus(
        model, curves, period, rho, clock=(locked, *([each.name for each in others] or [FREE]))
    ), turns


def _with_forced_angles(torus: Torus, model: Model) -> Torus:
    new = [each for each in model.forcing if each.name not in torus.forcing_angles]
    shape, rho, forcing_angles = (
        torus.grid.shape,
        list(torus.rho),
        torus.forcing_angles or (FREE,) * len(torus.frequencies) * bool(new),
    )
    if new and torus.grid.size == 1:
        shape, rho, forcing_angles = (), [], forcing_angles[:1]
    if len(shape) + len(new) > 2:
        raise InputError(f"in the {model.kind} model this would be a torus of more than three dimensions")
    curves = np.repeat(torus.curves, MIN_NODES ** len(new), axis=1).reshape(
        torus.segments, *shape, *(MIN_NODES,) * len(new), -1
    )
    rho += [torus.period * each.frequency for each in new]
    return Torus(model, curves, torus.period, rho, clock=(*forcing_angles, *(each.name for each in new)))
