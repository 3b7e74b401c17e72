"""The checks of manifolds, and of their arcs, crossings and impacts."""

import math
from collections.abc import Sequence

import numpy as np

from torusweep.models.model import Body, Model
from torusweep.models.zonal import Zonal
from torusweep.records.checks.audit import Audit, Check, Row
from torusweep.records.checks.flights import TIME, Flights, fly, time_to

# The Jacobi constant and the multiplier of a source were computed from its stored state, and not copied from its row.
# A torus's multiplier comes from its bundle, by a different mean.
_JACOBI, _MULTIPLIER = 1e-7, 5e-3
# An arc's end may be wrong by this error in each state along it, times the largest entry of its transition matrix.
# That is a thousand steps' worth.
_STEP_TOLERANCE, _STATE_ERROR = 1e-13, 1e-10
_ANGLE_DEG = 1e-5
# In radii of the body. Impacts are located far better than this.
_ON_THE_SURFACE = 1e-5


def _source(audit: Audit) -> Row | None:
    """The row of the orbit or the torus, whose Jacobi constant every row of its manifolds repeats."""
    if source := audit.source():
        audit.compare("jacobi", source["jacobi"], rtol=_JACOBI, atol=_JACOBI * audit.model.hill_speed**2)
    return source


def _manifold_columns(model: Model, audits: Sequence[Audit]) -> None:
    for audit in audits:
        if (source := _source(audit)) and np.isfinite(source["stability"]):
            size = math.exp(math.acosh(max(source["stability"], 1.0)))
            audit.compare("multiplier", math.copysign(size, audit.row["multiplier"]), rtol=_MULTIPLIER)


def _arc_columns(model: Model, audits: Sequence[Audit]) -> None:
    for audit in audits:
        _source(audit)
        audit.compare("departure_time", audit.row["departure_time"], twin="departure_days")
    _compare_flights(model, [(audit, audit.row) for audit in audits])


def _crossing_columns(model: Model, audits: Sequence[Audit]) -> None:
    for audit in audits:
        _source(audit)
    _compare_flights(model, [(audit, arc) for audit in audits if (arc := audit.linked("arc_id", "arcs"))])


def _phases(model: Model, arc: Row) -> np.ndarray | None:
    """Those of the forcing at an arc's step-off, if its source is forced."""
    phases = arc.get("forcing_phases", np.full(2, np.nan))[: len(model.forcing)]
    return phases if len(phases) and np.isfinite(phases).all() else None


def _compare_flights(model: Model, pairs: Sequence[tuple[Audit, Row]]) -> None:
    """Each row's `state` is where the start of an arc gets to in the row's `time`."""
    for forced in (False, True):
        own = model if forced else model.unforced
        alike = [(audit, arc) for audit, arc in pairs if (_phases(model, arc) is not None) == forced]
        # A mesh's field takes too long in numpy, and the end of a failed arc is no claim.
        flown = [
            (audit, arc) for audit, arc in alike if model.kind != "polyhedron" and arc["fate"] != "failed"
        ]
        flights = []
        for audit, arc in flown:
            phases = _phases(model, arc)
            start = model.from_six_state(arc["start"])[None]
            flights.append(
                Flights(
                    start, audit.row["time"], None if phases is None else phases[None], 0.0, _STEP_TOLERANCE
                )
            )
        times = {audit.index: audit.row["time"] for audit, _ in alike}
        for (audit, arc), paths in zip(flown, fly(own, flights, stm=True), strict=True):
            end = model.to_six_state(paths.ends[0])
            allowed = _STATE_ERROR * np.abs(paths.stms).max()
            if np.abs(end - audit.row["state"]).max() <= allowed:
                continue
            start, place = model.from_six_state([arc["start"], audit.row["state"]])
            time = time_to(own, start, place, audit.row["time"], _phases(model, arc))
            if abs(time - audit.row["time"]) > TIME * abs(time):
                times[audit.index] = time
            else:
                audit.compare("state", end, atol=allowed)
        for audit, _ in alike:
            audit.compare("time", times[audit.index], rtol=TIME, twin="time_days")


def _impact_columns(model: Model, audits: Sequence[Audit]) -> None:
    bodies = {body.name: body for body in model.bodies}
    for audit in audits:
        _source(audit)
        if not (arc := audit.linked("arc_id", "arcs")):
            continue
        audit.compare("time", arc["time"], twin="time_days")
        audit.compare("theta0", arc["theta0"])
        audit.compare("theta1", arc["theta1"])
        if body := bodies.get(audit.row["body"]):
            _compare_site(model, audit, arc, body)
        else:
            audit.require("body", " or ".join(bodies))


def _compare_site(model: Model, audit: Audit, arc: Row, body: Body) -> None:
    """The place and the velocity of an impact, from the last state of its arc."""
    phases = _phases(model, arc)
    if phases is None:
        model = model.unforced
        phases = np.zeros(1)
    end = model.from_six_state(arc["state"])
    state = model.lift(end) if isinstance(model, Zonal) else model.body_fixed(body, end, arc["time"], phases)
    position, velocity = np.split(state, 2)
    surface = model.surface(body)
    if not abs(surface.clearance(position[None])[0]) < _ON_THE_SURFACE * surface.outer_radius:
        audit.require("body", "none: the arc does not end on its surface")
    normal = surface.normals(position[None])[0]
    spin = float(model.body_spin(arc["time"], phases))
    momentum = np.cross(position, velocity + np.cross([0, 0, spin], position))
    angles = {
        "latitude_deg": 90 - _degrees_between(position, np.array([0, 0, 1])),
        "angle_deg": abs(90 - _degrees_between(velocity, normal)),
        "inclination_deg": _degrees_between(momentum, np.array([0, 0, 1])),
    }
    for name, value in angles.items():
        audit.compare(name, value, atol=_ANGLE_DEG)
    audit.compare("speed_mps", np.linalg.norm(velocity) * model.speed_mps)
    # Longitude counts from the point that faces the larger body, which lies along -x, or else from +x.
    is_locked = model.spec().get("frame") == "hill" if body.axes_km else not model.solid
    meridian = 180 if is_locked and body.name == model.secondary.name else 0
    if not isinstance(model, Zonal):
        longitude = math.degrees(math.atan2(position[1], position[0])) - meridian
        audit.compare_angle("longitude_deg", longitude, atol=_ANGLE_DEG)


def _degrees_between(first: np.ndarray, second: np.ndarray) -> float:
    return math.degrees(math.atan2(np.linalg.norm(np.cross(first, second)), first @ second))


MANIFOLDS = Check(_manifold_columns, where="status == 'found'")
ARCS = Check(_arc_columns)
CROSSINGS = Check(_crossing_columns)
IMPACTS = Check(_impact_columns)
