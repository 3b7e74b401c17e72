"""The quantities that a search steers by, and their derivatives by a torus's frequencies."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from torusweep.errors import require_choice
from torusweep.measures import targets_of
from torusweep.tori.geometry import size_of
from torusweep.tori.solvers.tangents import curve_derivatives, displaced, times_of
from torusweep.tori.torus import Torus

#: Any smooth function of a torus.
Measure = Callable[[Torus], float]

#: A finite difference moves the curve by this fraction of its size, but no frequency by more than the second number:
#: a curve may hardly move along a frequency on which other quantities depend strongly.
_DIFFERENCE = 1e-3
_MAX_FREQUENCY_DIFFERENCE = 1e-4


def measure_of(target: str | Measure) -> Measure:
    """The function that measures a target of tori, given by its name or as that function."""
    if callable(target):
        return target
    known = targets_of("torus", [target])
    return known[require_choice("characteristic", target, known)]


def frequency_scales(torus: Torus) -> np.ndarray:
    """For each frequency, the change that would move the curve by its own size, to first order."""
    by_times = curve_derivatives(torus)
    by_omega0 = np.tensordot(-times_of(torus.frequencies) / torus.omega0, by_times, 1)
    by_frequencies = (by_omega0, *(torus.period * by_times[1:]))
    rates = [math.sqrt((each**2).sum() / len(each)) for each in by_frequencies]
    return size_of(torus.curve) / np.array(rates)


def gradients(torus: Torus, measures: Sequence[Measure]) -> np.ndarray:
    """The derivatives of each measure by the frequencies, one row a measure.

    The family's tangents are exact. A measure is differenced along them, with no further torus to solve for.
    """
    steps = np.minimum(_DIFFERENCE * frequency_scales(torus), _MAX_FREQUENCY_DIFFERENCE)
    columns = []
    for step, change in zip(steps, np.diag(steps), strict=True):
        ahead = displaced(torus, torus.frequencies + change)
        behind = displaced(torus, torus.frequencies - change)
        columns.append([(measure(ahead) - measure(behind)) / (2 * step) for measure in measures])
    return np.transpose(columns)
