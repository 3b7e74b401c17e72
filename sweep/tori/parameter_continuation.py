"""Continuation of an orbit or a torus in the settings of its model, with its frequencies held."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar, overload

import numpy as np

from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.numerics.problem import ArclengthConstraint, Termination
from torusweep.orbits.correction import at_perpendicular_crossing
from torusweep.orbits.homotopy import ARRIVED, Homotopy, changed_settings, reduced
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import OrbitProblem
from torusweep.orbits.symmetry import symmetries_of
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.forced_seeds import orbit_as_torus, resonant_forcing, with_forcing_angles
from torusweep.tori.forcing_angles import FREE
from torusweep.tori.geometry import size_of
from torusweep.tori.holds import fixed_rotation
from torusweep.tori.options import MAX_NODES, TOLERANCE
from torusweep.tori.phasing import Phasing, surviving_phasings
from torusweep.tori.rephased import Rephased, at_time_zero
from torusweep.tori.seeds import smoothest
from torusweep.tori.solvers.problem import TorusProblem
from torusweep.tori.torus import Torus

Step = TypeVar("Step", bound=Orbit | Torus, covariant=True)

#: The most times that the nodes and segments of a torus are doubled, to hold its tolerance at time zero.
_MAX_REFINEMENTS = 3
#: The samples of a period that give its size. The number is prime, so that they fall at different points of each
#: revolution of a resonant orbit.
_SIZE_SAMPLES = 37
#: Two fields are compared at this time. It is not zero, where a forcing is often symmetric and part of it vanishes.
_PROBE_TIME = 0.3
#: Two fields are the same if they differ by less than this share of their size, which allows for rounding.
_SAME_FIELD = 1e-9


@dataclass(frozen=True)
class ModelContinuation(Generic[Step]):
    """The orbits or tori on the way from one model to another, as `continue_model` returns them.

    Attributes
    ----------
    steps : list of Orbit or list of Torus
        The solutions in order, each with its own `model`.
    end : Termination
        Its `reason` is "arrived" if the last step belongs to the model asked for, and otherwise says why not.
    """

    steps: list[Step]
    end: Termination

    @property
    def arrived(self) -> bool:
        """Whether the last of the `steps` belongs to the model that was asked for."""
        return self.end is ARRIVED


@overload
def carry(source: Torus, model: Model, *, tolerance: float = ..., max_nodes: int = ...) -> Torus: ...
@overload
def carry(source: Orbit, model: Model, *, tolerance: float = ..., max_nodes: int = ...) -> Orbit | Torus: ...
def carry(
    source: Orbit | Torus, model: Model, *, tolerance: float = TOLERANCE, max_nodes: int = MAX_NODES
) -> Orbit | Torus:
    """Continue an orbit or a torus into another model, with its frequencies held.

    This is parameter continuation in every setting in which the two models differ. A forced model gives a torus, with
    one more angle for each forcing. A forcing with which an orbit is in resonance adds none; with no angle left, the
    torus has one node, and is a periodic orbit.

    An orbit in resonance survives only at some phases of the forcing. The result passes near `source.state` at time
    zero if that is one of them. Otherwise it is the solution of a nearby phase, flown on to time zero.

    Parameters
    ----------
    source : Orbit or Torus
        The solution to start from.
    model : Model
        The model to reach: that of `source` with other settings, or with a forcing.
    tolerance : float, default 1e-9
        The largest invariance error of a torus between its nodes, nondimensional.
    max_nodes : int, default 161
        The most nodes along each angle that adaptation may use.

    Returns
    -------
    Orbit or Torus
        An orbit if `source` is one and `model` has no forcing, and otherwise a torus.

    Raises
    ------
    ConvergenceError
        If the solutions end or turn back on the way. `continue_model` gives how far they got.
    InputError
        If no change of settings makes one model into the other, or the torus would have over three dimensions.

    References
    ----------
    Villegas Pinto (2022), for resonant orbits in forced models.

    Examples
    --------
    >>> import torusweep as ts
    >>> halo = ts.family(ts.CR3BP.named("earth-moon"), "halo", point=2).at(period=3.366)[0]
    >>> heavier = ts.carry(halo, ts.CR3BP(0.0125))
    >>> heavier.model.mu, round(heavier.period, 6)
    (0.0125, 3.366)
    """
    continuation = continue_model(source, model, tolerance=tolerance, max_nodes=max_nodes)
    if not continuation.arrived:
        raise ConvergenceError(f"{source!r} does not reach this model ({continuation.end})")
    return continuation.steps[-1]


@overload
def continue_model(
    source: Torus, model: Model, *, tolerance: float = ..., max_nodes: int = ...
) -> ModelContinuation[Torus]: ...
@overload
def continue_model(
    source: Orbit, model: Model, *, tolerance: float = ..., max_nodes: int = ...
) -> ModelContinuation[Orbit | Torus]: ...
def continue_model(
    source: Orbit | Torus, model: Model, *, tolerance: float = TOLERANCE, max_nodes: int = MAX_NODES
) -> ModelContinuation[Orbit | Torus]:
    """Continue an orbit or a torus towards another model, and keep every step on the way.

    It does what `carry` does, but ending short is a result and not an error.

    Parameters
    ----------
    source : Orbit or Torus
        The solution to start from.
    model : Model
        The model to reach: that of `source` with other settings, or with a forcing.
    tolerance : float, default 1e-9
        The largest invariance error of a torus between its nodes, nondimensional.
    max_nodes : int, default 161
        The most nodes along each angle that adaptation may use.

    Returns
    -------
    ModelContinuation
        The `steps`, and an `end` that says how far they got.

    Raises
    ------
    InputError
        If no change of settings makes one model into the other, or the torus would have over three dimensions.
    """
    if not isinstance(source, Orbit | Torus) or not isinstance(model, Model):
        raise InputError("ts.carry takes an orbit or a torus, and the model to continue it into")
    _require_the_same_frequencies(source.model, model)
    accuracy = Accuracy.checked(tolerance, None, None, max_nodes)
    first = reduced(model, source.model)
    _require_the_same_field(source, first)
    if isinstance(source, Torus):
        return _continue_in_legs(with_forcing_angles(source, first), model, accuracy)
    if not model.forcing:
        return _continue_orbit(at_perpendicular_crossing(source), first, model)

    orbit = smoothest(at_perpendicular_crossing(source))
    growth = float(np.abs(source.monodromy).max())
    resonance = resonant_forcing(orbit.period, model.forcing)
    if resonance is None:
        torus, _ = orbit_as_torus(orbit, first, accuracy.segments_for(growth))
        return _continue_in_legs(torus, model, accuracy, growth)
    failures = []
    for phasing in surviving_phasings(orbit, model, *resonance):
        attempt = _continue_resonant(orbit, phasing, first, model, accuracy, growth)
        if attempt.arrived:
            return attempt
        failures.append(attempt)
    return failures[0]


def _require_the_same_frequencies(first: Model, last: Model) -> None:
    wanted = {each.name: each.frequency for each in last.forcing}
    for each in first.forcing:
        if wanted.get(each.name, each.frequency) != each.frequency:
            raise InputError(
                f"the {each.name} frequency is one of the torus's own, which are held; "
                "give its unforced parent to ts.carry"
            )


def _require_the_same_field(source: Orbit | Torus, model: Model) -> None:
    """Raise an `InputError` unless `source` is a solution of `model`, where the continuation starts."""
    states = source.state if isinstance(source, Orbit) else source.curve
    own = source.model.flow.field(states, _PROBE_TIME)
    if (
        model.size != source.model.size
        or np.abs(model.flow.field(states, _PROBE_TIME) - own).max() > _SAME_FIELD * np.abs(own).max()
    ):
        raise InputError(f"no change of settings makes the {model.kind} model into {source.model!r}")


def _continue_orbit(orbit: Orbit, first: Model, last: Model) -> ModelContinuation[Orbit]:
    """Continue an orbit between two unforced models, at constant period."""
    mesh = replace(orbit.mesh, model=first, symmetries=symmetries_of(last, orbit.mesh.nodes))
    start = Orbit.from_mesh(mesh, orbit.family)
    if not changed_settings(first, last):
        return ModelContinuation([start], ARRIVED)

    def at_the_period(z: np.ndarray) -> ArclengthConstraint:
        return ArclengthConstraint(np.append(z[:-1], orbit.period), np.eye(len(z))[-1])

    steps, end = Homotopy(OrbitProblem(mesh, orbit.family), at_the_period, first, last).follow(start)
    return ModelContinuation([start, *steps], end)


def _continue_resonant(
    orbit: Orbit, phasing: Phasing, first: Model, last: Model, accuracy: Accuracy, growth: float
) -> ModelContinuation[Torus]:
    """Continue a resonant orbit with time counted from `phasing`, and give the steps in the model's own time."""
    is_rephased = bool(phasing.time or phasing.phases.any())
    if is_rephased:
        first = Rephased(first, phasing.phases)
        last = Rephased(last, phasing.phases)
    torus, revolutions = orbit_as_torus(orbit, first, accuracy.segments_for(growth), phasing.fraction)
    continuation = _continue_in_legs(torus, last, accuracy, growth, revolutions)
    if not is_rephased:
        return continuation
    if not continuation.arrived:
        return ModelContinuation(
            [at_time_zero(step, phasing.time) for step in continuation.steps], continuation.end
        )
    *earlier, final = continuation.steps
    found = _accurate_at_time_zero(final, phasing.time, accuracy)
    if isinstance(found, Termination):
        return ModelContinuation([at_time_zero(step, phasing.time) for step in earlier], found)
    time, arrival = found
    return ModelContinuation([*(at_time_zero(step, time) for step in earlier), arrival], ARRIVED)


