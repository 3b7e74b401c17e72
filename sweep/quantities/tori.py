"""The quantities of tori alone: rotation, size and normal behaviour."""

from __future__ import annotations

import math
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from torusweep.measures import Quantity, built_in

if TYPE_CHECKING:
    from torusweep.tori.torus import Torus

_TORUS = ("torus",)


def _second_rotation(torus: Torus) -> float:
    return torus.rho[1] if len(torus.rho) > 1 else math.nan


def _largest_multiplier(torus: Torus) -> float:
    return float(np.abs(torus.multipliers).max(initial=1.0))


RHO1 = built_in(
    Quantity(
        "rho1",
        label="rotation angle",
        meaning="The angle by which the flow turns the invariant curve in one period.",
        of=_TORUS,
        units="rad",
        measure=attrgetter("rho1"),
        target_of=_TORUS,
    )
)
OMEGA1 = built_in(
    Quantity(
        "omega1",
        label="frequency round the curve",
        meaning="The rotation angle over the period.",
        of=(*_TORUS, "cell"),
        measure=attrgetter("omega1"),
        target_of=_TORUS,
    )
)
RHO2 = built_in(
    Quantity(
        "rho2",
        label="second rotation angle, of a 3-D torus",
        meaning="The turn of a 3-D torus's invariant surface along its second angle in one period; NaN in 2-D.",
        of=_TORUS,
        units="rad",
        measure=_second_rotation,
    )
)
OMEGA2 = built_in(
    Quantity(
        "omega2",
        label="third frequency, of a 3-D torus",
        meaning="The second rotation angle over the period; NaN for a 2-D torus.",
        of=_TORUS,
        measure=lambda torus: _second_rotation(torus) / torus.period,
        target_of=_TORUS,
    )
)
AMPLITUDE0 = built_in(
    Quantity(
        "amplitude0",
        label="mean radius of the loop of curve centres",
        meaning="The mean over time of the distance of an invariant curve's centre from the torus's (Lujan 2023).",
        of=_TORUS,
        measure=lambda torus: torus.amplitudes[0],
    )
)
AMPLITUDE1 = built_in(
    Quantity(
        "amplitude1",
        label="mean radius of the invariant curves",
        meaning="The mean over the torus of a point's distance from the centre of its invariant curve (Lujan 2023).",
        of=_TORUS,
        measure=lambda torus: torus.amplitudes[1],
        target_of=_TORUS,
    )
)
AMPLITUDE0_KM = built_in(AMPLITUDE0.in_km("amplitude0_km"))
AMPLITUDE1_KM = built_in(AMPLITUDE1.in_km("amplitude1_km", target_of=_TORUS))
AMPLITUDE_X_KM = built_in(
    Quantity(
        "amplitude_x_km",
        label="amplitude in x",
        meaning="The Fourier amplitude of the fundamental oscillation of x: Ax of the Lindstedt-Poincaré series.",
        of=_TORUS,
        units="km",
        measure=lambda torus: torus.fourier_amplitudes[0] * torus.model.length_km,
        target_of=_TORUS,
    )
)
AMPLITUDE_Z_KM = built_in(
    Quantity(
        "amplitude_z_km",
        label="amplitude in z",
        meaning="The Fourier amplitude of the fundamental oscillation of z: Az of the Lindstedt-Poincaré series.",
        of=_TORUS,
        units="km",
        measure=lambda torus: torus.fourier_amplitudes[2] * torus.model.length_km,
        target_of=_TORUS,
    )
)
MULTIPLIER = built_in(
    Quantity(
        "multiplier",
        label="largest multiplier",
        meaning="The greatest modulus among the normal multipliers. It is 1 for an elliptic torus.",
        of=_TORUS,
        measure=_largest_multiplier,
        target_of=_TORUS,
    )
)
EXPONENTS = built_in(
    Quantity(
        "exponents",
        label="Lyapunov exponents, NaN where unresolved",
        meaning="The Lyapunov exponents for each unit of time, one of each pair, largest first.",
        of=_TORUS,
        measure=attrgetter("exponents"),
        dims=(("exponent", 3),),
    )
)
BOX = built_in(
    Quantity(
        "box",
        label="extent in x, y and z",
        meaning="The sides of the smallest box along the frame's axes that holds the torus.",
        of=_TORUS,
        measure=attrgetter("box"),
        dims=(("axis", 3),),
    )
)
BOX_KM = built_in(BOX.in_km("box_km"))
INVARIANCE_ERROR = built_in(
    Quantity(
        "error",
        label="largest invariance defect between the nodes",
        meaning="How far, in the max norm, the flow from between one curve's nodes lands from the next curve.",
        of=_TORUS,
        measure=attrgetter("error"),
    )
)
