"""The apsides, the bounding box and the amplitudes of a torus."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from torusweep.records.checks.audit import Audit
from torusweep.records.checks.curves import StoredTorus, grid_angles
from torusweep.records.checks.flights import fly
from torusweep.records.checks.paths import Paths

# The relative tolerance of a length. Both the stored and the recomputed value come from samples of the torus, and
# are good to about a thousandth.
_SIZE_RTOL = 4e-3
# A length that should be zero, such as the height of a planar torus, is noise: this many times the tolerance of
# the torus's states, which the flow magnifies.
_NOISE = 100
# Times in a period at which the curve's radius is taken. A low periapsis is passed in a hundredth of the period.
_TIMES = 384
# The search for an extreme starts from this many of the best trajectories, since a torus may have two rival dips.
_STARTS = 2
# The number of times that the search halves its step, which starts at half the spacing of the trajectories.
_HALVINGS = 4


def compare_amplitudes(audit: Audit, torus: StoredTorus, paths: Paths) -> None:
    """Compare a torus's amplitudes with its `paths`, which start from the finer grid on each curve.

    From the last angle to the first, an amplitude is the mean distance from the centres of that angle's loops.
    The centres then stand for the loops (Lujan 2023).
    """
    shape = torus.finer_shape
    count = math.ceil(_TIMES / torus.segments)
    positions = paths.positions((np.arange(count) + 0.5) / count)
    by_time = positions.reshape(torus.segments, -1, *positions.shape[1:]).swapaxes(1, 2)
    points = by_time.reshape(torus.segments * count, *shape, -1)
    for angle in range(len(shape), -1, -1):
        centres = points.mean(axis=-2)
        radius = np.linalg.norm(points - centres[..., None, :], axis=-1).mean()
        if angle < 2:  # that of a 3-D torus's last angle is not stored
            _compare_length(audit, f"amplitude{angle}", radius)
        points = centres


class Extremes:
    """A search across a torus's trajectories for the least and the greatest distance and coordinates.

    Each is the minimum of one column of `_objectives`. `least` holds the lowest value reached from each start.
    """

    def __init__(self, torus: StoredTorus, paths: Paths) -> None:
        self.torus = torus
        shape = torus.finer_shape
        angles = grid_angles(shape)
        values = self._objectives(angles, paths)
        gridded = values.reshape(*shape, -1)
        neighbours = [np.roll(gridded, way, axis) for axis in range(len(shape)) for way in (1, -1)]
        dips = (gridded <= np.min(neighbours, axis=0)).reshape(values.shape)
        best = np.argsort(np.where(dips, values, np.inf), axis=0)[:_STARTS]
        self.least = np.take_along_axis(values, best, axis=0)
        self._angles = angles[best]
        moves = [move for move in product((-1, 0, 1), repeat=len(shape)) if any(move)]
        self._moves = np.pi * np.array(moves) / shape

    @property
    def trials(self) -> np.ndarray:
        """The angles of the trajectories to try next: the neighbours of the best so far."""
        return (self._angles + self._moves[:, None, None]).reshape(-1, self._moves.shape[1])

    def advance(self, paths: Paths) -> None:
        """Move to the best of the `trials`, given their paths, and halve the step."""
        if paths.complete:
            trials = self.trials
            values = self._objectives(trials, paths).reshape(len(self._moves), *self.least.shape, -1)
            # Each trial counts only for the objective on whose behalf it was made.
            own = np.diagonal(values, axis1=2, axis2=3)
            for value, angles in zip(own, trials.reshape(-1, *self._angles.shape), strict=True):
                better = value < self.least
                self.least[better] = value[better]
                self._angles[better] = angles[better]
        self._moves = self._moves / 2

    def _objectives(self, angles: np.ndarray, paths: Paths) -> np.ndarray:
        """Over a period from each of these angles, the least squared distance and coordinates, and their negatives."""
        model = self.torus.model
        phases = self.torus.flights(angles).phases if model.eccentricity else None

        def objective(positions: np.ndarray, arcs: np.ndarray, times: np.ndarray) -> np.ndarray:
            squares = ((positions - model.secondary.position) ** 2).sum(axis=1)
            if phases is not None:  # distances are true ones, though the frame pulsates
                squares *= model.pulsation_factor(times, phases[arcs]) ** 2
            return np.column_stack([squares, positions, -squares, -positions])

        return paths.least(objective)[0].reshape(self.torus.segments, len(angles), -1).min(axis=0)


def compare_extremes(audits: Sequence[Audit], searches: Sequence[Extremes]) -> None:
    """Finish the searches of some tori of one model, and compare their apsides and boxes."""
    # A forced periodic orbit is one trajectory, and leaves nothing to search.
    moving = [search for search in searches if search.torus.shape != (1,)]
    if moving:
        for _ in range(_HALVINGS):
            trials = [search.torus.flights(search.trials) for search in moving]
            for search, paths in zip(moving, fly(moving[0].torus.model, trials), strict=True):
                search.advance(paths)
    for audit, search in zip(audits, searches, strict=True):
        low, negated = np.split(search.least.min(axis=0), 2)
        high = -negated
        box = np.full(3, np.nan)
        box[: len(low) - 1] = (high - low)[1:]
        _compare_length(audit, "periapsis", np.sqrt(low[0]))
        _compare_length(audit, "apoapsis", np.sqrt(high[0]))
        _compare_length(audit, "box", box)


def _compare_length(audit: Audit, column: str, value: np.ndarray) -> None:
    audit.compare(column, value, atol=_NOISE * audit.row["tolerance"], rtol=_SIZE_RTOL, twin=f"{column}_km")
