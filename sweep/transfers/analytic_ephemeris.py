"""Where the Moon and the planets are, by ERFA's series, which need no file. States are ecliptic, in km and km/s."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import InputError, number
from torusweep.models.epochs import J2000
from torusweep.models.frames import orbit_axes, to_ecliptic, turned
from torusweep.models.model import SECONDS_PER_DAY
from torusweep.models.systems import AU_KM, GM_SUN_KM3_S2, SYSTEMS
from torusweep.transfers.conics import Elements

PLANETS = {"sun-venus": 2, "sun-earth": 3, "sun-mars": 4}
#: The least and the most to search on each side of a date.
SEARCH_DAYS = 15, 20_000
_SCAN_DAYS = 0.25


def _states(found: np.ndarray) -> np.ndarray:
    return to_ecliptic(np.concatenate([found["p"], found["v"] / SECONDS_PER_DAY], axis=-1) * AU_KM)


def planet(system: str | None, seconds: ArrayLike) -> np.ndarray:
    """From the Sun (Simon and others 1994). The Earth is its barycentre with the Moon."""
    import erfa

    if system not in PLANETS:
        raise InputError(f"only the planets of {', '.join(PLANETS)} have known places, not {system!r}")
    with warnings.catch_warnings(action="error", category=erfa.ErfaWarning):
        try:
            return _states(erfa.plan94(J2000, np.divide(seconds, SECONDS_PER_DAY), PLANETS[system]))
        except erfa.ErfaWarning:
            raise InputError("the places of the planets are known only from the year 1000 to 3000") from None


def planet_anomaly(system: str | None, seconds: ArrayLike) -> np.ndarray:
    """A planet's osculating true anomaly."""
    return Elements.of(planet(system, seconds), GM_SUN_KM3_S2).anomaly


def moon(seconds: ArrayLike) -> np.ndarray:
    """From the Earth (Meeus 1998)."""
    import erfa

    return _states(erfa.moon98(J2000, np.divide(seconds, SECONDS_PER_DAY)))


def lunar_angles(seconds: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The Sun's angle, clockwise from the Moon, and the Moon's osculating true anomaly."""
    lunar = moon(seconds)
    sun = turned(orbit_axes(lunar).swapaxes(-1, -2), -planet("sun-earth", seconds))
    anomaly = Elements.of(lunar, SYSTEMS["earth-moon"].total_gm_km3_s2).anomaly
    return np.arctan2(-sun[..., 1], sun[..., 0]), anomaly


def matching_epochs(
    sun_angle: ArrayLike, anomaly: ArrayLike, near: float, days: float, system: str | None = "earth-moon"
) -> tuple[np.ndarray, np.ndarray]:
    """Within `days` of `near`, when the Sun's angle and the Moon's true anomaly come nearest to each pair given.

    Also the root-mean-square miss in radians (Villegas Pinto 2022). An angle of NaN is free, and the nearest date wins.
    In a `system` of the Sun and a planet, the anomaly is the planet's, and there is no Sun's angle to match.
    """
    if not SEARCH_DAYS[0] <= number("search_days", days) <= SEARCH_DAYS[1]:
        raise InputError("search_days is from {}, to span a month, to {}; not {}".format(*SEARCH_DAYS, days))
    seconds = near + SECONDS_PER_DAY * np.arange(-days, days + _SCAN_DAYS, _SCAN_DAYS)
    if system != "earth-moon":
        return _matching_anomalies(
            np.ravel(anomaly), seconds, np.unwrap(planet_anomaly(system, seconds)), near
        )
    angles, anomalies = np.unwrap(lunar_angles(seconds))
    # Each month has one time with the Sun in its place, and the best time is close by.
    wanted, anomaly = np.reshape(sun_angle, (-1, 1)), np.reshape(anomaly, (-1, 1))
    if np.isnan(wanted).all():
        angles, wanted, anomaly = np.maximum.accumulate(anomalies), anomaly, wanted
    wanted = wanted % (2 * np.pi) + 2 * np.pi * np.arange(
        angles[0] // (2 * np.pi), angles[-1] // (2 * np.pi) + 1
    )

    def misses(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        apart = (np.interp(times, seconds, anomalies) - anomaly + np.pi) % (2 * np.pi) - np.pi
        return np.interp(times, seconds, angles) - wanted, np.nan_to_num(apart)

    times = np.interp(wanted, angles, seconds)
    times = np.interp(wanted - misses(times)[1] / 2, angles, seconds)
    sizes = np.hypot(*misses(times)) / np.sqrt(2)
    best = (np.arange(len(times)), (sizes + 1e-12 * np.abs(times - near)).argmin(axis=1))
    return times[best], sizes[best]


def _matching_anomalies(
    wanted: np.ndarray, seconds: np.ndarray, anomalies: np.ndarray, near: float
) -> tuple[np.ndarray, np.ndarray]:
    """When rising `anomalies` pass each one `wanted`, on the turn closest to `near`, and the miss if they never do."""
    now = np.interp(near, seconds, anomalies)
    wanted = now + (wanted - now + np.pi) % (2 * np.pi) - np.pi
    times = np.interp(wanted, anomalies, seconds)
    return times, np.abs(np.interp(times, seconds, anomalies) - wanted)
