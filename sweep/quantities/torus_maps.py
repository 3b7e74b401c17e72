"""The quantities of a map over the two angles of a torus, and of each of its points."""

from operator import attrgetter

import numpy as np

from torusweep.measures import Quantity, built_in

_MAP = ("map",)
_POINT = ("map_point",)

ECLIPSE_PATCHES = built_in(
    Quantity(
        "eclipse_patches",
        label="number of patches of shadow",
        meaning="The number of connected regions of the map in either body's shadow, or -1 where eclipses are not "
        "sought. Two bodies' patches that touch are one.",
        of=_MAP,
        measure=attrgetter("eclipse_patches"),
        dtype="int64",
    )
)
for _role, _size in (("secondary", "smaller"), ("primary", "larger")):
    built_in(
        Quantity(
            f"eclipse_patches_{_role}",
            label=f"number of patches of the {_size} body's shadow",
            meaning=f"The number of connected regions of the map in the {_size} body's penumbra or umbra.",
            of=_MAP,
            measure=attrgetter(f"eclipse_patches_{_role}"),
            dtype="int64",
        )
    )
    built_in(
        Quantity(
            f"shadow_{_role}",
            label=f"shadow of the {_size} body",
            meaning=f"The largest share of the Sun's diameter that the {_size} body hides within the point's cell.",
            of=_POINT,
        )
    )
LONGEST_LIT_DAYS = built_in(
    Quantity(
        "longest_lit_days",
        label="longest stay free of eclipses",
        meaning="The longest time from any point of the torus to its next eclipse.",
        of=_MAP,
        units="days",
        measure=attrgetter("longest_lit_days"),
    )
)
MAX_LATITUDE_DEG = built_in(
    Quantity(
        "max_latitude_deg",
        label="greatest latitude, north or south",
        meaning="The greatest absolute latitude among the map's points.",
        of=_MAP,
        units="degree",
        measure=lambda torus_map: np.abs(torus_map["latitude_deg"]).max(),
    )
)
MIN_ALTITUDE_KM = built_in(
    Quantity(
        "min_altitude_km",
        label="least altitude on the grid",
        meaning="The least altitude among the map's points, which may miss a quick periapsis.",
        of=_MAP,
        units="km",
        measure=lambda torus_map: torus_map["altitude_km"].min(),
    )
)

THETA0 = built_in(
    Quantity("theta0", label="θ0", meaning="The torus's angle along the flow.", of=_POINT, units="rad")
)
THETA1 = built_in(
    Quantity(
        "theta1", label="θ1", meaning="The torus's angle round the invariant curve.", of=_POINT, units="rad"
    )
)
ALTITUDE_KM = built_in(
    Quantity(
        "altitude_km",
        label="altitude",
        meaning="The height above the smaller body's sphere, ellipsoid or mesh.",
        of=_POINT,
        units="km",
    )
)
LATITUDE_DEG = built_in(
    Quantity(
        "latitude_deg",
        label="latitude",
        meaning="The angle north of the smaller body's equator, as seen from its centre.",
        of=_POINT,
        units="degree",
    )
)
GROUND_SPEED_MPS = built_in(
    Quantity(
        "ground_speed_mps",
        label="ground speed",
        meaning="The horizontal speed of the point of the smaller body's surface that lies beneath the spacecraft.",
        of=_POINT,
        units="m/s",
    )
)
LIT_DAYS = built_in(
    Quantity(
        "lit_days",
        label="time to the next eclipse",
        meaning="The time until the trajectory through this point enters the penumbra of either body.",
        of=_POINT,
        units="days",
    )
)
