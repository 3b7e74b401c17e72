"""The Fourier amplitudes of a torus's fundamental oscillations, by which the literature names Lissajous orbits."""

import math

import numpy as np

from torusweep.tori.forcing_angles import segment_times
from torusweep.tori.geometry import TorusGeometry

#: Samples of one period. The first serves a libration orbit, and the last a close pass.
_SAMPLE_COUNTS = (32, 128, 512, 2048)
#: A spectrum is resolved once its last harmonics are this share of its first. Aliasing is then about its square.
_RESOLVED = 1e-5


def measure_fourier_amplitudes(torus: TorusGeometry) -> np.ndarray:
    """The amplitudes of the fundamental oscillations of x, y and z, nondimensional.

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


def _trajectories(torus: TorusGeometry, samples: int) -> np.ndarray:
    """The positions from each node at `samples` equal times in each segment, of shape (times, nodes, 3)."""
    forcing = torus.forcing_phases(torus.grid.angles, segment_times(torus.period, torus.segments))
    arcs = torus.model.flow.propagate(
        torus.curves, torus.period / torus.segments, fractions=np.linspace(0, 1, samples + 1), **forcing
    )
    positions = torus.model.to_six_state(arcs.sampled_states)[:, :, :-1, :3]
    return positions.swapaxes(1, 2).reshape(-1, torus.grid.size, 3)
