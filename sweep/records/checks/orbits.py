"""The checks of periodic orbits and of bifurcations."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from torusweep.models.model import Body, Model
from torusweep.records.checks.audit import LENGTH, Audit, Check, Gap, Row
from torusweep.records.checks.energy import compare_jacobi
from torusweep.records.checks.flights import Flights, fly_together
from torusweep.records.checks.paths import Paths
from torusweep.records.checks.reintegration import Segments, largest_misses

#: A bifurcation has no tolerance of its own, and is stored however well it closes. This only says that it is an orbit.
BIFURCATION_CLOSURE = 1e-4
# The error allowed in Broucke's α and β, relative to their size: that of a matrix integrated to 1e-12 a step,
# along an orbit that closes to 1e-8, with a wide margin.
_BROUCKE = 1e-6
# The same where nothing magnifies it.
_BEST_BROUCKE = 1e-8
# The monodromy matrix is found from two starts, and again with longer steps. What those steps change is allowed
# too, and this many times what the start changes. Both count only where a close pass magnifies errors.
_SAFETY = 10
_INTERPOLATION = 1e-8
_STEP_TOLERANCES = (1e-14, 1e-14, 1e-12)
# A growth in one period under which an orbit is stable, and has an infinite time constant.
_NO_GROWTH = 1e-6
# Rounding in a matrix of entries as large as the largest multiplier moves the smallest by this share of that.
_ROUNDING = 1e-13
# An orbit that comes within this share of a radius of touching a body may be marked either way, since each half of
# it is tested against a shaped body only at this many points.
_GRAZING, _SURFACE_SAMPLES = 1e-2, 1000


def _closures(model: Model, rows: Sequence[Row], attributes: Mapping[str, Any]) -> np.ndarray:
    return largest_misses(
        model, [Segments(row["state"][None], row["state"][None], row["period"]) for row in rows]
    )


def compare_periods(audit: Audit) -> None:
    """The period and the frequency of an orbit or a torus. If it does not close, the period is what is doubted."""
    with np.errstate(divide="ignore"):
        if not audit.holds and math.isfinite(audit.row["omega0"]):
            audit.compare("period", np.divide(2 * np.pi, audit.row["omega0"]), twin="period_days")
        else:
            audit.compare("omega0", np.divide(2 * np.pi, audit.row["period"]))
            audit.compare("period_days", audit.model.days(audit.row["period"]))


def _columns(model: Model, audits: Sequence[Audit]) -> None:
    for audit in audits:
        compare_periods(audit)
    audits = [audit for audit in audits if audit.holds]
    if not audits:
        return
    model = model.unforced
    states = model.from_six_state([audit.row["state"] for audit in audits])
    periods = np.array([audit.row["period"] for audit in audits])
    # Half a period each way magnifies the state's error far less than a whole one does.
    spans = np.outer(periods, [0.5, -0.5]).ravel()
    halves = fly_together(model, Flights(states.repeat(2, axis=0), spans, tolerances=_STEP_TOLERANCES[0]))
    orbits = [halves.part(2 * k, 2 * k + 2) for k in range(len(audits))]
    starts = np.concatenate([_far_states(model, orbit)[[0, 1, 0]] for orbit in orbits])
    laps = Flights(starts, periods.repeat(3), tolerances=np.tile(_STEP_TOLERANCES, len(audits)))
    monodromies = fly_together(model, laps, stm=True).stms
    for audit, orbit, own in zip(audits, orbits, np.split(monodromies, len(audits)), strict=True):
        compare_jacobi(audit, "jacobi", audit.row["state"])
        _compare_distances(audit, orbit)
        _compare_stability(audit, own)


def _far_states(model: Model, orbit: Paths) -> np.ndarray:
    """Two states of an orbit that are far from any close pass, where the monodromy matrix is well conditioned."""
    positions = orbit.states[:, : model.size // 2]
    distances = [np.linalg.norm(positions - body.position, axis=1) for body in model.bodies]
    clearances = np.min(distances, axis=0) if distances else np.ones(len(positions))
    # Each half gives one, and not at its ends, which it shares with the other.
    clearances[(orbit.shares < 0.05) | (orbit.shares > 0.95)] = 0.0
    return np.array(
        [orbit.states[np.where(orbit.arcs == half, clearances, -1.0).argmax()] for half in (0, 1)]
    )


def _compare_distances(audit: Audit, orbit: Paths) -> None:
    model = audit.model
    ranges = orbit.distance_ranges(model.secondary.position) if orbit.complete else np.full((1, 2), np.nan)
    # The two halves miss each other by the error of the orbit. Interpolation errs by a share of its whole size.
    error = (
        _SAFETY * np.abs(np.subtract(*orbit.ends)[: model.size // 2]).max() + _INTERPOLATION * ranges.max()
    )
    audit.compare("periapsis", ranges[:, 0].min(), atol=error, rtol=LENGTH, twin="periapsis_km")
    audit.compare("apoapsis", ranges[:, 1].max(), atol=error, rtol=LENGTH, twin="apoapsis_km")
    if "impact" not in audit.row or not orbit.complete:
        return
    sized = [body for body in model.bodies if not math.isnan(body.radius_km * model.length_km)]
    height = min((_least_height(model, body, orbit) for body in sized), default=math.inf)
    if abs(height) > _GRAZING:
        audit.require("impact", bool(height < 0))


def _least_height(model: Model, body: Body, orbit: Paths) -> float:
    """Above a body's surface, as a share of its radius. It is negative inside."""
    radius = body.radius_km / model.length_km
    nearest = orbit.distance_ranges(body.position)[:, 0].min()
    if not body.axes_km or nearest > model.surface(body).outer_radius + radius * _GRAZING:
        return nearest / radius - 1
    positions = orbit.positions(np.linspace(0, 1, _SURFACE_SAMPLES)).reshape(-1, 3) - body.xyz
    return model.surface(body).clearance(positions).min() / radius


