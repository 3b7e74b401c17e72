"""The checks of trajectories in the ephemeris."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torusweep.models.ephemeris import Ephemeris
from torusweep.models.model import Model
from torusweep.records.checks.audit import Audit, Check, Gap, Row
from torusweep.records.checks.flights import Flights, fly_together
from torusweep.records.checks.reintegration import Segments, largest_misses
from torusweep.records.rows import ephemeris_of

# A stored closest approach is the least of samples 0.03 rad apart, and so is up to about 2e-4 too far.
_CLOSEST = 1e-3
_FOR_LENGTHS = 1e-9


def _gap(model: Model, row: Row) -> float:
    times = row["path"][:, 0]
    ends = row["path"][1:, 1:].copy()
    ends[row["burn_node"] - 1, 3:] -= row["burn"]
    arcs = Segments(row["path"][:-1, 1:], ends, np.diff(times), dated=(ephemeris_of(row), times[:-1]))
    return largest_misses(model, [arcs])[0]


def _gaps(model: Model, rows: Sequence[Row], attributes: Mapping[str, Any]) -> np.ndarray:
    return np.array([_gap(model, row) for row in rows])


def _columns(model: Model, audits: Sequence[Audit]) -> None:
    for audit in audits:
        row = audit.row
        ephemeris = ephemeris_of(row)
        audit.compare("dv_mps", np.linalg.norm(row["burn"]) * ephemeris.speed_mps)
        audit.compare("flight_days", ephemeris.days(row["path"][-1, 0] - row["path"][0, 0]))
        if audit.holds:
            earth, moon = _closest(ephemeris, row["path"]) * ephemeris.length_km
            audit.compare("closest_earth_km", earth, rtol=_CLOSEST)
            audit.compare("closest_moon_km", moon, rtol=_CLOSEST)


def _closest(model: Ephemeris, path: np.ndarray) -> np.ndarray:
    """The least distances from the Earth and from the Moon."""
    epochs = path[:-1, 0]
    flights = Flights(path[:-1, 1:], np.diff(path[:, 0]), epochs=epochs, tolerances=_FOR_LENGTHS)

    def distances(positions: np.ndarray, arcs: np.ndarray, times: np.ndarray) -> np.ndarray:
        moon = model.moon_and_sun(epochs[arcs] + times)[0][:, :3]
        return np.linalg.norm([positions, positions - moon], axis=2).T

    return fly_together(model, flights).least(distances)[0].min(axis=0)


REFINED = Check(_columns, Gap("gap", _gaps), where="status == 'found'")
