"""The costs and times of transfers on conics: moon-to-moon analytical transfers, Lambert's and Hohmann's."""

import json
import math
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from torusweep.errors import InputError
from torusweep.models.cr3bp import CR3BP
from torusweep.models.epochs import J2000, epoch_seconds
from torusweep.models.frames import orbit_axes
from torusweep.models.model import SECONDS_PER_DAY, Model
from torusweep.models.systems import GM_SUN_KM3_S2, SYSTEMS
from torusweep.records.checks.audit import Audit, stage_of
from torusweep.records.checks.energy import compare_jacobi
from torusweep.records.checks.transfer_gaps import other_model
from torusweep.transfers import analytic_ephemeris as sky
from torusweep.transfers.bridges import join
from torusweep.transfers.conics import Elements

#: The Jacobi constant of a source was taken from its stored state again, and not copied from its row.
SOURCE_JACOBI = 1e-7
# A date is stored to about 1e-9 days. Where conics nearly touch, the point at which they meet has the square root
# of that error.
_RELATIVE, _BURN_MPS, _PHASE_DEG, _MISS_KM = 1e-4, 1e-3, 1e-3, 1e3


def compare_hohmann(model: Model, audit: Audit) -> None:
    """By the vis-viva equation and Kepler's third law."""
    ends = [audit.row[f"{end}_system"] for end in ("departure", "arrival")]
    radii = np.array([SYSTEMS[end].length_km if end in SYSTEMS else np.nan for end in ends])
    circular = np.sqrt(GM_SUN_KM3_S2 / radii)
    audit.compare("dv_mps", 1e3 * np.abs(circular * (np.sqrt(radii[::-1] / radii.mean()) - 1)).sum())
    audit.compare("flight_days", np.pi * np.sqrt(radii.mean() ** 3 / GM_SUN_KM3_S2) / SECONDS_PER_DAY)


def compare_lambert(model: Model, audit: Audit) -> None:
    """The flight time is one of those asked for, and the burns are those of the arc between the planets."""
    row = audit.row
    days = row["flight_days"]
    asked = _flight_days(audit)
    if len(asked):
        days = audit.compare("flight_days", asked[np.abs(asked - days).argmin()])
    try:
        start = epoch_seconds(row["epoch"])
        first = sky.planet(row["departure_system"], start)
        last = sky.planet(row["arrival_system"], start + days * SECONDS_PER_DAY)
        leaving, reaching = _lambert(first[:3], last[:3], days * SECONDS_PER_DAY)
        burns = 1e3 * np.linalg.norm([np.zeros(3), leaving - first[3:], reaching - last[3:]], axis=1)
    except (InputError, ValueError):  # no such planet or date, or no arc
        burns = np.full(3, np.nan)
    audit.compare("dv_mps", audit.compare("burns_mps", burns, atol=_BURN_MPS, rtol=_RELATIVE).sum())


def _flight_days(audit: Audit) -> np.ndarray:
    asked = stage_of(audit.row, audit.catalog.attributes)["flight_days"]
    return np.hstack(asked) if isinstance(asked, list) else np.empty(0)


