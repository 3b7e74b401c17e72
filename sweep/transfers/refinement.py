"""Refining a trajectory into the ephemeris, and shrinking its burn (Canalias 2007)."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from torusweep.connecting.connection import Connection
from torusweep.errors import ConvergenceError, InputError, number
from torusweep.kernels import events
from torusweep.models.ephemeris import Ephemeris
from torusweep.models.epochs import epoch_text
from torusweep.models.systems import SYSTEMS
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.analytic_ephemeris import matching_epochs
from torusweep.transfers.ephemeris_shooting import INTEGRATION_TOLERANCE, EphemerisShooting
from torusweep.transfers.ephemeris_shooting import TOLERANCE as TOLERANCE
from torusweep.transfers.guesses import patch_points_on_connection, patch_points_on_source, system_of
from torusweep.transfers.options import EPHEMERIS_MARGIN_DAYS, MAX_REFINED_DAYS, REFINE_SEARCH_DAYS
from torusweep.transfers.patch_points import PatchPoints
from torusweep.transfers.transfer import Transfer

#: An orbit or a torus is followed for this many periods by default.
_DEFAULT_PERIODS = 5
#: How far back from the first node to look for the perigee, nondimensional: under nine days.
_MAX_PERIGEE_TIME = 2.0

#: The burn is shrunk by this share of its first size in each step. A step that fails is divided by three, and the
#: shrinking ends once the step is too small.
_FIRST_SHRINK_STEP = 0.25
_SHRINK_STEP_DIVISOR = 3
_MIN_SHRINK_STEP = 0.05
#: A share of the burn under this is what rounding leaves of none.
_MIN_BURN_SHARE = 1e-6

#: A nondimensional time this far outside the trajectory is taken for its end, but for rounding.
_TIME_ROUNDING = 1e-9
#: The most that a step between samples turns about either body, in radians: about 3°, so that a pass looks smooth.
_SAMPLE_RADIANS = 0.05
#: The same when the closest approaches are sought. The error of the least distance grows as its square.
_CLOSEST_APPROACH_RADIANS = 0.03
#: The least nondimensional rate of turning that is assumed, so that samples do not thin out far from both bodies.
_MIN_TURN_RATE = 0.3
#: A step between samples is halved at most this often, which bounds the samples of a pass through a body's centre.
_MAX_HALVINGS = 16


@dataclass(frozen=True, eq=False)
class Refined:
    """A continuous trajectory in the ephemeris, with at most one burn.

    States are geocentric, in the axes of the ICRF. States and times are in the model's units, which are those of
    the Earth-Moon system.

    Attributes
    ----------
    model : Ephemeris
        The model that it flies in, whose epoch is time zero.
    times : ndarray of shape (n,)
        The time of each node.
    nodes : ndarray of shape (n, 6)
        The state at each of those times.
    burn_node : int
        The node just before which the burn is made, or -1 if there is none.
    burn : ndarray of shape (3,)
        The change of velocity there.
    error : float
        The largest gap left between the nodes' segments, in the max norm.
    drift : float
        The greatest distance by which a node has moved from the first guess.
    """

    model: Ephemeris
    times: np.ndarray
    nodes: np.ndarray
    burn_node: int
    burn: np.ndarray
    error: float
    drift: float

    @property
    def epoch(self) -> str:
        """The date of time zero, as text in TDB."""
        return epoch_text(self.model.seconds)

    @property
    def dv_mps(self) -> float:
        """The size of the burn, in m/s."""
        return float(np.linalg.norm(self.burn)) * self.model.speed_mps

    @property
    def flight_days(self) -> float:
        """The time from the first node to the last, in days."""
        return self.model.days(float(self.times[-1] - self.times[0]))

    @property
    def drift_km(self) -> float:
        """The greatest distance by which a node has moved from the first guess, in km."""
        return self.drift * self.model.length_km

    @property
    def closest_earth_km(self) -> float:
        """The least distance from the Earth's centre, in km."""
        return self._closest_km[0]

    @property
    def closest_moon_km(self) -> float:
        """The least distance from the Moon's centre, in km."""
        return self._closest_km[1]

    @cached_property
    def _closest_km(self) -> list[float]:
        _, _, distances = self.samples(_CLOSEST_APPROACH_RADIANS)
        return (distances.min(axis=0) * self.model.length_km).tolist()

    def states(self, times: ArrayLike) -> np.ndarray:
        """Compute the states at any times along the trajectory.

        Parameters
        ----------
        times : array_like
            Nondimensional times, from the first node's to the last's.

        Returns
        -------
        ndarray of shape (..., 6)
            The nondimensional states. At the time of the burn, the state is that after it.
        """
        times = np.asarray(times, float)
        first, last = self.times[[0, -1]]
        if not ((first - _TIME_ROUNDING <= times) & (times <= last + _TIME_ROUNDING)).all():
            raise InputError(
                f"this trajectory's times are from {first:.9g} to {last:.9g}, in the model's unit"
            )
        segments = (np.searchsorted(self.times, times, "right") - 1).clip(0, len(self.times) - 2)
        start_times = self.times[segments]
        return self.model.flow.propagate(self.nodes[segments], times - start_times, start=start_times).states

    def samples(self, radians: float = _SAMPLE_RADIANS) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sample the trajectory at its nodes, and between them more densely near the Earth and the Moon.

        Parameters
        ----------
        radians : float, default 0.05
            The most that a step between samples may turn about either body.

        Returns
        -------
        times : ndarray of shape (n,)
            The nondimensional times.
        states : ndarray of shape (n, 6)
            The nondimensional states.
        distances : ndarray of shape (n, 2)
            The nondimensional distances from the centres of the Earth and the Moon.
        """
        times = self.times
        states = self.nodes
        distances = self._distances(times, states)
        gms = np.array([self.model.parameters["earth"], self.model.parameters["moon"]])
        for _ in range(_MAX_HALVINGS):
            # The angular rate at the periapsis of a parabola.
            rates = np.maximum(np.sqrt((2 * distances**-3) @ gms), _MIN_TURN_RATE)
            steps = np.diff(times)
            long = np.flatnonzero(steps * np.maximum(rates[1:], rates[:-1]) > radians)
            if not len(long):
                break
            middles = self.model.flow.propagate(
                states[long], steps[long] / 2, start=times[long], tolerance=INTEGRATION_TOLERANCE
            )
            times = np.insert(times, long + 1, middles.time)
            states = np.insert(states, long + 1, middles.states, axis=0)
            distances = np.insert(distances, long + 1, self._distances(middles.time, middles.states), axis=0)
        return times, states, distances

    def _distances(self, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return the distances of states from the Earth and from the Moon, as two columns."""
        moon, _ = self.model.moon_and_sun(times)
        return np.linalg.norm([states[:, :3], (states - moon)[:, :3]], axis=2).T

    def __repr__(self) -> str:
        cost = f"{self.flight_days:.1f} days, {self.dv_mps:.2f} m/s"
        return f"<trajectory at {self.epoch}: {cost}, error {self.error:.0e}>"


