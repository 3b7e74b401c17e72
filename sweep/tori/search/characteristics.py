"""Numbers that describe a torus, and their derivatives by its frequencies."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter

import numpy as np

from torusweep.errors import require_choice
from torusweep.tori.forcing_angles import segment_times
from torusweep.tori.search.reaching import displaced, slopes, times_of
from torusweep.tori.seeds import size_of
from torusweep.tori.torus import Torus

Measure = Callable[[Torus], float]

_ATTRIBUTES = (
    "omega0",
    "omega1",
    "period",
    "rho1",
    "jacobi",
    "stability",
    "periapsis",
    "apoapsis",
    "periapsis_km",
    "apoapsis_km",
)
#: Samples of one period. The first serves a libration orbit, and the last a close pass.
_SAMPLE_COUNTS = (32, 128, 512, 2048)
#: A spectrum is resolved once its last harmonics are this share of its first. Aliasing is then about its square.
_RESOLVED = 1e-5


def _trajectories(torus: Torus, samples: int) -> np.ndarray:
    """The positions from each node at `samples` equal times in each segment, of shape (times, nodes, 3)."""
    when = torus.forcing_phases(torus.grid.angles, segment_times(torus.period, torus.segments))
    arcs = torus.model.flow.propagate(
        torus.curves, torus.period / torus.segments, fractions=np.linspace(0, 1, samples + 1), **when
    )
    positions = torus.model.to_six_state(arcs.sampled_states)[:, :, :-1, :3]
    return positions.swapaxes(1, 2).reshape(-1, torus.grid.size, 3)


def fourier_amplitudes(torus: Torus) -> np.ndarray:
    """The amplitudes of the fundamental oscillations of x, y and z, nondimensional.

    On a Lissajous orbit, those of x and z are the Ax and Az of its Lindstedt-Poincaré series (Canalias 2007).

    A coordinate oscillates with the parent orbit, at ω0, or with a centre mode. A rotation angle is known only to
    whole turns, so the frequency of a mode is ω1 + k·ω0 for some whole k. The fundamental is the largest of these
    terms. Overtones are left out: on a tall thin torus, the term of x at 2·ω0 exceeds the fundamental.
    """
    for count in _SAMPLE_COUNTS:
        positions = _trajectories(torus, math.ceil(count / torus.segments))
        fractions = np.arange(len(positions)) / len(positions)
        angles = torus.grid.angles + fractions[:, None, None] * torus.rho
        with_orbit = np.abs(np.fft.rfft(positions.mean(axis=1), axis=0))[1:]
        first_harmonics = np.einsum("tna,tnc->tac", np.exp(-1j * angles), positions) / torus.grid.size
        with_modes = np.abs(np.fft.fft(first_harmonics, axis=0))
        amplitudes = np.maximum(with_orbit[0], with_modes.max(axis=(0, 1)))
        if with_orbit[-2:].max() < _RESOLVED * amplitudes.max():
            break
    return 2 * amplitudes / len(positions)


CHARACTERISTICS: dict[str, Measure] = {
    **{name: attrgetter(name) for name in _ATTRIBUTES},
    "perilune_km": attrgetter("periapsis_km"),
    "apolune_km": attrgetter("apoapsis_km"),
    "omega2": lambda torus: torus.frequencies[2],
    "amplitude1": lambda torus: torus.amplitudes[1],
    "amplitude1_km": lambda torus: torus.amplitudes[1] * torus.model.length_km,
    "amplitude_x_km": lambda torus: fourier_amplitudes(torus)[0] * torus.model.length_km,
    "amplitude_z_km": lambda torus: fourier_amplitudes(torus)[2] * torus.model.length_km,
    "multiplier": lambda torus: float(np.abs(torus.multipliers).max(initial=1.0)),
}
# The displacement for a difference, as a fraction of the curve's size.
_DIFFERENCE = 1e-3


def measure_of(characteristic: str | Measure) -> Measure:
    if callable(characteristic):
        return characteristic
    return CHARACTERISTICS[require_choice("characteristic", characteristic, CHARACTERISTICS)]


def reach_of(torus: Torus) -> np.ndarray:
    """For each frequency, the change that would move the curve by its own size, to first order."""
    times, by_times = times_of(torus.frequencies), slopes(torus)
    by_omega0 = np.tensordot(-times / torus.omega0, by_times, 1)
    rates = [math.sqrt((each**2).sum() / len(each)) for each in (by_omega0, *(torus.period * by_times[1:]))]
    return size_of(torus.curve) / np.array(rates)


def gradients(torus: Torus, measures: Sequence[Measure]) -> np.ndarray:
    """A row for each measure, with its derivatives by the frequencies.

    The family's tangents are exact. A measure is differenced along them, with no further torus to solve for.
    """
    steps, columns = np.minimum(_DIFFERENCE * reach_of(torus), 1e-4), []
    for step, change in zip(steps, np.diag(steps), strict=True):
        ahead, behind = (displaced(torus, torus.frequencies + side * change) for side in (1, -1))
        columns.append([(measure(ahead) - measure(behind)) / (2 * step) for measure in measures])
    return np.transpose(columns)
