"""Manifolds, with their arcs, the arcs' crossings of a section, and their impacts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.records.base import Record, View
from torusweep.records.checks.audit import Audit, Check
from torusweep.records.columns import (
    STATE,
    RowValues,
    constant_columns,
    count,
    one_row,
    padded,
    quantity_columns,
    reference,
    text,
)

if TYPE_CHECKING:
    from torusweep.manifolds.arcs import ManifoldArcs
    from torusweep.manifolds.manifold import Manifold  # noqa: F401 (the record's type parameter names it)
    from torusweep.models.model import Body, Model

#: The columns by which a row refers to the orbit or the torus that it comes from.
SOURCE_LINKS = (
    reference("orbit_id", "orbits", "row of the orbit"),
    reference("torus_id", "tori", "row of the torus"),
)
MANIFOLD_KIND = text("manifold", "unstable or stable")
MANIFOLD_STATUS = text("status", "found, or why there is no manifold")
_ARC_ID = reference("arc_id", "arcs", "row of the arc")
_SIDE = text("side", "half of the manifold: towards or away from the smaller body")
_MAX_FORCINGS = 2

MANIFOLDS = Table(
    "manifolds",
    "batch",
    (
        *SOURCE_LINKS,
        MANIFOLD_KIND,
        *quantity_columns("batch", "jacobi", "multiplier", "step_off"),
        count("members", "number of arcs in this batch"),
        MANIFOLD_STATUS,
    ),
)

ARCS = Table(
    "arcs",
    "arc",
    (
        *SOURCE_LINKS,
        MANIFOLD_KIND,
        *quantity_columns("arc", "jacobi"),
        _SIDE,
        *quantity_columns("arc", "theta0", "theta1"),
        Column("start", "state at step-off", dims=STATE),
        Column(
            "forcing_phases", "phases of any forcing at step-off", "rad", dims=(("angle", _MAX_FORCINGS),)
        ),
        Column("state", "last state", dims=STATE),
        *quantity_columns("arc", "time", "time_days"),
        text("fate", "section, impact, escape, time, buried or failed"),
        *quantity_columns("arc", "departure_time", "departure_days"),
    ),
    summary=("manifold", "side", "theta0", "theta1", "fate", "time_days", "departure_days"),
)

CROSSINGS = Table(
    "crossings",
    "crossing",
    (
        *SOURCE_LINKS,
        _ARC_ID,
        MANIFOLD_KIND,
        *quantity_columns("crossing", "jacobi"),
        _SIDE,
        count("cut", "number of the crossing along its arc"),
        Column("state", "state on the section", dims=STATE),
        *quantity_columns("crossing", "time", "time_days"),
    ),
)

_SITE = ("latitude_deg", "longitude_deg", "speed_mps", "angle_deg", "inclination_deg")

IMPACTS = Table(
    "impacts",
    "impact",
    (
        *SOURCE_LINKS,
        _ARC_ID,
        MANIFOLD_KIND,
        *quantity_columns("impact", "jacobi", "theta0", "theta1", "time", "time_days"),
        text("body", "body"),
        *quantity_columns("impact", *_SITE),
    ),
    summary=("body", *_SITE, "time_days"),
)

#: The tolerance of a source's Jacobi constant, which is computed again from its state, and not copied from its row.
SOURCE_JACOBI_TOLERANCE = 1e-7
# A torus's multiplier comes from its bundle, by a different mean from that of its stability index.
_MULTIPLIER_TOLERANCE = 5e-3
# The error allowed in one step of integration.
_STEP_TOLERANCE = 1e-13
# An arc's end may be wrong by this error in each state along it, times the largest entry of its transition matrix.
# That is a thousand steps' worth.
_STATE_TOLERANCE = 1e-10
# The angles of a site follow from the stored state by arithmetic alone.
_ANGLE_TOLERANCE_DEG = 1e-5
# In radii of the body. Impacts are located far better than this.
_SURFACE_TOLERANCE = 1e-5
_Z_AXIS = np.array([0, 0, 1])

_TIME_BY_PHASE = View(x="theta0", y="time", color="manifold")


class ManifoldRecord(Record["Manifold"]):
    """One batch of the arcs of a manifold, or the reason why a source has no manifold."""

    table = MANIFOLDS
    prominence = 0
    is_main_result = False

    def check(self) -> Check:
        """Check the rows of the manifolds that exist."""
        return Check(self.audit, where="status == 'found'")

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Compare the Jacobi constant and the multiplier with those that the source's row implies."""
        for audit in audits:
            source = _compare_with_source(audit)
            if source and np.isfinite(source["stability"]):
                size = math.exp(math.acosh(max(source["stability"], 1.0)))
                multiplier = math.copysign(size, audit.row["multiplier"])
                audit.compare("multiplier", multiplier, rtol=_MULTIPLIER_TOLERANCE)


