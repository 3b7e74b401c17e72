"""The costs and times of transfers on conics: moon-to-moon analytical transfers, Lambert's and Hohmann's."""

import json
import math

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from torusweep.errors import InputError
from torusweep.models.cr3bp import CR3BP
from torusweep.models.epochs import J2000, epoch_seconds
from torusweep.models.frames import orbit_axes
from torusweep.models.model import METRES_PER_KM, SECONDS_PER_DAY, Model
from torusweep.models.systems import GM_SUN_KM3_S2, PLANET_NUMBERS, SYSTEMS
from torusweep.records.checks.audit import Audit, stage_of
from torusweep.records.checks.energy import compare_jacobi
from torusweep.records.checks.transfer_gaps import other_model
from torusweep.records.columns import RowValues
from torusweep.transfers.analytic_ephemeris import planet
from torusweep.transfers.bridges import join
from torusweep.transfers.conics import Elements

# A date is stored to about 1e-9 days. Where conics nearly touch, the point at which they join has the square root
# of that error. These four tolerances allow for it.
_RELATIVE_TOLERANCE = 1e-4
_BURN_TOLERANCE_MPS = 1e-3
_PHASE_TOLERANCE_DEG = 1e-3
_DISTANCE_TOLERANCE_KM = 1e3

# The universal variable z is the square of the change of eccentric anomaly, and is negative on a hyperbola. Its
# bracket runs from a very fast hyperbola to just short of a whole turn, where the time of flight is infinite.
_MIN_Z = -(20.0**2)
_MAX_Z = (2 * math.pi - 1e-6) ** 2
_Z_TOLERANCE = 1e-14
# It stands in for z = 0, where the Stumpff functions are 0/0.
_NEARLY_PARABOLIC_Z = 1e-8


def compare_hohmann(model: Model, audit: Audit) -> None:
    """Compare a Hohmann transfer's cost with the vis-viva equation, and its time with Kepler's third law."""
    systems = [audit.row["departure_system"], audit.row["arrival_system"]]
    radii = np.array([SYSTEMS[system].length_km if system in SYSTEMS else np.nan for system in systems])
    semi_major = radii.mean()
    circular_speeds = np.sqrt(GM_SUN_KM3_S2 / radii)
    burns = circular_speeds * (np.sqrt(radii[::-1] / semi_major) - 1)
    audit.compare("dv_mps", METRES_PER_KM * np.abs(burns).sum())
    audit.compare("flight_days", np.pi * np.sqrt(semi_major**3 / GM_SUN_KM3_S2) / SECONDS_PER_DAY)


def compare_lambert(model: Model, audit: Audit) -> None:
    """Check that a Lambert arc's time is one of those asked for, and that its burns join the planets in that time."""
    row = audit.row
    days = row["flight_days"]
    requested = _requested_flight_days(audit)
    if len(requested):
        days = audit.compare("flight_days", requested[np.abs(requested - days).argmin()])
    try:
        burns = _lambert_burns_mps(row, days * SECONDS_PER_DAY)
    except (InputError, ValueError):  # no such planet or date, or no arc
        burns = np.full(3, np.nan)
    burns = audit.compare("burns_mps", burns, atol=_BURN_TOLERANCE_MPS, rtol=_RELATIVE_TOLERANCE)
    audit.compare("dv_mps", burns.sum())


def _requested_flight_days(audit: Audit) -> np.ndarray:
    requested = stage_of(audit.row, audit.catalog.attributes)["flight_days"]
    return np.hstack(requested) if isinstance(requested, list) else np.empty(0)


def _lambert_burns_mps(row: RowValues, flight_seconds: float) -> np.ndarray:
    start = epoch_seconds(row["epoch"])
    departure = planet(row["departure_system"], start)
    arrival = planet(row["arrival_system"], start + flight_seconds)
    first_velocity, last_velocity = _solve_lambert(departure[:3], arrival[:3], flight_seconds)
    burns = [np.zeros(3), first_velocity - departure[3:], last_velocity - arrival[3:]]
    return METRES_PER_KM * np.linalg.norm(burns, axis=1)


