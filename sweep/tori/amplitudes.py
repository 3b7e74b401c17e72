"""The amplitudes of a torus (Lujan 2023, algorithm 3), as means over time.

An invariant curve is stretched along the track in proportion to its speed, so its radius has a sharp peak at a
close pass, which equal steps either miss or overweigh. The steps are therefore divided where the motion is rough.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from torusweep.kernels.tori.radii import centres_and_radii, roughness
from torusweep.numerics.fourier import Grid

if TYPE_CHECKING:
    from torusweep.tori.torus import Torus

#: An interval is divided if its `roughness`, times its share of the period, exceeds this. That overstates the
#: error of the quadrature, and leaves amplitudes right to about 0.1%.
_MOST_ROUGHNESS = 2e-3
_PARTS = 4
_FRACTIONS = np.arange(1, _PARTS) / (_PARTS - 1)
#: Enough for a pass that lasts a millionth of the period.
_MOST_DIVISIONS = 8
#: The samples need only be right to a small part of the curve's radius.
_TOLERANCE_PER_RADIUS = 1e-6
_TIGHTEST_TOLERANCE = 1e-13
#: A curve this much smaller than the loop of its centres is rounding error, and not worth resolving.
_SMALLEST_CURVE = 1e-8


def measure_amplitudes(
    torus: Torus, grid: Grid, curves: np.ndarray, step: float, mirror: tuple[float, ...] = ()
) -> np.ndarray:
    """The mean radius, in position, that each angle sweeps out, starting with the angle along the flow.

    Parameters
    ----------
    torus
        Gives the model, and the phases of any forcing.
    grid
        The angles on the first curve from which the trajectories start.
    curves
        Their states, of shape (segments, times, nodes, states). Each segment begins where the last ends.
    step
        The time between two samples.
    mirror
        If the samples cover only half of the period, the signs that reflect positions into the other half.
    """
    axes = curves.shape[-1] // 2
    node_shape = (*grid.shape, 1)[:2]
    intervals = curves.shape[1] - 1
    starts = np.arange(len(curves)) * intervals * step
    duration = len(curves) * intervals * step
    levels = []
    for division in range(_MOST_DIVISIONS + 1):
        loops = np.ascontiguousarray(curves).reshape(*curves.shape[:2], *node_shape, -1)
        centres, radii, rates = centres_and_radii(loops)
        if division == 0:
            loop_size = float(np.abs(centres[..., :axes] - centres[0, 0, :axes]).max()) / 2
            curve_size = max(float(radii.sum()) / radii[..., 0].size, _SMALLEST_CURVE * loop_size)
        rough = (
            roughness(loops, centres, step, (loop_size, curve_size)) > _MOST_ROUGHNESS * torus.period / step
        )
        if division == _MOST_DIVISIONS:
            rough[:] = False
        samples = np.concatenate([centres, radii, rates, _hermite_weights(~rough, step)], axis=-1)
        levels.append(samples.reshape(-1, samples.shape[-1]))
        if not rough.any():
            break
        arcs, times = rough.nonzero()
        starts = starts[arcs] + times * step
        step /= _PARTS
        between = torus.model.flow.propagate(
            curves[arcs, times],
            (_PARTS - 1) * step,
            fractions=_FRACTIONS,
            tolerance=max(_TOLERANCE_PER_RADIUS * curve_size, _TIGHTEST_TOLERANCE),
            **torus.timing(grid.angles, starts[:, None]),
        ).sampled_states.swapaxes(1, 2)
        curves = np.concatenate([curves[arcs, times, None], between, curves[arcs, times + 1, None]], axis=1)
    return _means(np.concatenate(levels), axes, duration, mirror)[: 1 + len(grid.shape)]


def _hermite_weights(used: np.ndarray, step: float) -> np.ndarray:
    """The weights of each sample's value and rate in the corrected trapezoidal rule, over the intervals `used`."""
    weights = np.zeros((len(used), used.shape[1] + 1, 2))
    weights[:, :-1][used] = step / 2, step**2 / 12
    weights[:, 1:][used] += step / 2, -(step**2) / 12
    return weights


def _means(samples: np.ndarray, axes: int, duration: float, mirror: tuple[float, ...]) -> np.ndarray:
    """From rows of the centre's position and velocity, two radii, their rates, and the two weights."""
    positions = samples[:, :axes]
    velocities = samples[:, axes : 2 * axes]
    value_weights, rate_weights = samples[:, -2:].T / duration
    curve_radii = value_weights @ samples[:, -6:-4] + rate_weights @ samples[:, -4:-2]
    middle = value_weights @ positions + rate_weights @ velocities
    if mirror:
        middle = (middle + middle * mirror) / 2
    offsets = positions - middle
    distances = np.sqrt((offsets * offsets).sum(axis=1))
    distance_rates = (offsets * velocities).sum(axis=1) / (distances + np.finfo(float).tiny)
    return np.array([value_weights @ distances + rate_weights @ distance_rates, *curve_radii])
