"""The tables of manifolds and of connections."""

from dataclasses import replace

from torusweep.catalogs.schema import Column, Ragged, Table
from torusweep.records.columns import STATE, count, reference, text

_SOURCE = (
    reference("orbit_id", "orbits", "row of the orbit"),
    reference("torus_id", "tori", "row of the torus"),
)
_MANIFOLD = text("manifold", "unstable or stable")
_JACOBI = Column("jacobi", "Jacobi constant")
_ARC_ID = reference("arc_id", "arcs", "row of the arc")
_SIDE = text("side", "half of the manifold: towards or away from the smaller body")
_PHASES = (
    Column("theta0", "phase of step-off along the flow", "rad"),
    Column("theta1", "phase of step-off round the curve", "rad"),
)
_TIME = (Column("time", "time from step-off"), Column("time_days", "time from step-off", "days"))
_STATUS = text("status", "found, or why there is no manifold")

MANIFOLDS = Table(
    "manifolds",
    "batch",
    (
        *_SOURCE,
        _MANIFOLD,
        _JACOBI,
        Column("multiplier", "unstable multiplier"),
        Column("step_off", "distance of step-off"),
        count("members", "number of arcs in this batch"),
        _STATUS,
    ),
)

ARCS = Table(
    "arcs",
    "arc",
    (
        *_SOURCE,
        _MANIFOLD,
        _JACOBI,
        _SIDE,
        *_PHASES,
        Column("start", "state at step-off", dims=STATE),
        Column("forcing_phases", "phases of any forcing at step-off", "rad", dims=(("angle", 2),)),
        Column("state", "last state", dims=STATE),
        *_TIME,
        text("fate", "section, impact, escape, time, buried or failed"),
        Column("departure_time", "time until the momentum integral has changed by the threshold"),
        Column("departure_days", "time until the momentum integral has changed by the threshold", "days"),
    ),
    summary=("manifold", "side", "theta0", "theta1", "fate", "time_days", "departure_days"),
)

CROSSINGS = Table(
    "crossings",
    "crossing",
    (
        *_SOURCE,
        _ARC_ID,
        _MANIFOLD,
        _JACOBI,
        _SIDE,
        count("cut", "number of the crossing along its arc"),
        Column("state", "state on the section", dims=STATE),
        *_TIME,
    ),
)

IMPACTS = Table(
    "impacts",
    "impact",
    (
        *_SOURCE,
        _ARC_ID,
        _MANIFOLD,
        _JACOBI,
        *_PHASES,
        *_TIME,
        text("body", "body"),
        Column("latitude_deg", "latitude", "degree"),
        Column(
            "longitude_deg", "longitude east of the point facing the other body, or of +x if alone", "degree"
        ),
        Column("speed_mps", "speed in the rotating frame", "m/s"),
        Column("angle_deg", "angle to the surface", "degree"),
        Column("inclination_deg", "inertial inclination about the body", "degree"),
    ),
    summary=(
        "body",
        "latitude_deg",
        "longitude_deg",
        "speed_mps",
        "angle_deg",
        "inclination_deg",
        "time_days",
    ),
)

#: A patch's centre, two edges, manifold point and two widths.
PATCH_WIDTH = 6 + 12 + 3 + 2

CUTS = Table(
    "cuts",
    "cut_row",
    (
        *_SOURCE,
        _MANIFOLD,
        _JACOBI,
        count("cut", "number of the crossing"),
        count("dimension", "1 for an orbit and 2 for a torus"),
        Column("low", "least corner of the bounding box, in Hill units", dims=STATE),
        Column("high", "greatest corner of the bounding box, in Hill units", dims=STATE),
        count("patch_count", "number of patches"),
        text("options", "section and limits, as JSON"),
        _STATUS,
    ),
    ragged=(
        Ragged(
            Column("patches", "pieces of the cut", dims=(("patch_part", PATCH_WIDTH),)),
            "patch",
            "patch_start",
            ("patch_count",),
        ),
    ),
    summary=("orbit_id", "torus_id", "manifold", "cut", "jacobi", "patch_count", "status"),
)


def _end_names(end: str) -> tuple[Column, ...]:
    return text(f"{end}_family", f"family of the {end}'s orbit"), count(
        f"{end}_point", f"libration point of the {end}"
    )


def _end(end: str) -> tuple[Column, ...]:
    return (
        reference(f"{end}_orbit_id", "orbits", f"row of the {end} orbit"),
        reference(f"{end}_torus_id", "tori", f"row of the {end} torus"),
        *_end_names(end),
        Column(f"{end}_period", f"period of the {end}"),
        Column(f"{end}_amplitude1_km", f"amplitude of the {end} torus", "km"),
        text(f"{end}_side", f"half of the {end}'s manifold"),
        Column(f"{end}_phases", f"θ0 and θ1 of the step-off at the {end}", "rad", dims=(("angle", 2),)),
        count(f"{end}_cut", f"number of the crossing, counted from the {end}"),
        Column(f"{end}_time", f"flight time between the section and the {end}"),
        Column(f"{end}_days", f"flight time between the section and the {end}", "days"),
    )


_KIND = text("kind", "homoclinic or heteroclinic")
_LOOPS = count("loops", "turns about the smaller body: half its crossings of the plane x through that body")

CONNECTIONS = Table(
    "connections",
    "connection",
    (
        *_end("departure"),
        *_end("arrival"),
        reference("connection_family_id", "connection_families", "row of the family"),
        Column("fold", "whether its family turns back in energy here", dtype="bool"),
        _KIND,
        _LOOPS,
        _JACOBI,
        Column("state", "state on the section", dims=STATE),
        Column("flight_time", "time from step-off to step-off"),
        Column("flight_days", "time from step-off to step-off", "days"),
        Column("dv", "jump in velocity on the section"),
        Column("dv_mps", "jump in velocity on the section", "m/s"),
        Column("periapsis", "closest approach"),
        Column("periapsis_km", "closest approach", "km", aliases=("perilune_km",)),
        Column("waypoints", "states along the flight", dims=(("waypoint", 10), *STATE)),
        Column("error", "largest gap at the section or between segments"),
        Column("tolerance", "largest error allowed"),
    ),
    summary=(
        "kind",
        "departure_point",
        "arrival_point",
        "loops",
        "jacobi",
        "flight_days",
        "periapsis_km",
        "dv_mps",
        "error",
    ),
)

NEAR_MISSES = replace(CONNECTIONS, name="near_misses", dimension="near_miss")

CONNECTION_FAMILIES = Table(
    "connection_families",
    "connection_family",
    (
        reference("first_departure_id", "orbits", "row of the departure orbit at which it was found"),
        reference("first_arrival_id", "orbits", "row of the arrival orbit at which it was found"),
        *_end_names("departure"),
        *_end_names("arrival"),
        _KIND,
        _LOOPS,
        count("members", "number of connections"),
        count("folds", "number of folds"),
        Column("min_jacobi", "least Jacobi constant"),
        Column("max_jacobi", "greatest Jacobi constant"),
        text("start_reason", "why it ends one way"),
        text("end_reason", "why it ends the other"),
    ),
)
