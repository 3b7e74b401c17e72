"""Where an orbit that is in resonance with a forcing must lie, in the forcing's phase, to survive it.

Without the forcing any phase will do, so the equations are singular and cannot choose. With it, only a few remain.
A symmetric orbit survives if it crosses its mirror when the forcing is symmetric too. It is continued with that moment
as time zero, and then flown on to the model's own. Any other survives near a zero of Melnikov's function.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from torusweep.models.model import Forcing, Model
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.symmetry import Signs, sign_changes
from torusweep.tori.rephased import Rephased

#: Phases at which a forcing is sampled: enough for the harmonics of an eccentricity of 0.95.
_PHASES = 256
#: Two phases this close, in radians, are the same. With less room, the error of a period would hide a symmetric
#: phasing; with more, one that is not symmetric would be taken for it.
_SAME_PHASE = 1e-6
#: A state is on a mirror if it is within this share of its size from its image. It must exceed an orbit's own error,
#: or the symmetry goes unused.
_ON_THE_MIRROR = 1e-7
#: A field is probed this share of a state's size away from it, since on the mirror some of its terms vanish.
_PROBE_OFFSET = 0.01

#: Samples of each revolution in Melnikov's integral. Too few would step over a close pass, and misplace its zeros.
_SAMPLES = 512
#: Melnikov's function is of first order, so it is taken with this share of the forcing.
_WEAK = 1e-6
#: It vanishes to first order if it is under this share of its integrand. A smaller share would take the zeros of
#: numerical noise for phasings, and a larger would overlook a weak resonance.
_NO_EFFECT = 1e-5
#: Its zeros are sought in so many intervals. The number is odd, so that a zero at the orbit's start is inside one.
_MELNIKOV_INTERVALS = 33
#: A zero only starts Newton's method, so it is found to no more than this share of the period.
_ZERO_TOLERANCE = 1e-9
#: The most zeros to try. Its slope alternates in sign, so two neighbours are one of each kind.
_MAX_ZEROS = 2


class Phasing(NamedTuple):
    """A place on an orbit, this `fraction` along it, at the `time` when the forcings have these `phases`."""

    fraction: float
    time: float
    phases: np.ndarray


def surviving_phasings(orbit: Orbit, model: Model, locked: Forcing, ratio: Fraction) -> list[Phasing]:
    """List the phasings to try, best first, for an orbit in whose period the `locked` forcing makes `ratio` of a turn.

    First is the solution that passes near `orbit.state` at time zero, if there is one. Next, the orbit's mirror is
    put at the nearest moment at which the forcing is symmetric.
    """
    # An orbit whose `state` is not on a mirror may have one a quarter of a period on.
    for fraction in (0.0, 0.25):
        state = orbit.states([fraction])[0] if fraction else orbit.state
        for signs in sign_changes(orbit.model, state, -1):
            if np.abs(signs * state - state).max() > _ON_THE_MIRROR * np.abs(state).max():
                continue
            mirrors = [_mirror_phases(model, each, signs, state) for each in model.forcing]
            if all(mirrors):
                return _symmetric_phasings(
                    orbit.period, fraction, mirrors, model.forcing.index(locked), ratio
                )
    fractions = _melnikov_zeros(orbit, model, locked, ratio)[:_MAX_ZEROS] or [0.0]
    return [Phasing(fraction, 0.0, np.zeros(len(model.forcing))) for fraction in fractions]


def _symmetric_phasings(
    period: float, fraction: float, mirrors: list[list[float]], locked: int, ratio: Fraction
) -> list[Phasing]:
    """The phasings of an orbit that is on its mirror at this `fraction`, given each forcing's symmetric phases."""
    frequency = 2 * math.pi * float(ratio) / period
    phases = np.array([each[0] for each in mirrors])
    nearest = Phasing(fraction, phases[locked] / frequency, phases)
    if not fraction and not nearest.time:
        return [nearest]
    # The orbit crosses its mirror twice a period. Those at `fraction` are the slower, and come first.
    halves = range(2 * ratio.denominator)
    for half in (*halves[::2], *halves[1::2]):
        time = (fraction + half / 2) * period
        for mirror in mirrors[locked]:
            if abs(math.remainder(time * frequency - mirror, 2 * math.pi)) < _SAME_PHASE:
                exact = phases.copy()
                exact[locked] = mirror
                return [Phasing(fraction + half % 2 / 2, time, exact), nearest]
    return [nearest]


