"""A stored torus, as the trigonometric interpolants of its invariant curves."""

from collections.abc import Sequence

import numpy as np

from torusweep.models.model import Model
from torusweep.records.checks.flights import Flights, fly
from torusweep.records.columns import RowValues
from torusweep.tori.forcing_angles import forcing_phases

# An error in one step that is ample for lengths and exponents.
_LENGTH_STEP_TOLERANCE = 1e-10
# The error in one step while the defect is measured. A close pass magnifies it ten thousand times or more.
_DEFECT_STEP_TOLERANCE = 1e-15
# The defect goes like a sine with one zero in each cell. A solver may put that zero anywhere, even at
# the midpoint; three even probes see at least cos(π/6), or 87%, of the peak wherever it is.
_CELL_FRACTIONS = (1 / 6, 1 / 2, 5 / 6)
# Of the trajectories on which a torus is measured, the fewest round each angle, for one angle and for two.
_MIN_TRAJECTORIES = {1: 64, 2: 24}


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


class StoredTorus:
    """The torus of a row, without the solvers.

    Attributes
    ----------
    forcing_angles : tuple of str
        The forcing that each angle follows. It is empty for a torus of the unforced model.
    model : Model
        The row's model, or its unforced parent.
    period : float
        The stroboscopic time, nondimensional.
    shape : tuple of int
        The number of nodes along each angle: (n1,) or (n1, n2).
    rho : ndarray
        The rotation of each angle in a period, in radians.
    segments : int
        The number of curves, which are at equal times.
    states : ndarray of shape (segments, *shape, model.size)
        The states at the nodes.
    """

    def __init__(self, model: Model, row: RowValues) -> None:
        self.forcing_angles = tuple(filter(None, row["clock"].split(",")))
        self.model = model if self.forcing_angles else model.unforced
        self.period: float = row["period"]
        axes = (1, 2) if row["n2"] > 1 else (1,)
        self.shape = tuple(row[f"n{axis}"] for axis in axes)
        self.rho = np.array([row[f"rho{axis}"] for axis in axes])
        self.segments: int = row["segments"]
        self.states = model.from_six_state(row["nodes"]).reshape(self.segments, *self.shape, model.size)

    @property
    def finer_shape(self) -> tuple[int, ...]:
        """The grid on which it is measured: twice as fine, so that every other node still resolves the torus."""
        fewest = _MIN_TRAJECTORIES[len(self.shape)]
        return tuple(1 if size == 1 else max(2 * size, fewest) for size in self.shape)

    def flights(self, angles: np.ndarray, tolerance: float = _LENGTH_STEP_TOLERANCE) -> Flights:
        """List the arcs from these angles on each curve to the next curve, one curve after another."""
        span = self.period / self.segments
        starts = np.concatenate([interpolate(curve, angles) for curve in self.states])
        times = np.repeat(span * np.arange(self.segments), len(angles))
        forcing = forcing_phases(self.model, self.forcing_angles, np.tile(angles, (self.segments, 1)), times)
        return Flights(starts, span, forcing.get("phases"), tolerances=tolerance)


def invariance_defects(model: Model, rows: Sequence[RowValues]) -> np.ndarray:
    """Measure how far the flow from between each torus's nodes lands from its next curve, in the max norm.

    The defect is infinite for a row that has no nodes, or that cannot be integrated.
    """
    defects = np.full(len(rows), np.inf)
    for forced in (False, True):
        indices = [
            index for index, row in enumerate(rows) if len(row["nodes"]) and bool(row["clock"]) == forced
        ]
        probes = [_probes(StoredTorus(model, rows[index])) for index in indices]
        flown = fly(model if forced else model.unforced, [flights for flights, _ in probes])
        for index, (_, targets), paths in zip(indices, probes, flown, strict=True):
            defects[index] = np.nan_to_num(np.abs(paths.ends - targets).max(), nan=np.inf)
    return defects


def _probes(torus: StoredTorus) -> tuple[Flights, np.ndarray]:
    """Arcs from between the nodes, and where each should end: on the next curve, or on the first one, rotated."""
    cell = 2 * np.pi / np.array(torus.shape)
    angles = np.concatenate([grid_angles(torus.shape) + fraction * cell for fraction in _CELL_FRACTIONS])
    flights = torus.flights(angles, _DEFECT_STEP_TOLERANCE)
    rotated = interpolate(torus.states[0], angles + torus.rho)
    return flights, np.vstack([flights.starts[len(angles) :], rotated])
