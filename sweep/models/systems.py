"""Constants of the named three-body systems.

Mass ratios are those of JPL's periodic-orbit catalog, and Richmond's (2024) for Sun-Mars. Lengths are
physical mean distances and radii are mean radii. The unit of time follows from Kepler's third law.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class System:
    mu: float
    length_km: float
    total_gm_km3_s2: float
    primary_radius_km: float
    secondary_radius_km: float

    @property
    def time_s(self) -> float:
        return math.sqrt(self.length_km**3 / self.total_gm_km3_s2)


SYSTEMS = {
    "earth-moon": System(1.215058560962404e-2, 384400.0, 403503.2355, 6371.0, 1737.1),
    "sun-earth": System(3.0542e-6, 149597870.7, 1.32712843545e11, 695700.0, 6371.0),
    "sun-mars": System(3.22715e-7, 227940827.0, 1.32712482870e11, 695700.0, 3389.5),
    "mars-phobos": System(1.611081404409632e-8, 9377.2, 42828.3743, 3389.5, 11.1),
    "jupiter-europa": System(2.52801752854e-5, 671100.0, 1.26689735e8, 69911.0, 1560.8),
    "saturn-titan": System(2.366393158331484e-4, 1221870.0, 3.7940184e7, 58232.0, 2574.7),
    "saturn-enceladus": System(1.901109735892602e-7, 238040.0, 3.7931213e7, 58232.0, 252.1),
}
