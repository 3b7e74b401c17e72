"""Numbers that describe a torus, and their derivatives by its frequencies."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter

import numpy as np

from torusweep.errors import require_choice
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
CHARACTERISTICS: dict[str, Measure] = {
    **{name: attrgetter(name) for name in _ATTRIBUTES},
    "perilune_km": attrgetter("periapsis_km"),
    "apolune_km": attrgetter("apoapsis_km"),
    "omega2": lambda torus: torus.frequencies[2],
    "amplitude1": lambda torus: torus.amplitudes[1],
    "amplitude1_km": lambda torus: torus.amplitudes[1] * torus.model.length_km,
    "amplitude_x_km": lambda torus: torus.fourier_amplitudes[0] * torus.model.length_km,
    "amplitude_z_km": lambda torus: torus.fourier_amplitudes[2] * torus.model.length_km,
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
