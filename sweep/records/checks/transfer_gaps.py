"""Coupled and ballistic transfers, flown by scipy from both ends until they meet.

The other routes are on conics, and have no such gap.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from torusweep.models.cr3bp import CR3BP
from torusweep.models.forced import FourBody
from torusweep.models.model import Model
from torusweep.records.checks.audit import Row, stage_settings
from torusweep.records.checks.reintegration import integrate

WHERE = "route == 'coupled' or route == 'zero-cost' or route == 'ballistic'"
#: In Hill units, of the outer system if there are two. Each leg is flown in one piece, and magnifies rounding.
TOLERANCE = 1e-6
_KEPLER_STEPS, _KEPLER_PRECISION = 2000, 1e-14


def misses(model: Model, rows: Sequence[Row], attributes: Mapping[str, Any]) -> np.ndarray:
    found, groups = np.empty(len(rows)), defaultdict(list)
    for k, row in enumerate(rows):
        if row["route"] == "ballistic":
            groups[ballistic_model(model, row)].append(k)
        else:
            found[k] = _coupled(model, row, stage_settings(row, attributes))
    for own, members in groups.items():
        found[members] = _ballistic(own, [rows[k] for k in members])
    return found


def other_model(settings: Row) -> CR3BP:
    """The system that a stage's settings name for the other end."""
    return CR3BP(**{name: settings.get(f"other_{name}") for name in ("mu", "system", "length_km", "time_s")})


class Coupling:
    """The two systems of a coupled transfer, and the `turn` from the inner one's axes to the outer one's."""

    def __init__(self, model: Model, settings: Row) -> None:
        other = other_model(settings)
        self.first: Model = other if settings["reverse"] else model
        self.last: Model = model if settings["reverse"] else other
        self.inner, self.outer = sorted((model, other), key=lambda each: each.length_km)
        node = settings["node_deg"]
        moon = settings.get("moon_deg")
        if moon is None:
            section = settings.get("outer_deg", 270 if self.first is self.inner else 90)
            moon = section - settings["inner_deg"] - node
        self.turn = Rotation.from_euler("ZXZ", [node, settings["inclination_deg"], moon], degrees=True)

    def to_outer(self, own: Model, state: np.ndarray) -> np.ndarray:
        """A state of either system, in the outer one's frame."""
        if own is self.outer:
            return state
        place = self.turn.apply(state[:3]) * own.length_km / self.outer.length_km
        inertial = self.turn.apply(state[3:] + np.cross([0, 0, 1], state[:3]))
        velocity = inertial * own.speed_mps / self.outer.speed_mps - np.cross([0, 0, 1], place)
        return np.append(place + self.outer.secondary.xyz, velocity)

    def from_outer(self, own: Model, position: np.ndarray) -> np.ndarray:
        """A position of the outer system, in the frame of either."""
        if own is self.outer:
            return position
        return (
            self.turn.inv().apply(position - self.outer.secondary.xyz) * self.outer.length_km / own.length_km
        )


def _size(model: Model, gaps: Any) -> float:
    scaled = np.abs(gaps) / np.repeat([model.hill_radius, model.hill_speed], 3)
    return float(np.where(np.isnan(scaled), np.inf, scaled).max())


def _coupled(model: Model, row: Row, settings: Row) -> float:
    """The departure's leg reaches `state`, and the arrival's leaves it with the burn."""
    coupling = Coupling(model, settings)
    outer = coupling.outer

    def on_the_section(own: Model, start: np.ndarray, days: float) -> np.ndarray:
        ends = integrate(own, start[None], np.empty((1, 0)), np.array([days / own.time_days]))
        return np.full(6, np.nan) if ends is None else coupling.to_outer(own, ends[0])

    burn, zeros = row["burn_vector_mps"] / outer.speed_mps, np.zeros(3)
    gaps = (
        on_the_section(coupling.first, row["departure_state"], row["departure_days"]) - row["state"],
        on_the_section(coupling.last, row["arrival_state"], -row["arrival_days"])
        - row["state"]
        - np.append(zeros, burn),
        np.append(zeros, zeros + np.linalg.norm(burn) - row["dv_mps"] / outer.speed_mps),
    )
    return _size(outer, gaps)


def ballistic_model(model: Model, row: Row) -> Model:
    """A transfer to a source of the unforced model has no angles of forcing, and flies in that model."""
    return model if np.isfinite([row["anomaly_deg"], row["sun_angle_deg"]]).any() else model.unforced


def ballistic_timing(model: Model, rows: Sequence[Row]) -> tuple[np.ndarray, np.ndarray]:
    """The phases of the forcing at each arrival, and the flight's span in the model's time."""
    anomaly, sun_angle, days = (
        np.array([row[name] for row in rows]) for name in ("anomaly_deg", "sun_angle_deg", "flight_days")
    )
    phases = np.zeros((len(rows), len(model.forcing)))
    spans = mean = days / model.time_days
    if model.eccentricity:
        phases[:, 0] = np.radians(anomaly) - model.anomaly
        # Kepler's equation, by steps no longer than its steepest slope allows.
        for _ in range(_KEPLER_STEPS):
            late = model.mean_anomaly(0.0, phases) - model.mean_anomaly(-spans, phases) - mean
            spans = spans - late * (1 - model.eccentricity) ** 2
            if not np.abs(late).max() > _KEPLER_PRECISION:
                break
    if isinstance(model, FourBody):
        phases[:, -1] += np.radians(sun_angle) - model.sun_angle(0.0, phases)
    return phases, spans


def _ballistic(model: Model, rows: Sequence[Row]) -> list[float]:
    """Forwards from each perigee and backwards from its arrival, to half way."""
    phases, spans = ballistic_timing(model, rows)
    starts = np.array([row[f"{end}_state"] for end in ("departure", "arrival") for row in rows])
    ends = integrate(
        model, starts, np.tile(phases, (2, 1)), np.append(spans, -spans) / 2, np.append(-spans, 0 * spans)
    )
    if ends is None:  # one bad arc stops them all, so find out whose it is
        return [np.inf] if len(rows) == 1 else [_ballistic(model, [row])[0] for row in rows]
    return [_size(model, gap) for gap in ends[: len(rows)] - ends[len(rows) :]]
