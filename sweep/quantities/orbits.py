"""The quantities of periodic orbits alone, and those of the orbits that a file gives."""

from __future__ import annotations

import math
from operator import attrgetter
from typing import TYPE_CHECKING

from torusweep.measures import Quantity, built_in
from torusweep.quantities.motion import JACOBI, PERIOD, STABILITY

if TYPE_CHECKING:
    from torusweep.records.orbit_import import ImportOutcome

_ORBIT = ("orbit",)
_IMPORT = ("import_row",)

BROUCKE_ALPHA = built_in(
    Quantity(
        "broucke_alpha",
        label="Broucke's α",
        meaning="α in the polynomial of the normal multipliers, λ⁴ + αλ³ + βλ² + αλ + 1 (Broucke 1969).",
        of=("orbit", "bifurcation"),
        measure=lambda orbit: orbit.broucke[0],
    )
)
BROUCKE_BETA = built_in(
    Quantity(
        "broucke_beta",
        label="Broucke's β",
        meaning="β in the polynomial of the normal multipliers, λ⁴ + αλ³ + βλ² + αλ + 1 (Broucke 1969).",
        of=("orbit", "bifurcation"),
        measure=lambda orbit: orbit.broucke[1],
    )
)
TIME_CONSTANT = built_in(
    Quantity(
        "time_constant",
        label="time for the unstable mode to grow by e",
        meaning="The period over the logarithm of the largest multiplier's modulus. It is infinite for a stable orbit.",
        of=_ORBIT,
        measure=attrgetter("time_constant"),
    )
)
TIME_CONSTANT_DAYS = built_in(TIME_CONSTANT.in_days("time_constant_days"))
IMPACT = built_in(
    Quantity(
        "impact",
        label="whether it passes under a surface",
        meaning="Whether the orbit passes under the sphere, ellipsoid or mesh of a body whose size is known.",
        of=_ORBIT,
        measure=attrgetter("impacts"),
        dtype="bool",
    )
)
CENTRE_RHO = built_in(
    Quantity(
        "centre_rho",
        label="rotation angle of each centre mode",
        meaning="The angles of the multipliers on the unit circle, rising: the rotation angles of the smallest tori.",
        of=_ORBIT,
        units="rad",
        measure=lambda orbit: [mode.rho for mode in orbit.centre_modes],
        dims=(("centre_mode", 2),),
    )
)
CLOSURE = built_in(
    Quantity(
        "error",
        label="closure after one period",
        meaning="How far, in the max norm, the flow from the initial state lands from that state after one period.",
        of=_ORBIT,
        measure=attrgetter("closure"),
    )
)


def _define_for_imports(quantity: Quantity) -> None:
    """Define a quantity of orbits both as a file states it, and as it is measured after correction."""

    def after_correction(outcome: ImportOutcome) -> float:
        return math.nan if outcome.corrected is None else quantity(outcome.corrected)

    built_in(
        Quantity(
            f"file_{quantity.name}",
            label=f"{quantity.label} in the file",
            meaning=f"The {quantity.label} that the file states, or NaN if it states none.",
            of=_IMPORT,
            measure=attrgetter(f"entry.{quantity.name}"),
        )
    )
    built_in(
        Quantity(
            quantity.name,
            label=f"{quantity.label} after correction",
            meaning=f"The {quantity.label} of the periodic orbit to which the file's row converged, kept or not.",
            of=_IMPORT,
            measure=after_correction,
        )
    )


for _quantity in (PERIOD, JACOBI, STABILITY):
    _define_for_imports(_quantity)

FILE_CLOSURE = built_in(
    Quantity(
        "file_closure",
        label="closure of the file's state after the file's period",
        meaning="How far, in the max norm, the flow from the file's state lands from it after the file's period.",
        of=_IMPORT,
        measure=attrgetter("file_closure"),
    )
)
SHIFT = built_in(
    Quantity(
        "shift",
        label="relative change of the state or the period in correction",
        meaning="The larger of the change of the state over the orbit's size, and the relative change of the period.",
        of=_IMPORT,
        measure=attrgetter("shift"),
    )
)
