"""The tables of transfers."""

from torusweep.catalogs.schema import Column, Ragged, Table
from torusweep.records.columns import STATE, count, reference, text

_SOURCE = (
    reference("orbit_id", "orbits", "row of the orbit"),
    reference("torus_id", "tori", "row of the torus"),
)
_ROUTE = text(
    "route",
    "coupled, zero-cost, ballistic or lambert; or, with the planets on circles, patched, direct, staged or hohmann",
)
_DV, _DAYS = Column("dv_mps", "total Δv", "m/s"), Column("flight_days", "flight time", "days")
_EPOCH = text("epoch", "epoch, in TDB")
_AXES = (("axis", 3),)


def _names(end: str) -> tuple[Column, ...]:
    return (
        text(f"{end}_system", f"system of the {end}"),
        text(f"{end}_family", f"family of the {end}"),
        count(f"{end}_point", f"libration point of the {end}"),
    )


def _end(end: str) -> tuple[Column, ...]:
    return (
        *_names(end),
        Column(f"{end}_jacobi", f"Jacobi constant of the {end}"),
        Column(f"{end}_phases", f"θ0 and θ1 of the step-off at the {end}", "rad", dims=(("angle", 2),)),
        Column(
            f"{end}_state",
            f"state at the {end}'s end of the flight, or at its sphere of influence",
            dims=STATE,
        ),
        Column(f"{end}_days", f"time on the {end}'s manifold", "days"),
    )


SEARCHES = Table(
    "searches",
    "search",
    (
        *_SOURCE,
        count("arcs", "number of arcs tried"),
        count("impacts", "number that hit a body"),
        count("failed", "number that could not be followed"),
        count("found", "number of transfers"),
        text("status", "searched, or why not"),
    ),
)

TRANSFERS = Table(
    "transfers",
    "transfer",
    (
        reference("search_id", "searches", "row of the search"),
        *_SOURCE,
        _ROUTE,
        *_end("departure"),
        *_end("arrival"),
        _DV,
        _DAYS,
        Column(
            "burns_mps",
            "burns of a transfer between planets or moons: to any staging orbit, and then on the conics",
            "m/s",
            dims=(("burn", 3),),
        ),
        Column("burn_vector_mps", "burn on the section, in the outer frame", "m/s", dims=_AXES),
        Column("state", "state on the section before the burn, in the outer frame", dims=STATE),
        count("family_number", "which of a search's families of zero cost"),
        text("departure_body", "body that a ballistic transfer leaves"),
        Column("altitude_km", "altitude of the first periapsis", "km"),
        Column("launch_mps", "burn from a circular orbit there, which dv_mps leaves out", "m/s"),
        _EPOCH,
        Column("epoch_jd", "epoch, as a Julian date in TDB", "days"),
        Column(
            "exit_jd", "Julian date in TDB at which it leaves the departure's sphere of influence", "days"
        ),
        Column("sun_angle_deg", "angle of the Sun, clockwise from +x", "degree"),
        Column("anomaly_deg", "true anomaly of the system's smaller body", "degree"),
        Column("epoch_error_deg", "how far the epoch misses those angles", "degree"),
        Column(
            "phase_error_deg",
            "how far ahead the target would have to be; the planets are on circles, so zero is not a real date",
            "degree",
        ),
        Column(
            "departure_miss_km", "distance of the real planet from the one on a circle that is left", "km"
        ),
        Column(
            "arrival_miss_km", "distance of the real planet from the one on a circle that is reached", "km"
        ),
        Column("error", "gap in position where the legs meet, relative to their size"),
        count("course_nodes", "number of nodes from which it can be refined"),
        count("course_burn", "the node after its burn"),
    ),
    ragged=(
        Ragged(
            Column("course", "day, frame and state of each node", dims=(("course_part", 8),)),
            "course_node",
            "course_start",
            ("course_nodes",),
        ),
    ),
    summary=(
        "route",
        "departure_family",
        "departure_jacobi",
        "arrival_family",
        "arrival_jacobi",
        "dv_mps",
        "flight_days",
        "epoch",
    ),
)

PHASE_MAPS = Table(
    "phase_maps",
    "phase_point",
    (
        reference("search_id", "searches", "row of the search"),
        Column("theta0", "θ0 of the step-off", "rad"),
        Column("theta1", "θ1 of the step-off", "rad"),
        count("transfers", "number of transfers"),
        Column("dv_mps", "least Δv", "m/s"),
    ),
)

FRONTS = Table(
    "fronts",
    "front_point",
    (
        _ROUTE,
        *_names("departure"),
        text("arrival_system", "system of the arrival"),
        Column(
            "dated",
            "whether the planets are in their true places, as for lambert, and not on circles at a free phase",
            dtype="bool",
        ),
        count(
            "rank", "place of its route and family, from 1, among those of the same arrival_system and dated"
        ),
        Column("share", "share of the box of Δv and time that their front beats"),
        Column("departure_jacobi", "Jacobi constant of the departure"),
        _DV,
        _DAYS,
        _EPOCH,
        Column("best", "whether it is also on the front of all that it is ranked with", dtype="bool"),
    ),
)

REFINED = Table(
    "refined",
    "trajectory",
    (
        *_SOURCE,
        reference("connection_id", "connections", "row of the connection"),
        reference("transfer_id", "transfers", "row of the transfer"),
        text("status", "found, or why not"),
        Column("final", "whether it is the last of its source, with the least burn", dtype="bool"),
        _EPOCH,
        text("kernel", "SPK file, if not DE421"),
        _DV,
        _DAYS,
        Column("burn", "change of velocity", dims=_AXES),
        count("burn_node", "the node after the burn"),
        Column("drift_km", "furthest that a node moved from the guess", "km"),
        Column("closest_earth_km", "closest approach to the Earth's centre", "km"),
        Column("closest_moon_km", "closest approach to the Moon's centre", "km"),
        Column("error", "largest gap between segments"),
        Column("tolerance", "largest error allowed"),
        count("path_nodes", "number of nodes"),
    ),
    ragged=(
        Ragged(
            Column("path", "time and geocentric state of each node", dims=(("path_part", 7),)),
            "path_node",
            "path_start",
            ("path_nodes",),
        ),
    ),
    summary=("epoch", "final", "dv_mps", "flight_days", "drift_km", "closest_moon_km", "error", "status"),
)
