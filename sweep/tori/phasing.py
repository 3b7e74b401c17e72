"""Where an orbit that is in resonance with a forcing must lie, in the forcing's phase, to survive it.

Without the forcing any phase will do, so the equations are singular and cannot choose. With it, only a few remain.
A symmetric orbit survives if it crosses its mirror when the forcing is symmetric too. It is carried with that moment
as time zero, and then flown on to the model's own. Any other survives near a zero of Melnikov's function.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from torusweep.kernels.flow import Propagation
from torusweep.models.model import Body, Forcing, Model
from torusweep.numerics.fourier import grid_of
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.symmetry import Signs, sign_changes
from torusweep.tori.torus import Torus

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations

#: Phases at which a forcing is sampled: enough for the harmonics of an eccentricity of 0.95.
_PHASES = 256
#: Two phases this close, in radians, are the same.
_SAME_PHASE = 1e-6
#: A state is on a mirror if it is within this share of its size from its image.
_ON_THE_MIRROR = 1e-7
#: Samples of each revolution in Melnikov's integral.
_SAMPLES = 512
#: Melnikov's function is of first order, so it is taken with this share of the forcing.
_WEAK = 1e-6
#: It vanishes to first order if it is under this share of its integrand.
_NO_EFFECT = 1e-5


class Start(NamedTuple):
    """Where to carry an orbit from: this `fraction` along it, at this `time`, when the forcings have these `phases`."""

    fraction: float
    time: float
    phases: np.ndarray


class Rephased(Model):
    """A forced model with its time zero moved to where the forcings have these `phases`."""

    def __init__(self, model: Model, phases: np.ndarray) -> None:
        self.original = model
        self.phases = phases
        self.size = model.size
        self.symplectic_form = model.symplectic_form

    @property
    def equations(self) -> Callable[[], "Equations"]:
        return self.original.equations

    @property
    def forcing(self) -> tuple[Forcing, ...]:
        return self.original.forcing

    @property
    def unforced(self) -> Model:
        return self.original.unforced

    @property
    def parameters(self) -> dict[str, float]:
        return self.original.parameters

    @property
    def secondary(self) -> Body:
        return self.original.secondary

    def spec(self) -> dict[str, Any]:
        return self.original.spec()

    def replace(self, **settings: Any) -> Self:
        return type(self)(self.original.replace(**settings), self.phases)

    @cached_property
    def flow(self) -> Any:
        return _RephasedFlow(self.original, self.phases)


class _RephasedFlow:
    def __init__(self, model: Model, phases: np.ndarray) -> None:
        self._flow: Any = model.flow
        self._phases = phases
        self.size = model.size

    def field(self, states: ArrayLike, time: ArrayLike = 0.0, phases: ArrayLike = 0.0) -> np.ndarray:
        return self._flow.field(states, time, self._phases + phases)

    def propagate(
        self, states: ArrayLike, duration: ArrayLike, *, phases: ArrayLike = 0.0, **options: Any
    ) -> Propagation:
        return self._flow.propagate(states, duration, phases=self._phases + phases, **options)


def starts(orbit: Orbit, model: Model, locked: Forcing, ratio: Fraction) -> list[Start]:
    """The starts to try, best first, for an orbit in whose period the `locked` forcing makes `ratio` of a turn.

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
                return _symmetric_starts(orbit.period, fraction, mirrors, model.forcing.index(locked), ratio)
    fractions = _melnikov_zeros(orbit, model, locked, ratio)[:2] or [0.0]
    return [Start(fraction, 0.0, np.zeros(len(model.forcing))) for fraction in fractions]