def _only(model: Model, forcing: Forcing, share: float = 1.0) -> Model:
    """The model with this share of one forcing, and none of any other."""
    return model.replace(**model.unperturbed_limit | {forcing.setting: share * model.spec()[forcing.setting]})


def _mirror_phases(model: Model, forcing: Forcing, signs: Signs, near: np.ndarray) -> list[float]:
    """The phases of one forcing about which `signs` reverse the flow: nearest to zero first, or the earlier of two."""
    alone = _only(model, forcing)
    choice = np.array([each == forcing for each in model.forcing], float)
    candidates = [0.0, math.pi]
    if signs not in sign_changes(alone, near, -1):
        # If the reflected field at φ is the field at 2m - φ, the product of their k-th harmonics has the angle -2km.
        state = near + _PROBE_OFFSET * np.abs(near).max() * np.sin(np.arange(1, len(near) + 1) ** 2)
        phases = np.outer(2 * np.pi * np.arange(_PHASES) / _PHASES, choice)
        flow = alone.flow
        direct = flow.field(np.tile(state, (_PHASES, 1)), 0.0, phases)
        reflected = -flow.field(np.tile(signs * state, (_PHASES, 1)), 0.0, phases) * signs
        products = (np.fft.rfft(direct, axis=0) * np.fft.rfft(reflected, axis=0)).sum(axis=1)
        order = 1 + int(np.abs(products[1:]).argmax())
        doubled = 2 * np.pi * np.arange(2 * order) - np.angle(products[order])
        candidates = [math.remainder(each / (2 * order), 2 * math.pi) for each in doubled]
    found = [each for each in candidates if signs in sign_changes(Rephased(alone, each * choice), near, -1)]
    # The small shift breaks a tie in favour of the earlier.
    return sorted(found, key=lambda phase: abs(phase + _SAME_PHASE))


def _melnikov_zeros(orbit: Orbit, model: Model, locked: Forcing, ratio: Fraction) -> list[float]:
    """The fractions along the orbit from which the forcing does no net work, nearest to its start first.

    The work is the subharmonic Melnikov function (Guckenheimer and Holmes 1983, section 4.6). There are no zeros if
    it vanishes everywhere, as it does when the orbit has none of the forcing's harmonics.
    """
    from scipy.optimize import brentq

    flow = _only(model, locked, _WEAK).flow
    unforced = _only(model, locked, 0.0).flow
    revolutions = ratio.denominator
    times = orbit.period * np.arange(_SAMPLES * revolutions) / _SAMPLES

    def power(fraction: float) -> np.ndarray:
        states = np.tile(orbit.states(fraction + np.arange(_SAMPLES) / _SAMPLES), (revolutions, 1))
        push = flow.field(states, times) - unforced.field(states, times)
        return (orbit.model.flow.integral(states)[1] * push).sum(axis=1)

    # The function repeats when the orbit is moved by this share of its period.
    cycle = 1 / ratio.numerator
    fractions = cycle * (np.arange(_MELNIKOV_INTERVALS + 1) - _MELNIKOV_INTERVALS / 2) / _MELNIKOV_INTERVALS
    powers = np.array([power(fraction) for fraction in fractions])
    work = powers.mean(axis=1)
    if np.abs(work).max() <= _NO_EFFECT * np.abs(powers).mean():
        return []
    zeros = [
        brentq(lambda fraction: power(fraction).mean(), fractions[k], fractions[k + 1], xtol=_ZERO_TOLERANCE)
        for k in np.flatnonzero(work[:-1] * work[1:] < 0)
    ]
    return sorted(zeros, key=abs)
