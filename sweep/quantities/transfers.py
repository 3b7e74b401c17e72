"""The quantities of transfers, of their phase maps and Pareto fronts, and of trajectories in the ephemeris."""

from dataclasses import replace
from operator import attrgetter

from torusweep.measures import Quantity, built_in
from torusweep.quantities.connections import ENDS, FLIGHT_TIME, manifold_time, step_off_phases

_TRANSFER = ("transfer",)
_PHASE_POINT = ("phase_point",)
_FRONT_POINT = ("front_point",)
_REFINED = ("trajectory",)
_ANY_FLIGHT = (*_TRANSFER, *_FRONT_POINT, *_REFINED)
_AXES = (("axis", 3),)

DV_MPS = built_in(
    Quantity(
        "dv_mps",
        label="total Δv",
        meaning="The sum of the sizes of the burns. That of a ballistic transfer leaves out its launch.",
        of=_ANY_FLIGHT,
        units="m/s",
        measure=attrgetter("dv_mps"),
    )
)
FLIGHT_DAYS = built_in(FLIGHT_TIME.in_days("flight_days", of=_ANY_FLIGHT, measure=attrgetter("flight_days")))
EPOCH = built_in(
    Quantity(
        "epoch",
        label="epoch, in TDB",
        meaning="The date of a ballistic transfer's arrival, of the departure of one on conics, "
        "or of a refined trajectory's time zero.",
        of=_ANY_FLIGHT,
        measure=attrgetter("epoch"),
        dtype="str",
    )
)
BURNS_MPS = built_in(
    Quantity(
        "burns_mps",
        label="burns",
        meaning="The sizes of the three burns of a transfer between planets or moons: to any staging orbit, and "
        "then on the conics. Their sum is dv_mps. One that the route does not make is zero.",
        of=_TRANSFER,
        units="m/s",
        measure=attrgetter("burns_mps"),
        dims=(("burn", 3),),
    )
)
BURN_VECTOR_MPS = built_in(
    Quantity(
        "burn_vector_mps",
        label="burn on the section, in the outer frame",
        meaning="The change of velocity that joins the two legs of a coupled transfer.",
        of=_TRANSFER,
        units="m/s",
        measure=attrgetter("burn_vector_mps"),
        dims=_AXES,
    )
)
ALTITUDE_KM = built_in(
    Quantity(
        "altitude_km",
        label="altitude of the first periapsis",
        meaning="The height above the departure body's mean radius at which a ballistic transfer starts.",
        of=_TRANSFER,
        units="km",
        measure=attrgetter("altitude_km"),
    )
)
LAUNCH_MPS = built_in(
    Quantity(
        "launch_mps",
        label="burn from a circular orbit there, which dv_mps leaves out",
        meaning="A ballistic transfer's inertial speed at its first periapsis, less the circular speed there.",
        of=_TRANSFER,
        units="m/s",
        measure=attrgetter("launch_mps"),
    )
)
EPOCH_JD = built_in(
    Quantity(
        "epoch_jd",
        label="epoch, as a Julian date in TDB",
        meaning="The instant of the column epoch, as a number.",
        of=_TRANSFER,
        units="days",
        measure=attrgetter("epoch_jd"),
    )
)
EXIT_JD = built_in(
    Quantity(
        "exit_jd",
        label="Julian date in TDB at which it leaves the departure's sphere of influence",
        meaning="The instant at which the departure's manifold gives way to a conic.",
        of=_TRANSFER,
        units="days",
        measure=attrgetter("exit_jd"),
    )
)
SUN_ANGLE_DEG = built_in(
    Quantity(
        "sun_angle_deg",
        label="angle of the Sun, clockwise from +x",
        meaning="The Sun's direction in the rotating frame, at a coupled transfer's crossing of the section "
        "or at a ballistic one's arrival.",
        of=_TRANSFER,
        units="degree",
        measure=attrgetter("sun_angle_deg"),
    )
)
ANOMALY_DEG = built_in(
    Quantity(
        "anomaly_deg",
        label="true anomaly of the system's smaller body",
        meaning="The true anomaly at a ballistic transfer's arrival, in an elliptic model.",
        of=_TRANSFER,
        units="degree",
        measure=attrgetter("anomaly_deg"),
    )
)
EPOCH_ERROR_DEG = built_in(
    Quantity(
        "epoch_error_deg",
        label="how far the epoch misses those angles",
        meaning="How far the real Sun's angle and the real anomaly at the epoch are from those of the transfer.",
        of=_TRANSFER,
        units="degree",
        measure=attrgetter("epoch_error_deg"),
    )
)
PHASE_ERROR_DEG = built_in(
    Quantity(
        "phase_error_deg",
        label="phase error of the target",
        meaning="The angle about the primary from the real target ahead to the one that the transfer needs. "
        "The planets are on circles, so zero is not a real date.",
        of=_TRANSFER,
        units="degree",
        measure=attrgetter("phase_error_deg"),
    )
)
DEPARTURE_MISS_KM = built_in(
    Quantity(
        "departure_miss_km",
        label="distance of the real planet from the one on a circle that is left",
        meaning="How far the real planet is from the assumed one, when the transfer leaves its sphere of influence.",
        of=_TRANSFER,
        units="km",
        measure=attrgetter("departure.miss_km"),
    )
)
ARRIVAL_MISS_KM = built_in(
    Quantity(
        "arrival_miss_km",
        label="distance of the real planet from the one on a circle that is reached",
        meaning="How far the real planet is from the assumed one, when the transfer enters its sphere of influence.",
        of=_TRANSFER,
        units="km",
        measure=attrgetter("arrival.miss_km"),
    )
)
TRANSFER_ERROR = built_in(
    Quantity(
        "error",
        label="gap in position where the legs meet, relative to their size",
        meaning="The distance that the search left between two legs, or between a ballistic leg and its manifold.",
        of=_TRANSFER,
        measure=attrgetter("error"),
    )
)