def refine(
    item: Orbit | Torus | Connection | Transfer | PatchPoints,
    epoch: str | date,
    *,
    days: float | None = None,
    phases: Sequence[float] | None = None,
    search_days: float = REFINE_SEARCH_DAYS,
    kernel: str | os.PathLike[str] | None = None,
) -> list[Refined]:
    """Find a continuous trajectory of the ephemeris near one of a simpler model, and shrink any burn in steps.

    Parameters
    ----------
    item : Orbit, Torus, Connection, Transfer or PatchPoints
        A trajectory of the Earth-Moon or the Sun-Earth system. A transfer is a coupled one between the two, or a
        ballistic one from the Earth, such as ``found[0]`` of a search.
    epoch : str or date
        The date of the start, of a coupled transfer's crossing, or of a ballistic one's arrival. It is in UTC unless
        it says TDB.
    days : float, optional
        How long to follow an orbit or a torus, in days, up to 4000. By default it is five periods.
    phases : sequence of float, optional
        The angles θ0, θ1, ... at which an orbit or a torus starts, in radians. By default they are zero. The epoch
        sets those that are the Sun's or the Moon's.
    search_days : float, default 16.0
        How many days a transfer's epoch may move either way, to where the Sun and the Moon best match its own.
    kernel : str or path, optional
        An SPK file of the bodies' places. By default it is DE421.

    Returns
    -------
    list of Refined
        The trajectory nearest the guess, and then others with ever less of any burn. The last is the cheapest.

    Raises
    ------
    InputError
        If the item is of another system, or is a transfer that has no patch points.
    ConvergenceError
        If no trajectory is near, or every one passes under the surface of the Earth or the Moon.

    References
    ----------
    Canalias (2007).
    """
    seconds = Ephemeris(epoch, kernel=kernel).seconds
    guess = _patch_points_of(item, seconds, days, phases)
    if math.isfinite(guess.sun_angle) or math.isfinite(guess.anomaly):
        matches, _ = matching_epochs(guess.sun_angle, guess.anomaly, seconds, search_days, guess.system)
        seconds = float(matches[0])
    reach_days = float(np.abs(guess.nodes[:, 0]).max()) + EPHEMERIS_MARGIN_DAYS
    shooting = EphemerisShooting(Ephemeris(epoch_text(seconds), kernel=kernel, reach_days=reach_days), guess)

    first = _solved(shooting, shooting.guess, burn=None)
    if not first.error <= TOLERANCE:
        advice = "; one may be for fewer days" if isinstance(item, Orbit | Torus) else ""
        raise ConvergenceError(
            f"no trajectory of the ephemeris is near this one: the gaps stay at {first.error:.1e}{advice}"
        )
    found = _with_shrinking_burn(shooting, first) if guess.burn > 0 else [first]
    if guess.perigee:
        found = [_from_perigee(each) for each in found]
    clear = [each for each in found if _clears_both_bodies(each)]
    if not clear:
        raise ConvergenceError(
            "in the ephemeris, this trajectory passes under the surface of the Earth or the Moon"
        )
    return clear