def _solve_lambert(start: np.ndarray, end: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the velocities at the ends of the prograde arc of less than a turn about the Sun.

    The method and its symbols are the universal variables of Bate, Mueller and White (1971). The stored arcs come
    from Izzo's method.
    """
    r1, r2 = np.linalg.norm([start, end], axis=1)
    a = math.copysign(math.sqrt(r1 * r2 + start @ end), np.cross(start, end)[2])

    def y_and_time(z: float) -> tuple[float, float]:
        root = np.sqrt(complex(z or _NEARLY_PARABOLIC_Z))
        c = (2 * np.sin(root / 2) ** 2 / root**2).real
        s = ((root - np.sin(root)) / root**3).real
        y = max(r1 + r2 + a * (z * s - 1) / math.sqrt(c), 0.0)
        return y, ((y / c) ** 1.5 * s + a * math.sqrt(y)) / math.sqrt(GM_SUN_KM3_S2)

    z = brentq(lambda z: y_and_time(z)[1] - seconds, _MIN_Z, _MAX_Z, xtol=_Z_TOLERANCE)
    y = y_and_time(z)[0]
    f = 1 - y / r1
    g = a * math.sqrt(y / GM_SUN_KM3_S2)
    g_dot = 1 - y / r2
    return (end - f * start) / g, (g_dot * end - start) / g


def compare_mmat(model: Model, audit: Audit) -> None:
    """Join the conics through a row's two stored states again, and compare the burns, the time and the phase."""
    row = audit.row
    departure = model if row["route"] == "patched" else CR3BP.named("sun-earth")
    arrival = other_model(audit.settings)
    compare_jacobi(audit, "arrival_jacobi", row["arrival_state"], arrival)
    try:
        burns = _compare_conics(audit, departure, arrival)
    except InputError:  # a date on which the planets' places are not known
        burns = audit.compare("burns_mps", np.full(3, np.nan))
    audit.compare("dv_mps", burns.sum())


def _compare_conics(audit: Audit, departure: Model, arrival: Model) -> np.ndarray:
    """Compare all that follows from the conics between two systems, and return the burns to trust."""
    row = audit.row
    settings = audit.settings
    departure_plane = _plane_deg(settings["plane_deg"])
    arrival_plane = _plane_deg(settings["other_plane_deg"])
    exit_seconds = (row.get("exit_jd", math.nan) - J2000) * SECONDS_PER_DAY
    is_dated = math.isfinite(exit_seconds)
    if not is_dated:
        # Only between orbits in one plane do the costs and times not depend on the date.
        if (
            departure_plane
            or arrival_plane
            or departure.system in PLANET_NUMBERS
            or arrival.system in PLANET_NUMBERS
        ):
            return row["burns_mps"]
        exit_seconds = 0.0

    arrival_axes = _rotating_axes(arrival, arrival_plane, epoch_seconds(row["epoch"]))
    departure_axes = _rotating_axes(departure, departure_plane, exit_seconds)
    gm = arrival.body("primary").gm * arrival.length_km**3 / arrival.time_s**2
    first = _conic(departure, row["departure_state"], arrival_axes.T @ departure_axes, gm)
    second = _conic(arrival, row["arrival_state"], np.eye(3), gm)
    is_outwards = departure.length_km < arrival.length_km
    if settings["burns"] == 2 and (first.semi_major < second.semi_major) != is_outwards:
        return row["burns_mps"]  # the row does not say which of the two its bridge leaves
    joins = join(first, second, settings["burns"])
    if not len(joins["pair"]):
        return audit.compare("burns_mps", np.full(3, np.nan))

    days = row["departure_days"] + joins["duration"] / SECONDS_PER_DAY + row["arrival_days"]
    burns_mps = METRES_PER_KM * joins["burns"]
    entry_seconds = exit_seconds + joins["duration"]
    directions = np.array(
        [arrival_axes.T @ _rotating_axes(arrival, arrival_plane, entry)[:, 0] for entry in entry_seconds]
    )
    phase_errors_deg = np.degrees(joins["turn"] - np.arctan2(directions[:, 1], directions[:, 0]))
    nearest = _nearest_join(row, days, burns_mps, phase_errors_deg if is_dated else None)

    audit.compare("flight_days", days[nearest], rtol=_RELATIVE_TOLERANCE)
    if is_dated:
        audit.compare_angle("phase_error_deg", phase_errors_deg[nearest], atol=_PHASE_TOLERANCE_DEG)
        turn = joins["turn"][nearest]
        needed_direction = arrival_axes @ [np.cos(turn), np.sin(turn), 0]
        _compare_real_planet(audit, "departure_miss_km", departure, departure_axes[:, 0], exit_seconds)
        _compare_real_planet(audit, "arrival_miss_km", arrival, needed_direction, entry_seconds[nearest])
    # The burn onto a staging orbit cannot be had from the row.
    staging_mps = row["burns_mps"][0] if row["route"] == "staged" else 0.0
    every_burn = np.append(staging_mps, burns_mps[nearest])
    return audit.compare("burns_mps", every_burn, atol=_BURN_TOLERANCE_MPS, rtol=_RELATIVE_TOLERANCE)


def _nearest_join(
    row: RowValues, days: np.ndarray, burns_mps: np.ndarray, phase_errors_deg: np.ndarray | None
) -> int:
    """Pick, of the several ways in which two conics join, the one that is most like the row."""
    differences = [
        np.abs(days / row["flight_days"] - 1),
        np.abs(burns_mps.sum(axis=1) / row["burns_mps"][1:].sum() - 1),
    ]
    if phase_errors_deg is not None:
        differences.append(np.abs((phase_errors_deg - row["phase_error_deg"] + 180) % 360 - 180) / 360)
    # Square roots favour the one that agrees exactly in most columns.
    return int(np.nansum(np.sqrt(differences), axis=0).argmin())


def _compare_real_planet(
    audit: Audit, column: str, model: Model, direction: np.ndarray, seconds: float
) -> None:
    """Compare a column with the distance of a real planet from the one on its circle in this direction."""
    if model.system in PLANET_NUMBERS:
        distance_km = np.linalg.norm(planet(model.system, seconds)[:3] - model.length_km * direction)
        audit.compare(column, distance_km, atol=_DISTANCE_TOLERANCE_KM, rtol=_RELATIVE_TOLERANCE)


def _plane_deg(setting: str | list[float]) -> list[float]:
    """Read the setting of a plane, which is a column of JSON text if it was swept."""
    return json.loads(setting) if isinstance(setting, str) else setting


def _rotating_axes(model: Model, plane_deg: list[float], seconds: float) -> np.ndarray:
    """Return the axes of a system's rotating frame on a date, as columns."""
    if not plane_deg and model.system in PLANET_NUMBERS:
        return orbit_axes(planet(model.system, seconds))
    inclination, node, angle = np.radians(plane_deg or [0, 0, 0])
    return Rotation.from_euler("ZXZ", [node, inclination, angle + seconds / model.time_s]).as_matrix()


def _conic(model: Model, state: np.ndarray, axes: np.ndarray, gm: float) -> Elements:
    """Return the osculating conic of a state about the larger body, in km and seconds."""
    position = state[:3] - model.body("primary").xyz
    velocity = state[3:] + np.cross([0, 0, 1], position)
    inertial = np.append(axes @ position, axes @ velocity / model.time_s) * model.length_km
    return Elements.of(inertial[None], gm)
