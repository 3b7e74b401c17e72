"""Constants of the named three-body systems, small bodies and planets.

Mass ratios are those of JPL's periodic-orbit catalog, and Richmond's (2024) for Sun-Mars and Ganymede. Lengths are
physical mean distances and radii are mean radii. The unit of time follows from Kepler's third law.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

#: The keys of `SYSTEMS`, `SMALL_BODIES` and `PLANETS`.
SystemName = Literal[
    "earth-moon",
    "sun-earth",
    "sun-mars",
    "sun-venus",
    "jupiter-ganymede",
    "mars-phobos",
    "jupiter-europa",
    "saturn-titan",
    "saturn-enceladus",
]
SmallBodyName = Literal["phobos", "bennu", "ryugu", "toutatis"]
PlanetName = Literal["earth", "kw4"]

GM_SUN_KM3_S2 = 1.32712440018e11
SUN_RADIUS_KM = 695700.0
AU_KM = 149597870.7


@dataclass(frozen=True)
class System:
    """The constants of two bodies in orbit."""

    mu: float
    length_km: float
    total_gm_km3_s2: float
    primary_radius_km: float
    secondary_radius_km: float

    @property
    def time_s(self) -> float:
        """The unit of time, in seconds."""
        return math.sqrt(self.length_km**3 / self.total_gm_km3_s2)


SYSTEMS: dict[str, System] = {
    "earth-moon": System(1.215058560962404e-2, 384400.0, 403503.2355, 6371.0, 1737.1),
    "sun-earth": System(3.0542e-6, AU_KM, 1.32712843545e11, SUN_RADIUS_KM, 6371.0),
    "sun-mars": System(3.22715e-7, 227940827.0, 1.32712482870e11, SUN_RADIUS_KM, 3389.5),
    "sun-venus": System(2.4478323e-6, 108208930.0, 1.32712764877e11, SUN_RADIUS_KM, 6051.8),
    "jupiter-ganymede": System(7.804e-5, 1070400.0, 1.26696422e8, 69911.0, 2631.2),
    "mars-phobos": System(1.611081404409632e-8, 9377.2, 42828.3743, 3389.5, 11.1),
    "jupiter-europa": System(2.52801752854e-5, 671100.0, 1.26689735e8, 69911.0, 1560.8),
    "saturn-titan": System(2.366393158331484e-4, 1221870.0, 3.7940184e7, 58232.0, 2574.7),
    "saturn-enceladus": System(1.901109735892602e-7, 238040.0, 3.7931213e7, 58232.0, 252.1),
}
#: The systems whose two bodies are both in the ephemeris model, which has the Earth, the Moon and the Sun.
EPHEMERIS_SYSTEMS = ("earth-moon", "sun-earth")
#: The systems whose planets have known places on each date, and ERFA's number for each planet.
PLANET_NUMBERS = {"sun-venus": 2, "sun-earth": 3, "sun-mars": 4}


def _mean_motion_rad_s(au: float) -> float:
    return math.sqrt(GM_SUN_KM3_S2 / (au * AU_KM) ** 3)


#: Bennu and Ryugu are Villegas Pinto's (2022) spheres, and Toutatis is Baresi's (2017) ellipsoid. A rate is that of
#: the body's orbit, but for Toutatis, where it is the spin.
SMALL_BODIES: dict[str, dict[str, Any]] = {
    "phobos": {
        "gm_km3_s2": 7.06e-4,
        "rate_rad_s": math.sqrt(42828.37 / 9377.2**3),
        "radius_km": 11.1,
        "axes_km": (13.03, 11.4, 9.14),
        "frame": "hill",
    },
    "bennu": {
        "gm_km3_s2": 4.892e-9,
        "rate_rad_s": _mean_motion_rad_s(1.126),
        "radius_km": 0.25278,
        "frame": "hill",
    },
    "ryugu": {
        "gm_km3_s2": 3.2e-8,
        "rate_rad_s": _mean_motion_rad_s(1.190),
        "radius_km": 0.4465,
        "frame": "hill",
    },
    "toutatis": {
        "gm_km3_s2": 1.7926e-6,
        "rate_rad_s": 1.34e-5,
        "axes_km": (2.25, 1.2, 0.95),
        "frame": "spinning",
    },
}

#: The rate of the frame that a body's entry does not describe: from the periods of spin of Bennu (Barnouin and others
#: 2019) and Ryugu (Watanabe and others 2019), and from the semi-major axis of Toutatis's chaotic orbit, which was
#: 2.531 au in 2004 (JPL's Small-Body Database) and 2.534 in 2016. Phobos is locked, and has one rate.
OTHER_RATES: dict[tuple[str, str], float] = {
    ("bennu", "spinning"): 2 * math.pi / (4.296057 * 3600),
    ("ryugu", "spinning"): 2 * math.pi / (7.63262 * 3600),
    ("toutatis", "hill"): _mean_motion_rad_s(2.53),
}

#: The planets of Baresi (2017), whose unit of time for 1999 KW4 sets its GM.
PLANETS: dict[str, dict[str, Any]] = {
    "earth": {
        "gm_km3_s2": 398600.4418,
        "radius_km": 6378.137,
        "rate_rad_s": 7.2921e-5,
        "j2": 1.08263e-3,
        "j3": -2.53241e-6,
        "j4": -1.6198976e-6,
        "j5": -2.2775359e-7,
    },
    "kw4": {
        "gm_km3_s2": 0.7657**3 / 5346.68**2,
        "radius_km": 0.7657,
        "j2": 4.60916e-2,
        "j3": 5.17254e-3,
        "j4": -2.355357e-2,
        "j5": -5.8291e-3,
    },
}