def _patch_points_of(
    item: object, seconds: float, days: float | None, phases: Sequence[float] | None
) -> PatchPoints:
    """Check the arguments of `refine`, and make its first guess."""
    if isinstance(item, Orbit | Torus):
        system_of(item.model)  # any other system may have no unit of time
        days = _checked_days(item, days)
        return patch_points_on_source(item, _checked_angles(item, phases), seconds, days)
    if not isinstance(item, Connection | Transfer | PatchPoints):
        raise InputError(
            "an orbit, a torus, a connection, or one of a search's transfers, as transfers[row], "
            f"can be refined, not {type(item).__name__}"
        )
    if days is not None or phases is not None:
        raise InputError(
            "days and phases are for an orbit or a torus; a connection or a transfer has its own"
        )
    if isinstance(item, Connection):
        return patch_points_on_connection(item)
    return item.patch_points if isinstance(item, Transfer) else item


def _checked_days(source: Orbit | Torus, days: float | None) -> float:
    """Check for how long a user asks to follow an orbit or a torus, or give the default."""
    if days is None:
        days = min(source.model.days(_DEFAULT_PERIODS * source.period), MAX_REFINED_DAYS)
    days = number("days", days, positive=True)
    if days > MAX_REFINED_DAYS:
        raise InputError(f"days is over the limit of {MAX_REFINED_DAYS}")
    return days


def _checked_angles(source: Orbit | Torus, phases: Sequence[float] | None) -> np.ndarray:
    """Check a user's phases, and fill them up with zeros to one for each angle of the source."""
    count = len(source.frequencies) if isinstance(source, Torus) else 1
    given = [] if phases is None else [number("phases", each) for each in np.atleast_1d(phases)]
    if len(given) > count:
        raise InputError(f"{source!r} has {count} of these phases, not {len(given)}")
    angles = np.zeros(count)
    angles[: len(given)] = given
    return angles


def _solved(shooting: EphemerisShooting, nodes: np.ndarray, burn: np.ndarray | None) -> Refined:
    """Correct these nodes, with this burn or else with any. The result's `error` says whether that succeeded."""
    nodes, error = shooting.solve(nodes, burn)
    if burn is None:
        burn = shooting.burn_of(nodes)
    drift = float(np.linalg.norm((nodes - shooting.guess)[:, :3], axis=1).max())
    return Refined(shooting.model, shooting.times, nodes, shooting.burn_node, burn, error, drift)


def _with_shrinking_burn(shooting: EphemerisShooting, first: Refined) -> list[Refined]:
    """List a trajectory, and after it those with ever smaller shares of its burn."""
    found = [first]
    share = 1.0
    step = _FIRST_SHRINK_STEP
    while share > 0 and step > _MIN_SHRINK_STEP:
        next_share = share - step if share - step > _MIN_BURN_SHARE else 0.0
        trial = _solved(shooting, found[-1].nodes, first.burn * next_share)
        if trial.error <= TOLERANCE:
            found.append(trial)
            share = next_share
        else:
            step /= _SHRINK_STEP_DIVISOR
    return found


def _from_perigee(trajectory: Refined) -> Refined:
    """Extend a trajectory back to the perigee before its first node."""
    perigee = events.apsis((0, 0, 0), direction=1, stop_after=1)
    arc = trajectory.model.flow.propagate(
        trajectory.nodes[0], -_MAX_PERIGEE_TIME, start=trajectory.times[0], events=[perigee]
    )
    return replace(
        trajectory,
        times=np.append(arc.time, trajectory.times),
        nodes=np.vstack([arc.states, trajectory.nodes]),
        burn_node=trajectory.burn_node + 1,
    )


def _clears_both_bodies(trajectory: Refined) -> bool:
    """Tell whether a trajectory stays above the surfaces of the Earth and the Moon."""
    system = SYSTEMS["earth-moon"]
    return (
        trajectory.closest_earth_km > system.primary_radius_km
        and trajectory.closest_moon_km > system.secondary_radius_km
    )
