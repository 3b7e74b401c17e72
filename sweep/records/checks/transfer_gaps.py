"""Coupled and ballistic transfers, flown by scipy from both ends to the place where their legs should join."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from torusweep.models.cr3bp import CR3BP
from torusweep.models.model import Model
from torusweep.records.checks.audit import stage_settings
from torusweep.records.checks.reintegration import integrate
from torusweep.records.columns import RowValues
from torusweep.transfers.transfer import default_section_deg

# The steps on Kepler's equation are cautious, so it converges only linearly, and slowly at a high eccentricity.
_MAX_KEPLER_STEPS = 2000
# In radians of mean anomaly: a few units in the last place of a long flight's.
_KEPLER_TOLERANCE = 1e-14


def transfer_gaps(model: Model, rows: Sequence[RowValues], attributes: Mapping[str, Any]) -> np.ndarray:
    """Return the largest gap between the legs of each transfer, in Hill units, given its catalog's attributes."""
    gaps = np.empty(len(rows))
    ballistic_by_model = defaultdict(list)
    for index, row in enumerate(rows):
        if row["route"] == "ballistic":
            ballistic_by_model[ballistic_model(model, row)].append(index)
        else:
            gaps[index] = _coupled_gap(model, row, stage_settings(row, attributes))
    for own_model, indices in ballistic_by_model.items():
        gaps[indices] = _ballistic_gaps(own_model, [rows[index] for index in indices])
    return gaps


def other_model(settings: RowValues) -> CR3BP:
    """Build the system that a stage's settings name for the other end."""
    return CR3BP(**{name: settings.get(f"other_{name}") for name in ("mu", "system", "length_km", "time_s")})


class CoupledSystems:
    """The two systems of a coupled transfer, from the survey's model and the settings of the stage.

    Attributes
    ----------
    departure, arrival : Model
        The two, in the order of the flight.
    inner, outer : Model
        The two, in the order of size.
    inner_to_outer : Rotation
        From the inner system's axes to the outer one's, when the transfer crosses the section.
    """

    def __init__(self, model: Model, settings: RowValues) -> None:
        other = other_model(settings)
        self.departure: Model = other if settings["reverse"] else model
        self.arrival: Model = model if settings["reverse"] else other
        self.inner, self.outer = sorted((model, other), key=lambda each: each.length_km)
        node_deg = settings["node_deg"]
        moon_deg = settings.get("moon_deg")
        if moon_deg is None:
            outer_deg = settings.get("outer_deg", default_section_deg(outwards=self.departure is self.inner))
            moon_deg = outer_deg - settings["inner_deg"] - node_deg
        angles_deg = [node_deg, settings["inclination_deg"], moon_deg]
        self.inner_to_outer = Rotation.from_euler("ZXZ", angles_deg, degrees=True)

    def to_outer(self, system: Model, state: np.ndarray) -> np.ndarray:
        """Express a state of either system in the outer one's frame."""
        if system is self.outer:
            return state
        position = self.inner_to_outer.apply(state[:3]) * system.length_km / self.outer.length_km
        inertial_velocity = self.inner_to_outer.apply(state[3:] + np.cross([0, 0, 1], state[:3]))
        velocity = inertial_velocity * system.speed_mps / self.outer.speed_mps - np.cross([0, 0, 1], position)
        return np.append(position + self.outer.secondary.xyz, velocity)

    def from_outer(self, system: Model, position: np.ndarray) -> np.ndarray:
        """Express a position of the outer system in the frame of either."""
        if system is self.outer:
            return position
        rotated = self.inner_to_outer.inv().apply(position - self.outer.secondary.xyz)
        return rotated * self.outer.length_km / system.length_km


def _largest_in_hill_units(model: Model, gaps: ArrayLike) -> float:
    """Return the largest component of some gaps in state, or infinity if any is NaN."""
    scaled = np.abs(gaps) / np.repeat([model.hill_radius, model.hill_speed], 3)
    return float(np.where(np.isnan(scaled), np.inf, scaled).max())


def _coupled_gap(model: Model, row: RowValues, settings: RowValues) -> float:
    """Measure how well the departure's leg reaches `state`, and the arrival's leaves it with the stored burn."""
    systems = CoupledSystems(model, settings)
    outer = systems.outer

    def on_the_section(system: Model, start: np.ndarray, days: float) -> np.ndarray:
        ends = integrate(system, start[None], np.empty((1, 0)), np.array([days / system.time_days]))
        return np.full(6, np.nan) if ends is None else systems.to_outer(system, ends[0])

    before_burn = on_the_section(systems.departure, row["departure_state"], row["departure_days"])
    after_burn = on_the_section(systems.arrival, row["arrival_state"], -row["arrival_days"])
    burn = row["burn_vector_mps"] / outer.speed_mps
    cost_error = np.linalg.norm(burn) - row["dv_mps"] / outer.speed_mps
    gaps = (
        before_burn - row["state"],
        after_burn - row["state"] - np.append(np.zeros(3), burn),
        np.repeat([0.0, cost_error], 3),
    )
    return _largest_in_hill_units(outer, gaps)


def ballistic_model(model: Model, row: RowValues) -> Model:
    """Return the model in which a ballistic transfer flies: the unforced one if it has no angles of forcing."""
    is_forced = np.isfinite([row["anomaly_deg"], row["sun_angle_deg"]]).any()
    return model if is_forced else model.unforced


def ballistic_phases_and_spans(model: Model, rows: Sequence[RowValues]) -> tuple[np.ndarray, np.ndarray]:
    """Return the phases of the forcing at each ballistic arrival, and each flight's span in the model's time."""

    def column(name: str) -> np.ndarray:
        return np.array([row[name] for row in rows])

    phases = np.zeros((len(rows), len(model.forcing)))
    mean_spans = column("flight_days") / model.time_days
    spans = mean_spans
    if model.eccentricity:
        phases[:, 0] = np.radians(column("anomaly_deg")) - model.anomaly
        # Kepler's equation, by steps no longer than its steepest slope allows.
        for _ in range(_MAX_KEPLER_STEPS):
            excess = model.mean_anomaly(0.0, phases) - model.mean_anomaly(-spans, phases) - mean_spans
            spans = spans - excess * (1 - model.eccentricity) ** 2
            if not np.abs(excess).max() > _KEPLER_TOLERANCE:
                break
    if model.has_fourth_body:
        phases[:, -1] += np.radians(column("sun_angle_deg")) - model.sun_angle(0.0, phases)
    return phases, spans


def _ballistic_gaps(model: Model, rows: Sequence[RowValues]) -> list[float]:
    """Fly forwards from each launch and backwards from its arrival, and measure the gap half way."""
    phases, spans = ballistic_phases_and_spans(model, rows)
    starts = np.array([row[f"{end}_state"] for end in ("departure", "arrival") for row in rows])
    half_spans = np.append(spans, -spans) / 2
    start_times = np.append(-spans, np.zeros(len(rows)))
    ends = integrate(model, starts, np.tile(phases, (2, 1)), half_spans, start_times)
    if ends is not None:
        from_launch, from_arrival = np.split(ends, 2)
        return [_largest_in_hill_units(model, gap) for gap in from_launch - from_arrival]
    if len(rows) == 1:
        return [np.inf]
    # One bad arc stops them all, so find out whose it is.
    return [_ballistic_gaps(model, [row])[0] for row in rows]
