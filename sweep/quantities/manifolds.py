"""The quantities of a manifold, and of its arcs, their crossings of a section and their impacts."""

from operator import attrgetter

from torusweep.measures import Quantity, built_in

#: A row of the table `manifolds` stands for one batch of a manifold's arcs.
_MANIFOLD = ("batch",)
_IMPACT = ("impact",)
#: A point of a transfer's phase map is a step-off too.
_STEP_OFFS = ("arc", "impact", "phase_point")

MULTIPLIER = built_in(
    Quantity(
        "multiplier",
        label="unstable multiplier",
        meaning="The factor, with its sign, by which the source's unstable direction grows in one period.",
        of=_MANIFOLD,
        measure=attrgetter("multiplier"),
    )
)
STEP_OFF = built_in(
    Quantity(
        "step_off",
        label="distance of step-off",
        meaning="The distance from the source at which the arcs start, at phase zero.",
        of=_MANIFOLD,
        measure=attrgetter("step_off"),
    )
)
THETA0 = built_in(
    Quantity(
        "theta0",
        label="θ0 of the step-off",
        meaning="The angle along the flow of the point of the source from which an arc steps off.",
        of=_STEP_OFFS,
        units="rad",
    )
)
THETA1 = built_in(
    Quantity(
        "theta1",
        label="θ1 of the step-off",
        meaning="The angle round a torus's invariant curve at which an arc steps off; NaN on an orbit.",
        of=_STEP_OFFS,
        units="rad",
    )
)
TIME = built_in(
    Quantity(
        "time",
        label="time from step-off",
        meaning="The time from an arc's step-off to its end, crossing or impact. It is negative on a stable manifold.",
        of=("arc", "crossing", "impact"),
    )
)
TIME_DAYS = built_in(TIME.in_days("time_days"))
DEPARTURE_TIME = built_in(
    Quantity(
        "departure_time",
        label="time until the momentum integral has changed by the threshold",
        meaning="The time at which an arc's momentum integral first differs from its source's by the threshold "
        "(Richmond 2024); NaN if it never does.",
        of=("arc",),
    )
)
DEPARTURE_DAYS = built_in(DEPARTURE_TIME.in_days("departure_days"))
LATITUDE_DEG = built_in(
    Quantity(
        "latitude_deg",
        label="latitude",
        meaning="The angle of the site above the body's xy plane, seen from its centre.",
        of=_IMPACT,
        units="degree",
    )
)
LONGITUDE_DEG = built_in(
    Quantity(
        "longitude_deg",
        label="longitude",
        meaning="The angle of the site about the body's z axis, east of the point that faces the other body, "
        "or of +x if there is none. It is NaN in the zonal problem.",
        of=_IMPACT,
        units="degree",
    )
)
SPEED_MPS = built_in(
    Quantity(
        "speed_mps",
        label="speed in the rotating frame",
        meaning="The speed at the site, relative to the rotating frame, or to the body if that has a shape.",
        of=_IMPACT,
        units="m/s",
    )
)
ANGLE_DEG = built_in(
    Quantity(
        "angle_deg",
        label="angle to the surface",
        meaning="The angle between the velocity and the surface at the site. A vertical impact has 90°.",
        of=_IMPACT,
        units="degree",
    )
)
INCLINATION_DEG = built_in(
    Quantity(
        "inclination_deg",
        label="inertial inclination about the body",
        meaning="The angle between the body's z axis and the inertial angular momentum about the body, at the site.",
        of=_IMPACT,
        units="degree",
    )
)