def _accurate_at_time_zero(
    torus: Torus, time: float, accuracy: Accuracy
) -> tuple[float, Torus] | Termination:
    """Move a torus to time zero within the tolerance, and give the time that was used with it.

    Near a close pass a curve needs more nodes, and the flow magnifies its errors more. If that is not enough, the
    same solution is tried whole turns of the forcing later, where the pass may fall elsewhere.
    """
    (frequency,) = (each.frequency for each in torus.model.forcing if each.name == torus.forcing_angles[0])
    errors = []
    for turn in range(round(frequency / torus.omega0)):
        later = time + 2 * math.pi * turn / frequency
        shape = torus.grid.shape
        segments = torus.segments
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


def _continue_in_legs(
    torus: Torus, model: Model, accuracy: Accuracy, growth: float = 1.0, revolutions: int = 1
) -> ModelContinuation[Torus]:
    """Change the settings of the torus's model to those of `model`, with each forcing in a leg of its own.

    The torus makes so many `revolutions` of an orbit in its period, and each magnifies errors by about `growth`.
    """
    resonant = torus.forcing_angles[0] if torus.forcing_angles else FREE
    if revolutions > 1 or (resonant != FREE and torus.segments > 1):
        # Any other number would put a shooting point in a close pass.
        accuracy = replace(accuracy, segments=torus.segments)
    if torus.grid.size == 1:
        accuracy = replace(accuracy, nodes=1)
    if revolutions > 1:
        # The growth over the whole period is not known yet.
        growth = 1.0
    steps = [torus]
    for target in _ends_of_legs(torus.model, model, resonant):
        more, end = _continue_torus(steps[-1], target, accuracy, growth)
        steps += more
        if end is not ARRIVED:
            return ModelContinuation(steps, end)
    return ModelContinuation(steps, ARRIVED)


