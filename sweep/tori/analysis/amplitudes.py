"""The amplitudes of a torus (Lujan 2023, algorithm 3), as means over time.

An invariant curve is stretched along the track in proportion to its speed, so its radius has a sharp peak at a
close pass, which equal steps either miss or overweigh. The steps are therefore divided where the motion is rough.
"""

from typing import NamedTuple

import numpy as np

from torusweep.kernels.tori.radii import centres_and_radii, integrals, roughness, set_first_radii
from torusweep.numerics.fourier import Grid
from torusweep.tori.geometry import TorusGeometry

#: An interval is divided if its `roughness`, times its share of the period, exceeds this. That overstates the
#: error of the quadrature, and leaves amplitudes right to about 0.1%.
_MAX_ROUGHNESS = 2e-3
#: It is divided into this many parts.
_PARTS = 4
_FRACTIONS = np.arange(1, _PARTS) / (_PARTS - 1)
#: Enough for a pass that lasts a millionth of the period.
_MAX_DIVISIONS = 8
#: The samples need only be right to a small part of the curve's radius, and no better than the second number.
_TOLERANCE_PER_RADIUS = 1e-5
_MIN_TOLERANCE = 1e-12
#: A radius this much smaller than the largest is rounding error, and not worth resolving.
_MIN_RELATIVE_RADIUS = 1e-8


class _Level(NamedTuple):
    """The samples at one length of step, and which of its intervals the next level takes over."""

    centres: np.ndarray
    radii: np.ndarray
    step: float
    divided: np.ndarray


def measure_amplitudes(
    torus: TorusGeometry, grid: Grid, curves: np.ndarray, step: float, mirror: tuple[float, ...] = ()
) -> np.ndarray:
    """The mean radius, in position, that each angle sweeps out, starting with the angle along the flow.

    Parameters
    ----------
    torus : TorusGeometry
        Gives the model, and the phases of any forcing.
    grid : Grid
        The angles on the first curve from which the trajectories start.
    curves : ndarray of shape (segments, times, nodes, states)
        Their states. Each segment begins where the last ends.
    step : float
        The time between two samples, nondimensional.
    mirror : tuple of float, default ()
        If the samples cover only half of the period, the signs that reflect positions into the other half.
    """
    # The kernels take two angles, of which a 2-D torus's second has one node.
    node_shape = (*grid.shape, 1)[:2]
    intervals = curves.shape[1] - 1
    starts = np.arange(len(curves)) * intervals * step
    duration = len(curves) * intervals * step
    levels = []
    for division in range(_MAX_DIVISIONS + 1):
        on_grid = np.ascontiguousarray(curves).reshape(*curves.shape[:2], *node_shape, -1)
        centres, radii = centres_and_radii(on_grid)
        if division == 0:
            undivided = np.zeros((len(curves), intervals), bool)
            rough_middle = _middle([_Level(centres, radii, step, undivided)], mirror)
        set_first_radii(radii, centres, rough_middle)
        if division == 0:
            scales = radii[..., :3].mean(axis=(0, 1))
            scales = np.maximum(scales, _MIN_RELATIVE_RADIUS * scales.max())
        divided = roughness(on_grid, centres, radii, step, scales) > _MAX_ROUGHNESS * torus.period / step
        if division == _MAX_DIVISIONS:
            divided[:] = False
        levels.append(_Level(centres, radii, step, divided))
        arcs, times = divided.nonzero()
        if not len(arcs):
            break
        starts = starts[arcs] + times * step
        step /= _PARTS
        between = torus.model.flow.propagate(
            curves[arcs, times],
            (_PARTS - 1) * step,
            fractions=_FRACTIONS,
            tolerance=max(_TOLERANCE_PER_RADIUS * scales[1:].max(), _MIN_TOLERANCE),
            **torus.forcing_phases(grid.angles, starts[:, None]),
        ).sampled_states.swapaxes(1, 2)
        curves = np.concatenate([curves[arcs, times, None], between, curves[arcs, times + 1, None]], axis=1)
    if len(levels) > 1:
        middle = _middle(levels, mirror)
        for level in levels:
            set_first_radii(level.radii, level.centres, middle)
    totals = np.sum([integrals(level.radii, level.step, level.divided) for level in levels], axis=0)
    return totals[: 1 + len(grid.shape)] / duration


def _middle(levels: list[_Level], mirror: tuple[float, ...]) -> np.ndarray:
    """The mean position of the centres."""
    duration = levels[0].divided.size * levels[0].step
    totals = np.sum([integrals(level.centres, level.step, level.divided) for level in levels], axis=0)
    middle = totals / duration
    return (middle + middle * mirror) / 2 if mirror else middle
