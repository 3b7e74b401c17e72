"""The quantities that periodic orbits and tori share: period, energy, stability and apsides."""

from operator import attrgetter

from torusweep.measures import Quantity, built_in

#: A bifurcation is measured on its orbit.
_ORBITS_AND_TORI = ("orbit", "bifurcation", "torus")
#: A flow of six states has four multipliers besides the two that are always 1.
MAX_MULTIPLIERS = 4
_MULTIPLIERS = (("multiplier", MAX_MULTIPLIERS),)

PERIOD = built_in(
    Quantity(
        "period",
        label="period",
        meaning="The period of an orbit, or the time in which the flow maps a torus's invariant curve onto itself.",
        of=_ORBITS_AND_TORI,
        measure=attrgetter("period"),
        target_of=("orbit", "torus"),
    )
)
PERIOD_DAYS = built_in(PERIOD.in_days("period_days"))
OMEGA0 = built_in(
    Quantity(
        "omega0",
        label="frequency along the flow",
        meaning="2π over the period.",
        of=(*_ORBITS_AND_TORI, "cell"),
        measure=attrgetter("omega0"),
        target_of=("orbit", "torus"),
    )
)
JACOBI = built_in(
    Quantity(
        "jacobi",
        label="Jacobi constant",
        meaning="The model's integral of motion. A forced model has none, and gives that of its unforced parent.",
        of=(*_ORBITS_AND_TORI, "batch", "arc", "crossing", "impact", "cut_row", "connection", "near_miss"),
        measure=attrgetter("jacobi"),
        target_of=("orbit", "torus"),
    )
)
STABILITY = built_in(
    Quantity(
        "stability",
        label="stability index",
        meaning="(|λ| + 1/|λ|)/2 for the largest multiplier λ. It is 1 for stable motion.",
        of=_ORBITS_AND_TORI,
        measure=attrgetter("stability"),
        target_of=("torus",),
    )
)
MULTIPLIERS_REAL = built_in(
    Quantity(
        "multipliers_real",
        label="real parts of the normal multipliers",
        meaning="The real parts of the Floquet multipliers over one period, without those that are 1 by necessity.",
        of=("orbit", "torus"),
        measure=attrgetter("multipliers.real"),
        dims=_MULTIPLIERS,
    )
)
MULTIPLIERS_IMAG = built_in(
    Quantity(
        "multipliers_imag",
        label="imaginary parts of the normal multipliers",
        meaning="The imaginary parts of the Floquet multipliers, in the order of multipliers_real.",
        of=("orbit", "torus"),
        measure=attrgetter("multipliers.imag"),
        dims=_MULTIPLIERS,
    )
)
PERIAPSIS = built_in(
    Quantity(
        "periapsis",
        label="periapsis",
        meaning="The least distance from the centre of the smaller body, over the whole motion.",
        of=(*_ORBITS_AND_TORI, "connection", "near_miss"),
        measure=attrgetter("periapsis"),
        target_of=("torus",),
    )
)
APOAPSIS = built_in(
    Quantity(
        "apoapsis",
        label="apoapsis",
        meaning="The greatest distance from the centre of the smaller body.",
        of=_ORBITS_AND_TORI,
        measure=attrgetter("apoapsis"),
        target_of=("torus",),
    )
)
PERIAPSIS_KM = built_in(PERIAPSIS.in_km("periapsis_km", aliases=("perilune_km",), target_of=("torus",)))
APOAPSIS_KM = built_in(APOAPSIS.in_km("apoapsis_km", aliases=("apolune_km",), target_of=("torus",)))
