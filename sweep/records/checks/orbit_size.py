"""The apsides of a periodic orbit, and whether it passes under a surface."""

import math

import numpy as np

from torusweep.models.model import Body, Model
from torusweep.records.checks.audit import LENGTH_RTOL, Audit
from torusweep.records.checks.flights import Flights, fly_together
from torusweep.records.checks.paths import Paths

#: The relative error in one step along an orbit. It is near rounding, since a close pass magnifies it.
STEP_TOLERANCE = 1e-14
# The two halves of an orbit end apart by its error. A distance may be out by this many times that.
_SAFETY = 10
# Interpolation between steps errs by this share of the orbit's whole size.
_INTERPOLATION_ERROR = 1e-8
# An orbit that comes within this share of a radius of touching a body may be marked either way, since each half of
# it is tested against a shaped body only at `_SURFACE_SAMPLES` points.
_GRAZING = 1e-2
_SURFACE_SAMPLES = 1000


def half_orbits(model: Model, states: np.ndarray, periods: np.ndarray) -> list[Paths]:
    """Integrate each orbit for half a period forwards, and for half a period backwards.

    That magnifies the error of its state far less than a whole period does.
    """
    spans = np.outer(periods, [0.5, -0.5]).ravel()
    halves = fly_together(model, Flights(states.repeat(2, axis=0), spans, tolerances=STEP_TOLERANCE))
    return [halves.part(2 * index, 2 * index + 2) for index in range(len(states))]


def compare_distances(audit: Audit, halves: Paths) -> None:
    """Compare an orbit's apsides, and its mark of impact, with its two halves."""
    model = audit.model
    ranges = halves.distance_ranges(model.secondary.position) if halves.complete else np.full((1, 2), np.nan)
    gap = np.abs(np.subtract(*halves.ends)[: model.size // 2]).max()
    error = _SAFETY * gap + _INTERPOLATION_ERROR * ranges.max()
    audit.compare("periapsis", ranges[:, 0].min(), atol=error, rtol=LENGTH_RTOL, twin="periapsis_km")
    audit.compare("apoapsis", ranges[:, 1].max(), atol=error, rtol=LENGTH_RTOL, twin="apoapsis_km")
    if "impact" not in audit.row or not halves.complete:
        return
    sized = [body for body in model.bodies if model.has_length and not math.isnan(body.radius_km)]
    height = min((_least_height(model, body, halves) for body in sized), default=math.inf)
    if abs(height) > _GRAZING:
        audit.require("impact", bool(height < 0))


def _least_height(model: Model, body: Body, halves: Paths) -> float:
    """The least height above a body's surface, as a share of its radius. It is negative inside."""
    radius = body.radius_km / model.length_km
    nearest = halves.distance_ranges(body.position)[:, 0].min()
    if not body.axes_km or nearest > model.surface(body).outer_radius + radius * _GRAZING:
        return nearest / radius - 1
    positions = halves.positions(np.linspace(0, 1, _SURFACE_SAMPLES)).reshape(-1, 3) - body.xyz
    return model.surface(body).clearance(positions).min() / radius
