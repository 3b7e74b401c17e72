"""The Earth, the Moon and the Sun as point masses, where a JPL ephemeris puts them."""

import math
import os
import struct
from collections.abc import Sequence
from datetime import date
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from torusweep.errors import InputError
from torusweep.models.epochs import J2000, epoch_seconds, epoch_text
from torusweep.models.model import SECONDS_PER_DAY, Body
from torusweep.models.settings import Configured, Strict
from torusweep.models.systems import SYSTEMS

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations

#: The gravitational parameters of DE421, in km³/s².
GM_KM3_S2 = {"earth": 398600.436233, "moon": 4902.800076, "sun": 132712440040.944}
# JPL's Moon comes in pieces of four days, so pieces that line up with them lose nothing.
_INTERVAL_DAYS = 4.0
# The centre and the target of each segment, by NAIF's numbers.
_SUN = (0, 10)
_BARYCENTRE = (0, 3)
_MOON = (3, 301)
_EARTH = (3, 399)
# NAIF's numbers for the axes of J2000, and for the types of segment that hold Chebyshev series.
_J2000_AXES = 1
_CHEBYSHEV_TYPES = (2, 3)
# In Earth-Moon units. Neither body's distance is ever a fifth away from these.
_DISTANCES = np.array([[1.0], [389.0]])
_MAX_DEVIATION = 0.2
_DAYS_PER_YEAR = 365.25


def _equations() -> "Equations":
    """Write the geocentric equations, with the positions of the Moon and the Sun from a plugin.

    Returns
    -------
    Equations
    """
    import sympy

    from torusweep.kernels.equations import Plugin
    from torusweep.models.rotating import distance, rotating, symbols, t

    masses = symbols("earth moon sun")
    places = symbols("p:6")
    potential = masses[0] / distance()
    pull = [0, 0, 0]
    for mass, place in zip(masses[1:], (places[:3], places[3:]), strict=True):
        potential += mass / distance(*place)
        pull = [
            each - mass * p / sympy.sqrt(sum(q**2 for q in place)) ** 3
            for each, p in zip(pull, place, strict=True)
        ]
    plugin = Plugin("torusweep.kernels.fields.ephemeris:positions", (t,), places)
    return rotating(potential, pull, spin=0, parameters=masses, time=t, plugins=(plugin,))


@lru_cache(maxsize=4)
def _segments(kernel: str | None) -> dict[tuple[int, int], list[Any]]:
    try:
        from jplephem.spk import SPK

        if kernel is None:
            import skyfield_data

            kernel = str(Path(skyfield_data.__file__).with_name("data") / "de421.bsp")
    except ImportError:
        raise InputError(
            "the ephemeris needs jplephem and skyfield-data; install torusweep[ephemeris]"
        ) from None
    try:
        found = SPK.open(kernel).segments
        pairs = {
            pair: [s for s in found if (s.center, s.target) == pair]
            for pair in (_SUN, _BARYCENTRE, _MOON, _EARTH)
        }
        for each in (segment for segments in pairs.values() for segment in segments):
            if each.data_type not in _CHEBYSHEV_TYPES or each.frame != _J2000_AXES:
                raise ValueError("it must hold Chebyshev series in the axes of J2000, as JPL's DE files do")
            each.compute(each.start_jd)
    except (OSError, ValueError, TypeError, struct.error) as error:
        raise InputError(
            f"cannot read {kernel} as an SPK file: {getattr(error, 'strerror', None) or error}"
        ) from None
    if not all(pairs.values()):
        raise InputError(f"{kernel} does not hold the Sun, the Earth, the Moon and their barycentre")
    return pairs


