"""Coupled and ballistic transfers, flown by scipy from both ends until they meet.

The rows of other routes do not hold their conics, and so cannot be checked.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from torusweep.models.cr3bp import CR3BP
from torusweep.models.forced import FourBody
from torusweep.models.model import Model
from torusweep.surveys.reintegration import integrate

WHERE = "route == 'coupled' or route == 'zero-cost' or route == 'ballistic'"
#: In Hill units, of the outer system if there are two. Each leg is flown in one piece, and magnifies rounding.
TOLERANCE = 1e-6
_KEPLER_STEPS = 2000

Row = Mapping[str, Any]


def misses(model: Model, rows: Sequence[Row], attributes: Mapping[str, Any]) -> np.ndarray:
    found, groups = np.empty(len(rows)), defaultdict(list)
    for k, row in enumerate(rows):
        if row["route"] == "ballistic":
            groups[
                model if np.isfinite([row["anomaly_deg"], row["sun_angle_deg"]]).any() else model.unforced
            ].append(k)
        else:
            found[k] = _coupled(model, row, _settings(row, attributes))
    for own, members in groups.items():
        found[members] = _ballistic(own, [rows[k] for k in members])
    return found


def _settings(row: Row, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Of the row's stage. Those that were swept are columns."""
    origin = attributes["origins"][row["origin_id"]] if "origins" in attributes else attributes
    stage = origin["survey"]["stages"][row["stage"]]
    return {name: row.get(name) if isinstance(value, list | dict) else value for name, value in stage.items()}


def _size(model: Model, gaps: Any) -> float:
    scaled = np.abs(gaps) / np.repeat([model.hill_radius, model.hill_speed], 3)
    return float(np.where(np.isnan(scaled), np.inf, scaled).max())


def _coupled(model: Model, row: Row, settings: Row) -> float:
    """The departure's leg reaches `state`, and the arrival's leaves it with the burn."""
    other = CR3BP(**{name: settings.get(f"other_{name}") for name in ("mu", "system", "length_km", "time_s")})
    first, last = (other, model) if settings["reverse"] else (model, other)
    inner, outer = sorted((first, last), key=lambda each: each.length_km)
    node, moon = settings["node_deg"], settings.get("moon_deg")
    if moon is None:
        moon = settings.get("outer_deg", 270 if first is inner else 90) - settings["inner_deg"] - node
    turn = Rotation.from_euler("ZXZ", [node, settings["inclination_deg"], moon], degrees=True)

    def on_the_section(own: Model, start: np.ndarray, days: float) -> np.ndarray:
        ends = integrate(own, start[None], np.empty((1, 0)), np.array([days / own.days(1.0)]))
        if ends is None or own is outer:
            return np.full(6, np.nan) if ends is None else ends[0]
        state = ends[0]
        place = turn.apply(state[:3]) * inner.length_km / outer.length_km
        velocity = turn.apply(state[3:] + np.cross([0, 0, 1], state[:3])) * inner.speed_mps / outer.speed_mps
        return np.append(place + outer.secondary.xyz, velocity - np.cross([0, 0, 1], place))

    burn, zeros = row["burn_vector_mps"] / outer.speed_mps, np.zeros(3)
    gaps = (
        on_the_section(first, row["departure_state"], row["departure_days"]) - row["state"],
        on_the_section(last, row["arrival_state"], -row["arrival_days"])
        - row["state"]
        - np.append(zeros, burn),
        np.append(zeros, zeros + np.linalg.norm(burn) - row["dv_mps"] / outer.speed_mps),
    )
    return _size(outer, gaps)


def _ballistic(model: Model, rows: Sequence[Row]) -> list[float]:
    """Forwards from each perigee and backwards from its arrival, to half way."""
    anomaly, sun_angle, days = (
        np.array([row[name] for row in rows]) for name in ("anomaly_deg", "sun_angle_deg", "flight_days")
    )
    phases = np.zeros((len(rows), len(model.forcing)))
    spans = mean = days / model.days(1.0)
    if model.eccentricity:
        phases[:, 0] = np.radians(anomaly) - model.anomaly
        # Kepler's equation, by steps no longer than its steepest slope allows.
        for _ in range(_KEPLER_STEPS):
            late = model.mean_anomaly(0.0, phases) - model.mean_anomaly(-spans, phases) - mean
            spans = spans - late * (1 - model.eccentricity) ** 2
    if isinstance(model, FourBody):
        phases[:, -1] += np.radians(sun_angle) - model.sun_angle(0.0, phases)
    starts = np.array([row[f"{end}_state"] for end in ("departure", "arrival") for row in rows])
    ends = integrate(
        model, starts, np.tile(phases, (2, 1)), np.append(spans, -spans) / 2, np.append(-spans, 0 * spans)
    )
    if ends is None:  # one bad arc stops them all, so find out whose it is
        return [np.inf] if len(rows) == 1 else [_ballistic(model, [row])[0] for row in rows]
    return [_size(model, gap) for gap in ends[: len(rows)] - ends[len(rows) :]]