class ArcRecord(Record[None]):
    """One arc of a manifold, from its step-off to its end."""

    table = ARCS
    views: ClassVar = {"tubes": View(draw="torusweep.plots.manifolds:plot_tubes")}
    explorer_view = _TIME_BY_PHASE
    prominence = 20
    is_main_result = False

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Integrate each arc again from its start, and compare its last state and its times."""
        for audit in audits:
            _compare_with_source(audit)
            audit.compare("departure_time", audit.row["departure_time"], twin="departure_days")
        _compare_flights(model, [(audit, audit.row) for audit in audits])


class CrossingRecord(Record[None]):
    """One crossing of the Poincaré section by an arc."""

    table = CROSSINGS
    views: ClassVar = {"section": View(x="state[1]", y="state[4]", color="manifold")}
    prominence = 0
    is_main_result = False

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Integrate each crossing's arc again from its start, and compare the state and the time."""
        for audit in audits:
            _compare_with_source(audit)
        with_arcs = [(audit, audit.linked("arc_id", "arcs")) for audit in audits]
        _compare_flights(model, [(audit, arc) for audit, arc in with_arcs if arc])


class ImpactRecord(Record[None]):
    """The site at which an arc hits a body, or on a stable manifold rises from it."""

    table = IMPACTS
    views: ClassVar = {"impacts": View(draw="torusweep.plots.manifolds:plot_impacts")}
    explorer_view = _TIME_BY_PHASE
    prominence = 0
    is_main_result = False

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Compare each impact with the row of its arc, and compute its site from the arc's last state."""
        bodies = {body.name: body for body in model.bodies}
        for audit in audits:
            _compare_with_source(audit)
            arc = audit.linked("arc_id", "arcs")
            if not arc:
                continue
            audit.compare("time", arc["time"], twin="time_days")
            audit.compare("theta0", arc["theta0"])
            audit.compare("theta1", arc["theta1"])
            if audit.row["body"] in bodies:
                _compare_site(model, audit, arc, bodies[audit.row["body"]])
            else:
                audit.require("body", " or ".join(bodies))


def side_names(signs: np.ndarray) -> np.ndarray:
    """Name the halves of a manifold that have these signs, as the tables do."""
    return np.where(signs > 0, "towards", "away")


def missing_manifold_rows(kind: str, jacobi: float, reason: str) -> dict[str, Rows]:
    """Make the row which says why a source has no manifold of this kind, under its table's name."""
    return {"manifolds": one_row({"manifold": kind, "jacobi": jacobi, "members": 0, "status": reason})}


def batch_rows(model: Model, arcs: ManifoldArcs, threshold: float | None) -> dict[str, Rows]:
    """Turn one batch of a manifold's arcs into the rows of all four tables.

    Parameters
    ----------
    model : Model
        The model of the survey.
    arcs : ManifoldArcs
        The batch.
    threshold : float or None
        The change in the momentum integral at which an arc has departed, nondimensional. None is the default.

    Returns
    -------
    dict of str to dict
        The rows, by table. Each `arc_id` counts within the batch.
    """
    manifold = arcs.manifold
    arc_rows = _arc_rows(model, arcs, threshold)
    return {
        "manifolds": ManifoldRecord().to_rows(
            model, [manifold], manifold=manifold.kind, members=len(arcs), status="found"
        ),
        "arcs": arc_rows,
        "crossings": _crossing_rows(model, arcs, arc_rows),
        "impacts": _impact_rows(arcs, arc_rows),
    }


def _arc_rows(model: Model, arcs: ManifoldArcs, threshold: float | None) -> Rows:
    from torusweep.manifolds.measures import departure_times

    manifold = arcs.manifold
    theta0, theta1 = arcs.phases.T
    forcing_phases = manifold.forcing_phases(arcs.points).get("phases", np.empty((len(arcs), 0)))
    departure_time = departure_times(arcs, threshold)
    return {
        **constant_columns(len(arcs), {"manifold": manifold.kind, "jacobi": manifold.jacobi}),
        "side": side_names(arcs.points[:, 0]),
        "theta0": theta0,
        "theta1": theta1,
        "start": model.to_six_state(arcs.starts),
        "forcing_phases": padded(list(forcing_phases), _MAX_FORCINGS),
        "state": model.to_six_state(arcs.ends),
        "time": arcs.times,
        "time_days": arcs.times * model.time_days,
        "fate": arcs.fates,
        "departure_time": departure_time,
        "departure_days": departure_time * model.time_days,
    }


def _crossing_rows(model: Model, arcs: ManifoldArcs, arc_rows: Rows) -> Rows:
    arc, cut = np.nonzero(np.isfinite(arcs.crossing_times))
    times = arcs.crossing_times[arc, cut]
    return {
        "arc_id": arc,
        **{name: arc_rows[name][arc] for name in ("manifold", "jacobi", "side")},
        "cut": cut + 1,
        "state": model.to_six_state(arcs.crossings[arc, cut]),
        "time": times,
        "time_days": times * model.time_days,
    }


def _impact_rows(arcs: ManifoldArcs, arc_rows: Rows) -> Rows:
    from torusweep.manifolds.measures import impacts

    sites = impacts(arcs)
    arc = sites.pop("arc")
    repeated = ("manifold", "jacobi", "theta0", "theta1", "time", "time_days")
    return {"arc_id": arc, **{name: arc_rows[name][arc] for name in repeated}, **sites}