LEAST_DV_MPS = built_in(
    Quantity(
        "dv_mps",
        label="least Δv",
        meaning="The burn of the cheapest coupled transfer that steps off at this point of the torus.",
        of=_PHASE_POINT,
        units="m/s",
    )
)
SHARE = built_in(
    Quantity(
        "share",
        label="share of the box of Δv and time that their front beats",
        meaning="The hypervolume of the point's front (Zitzler and Thiele 1999), over the area of its ranking's box.",
        of=_FRONT_POINT,
    )
)

BURN = built_in(
    Quantity(
        "burn",
        label="change of velocity",
        meaning="The jump in velocity just before the node burn_node, in the ICRF and in Earth-Moon units.",
        of=_REFINED,
        measure=attrgetter("burn"),
        dims=_AXES,
    )
)
DRIFT_KM = built_in(
    Quantity(
        "drift_km",
        label="furthest that a node moved from the guess",
        meaning="The greatest distance between a node of the trajectory and the patch point that it came from.",
        of=_REFINED,
        units="km",
        measure=attrgetter("drift_km"),
    )
)
CLOSEST_EARTH_KM = built_in(
    Quantity(
        "closest_earth_km",
        label="closest approach to the Earth's centre",
        meaning="The least distance from the centre of the Earth, among dense samples of the trajectory.",
        of=_REFINED,
        units="km",
        measure=attrgetter("closest_earth_km"),
    )
)
CLOSEST_MOON_KM = built_in(
    Quantity(
        "closest_moon_km",
        label="closest approach to the Moon's centre",
        meaning="The least distance from the centre of the Moon, among dense samples of the trajectory.",
        of=_REFINED,
        units="km",
        measure=attrgetter("closest_moon_km"),
    )
)
REFINED_ERROR = built_in(
    Quantity(
        "error",
        label="largest gap between segments",
        meaning="The largest gap that multiple shooting left, in Earth-Moon units.",
        of=_REFINED,
        measure=attrgetter("error"),
    )
)


def _define_end(end: str) -> None:
    """Register the quantities of a transfer's departure, or those of its arrival."""
    jacobi = Quantity(
        f"{end}_jacobi",
        label=f"Jacobi constant of the {end}",
        meaning=f"The Jacobi constant of the orbit or the torus at the {end}, in its own system.",
        of=(*_TRANSFER, *_FRONT_POINT) if end == "departure" else _TRANSFER,
        measure=attrgetter(f"{end}.jacobi"),
    )
    phases = replace(step_off_phases(end), of=_TRANSFER, measure=attrgetter(f"{end}.phases"))
    days = manifold_time(end).in_days(f"{end}_days", of=_TRANSFER, measure=attrgetter(f"{end}.days"))
    for quantity in (jacobi, phases, days):
        built_in(quantity)


for _end in ENDS:
    _define_end(_end)
