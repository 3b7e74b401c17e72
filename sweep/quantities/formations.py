"""The quantities of a chief and a deputy in the zonal problem (Baresi 2017)."""

from operator import attrgetter

from torusweep.measures import NONDIMENSIONAL, Quantity, built_in

_FORMATION = ("formation",)


def _define_for_each_craft(name: str, label: str, meaning: str, units: str = NONDIMENSIONAL) -> None:
    """Define ``chief_NAME`` and ``deputy_NAME``. In the label, ``{}`` stands for the craft."""
    for craft in ("chief", "deputy"):
        built_in(
            Quantity(
                f"{craft}_{name}",
                label=label.format(craft),
                meaning=meaning,
                of=_FORMATION,
                units=units,
                measure=attrgetter(f"{craft}.{name}"),
            )
        )


_define_for_each_craft(
    "hz",
    label="polar angular momentum of the {}",
    meaning="The angular momentum about the planet's axis for each unit of mass, which the zonal field conserves.",
)
_define_for_each_craft(
    "energy",
    label="energy of the {}",
    meaning="The kinetic and potential energy for each unit of mass, in inertial axes.",
)
_define_for_each_craft(
    "nodal",
    label="nodal period of the {}",
    meaning="The mean time from one ascending node to the next.",
)
_define_for_each_craft(
    "sidereal",
    label="sidereal period of the {}",
    meaning="The mean time for one turn about the planet's axis, in inertial axes.",
)
_define_for_each_craft(
    "anomalistic",
    label="anomalistic period of the {}",
    meaning="The mean time from one periapsis to the next. That of an orbit is the limit of the small tori about it.",
)
_define_for_each_craft(
    "node_drift_deg",
    label="drift of the {}'s node in a nodal period",
    meaning="The mean eastward motion of the ascending node in one nodal period.",
    units="degree",
)

for _end in ("first", "last"):
    built_in(
        Quantity(
            f"{_end}_separation_km",
            label=f"greatest separation in the {_end} periods",
            meaning=f"The greatest distance from the chief to the deputy in the {_end} 30 nodal periods of the flight.",
            of=_FORMATION,
            units="km",
            measure=attrgetter(f"{_end}_separation_km"),
        )
    )
INVARIANCE_ERROR = built_in(
    Quantity(
        "error",
        label="largest invariance defect of the deputy's torus",
        meaning="How far, in the max norm, the flow from one of the deputy's invariant curves lands from the next.",
        of=_FORMATION,
        measure=attrgetter("error"),
    )
)
