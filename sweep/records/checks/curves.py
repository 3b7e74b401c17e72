"""A stored torus, as the trigonometric interpolants of its invariant curves."""

from collections.abc import Sequence

import numpy as np

from torusweep.models.model import Model
from torusweep.records.checks.audit import Row
from torusweep.records.checks.flights import Flights
from torusweep.tori.forcing_angles import forcing_phases

# An error in one step that is ample for lengths and exponents.
_FOR_LENGTHS = 1e-10


def grid_angles(shape: Sequence[int]) -> np.ndarray:
    """The angles of a regular grid, with a row for each node."""
    return 2 * np.pi * np.indices(shape).reshape(len(shape), -1).T / shape


def interpolate(values: np.ndarray, angles: np.ndarray, derivative: int = 0) -> np.ndarray:
    """The Fourier series through values on a grid, or a derivative of it by the first angle, at rows of `angles`.

    The first axes of `values` are the grid's.
    """
    shape = values.shape[: angles.shape[1]]
    # The mean is set aside, so that the transform's rounding is relative to the curve's own size.
    mean = values.mean(axis=tuple(range(len(shape))))
    spectrum = np.fft.fftn(values - mean, axes=range(len(shape)), norm="forward")
    harmonics = [np.fft.fftfreq(size, 1 / size) for size in shape]
    waves = [np.exp(1j * np.outer(angle, k)) for angle, k in zip(angles.T, harmonics, strict=True)]
    result = np.tensordot(waves[0] * (1j * harmonics[0]) ** derivative, spectrum, axes=1)
    for wave in waves[1:]:
        result = np.einsum("pk,pk...->p...", wave, result)
    return result.real if derivative else result.real + mean


class Curves:
    """The torus of a row. `states` has the shape (segments, n1, size), or (segments, n1, n2, size)."""

    def __init__(self, model: Model, row: Row) -> None:
        self.forcing_angles = tuple(filter(None, row["clock"].split(",")))
        self.model = model if self.forcing_angles else model.unforced
        self.period: float = row["period"]
        self.shape = (row["n1"], row["n2"]) if row["n2"] > 1 else (row["n1"],)
        self.rho = np.array([row["rho1"], row["rho2"]][: len(self.shape)])
        self.segments: int = row["segments"]
        self.states = model.from_six_state(row["nodes"]).reshape(self.segments, *self.shape, model.size)

    def flights(self, angles: np.ndarray, tolerance: float = _FOR_LENGTHS) -> Flights:
        """From these angles on each curve to the next curve, one curve after another."""
        span = self.period / self.segments
        starts = np.concatenate([interpolate(curve, angles) for curve in self.states])
        times = np.repeat(span * np.arange(self.segments), len(angles))
        when = forcing_phases(self.model, self.forcing_angles, np.tile(angles, (self.segments, 1)), times)
        return Flights(starts, span, when.get("phases"), tolerances=tolerance)