def _broucke(monodromy: np.ndarray) -> np.ndarray:
    """α and β of the multipliers' polynomial, from traces alone (Broucke 1969)."""
    alpha = 2 - np.trace(monodromy)
    return np.array([alpha, (alpha**2 + 2 - np.trace(monodromy @ monodromy)) / 2])


def _multipliers(alpha: float, beta: float, size: int) -> np.ndarray:
    """The roots of Broucke's polynomial, by way of λ + 1/λ. A model of four states has one pair."""
    sums = np.roots([1, alpha, beta - 2]).astype(complex) if size == 6 else np.array([-alpha], complex)
    larger = (sums + np.sqrt(sums - 2) * np.sqrt(sums + 2)) / 2
    return np.append(larger, 1 / larger)


def stability_index(multipliers: np.ndarray) -> float:
    return math.cosh(np.log(np.abs(multipliers).max()))


def nearest_of(candidates: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of a different one of the complex `candidates` for each of those `wanted`."""
    distances = np.abs(wanted[:, None] - candidates) / (1 + np.abs(wanted[:, None]) + np.abs(candidates))
    return linear_sum_assignment(np.nan_to_num(distances))[1]


def _compare_stability(audit: Audit, monodromies: np.ndarray) -> None:
    """Broucke's α and β are held to the monodromy matrix, and the other columns to them.

    Each tolerance is how far its value moves when α and β move by theirs, which is far where roots are double.
    """
    row, size = audit.row, audit.model.size
    first, second, rough = map(_broucke, monodromies)
    if not np.isfinite([first, second, rough]).all():
        audit.compare("stability", np.nan)
        return
    doubt = _SAFETY * np.abs(first - second).max() + np.abs(first - rough).max()
    error = _BROUCKE * (1 + np.abs(first).sum()) + doubt
    alpha = audit.compare("broucke_alpha", first[0], atol=error)
    beta = audit.compare("broucke_beta", first[1], atol=error)
    if (alpha, beta) == (row["broucke_alpha"], row["broucke_beta"]):
        # How well they agree shows how good the stored matrix was, and the other columns are held to that.
        scale = 1 + abs(alpha) + abs(beta)
        doubt += _SAFETY * np.abs(first - [alpha, beta]).max()
        error = min(_BROUCKE * scale, _BEST_BROUCKE * scale + doubt)

    multipliers = _multipliers(alpha, beta, size)
    corners = [_multipliers(alpha + a, beta + b, size) for a, b in product((error, -error), repeat=2)]
    stability = stability_index(multipliers)
    spread = max(abs(stability_index(corner) - stability) for corner in corners)
    stability = audit.compare("stability", stability, atol=2 * spread, rtol=_BROUCKE)
    if "time_constant" not in row:
        return
    if not np.isnan(row["stability"]):
        growth = math.acosh(max(stability, 1.0))
        time_constant = row["period"] / growth if growth > _NO_GROWTH else math.inf
        audit.compare("time_constant", time_constant, rtol=LENGTH, twin="time_constant_days")

    spreads = np.max([np.abs(c[nearest_of(c, multipliers)] - multipliers) for c in corners], axis=0)
    tolerances = 2 * spreads + _BROUCKE + _ROUNDING * np.abs(multipliers).max() ** 2
    compare_multipliers(audit, multipliers, tolerances)
    _compare_centre_angles(audit, multipliers, tolerances)


def compare_multipliers(audit: Audit, multipliers: np.ndarray, tolerances: np.ndarray) -> None:
    """Compare each stored multiplier with the nearest of these, since their order follows the family's."""
    stored = audit.row["multipliers_real"] + 1j * audit.row["multipliers_imag"]
    given = np.flatnonzero(np.isfinite(stored))[: len(multipliers)]
    nearest = nearest_of(multipliers, stored[given])
    values = np.full(len(stored), complex(np.nan, np.nan))
    allowed = np.zeros(len(stored))
    values[given] = multipliers[nearest]
    allowed[given] = tolerances[nearest]
    audit.compare("multipliers_real", values.real, atol=allowed)
    audit.compare("multipliers_imag", values.imag, atol=allowed)


def _compare_centre_angles(audit: Audit, multipliers: np.ndarray, tolerances: np.ndarray) -> None:
    """Each is the angle of a multiplier on the unit circle."""
    stored = audit.row["centre_rho"]
    nearest = np.abs(np.exp(1j * stored)[:, None] - multipliers).argmin(axis=1)
    angles = stored + np.angle(multipliers[nearest] * np.exp(-1j * stored))
    on_the_circle = np.abs(np.abs(multipliers[nearest]) - 1) <= tolerances[nearest]
    audit.compare("centre_rho", np.where(on_the_circle, angles, np.nan), atol=tolerances[nearest])


ORBITS = Check(_columns, Gap("closure", _closures), recomputable=True)
BIFURCATIONS = Check(_columns, Gap("closure", _closures, tolerance=BIFURCATION_CLOSURE), recomputable=True)
