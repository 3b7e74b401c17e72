"""An orbit or a torus, written as a torus of a forced model whose forcing is still zero."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from torusweep.errors import InputError
from torusweep.models.model import Forcing, Model
from torusweep.orbits.named.names import MAX_RESONANCE_TERM
from torusweep.orbits.orbit import Orbit
from torusweep.tori.forcing_angles import FREE
from torusweep.tori.options import MIN_NODES
from torusweep.tori.torus import Torus

#: A period is in resonance if it is within this share of the exact one, which allows for the error of an orbit.
_RESONANT = 1e-8
#: The most angles of an invariant curve, which make a 3-D torus.
_MAX_AXES = 2


def resonant_forcing(period: float, forcings: Sequence[Forcing]) -> tuple[Forcing, Fraction] | None:
    """Find the forcing that makes a simple fraction of a turn in this period, and that fraction."""
    for forcing in forcings:
        turns = period * forcing.frequency / (2 * math.pi)
        ratio = Fraction(turns).limit_denominator(MAX_RESONANCE_TERM)
        if abs(turns - ratio) < _RESONANT * turns:
            return forcing, ratio
    return None


def orbit_as_torus(orbit: Orbit, model: Model, segments: int, fraction: float = 0.0) -> tuple[Torus, int]:
    """Make a curve of no size at this `fraction` along an orbit, and count the orbit's revolutions in its period.

    Each revolution gets so many `segments`. In a resonance, the period is the common one of orbit and forcing.
    """
    period = orbit.period
    revolutions = 1
    along_the_flow = FREE
    if resonance := resonant_forcing(orbit.period, model.forcing):
        forcing, ratio = resonance
        period = 2 * math.pi * ratio.numerator / forcing.frequency
        revolutions = ratio.denominator
        along_the_flow = forcing.name
    others = [each for each in model.forcing if each.name != along_the_flow]
    if others:
        shape = (MIN_NODES,) * len(others)
        rho = [period * each.frequency for each in others]
        forcing_angles = (along_the_flow, *(each.name for each in others))
    else:
        # A periodic orbit is a torus of one node, which does not turn.
        shape = (1,)
        rho = [0.0]
        forcing_angles = (along_the_flow, FREE)
    states = orbit.states(fraction + np.arange(revolutions * segments) / segments)
    curves = np.repeat(states, math.prod(shape), axis=0).reshape(len(states), *shape, -1)
    return Torus(model, curves, period, rho, forcing_angles=forcing_angles), revolutions


def with_forcing_angles(torus: Torus, model: Model) -> Torus:
    """Give a torus one more angle, along which nothing changes, for each forcing of `model` that it lacks."""
    new = [each for each in model.forcing if each.name not in torus.forcing_angles]
    shape = torus.grid.shape
    rho = list(torus.rho)
    forcing_angles = torus.forcing_angles
    if new and not forcing_angles:
        forcing_angles = (FREE,) * len(torus.frequencies)
    if new and torus.grid.size == 1:
        # The one node of a periodic orbit is no angle, and gives way to the new ones.
        shape = ()
        rho = []
        forcing_angles = forcing_angles[:1]
    if len(shape) + len(new) > _MAX_AXES:
        raise InputError(f"in the {model.kind} model this would be a torus of more than three dimensions")
    shape += (MIN_NODES,) * len(new)
    rho += [torus.period * each.frequency for each in new]
    forcing_angles += tuple(each.name for each in new)
    curves = np.repeat(torus.curves, MIN_NODES ** len(new), axis=1).reshape(torus.segments, *shape, -1)
    return Torus(model, curves, torus.period, rho, forcing_angles=forcing_angles)
