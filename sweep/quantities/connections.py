"""The quantities of connections and near misses, and of families of connections."""

from dataclasses import replace
from operator import attrgetter
from typing import Final

from torusweep.measures import Quantity, built_in

#: The two ends of a connection or a transfer. The columns of each begin with its name.
ENDS: Final = ("departure", "arrival")
_CONNECTION = ("connection", "near_miss")
_FAMILY = ("connection_family",)

LOOPS = built_in(
    Quantity(
        "loops",
        label="turns about the smaller body",
        meaning="Half the number of crossings of the plane x = 1 - mu, rounded down (Canalias 2007).",
        of=_CONNECTION,
        measure=attrgetter("loops"),
        dtype="int64",
    )
)
FAMILY_LOOPS = built_in(replace(LOOPS, of=_FAMILY, measure=lambda family: family.members[0].loops))
FLIGHT_TIME = built_in(
    Quantity(
        "flight_time",
        label="flight time",
        meaning="The time from departure to arrival. A flight on manifolds counts from its step-offs, so a shorter "
        "step-off makes it longer. A refined trajectory's includes its stay at each end.",
        of=_CONNECTION,
        measure=attrgetter("flight_time"),
    )
)
FLIGHT_DAYS = built_in(FLIGHT_TIME.in_days("flight_days", measure=attrgetter("flight_days")))
DV = built_in(
    Quantity(
        "dv",
        label="jump in velocity on the section",
        meaning="The size of the burn that joins the two legs of a near miss. It is zero for a connection.",
        of=_CONNECTION,
        measure=attrgetter("dv"),
    )
)
DV_MPS = built_in(replace(DV, name="dv_mps", units="m/s", measure=attrgetter("dv_mps")))
ERROR = built_in(
    Quantity(
        "error",
        label="largest gap at the section or between segments",
        meaning="The largest gap that multiple shooting left, in the max norm. A near miss's burn is not a gap.",
        of=_CONNECTION,
        measure=attrgetter("error"),
    )
)
MIN_JACOBI = built_in(
    Quantity(
        "min_jacobi",
        label="least Jacobi constant",
        meaning="The least Jacobi constant among the members of the family.",
        of=_FAMILY,
        measure=lambda family: min(member.jacobi for member in family.members),
    )
)
MAX_JACOBI = built_in(
    Quantity(
        "max_jacobi",
        label="greatest Jacobi constant",
        meaning="The greatest Jacobi constant among the members of the family.",
        of=_FAMILY,
        measure=lambda family: max(member.jacobi for member in family.members),
    )
)


def step_off_phases(end: str) -> Quantity:
    """Define the phases at which a flight steps off its departure or its arrival. Transfers have them too."""
    index = ENDS.index(end)
    return Quantity(
        f"{end}_phases",
        label=f"θ0 and θ1 of the step-off at the {end}",
        meaning=f"The angles of the point of the {end} at which the flight steps off. An orbit's θ1 is NaN.",
        of=_CONNECTION,
        units="rad",
        measure=lambda connection: connection.phases[index],
        dims=(("angle", 2),),
    )


def manifold_time(end: str) -> Quantity:
    """Define the time that a flight spends on the manifold of its departure or its arrival. Transfers have it too."""
    return Quantity(
        f"{end}_time",
        label=f"time on the {end}'s manifold",
        meaning=f"The part of the flight time that is spent on the manifold of the {end}. It is never negative.",
        of=_CONNECTION,
        measure=attrgetter(f"{end}_time"),
    )


def _define_end(end: str) -> None:
    """Register the quantities of the departure, or those of the arrival."""
    index = ENDS.index(end)
    period = Quantity(
        f"{end}_period",
        label=f"period of the {end}",
        meaning=f"The period of the orbit or the torus at the {end}.",
        of=_CONNECTION,
        measure=lambda connection: connection.periods[index],
    )
    amplitude = Quantity(
        f"{end}_amplitude1_km",
        label=f"amplitude of the {end} torus",
        meaning=f"The mean radius of the invariant curves of the torus at the {end}; NaN for an orbit.",
        of=_CONNECTION,
        units="km",
    )
    time = manifold_time(end)
    for quantity in (period, amplitude, step_off_phases(end), time, time.in_days(f"{end}_days")):
        built_in(quantity)


for _end in ENDS:
    _define_end(_end)