def _symmetric_starts(
    period: float, fraction: float, mirrors: list[list[float]], locked: int, ratio: Fraction
) -> list[Start]:
    """For an orbit that is on its mirror at this `fraction`, given the `mirrors` of each forcing."""
    frequency = 2 * math.pi * float(ratio) / period
    phases = np.array([each[0] for each in mirrors])
    nearest = Start(fraction, phases[locked] / frequency, phases)
    if not fraction and not nearest.time:
        return [nearest]
    # The orbit crosses its mirror twice a period. The crossings at `fraction` are the calmer, and come first.
    halves = range(2 * ratio.denominator)
    for half in (*halves[::2], *halves[1::2]):
        time = (fraction + half / 2) * period
        for mirror in mirrors[locked]:
            if abs(math.remainder(time * frequency - mirror, 2 * math.pi)) < _SAME_PHASE:
                exact = phases.copy()
                exact[locked] = mirror
                return [Start(fraction + half % 2 / 2, time, exact), nearest]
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
        state = near + 0.01 * np.abs(near).max() * np.sin(np.arange(1, len(near) + 1) ** 2)
        phases = np.outer(2 * np.pi * np.arange(_PHASES) / _PHASES, choice)
        flow: Any = alone.flow
        direct = flow.field(np.tile(state, (_PHASES, 1)), 0.0, phases)
        reflected = -flow.field(np.tile(signs * state, (_PHASES, 1)), 0.0, phases) * signs
        products = (np.fft.rfft(direct, axis=0) * np.fft.rfft(reflected, axis=0)).sum(axis=1)
        order = 1 + int(np.abs(products[1:]).argmax())
        doubled = 2 * np.pi * np.arange(2 * order) - np.angle(products[order])
        candidates = [math.remainder(each / (2 * order), 2 * math.pi) for each in doubled]
    found = [each for each in candidates if signs in sign_changes(Rephased(alone, each * choice), near, -1)]
    return sorted(found, key=lambda phase: abs(phase + _SAME_PHASE))


def _melnikov_zeros(orbit: Orbit, model: Model, locked: Forcing, ratio: Fraction) -> list[float]:
    """The fractions along the orbit from which the forcing does no net work, nearest to its start first.

    The work is the subharmonic Melnikov function (Guckenheimer and Holmes 1983, section 4.6). There are no zeros if
    it vanishes everywhere, as it does when the orbit has none of the forcing's harmonics.
    """
    from scipy.optimize import brentq

    flow = _only(model, locked, _WEAK).flow
    unforced = _only(model, locked, 0.0).flow
    laps = ratio.denominator
    times = orbit.period * np.arange(_SAMPLES * laps) / _SAMPLES

    def power(fraction: float) -> np.ndarray:
        states = np.tile(orbit.states(fraction + np.arange(_SAMPLES) / _SAMPLES), (laps, 1))
        push = flow.field(states, times) - unforced.field(states, times)
        return (orbit.model.flow.integral(states)[1] * push).sum(axis=1)

    # The function repeats when the orbit is moved by this share of its period.
    cycle = 1 / ratio.numerator
    fractions = cycle * (np.arange(34) - 16.5) / 33
    powers = np.array([power(fraction) for fraction in fractions])
    work = powers.mean(axis=1)
    if np.abs(work).max() <= _NO_EFFECT * np.abs(powers).mean():
        return []
    zeros = [
        brentq(lambda fraction: power(fraction).mean(), fractions[k], fractions[k + 1], xtol=1e-9)
        for k in np.flatnonzero(work[:-1] * work[1:] < 0)
    ]
    return sorted(zeros, key=abs)


def at_time_zero(torus: Torus, time: float, shape: tuple[int, ...] = (), segments: int = 0) -> Torus:
    """A torus of a `Rephased` model, whose first curve is at this `time` of the original, as a torus of that.

    It has `segments` curves, with nodes in this `shape`: by default, as many as it had.
    """
    model = torus.model
    assert isinstance(model, Rephased)
    shape = shape or torus.grid.shape
    segments = segments or torus.segments
    offsets = {each.name: phase for each, phase in zip(model.forcing, model.phases, strict=True)}
    angles = grid_of(shape).angles - [offsets.get(name, 0.0) for name in torus.forcing_angles[1:]]
    curves = [
        torus.states(2 * np.pi * (part - time / torus.period), *(angles + part * torus.rho).T)
        for part in np.arange(segments) / segments
    ]
    return Torus(
        model.original,
        np.reshape(curves, (segments, *shape, -1)),
        torus.period,
        torus.rho,
        clock=torus.forcing_angles,
    )