def _compare_with_source(audit: Audit) -> RowValues | None:
    """Compare a row's Jacobi constant with that of its orbit or torus, and return the latter's row if it is stored."""
    source = audit.source()
    if source:
        tolerance = SOURCE_JACOBI_TOLERANCE
        audit.compare("jacobi", source["jacobi"], rtol=tolerance, atol=tolerance * audit.model.hill_speed**2)
    return source


def _forcing_phases(model: Model, arc: RowValues) -> np.ndarray | None:
    """Return the phases of the forcing at an arc's step-off, or None if its source is not forced."""
    phases = arc.get("forcing_phases", np.full(_MAX_FORCINGS, np.nan))[: len(model.forcing)]
    return phases if len(phases) and np.isfinite(phases).all() else None


def _compare_flights(model: Model, pairs: Sequence[tuple[Audit, RowValues]]) -> None:
    """Check that the start of each arc gets to the `state` of the audited row beside it, in that row's `time`."""
    from torusweep.records.checks.flights import TIME_RTOL

    unforced = [(audit, arc) for audit, arc in pairs if _forcing_phases(model, arc) is None]
    forced = [(audit, arc) for audit, arc in pairs if _forcing_phases(model, arc) is not None]
    for own_model, group in ((model.unforced, unforced), (model, forced)):
        # A mesh's field takes too long in numpy, and a failed arc has no true end.
        flown = [
            (audit, arc) for audit, arc in group if not model.has_costly_field and arc["fate"] != "failed"
        ]
        right_times = _compare_states(own_model, flown)
        for audit, _ in group:
            time = right_times.get(audit.index, float(audit.row["time"]))
            audit.compare("time", time, rtol=TIME_RTOL, twin="time_days")


def _compare_states(model: Model, pairs: Sequence[tuple[Audit, RowValues]]) -> dict[int, float]:
    """Integrate arcs and compare their ends. Where it is the time that is wrong, return the right one, by row."""
    from torusweep.records.checks.flights import TIME_RTOL, Flights, fly, time_to

    flights = []
    for audit, arc in pairs:
        start = model.from_six_state(arc["start"])[None]
        phases = _forcing_phases(model, arc)
        if phases is not None:
            phases = phases[None]
        flights.append(Flights(start, audit.row["time"], phases, tolerances=_STEP_TOLERANCE))

    right_times = {}
    for (audit, arc), paths in zip(pairs, fly(model, flights, stm=True), strict=True):
        end = model.to_six_state(paths.ends[0])
        allowed = _STATE_TOLERANCE * np.abs(paths.stms).max()
        if np.abs(end - audit.row["state"]).max() <= allowed:
            continue
        start, stored_end = model.from_six_state([arc["start"], audit.row["state"]])
        time = time_to(model, start, stored_end, audit.row["time"], _forcing_phases(model, arc))
        if abs(time - audit.row["time"]) > TIME_RTOL * abs(time):
            right_times[audit.index] = time
        else:
            audit.compare("state", end, atol=allowed)
    return right_times


def _compare_site(model: Model, audit: Audit, arc: RowValues, body: Body) -> None:
    """Compare the place and the velocity of an impact with those of its arc's last state."""
    phases = _forcing_phases(model, arc)
    if phases is None:
        model = model.unforced
        phases = np.zeros(1)
    end = model.from_six_state(arc["state"])
    state = model.body_fixed(body, end, arc["time"], phases) if model.has_longitude else model.lift(end)
    position, velocity = np.split(state, 2)
    surface = model.surface(body)
    if not abs(surface.clearance(position[None])[0]) < _SURFACE_TOLERANCE * surface.outer_radius:
        audit.require("body", "none: the arc does not end on its surface")
    normal = surface.normals(position[None])[0]
    spin = float(model.body_spin(arc["time"], phases))
    momentum = np.cross(position, velocity + np.cross([0, 0, spin], position))
    angles = {
        "latitude_deg": 90 - _degrees_between(position, _Z_AXIS),
        "angle_deg": abs(90 - _degrees_between(velocity, normal)),
        "inclination_deg": _degrees_between(momentum, _Z_AXIS),
    }
    for name, value in angles.items():
        audit.compare(name, value, atol=_ANGLE_TOLERANCE_DEG)
    audit.compare("speed_mps", np.linalg.norm(velocity) * model.speed_mps)
    if model.has_longitude:
        # Longitude counts from the point that faces the larger body, which lies along -x, or else from +x.
        meridian = 180 if model.is_tidally_locked(body) else 0
        longitude = math.degrees(math.atan2(position[1], position[0])) - meridian
        audit.compare_angle("longitude_deg", longitude, atol=_ANGLE_TOLERANCE_DEG)


def _degrees_between(first: np.ndarray, second: np.ndarray) -> float:
    return math.degrees(math.atan2(np.linalg.norm(np.cross(first, second)), first @ second))