def _ends_of_legs(first: Model, last: Model, resonant: str) -> Iterator[Model]:
    """Yield the models to reach in turn: with all settings that force nothing, and then with each forcing.

    The forcing named `resonant` comes before any other (Villegas Pinto 2022).
    """
    changed = changed_settings(first, last)
    forcings = sorted(last.forcing, key=lambda each: each.name != resonant)
    forcing_settings = [each.setting for each in forcings]
    legs = [[key] for key in forcing_settings if key in changed]
    if others := [key for key in changed if key not in forcing_settings]:
        legs.insert(0, others)
    model = first
    for leg in legs[:-1]:
        model = model.replace(**{key: last.spec()[key] for key in leg})
        yield model
    if legs:
        yield last


def _continue_torus(
    torus: Torus, last: Model, accuracy: Accuracy, growth: float
) -> tuple[list[Torus], Termination]:
    """Continue a torus to another model in one straight line, at constant period and rotation."""
    fractions = np.arange(_SIZE_SAMPLES) / _SIZE_SAMPLES
    scale = size_of(torus.flowed(np.zeros((_SIZE_SAMPLES, len(torus.rho))), fractions))
    # It keeps only the symmetry that the last model has.
    curves = torus.curves.reshape(torus.segments, *torus.grid.shape, -1)
    sample = Torus(last, curves, torus.period, torus.rho, forcing_angles=torus.forcing_angles)
    problem = TorusProblem(sample, fixed_rotation(torus.rho), accuracy, scale, growth, avoid_resonances=False)

    def at_the_period(z: np.ndarray) -> ArclengthConstraint:
        row = problem.period_row()
        return ArclengthConstraint(z + row * (torus.period - row @ z), row)

    return Homotopy(problem, at_the_period, torus.model, last).follow(torus)