def _lambert(start: np.ndarray, end: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """The end velocities of the prograde arc of less than a turn about the Sun, by universal variables (Bate,
    Mueller and White 1971). The stored arcs come from Izzo's method."""
    first, last = np.linalg.norm([start, end], axis=1)
    reach = math.copysign(math.sqrt(first * last + start @ end), np.cross(start, end)[2])

    def y_and_time(z: float) -> tuple[float, float]:
        root = np.sqrt(complex(z or 1e-8))
        c = (2 * np.sin(root / 2) ** 2 / root**2).real
        s = ((root - np.sin(root)) / root**3).real
        y = max(first + last + reach * (z * s - 1) / math.sqrt(c), 0.0)
        return y, ((y / c) ** 1.5 * s + reach * math.sqrt(y)) / math.sqrt(GM_SUN_KM3_S2)

    # z is the square of the change of eccentric anomaly, and is negative on a hyperbola.
    z = brentq(lambda z: y_and_time(z)[1] - seconds, -(20.0**2), (2 * math.pi - 1e-6) ** 2, xtol=1e-14)
    y = y_and_time(z)[0]
    g = reach * math.sqrt(y / GM_SUN_KM3_S2)
    return (end - (1 - y / first) * start) / g, ((1 - y / last) * end - start) / g


def compare_mmat(model: Model, audit: Audit) -> None:
    """The conics through the two stored states are joined again, which gives the burns, the time and the phase."""
    row = audit.row
    target = other_model(audit.settings)
    home = model if row["route"] == "patched" else CR3BP.named("sun-earth")
    if source := audit.source():
        audit.compare("departure_jacobi", source["jacobi"], rtol=SOURCE_JACOBI)
    compare_jacobi(audit, "arrival_jacobi", row["arrival_state"], target)
    try:
        burns = _compare_conics(audit, home, target)
    except InputError:  # a date on which the planets' places are not known
        burns = audit.compare("burns_mps", np.full(3, np.nan))
    audit.compare("dv_mps", burns.sum())


def _compare_conics(audit: Audit, home: Model, target: Model) -> np.ndarray:
    """Returns the burns to trust."""
    row, settings = audit.row, audit.settings
    planes = [_plane(settings[name]) for name in ("plane_deg", "other_plane_deg")]
    exit_seconds = (row.get("exit_jd", math.nan) - J2000) * SECONDS_PER_DAY
    is_dated = math.isfinite(exit_seconds)
    if not is_dated:
        # Only between orbits in one plane do the costs and times not depend on the date.
        if any(planes) or any(_is_planet(each) for each in (home, target)):
            return row["burns_mps"]
        exit_seconds = 0.0
    arrival_axes = _axes(target, planes[1], epoch_seconds(row["epoch"]))
    departure_axes = _axes(home, planes[0], exit_seconds)
    gm = target.bodies[1].gm * target.length_km**3 / target.time_s**2
    first = _conic(home, row["departure_state"], arrival_axes.T @ departure_axes, gm)
    second = _conic(target, row["arrival_state"], np.eye(3), gm)
    if settings["burns"] == 2 and (first.semi_major < second.semi_major) != (
        home.length_km < target.length_km
    ):
        return row["burns_mps"]  # the row does not say which of the two its bridge leaves
    found = join(first, second, settings["burns"])
    if not len(found["pair"]):
        return audit.compare("burns_mps", np.full(3, np.nan))

    # Two conics meet in several ways, and the row is the nearest of them.
    days = row["departure_days"] + found["duration"] / SECONDS_PER_DAY + row["arrival_days"]
    costs = 1e3 * found["burns"]
    entries = exit_seconds + found["duration"]
    places = np.array([arrival_axes.T @ _axes(target, planes[1], entry)[:, 0] for entry in entries])
    phases = np.degrees(found["turn"] - np.arctan2(places[:, 1], places[:, 0]))
    differences = [
        np.abs(days / row["flight_days"] - 1),
        np.abs(costs.sum(axis=1) / row["burns_mps"][1:].sum() - 1),
        np.abs((phases - row["phase_error_deg"] + 180) % 360 - 180) / 360
        if is_dated
        else np.zeros(len(days)),
    ]
    way = np.nansum(np.sqrt(differences), axis=0).argmin()
    audit.compare("flight_days", days[way], rtol=_RELATIVE)
    if is_dated:
        audit.compare_angle("phase_error_deg", phases[way], atol=_PHASE_DEG)
        needed = arrival_axes @ [np.cos(found["turn"][way]), np.sin(found["turn"][way]), 0]
        _compare_miss(audit, "departure_miss_km", home, departure_axes[:, 0], exit_seconds)
        _compare_miss(audit, "arrival_miss_km", target, needed, entries[way])
    # The burn onto a staging orbit cannot be had from the row.
    staging = row["burns_mps"][0] if row["route"] == "staged" else 0.0
    return audit.compare("burns_mps", np.append(staging, costs[way]), atol=_BURN_MPS, rtol=_RELATIVE)


def _compare_miss(audit: Audit, column: str, model: Model, direction: np.ndarray, seconds: float) -> None:
    if _is_planet(model):
        planet = sky.planet(getattr(model, "system", None), seconds)[:3]
        audit.compare(
            column, np.linalg.norm(planet - model.length_km * direction), atol=_MISS_KM, rtol=_RELATIVE
        )


def _plane(setting: Any) -> list[float]:
    """One that was swept is a column of JSON text."""
    return json.loads(setting) if isinstance(setting, str) else setting


def _is_planet(model: Model) -> bool:
    return getattr(model, "system", None) in sky.PLANETS


def _axes(model: Model, plane: list[float], seconds: float) -> np.ndarray:
    """Those of a system's rotating frame on a date."""
    if not plane and _is_planet(model):
        return orbit_axes(sky.planet(getattr(model, "system", None), seconds))
    tilt, node, angle = np.radians(plane or [0, 0, 0])
    return Rotation.from_euler("ZXZ", [node, tilt, angle + seconds / model.time_s]).as_matrix()


def _conic(model: Model, state: np.ndarray, axes: np.ndarray, gm: float) -> Elements:
    """About the larger body, in km and seconds."""
    position = state[:3] - model.bodies[1].xyz
    velocity = state[3:] + np.cross([0, 0, 1], position)
    inertial = np.append(axes @ position, axes @ velocity / model.time_s) * model.length_km
    return Elements.of(inertial[None], gm)