class Ephemeris(Configured):
    """The Earth, the Moon and the Sun as point masses, where a JPL ephemeris puts them.

    States are geocentric, in the axes of the ICRF and the units of the Earth-Moon system. It needs the extra
    ``torusweep[ephemeris]``.

    Parameters
    ----------
    epoch : str or date, no default
        The date of time zero, as `epoch_seconds` reads it.
    kernel : str or Path, optional
        An SPK file of the planets. The default is DE421.
    reach_days : float, default 400.0
        How far the flow reaches either way from the epoch, in days. It fails beyond.

    Attributes
    ----------
    seconds : float
        The epoch, in seconds of TDB since J2000.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.Ephemeris("2030-01-15")
    >>> moon, sun = model.moon_and_sun(0.0)
    >>> moon.shape
    (6,)
    """

    kind = "ephemeris"
    spin = 0.0
    equations = staticmethod(_equations)
    length_km = SYSTEMS["earth-moon"].length_km
    time_s = SYSTEMS["earth-moon"].time_s

    class Settings(Strict):
        """The settings of `Ephemeris`."""

        epoch: str = Field(description="The date of time zero, as `epoch_seconds` reads it.")
        kernel: str | None = Field(None, description="An SPK file of the planets. The default is DE421.")
        reach_days: float = Field(
            400.0,
            gt=0,
            description="How far the flow reaches either way from the epoch, in days. It fails beyond.",
        )

    @overload  # type: ignore[misc]
    def __init__(
        self,
        epoch: str | date | None = None,
        *,
        kernel: str | os.PathLike[str] | None = None,
        reach_days: float = 400.0,
    ) -> None: ...

    def __init__(self, epoch: str | date | None = None, **settings: Any) -> None:
        kernel = settings.get("kernel")
        if isinstance(kernel, str | os.PathLike):
            settings["kernel"] = str(Path(kernel).expanduser().absolute())
        super().__init__(epoch=str(epoch), **settings)
        self.seconds = epoch_seconds(self.settings.epoch)
        segments = _segments(self.settings.kernel).values()
        first = max(min(s.start_second for s in each) for each in segments)
        last = min(max(s.end_second for s in each) for each in segments)
        self._span = first, last - (last - first) % (_INTERVAL_DAYS * SECONDS_PER_DAY)
        self.require(0.0)

    def require(self, times: ArrayLike) -> None:
        """Raise an `InputError` unless the ephemeris file covers some times.

        Parameters
        ----------
        times : array_like
            Nondimensional times from the epoch.
        """
        seconds = self.seconds + self.time_s * np.array([np.min(times), np.max(times)])
        outside = seconds[(seconds < self._span[0]) | (seconds > self._span[1])]
        if len(outside):
            first, last, wanted = (_date(each) for each in (*self._span, outside[0]))
            raise InputError(
                f"{self.settings.kernel or 'DE421'} covers {first} to {last}, and this needs {wanted}"
            )

    @property
    def parameters(self) -> dict[str, float]:
        """The equations' parameters, which are the `gm` of the three bodies."""
        return self.gm

    @property
    def gm(self) -> dict[str, float]:
        """The nondimensional gravitational parameters of "earth", "moon" and "sun"."""
        return {name: gm * self.time_s**2 / self.length_km**3 for name, gm in GM_KM3_S2.items()}

    @property
    def secondary(self) -> Body:
        """The Earth, at the origin."""
        return Body("Earth", (0.0, 0.0, 0.0), SYSTEMS["earth-moon"].primary_radius_km)

    def moon_and_sun(self, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Read the states of the Moon and the Sun from the file itself.

        Parameters
        ----------
        times : array_like
            Nondimensional times from the epoch.

        Returns
        -------
        moon, sun : ndarray, shape (..., 6)
            Nondimensional geocentric states.

        Raises
        ------
        InputError
            If the file does not cover the times, or is damaged there.
        """
        self.require(times)
        whole, rest = divmod(self.seconds, SECONDS_PER_DAY)
        days = (rest + self.time_s * np.ravel(times)) / SECONDS_PER_DAY
        states = {}
        for pair, segments in _segments(self.settings.kernel).items():
            states[pair] = np.full((len(days), 6), np.nan)
            for each in segments:
                inside = (each.start_jd - J2000 - whole <= days) & (days <= each.end_jd - J2000 - whole)
                if inside.any():
                    position, rate = each.compute_and_differentiate(J2000 + whole, days[inside])
                    states[pair][inside] = (
                        np.vstack([position[:3], rate[:3] * self.time_s / SECONDS_PER_DAY]).T / self.length_km
                    )
        moon = states[_MOON] - states[_EARTH]
        sun = states[_SUN] - states[_BARYCENTRE] - states[_EARTH]
        distances = np.linalg.norm([moon[:, :3], sun[:, :3]], axis=2)
        plausible = (np.abs(distances / _DISTANCES - 1) < _MAX_DEVIATION).all(axis=0)
        damaged = days[~plausible & np.isfinite(days)]
        if len(damaged):
            day = _date((whole + damaged[0]) * SECONDS_PER_DAY)
            raise InputError(f"{self.settings.kernel or 'DE421'} is damaged, or has a gap, at {day}")
        return moon.reshape(*np.shape(times), 6), sun.reshape(*np.shape(times), 6)

    def plugin_outputs(self, *arguments: np.ndarray) -> Sequence[np.ndarray]:
        """Read the positions of the Moon and the Sun without the kernels, for `verify`.

        Parameters
        ----------
        *arguments : ndarray
            One array, of nondimensional times.

        Returns
        -------
        sequence of ndarray
            The Moon's three coordinates, then the Sun's.
        """
        return [axis for body in self.moon_and_sun(arguments[0]) for axis in body[:, :3].T]

    @cached_property
    def data(self) -> np.ndarray:
        """Chebyshev series for the Moon and the Sun within `reach_days`, as the compiled field reads them."""
        from torusweep.kernels.fields.ephemeris import TERMS

        length = _INTERVAL_DAYS * SECONDS_PER_DAY
        reach = self.settings.reach_days * SECONDS_PER_DAY
        first = max(math.floor((self.seconds - reach - self._span[0]) / length), 0)
        last = min(
            math.ceil((self.seconds + reach - self._span[0]) / length),
            math.floor((self._span[1] - self._span[0]) / length),
        )
        start = self._span[0] + first * length - self.seconds
        nodes = np.polynomial.chebyshev.chebpts1(TERMS)
        times = (start + length * (np.arange(last - first)[:, None] + (nodes + 1) / 2)) / self.time_s
        places = np.concatenate([body[..., :3] for body in self.moon_and_sun(times)], axis=-1)
        series = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, TERMS - 1)) @ places
        return np.concatenate([[start / self.time_s, length / self.time_s, last - first], series], axis=None)


def _date(seconds: float) -> str:
    year = 2000 + seconds / SECONDS_PER_DAY / _DAYS_PER_YEAR
    return epoch_text(seconds)[:10] if 2 < year < 9998 else f"the year {year:.0f}"
