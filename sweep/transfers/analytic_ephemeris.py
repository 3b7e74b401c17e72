"""Where the Moon and the planets are, by ERFA's series, which need no file. States are ecliptic, in km and km/s."""

import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import InputError, number
from torusweep.models.epochs import J2000
from torusweep.models.frames import orbit_axes, to_ecliptic, turned
from torusweep.models.model import SECONDS_PER_DAY
from torusweep.models.systems import AU_KM, GM_SUN_KM3_S2, PLANET_NUMBERS, SYSTEMS
from torusweep.transfers.conics import Elements
from torusweep.transfers.options import MAX_SEARCH_DAYS, MIN_SEARCH_DAYS

#: The named systems whose planets have known places: the keys of `PLANET_NUMBERS`.
PlanetSystem = Literal["sun-venus", "sun-earth", "sun-mars"]
#: The angles are tabulated this often, and interpolated between.
_SCAN_DAYS = 0.25
#: In radians for each second from the date given. It is small, and only decides between equally good matches.
_DELAY_PENALTY = 1e-12


def _states(found: np.ndarray) -> np.ndarray:
    """Convert ERFA's equatorial positions and velocities, in au and au/day."""
    return to_ecliptic(np.concatenate([found["p"], found["v"] / SECONDS_PER_DAY], axis=-1) * AU_KM)


def planet(system: str | None, seconds: ArrayLike) -> np.ndarray:
    """Find the heliocentric states of a system's planet, at `seconds` past J2000 (Simon and others 1994).

    The Earth is its barycentre with the Moon.
    """
    import erfa

    if system not in PLANET_NUMBERS:
        raise InputError(f"only the planets of {', '.join(PLANET_NUMBERS)} have known places, not {system!r}")
    with warnings.catch_warnings(action="error", category=erfa.ErfaWarning):
        try:
            return _states(erfa.plan94(J2000, np.divide(seconds, SECONDS_PER_DAY), PLANET_NUMBERS[system]))
        except erfa.ErfaWarning:
            raise InputError("the places of the planets are known only from the year 1000 to 3000") from None


def planet_anomaly(system: str | None, seconds: ArrayLike) -> np.ndarray:
    """Find the osculating true anomaly of a system's planet, in radians."""
    return Elements.of(planet(system, seconds), GM_SUN_KM3_S2).anomaly


def moon(seconds: ArrayLike) -> np.ndarray:
    """Find the geocentric states of the Moon, at `seconds` past J2000 (Meeus 1998)."""
    import erfa

    return _states(erfa.moon98(J2000, np.divide(seconds, SECONDS_PER_DAY)))


def lunar_angles(seconds: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Find the Sun's angle, clockwise from the Moon, and the Moon's osculating true anomaly, in radians."""
    lunar = moon(seconds)
    sun = turned(orbit_axes(lunar).swapaxes(-1, -2), -planet("sun-earth", seconds))
    anomaly = Elements.of(lunar, SYSTEMS["earth-moon"].total_gm_km3_s2).anomaly
    return np.arctan2(-sun[..., 1], sun[..., 0]), anomaly


def matching_epochs(
    sun_angle: ArrayLike, anomaly: ArrayLike, near: float, days: float, system: str | None = "earth-moon"
) -> tuple[np.ndarray, np.ndarray]:
    """Find the epochs at which the Sun's angle and the true anomaly best match each pair (Villegas Pinto 2022).

    Parameters
    ----------
    sun_angle, anomaly : array_like
        The angles that are wanted, in radians. One that is NaN is free.
    near : float
        The middle of the search, in seconds past J2000. Of equally good matches, the nearest to it wins.
    days : float
        How far to search on each side, in days.
    system : str, default "earth-moon"
        In a system of the Sun and a planet, the anomaly is the planet's, and there is no Sun's angle to match.

    Returns
    -------
    seconds : ndarray
        The epochs, in seconds past J2000.
    errors : ndarray
        The root-mean-square difference that is left in the angles, in radians.
    """
    if not MIN_SEARCH_DAYS <= number("search_days", days) <= MAX_SEARCH_DAYS:
        raise InputError(
            f"search_days is from {MIN_SEARCH_DAYS}, to span a month, to {MAX_SEARCH_DAYS}; not {days}"
        )
    seconds = near + SECONDS_PER_DAY * np.arange(-days, days + _SCAN_DAYS, _SCAN_DAYS)
    if system == "earth-moon":
        return _matching_lunar_angles(
            np.reshape(sun_angle, (-1, 1)), np.reshape(anomaly, (-1, 1)), seconds, near
        )
    return _matching_anomalies(np.ravel(anomaly), seconds, np.unwrap(planet_anomaly(system, seconds)), near)


def _matching_lunar_angles(
    sun_angle: np.ndarray, anomaly: np.ndarray, seconds: np.ndarray, near: float
) -> tuple[np.ndarray, np.ndarray]:
    """Match columns of both angles. Each month has one time with the Sun in its place, and the best is close by."""
    leading_angles, anomalies = np.unwrap(lunar_angles(seconds))
    wanted = sun_angle
    if np.isnan(sun_angle).all():
        # The anomaly alone is matched, and so leads in place of the Sun. Interpolation needs it never to fall.
        leading_angles = np.maximum.accumulate(anomalies)
        wanted = anomaly
        anomaly = np.full_like(sun_angle, np.nan)
    months = np.arange(leading_angles[0] // (2 * np.pi), leading_angles[-1] // (2 * np.pi) + 1)
    wanted = wanted % (2 * np.pi) + 2 * np.pi * months

    def anomaly_errors(times: np.ndarray) -> np.ndarray:
        return np.nan_to_num((np.interp(times, seconds, anomalies) - anomaly + np.pi) % (2 * np.pi) - np.pi)

    times = np.interp(wanted, leading_angles, seconds)
    # The two angles advance at nearly one rate, so the best time shares the error between them.
    times = np.interp(wanted - anomaly_errors(times) / 2, leading_angles, seconds)
    errors = np.hypot(np.interp(times, seconds, leading_angles) - wanted, anomaly_errors(times)) / np.sqrt(2)
    rows = np.arange(len(times))
    best = (errors + _DELAY_PENALTY * np.abs(times - near)).argmin(axis=1)
    return times[rows, best], errors[rows, best]


def _matching_anomalies(
    wanted: np.ndarray, seconds: np.ndarray, anomalies: np.ndarray, near: float
) -> tuple[np.ndarray, np.ndarray]:
    """Find when rising `anomalies` pass each one `wanted`, on the turn closest to `near`, and any error left."""
    now = np.interp(near, seconds, anomalies)
    wanted = now + (wanted - now + np.pi) % (2 * np.pi) - np.pi
    times = np.interp(wanted, anomalies, seconds)
    return times, np.abs(np.interp(times, seconds, anomalies) - wanted)
