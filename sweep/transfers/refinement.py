"""Multiple shooting of least norm in the ephemeris, and the shrinking of a burn (Canalias 2007)."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torusweep.connecting.connection import Connection
from torusweep.errors import ConvergenceError, InputError, number
from torusweep.kernels import events
from torusweep.models.ephemeris import Ephemeris
from torusweep.models.epochs import epoch_text
from torusweep.models.frames import from_pulsating, orbit_axes, turned
from torusweep.models.systems import SYSTEMS
from torusweep.numerics.least_norm import least_norm
from torusweep.orbits.orbit import Orbit
from torusweep.tori.torus import Torus
from torusweep.transfers.analytic_ephemeris import lunar_angles, matching_epochs, planet_anomaly
from torusweep.transfers.conics import Elements
from torusweep.transfers.guesses import (
    along_connection,
    in_step,
    on_source,
    system_of,
    timing_at,
)
from torusweep.transfers.patch_points import PatchPoints
from torusweep.transfers.transfer import Transfer

#: The largest gap, in Earth-Moon units: 40 cm and a thousandth of a millimetre a second.
TOLERANCE = 1e-9
MAX_DAYS = 4000
_SUN_EARTH_UNITS = (
    SYSTEMS["sun-earth"].length_km
    / Ephemeris.length_km
    * np.repeat([1, Ephemeris.time_s / SYSTEMS["sun-earth"].time_s], 3)
)
_FIRST_SHARE, _LEAST_SHARE = 0.25, 0.05
_NEARLY, _UNDAMPED_STEPS = 1e-4, 12


@dataclass(frozen=True, eq=False)
class Refined:
    """A trajectory in the ephemeris `model`, as its `nodes` at `times`, with `burn` added just before the node
    `burn_node`.

    `drift` is how far any node has moved from the guess.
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
        """Of time zero."""
        return epoch_text(self.model.seconds)

    @property
    def dv_mps(self) -> float:
        return float(np.linalg.norm(self.burn)) * self.model.speed_mps

    @property
    def flight_days(self) -> float:
        return self.model.days(float(self.times[-1] - self.times[0]))

    @property
    def drift_km(self) -> float:
        return self.drift * self.model.length_km

    @property
    def closest_earth_km(self) -> float:
        """To its centre."""
        return self._closest[0]

    @property
    def closest_moon_km(self) -> float:
        return self._closest[1]

    @cached_property
    def _closest(self) -> list[float]:
        return (self.samples(0.03)[2].min(axis=0) * self.model.length_km).tolist()

    def states(self, times: ArrayLike) -> np.ndarray:
        """At any times from the first node's to the last's."""
        times, (first, last) = np.asarray(times, float), self.times[[0, -1]]
        if not ((first - 1e-9 <= times) & (times <= last + 1e-9)).all():
            raise InputError(
                f"this trajectory's times are from {first:.9g} to {last:.9g}, in the model's unit"
            )
        node = (np.searchsorted(self.times, times, "right") - 1).clip(0, len(self.times) - 2)
        return self.model.flow.propagate(
            self.nodes[node], times - self.times[node], start=self.times[node]
        ).states

    def samples(self, radians: float = 0.05) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Times, states, and distances from the Earth and the Moon: at the nodes, and so often that no step
        turns further about either."""
        model, times, states = self.model, self.times, self.nodes

        def distances(times: np.ndarray, states: np.ndarray) -> np.ndarray:
            return np.linalg.norm([states[:, :3], (states - model.moon_and_sun(times)[0])[:, :3]], axis=2).T

        apart, gms = (
            distances(times, states),
            np.array([model.parameters[name] for name in ("earth", "moon")]),
        )
        for _ in range(16):
            rates = np.maximum(np.sqrt(2 * apart**-3 @ gms), 0.3)
            if not len(long := np.flatnonzero(np.diff(times) * np.maximum(rates[1:], rates[:-1]) > radians)):
                break
            arcs = model.flow.propagate(
                states[long], np.diff(times)[long] / 2, start=times[long], tolerance=1e-13
            )
            new = arcs.time, arcs.states, distances(arcs.time, arcs.states)
            times, states, apart = (
                np.insert(old, long + 1, each, axis=0)
                for old, each in zip((times, states, apart), new, strict=True)
            )
        return times, states, apart

    def __repr__(self) -> str:
        cost = f"{self.flight_days:.1f} days, {self.dv_mps:.2f} m/s"
        return f"<trajectory at {self.epoch}: {cost}, error {self.error:.0e}>"


def refine(
    item: Orbit | Torus | Connection | Transfer | PatchPoints,
    epoch: str | date,
    *,
    days: float | None = None,
    phases: Sequence[float] | None = None,
    search_days: float = 16.0,
    kernel: str | os.PathLike[str] | None = None,
) -> list[Refined]:
    """A continuous trajectory near `item` at this epoch, and then others with ever less of any burn. The last
    is the cheapest.

    An orbit or a torus is followed for `days`, by default five periods, from its `phases` θ0, θ1, ..., by default
    zero. The epoch sets those that are the Sun's or the Moon's. For a transfer, the epoch itself moves to their
    best match within `search_days`. `kernel` is an SPK file, by default DE421.
    """
    seconds = Ephemeris(epoch, kernel=kernel).seconds
    if isinstance(item, Orbit | Torus):
        course = _stay(item, seconds, days, phases)
    elif not isinstance(item, Connection | Transfer | PatchPoints):
        raise InputError(
            "an orbit, a torus, a connection, or one of a search's transfers, as [row] or course(row), "
            f"can be refined, not {type(item).__name__}"
        )
    elif days is not None or phases is not None:
        raise InputError(
            "days and phases are for an orbit or a torus; a connection or a transfer has its own"
        )
    elif isinstance(item, Transfer):
        course = item.patch_points
    else:
        course = item if isinstance(item, PatchPoints) else along_connection(item)
    if math.isfinite(course.sun_angle) or math.isfinite(course.anomaly):
        matches, _ = matching_epochs(course.sun_angle, course.anomaly, seconds, search_days, course.system)
        seconds = float(matches[0])
    model = Ephemeris(
        epoch_text(seconds), kernel=kernel, reach_days=float(np.abs(course.nodes[:, 0]).max()) + 10
    )
    shooting = _Shooting(model, course)
    found = [shooting.solve(shooting.guess, None)]
    if not found[0].error <= TOLERANCE:
        raise ConvergenceError(
            f"no trajectory of the ephemeris is near this one: the gaps stay at {found[0].error:.1e}"
            + "; one may be for fewer days" * isinstance(item, Orbit | Torus)
        )
    left, share = 1.0, _FIRST_SHARE
    while course.burn > 0 and left > 0 and share > _LEAST_SHARE:
        rest = left - share if left - share > 1e-6 else 0.0
        trial = shooting.solve(found[-1].nodes, found[0].burn * rest)
        if trial.error <= TOLERANCE:
            found, left = [*found, trial], rest
        else:
            share /= 3
    clear = (
        [each for each in map(_from_perigee, found) if _is_clear(each)]
        if course.perigee
        else list(filter(_is_clear, found))
    )
    if not clear:
        raise ConvergenceError(
            "in the ephemeris, this trajectory passes under the surface of the Earth or the Moon"
        )
    return clear


def _stay(
    source: Orbit | Torus, seconds: float, days: float | None, phases: Sequence[float] | None
) -> PatchPoints:
    system_of(source.model)
    days = min(source.model.days(5 * source.period), MAX_DAYS) if days is None else days
    if number("days", days, positive=True) > MAX_DAYS:
        raise InputError(f"days is over the limit of {MAX_DAYS}")
    angles = np.zeros(len(source.frequencies) if isinstance(source, Torus) else 1)
    given = [] if phases is None else [number("phases", each) for each in np.atleast_1d(phases)]
    if len(given) > len(angles):
        raise InputError(f"{source!r} has {len(angles)} of these phases, not {len(given)}")
    angles[: len(given)] = given
    if isinstance(source, Torus) and source.forcing_angles:
        if system_of(source.model) == "earth-moon":
            sun_angle, anomaly = lunar_angles(seconds)
        else:
            sun_angle = np.array(0.0)
            anomaly = planet_anomaly("sun-earth", seconds)
        angles = in_step(source, angles, float(sun_angle), float(anomaly))
    model, mean = source.model, days / source.model.time_days
    when, duration = timing_at(source, angles) if isinstance(source, Torus) else {}, mean
    if model.eccentricity:
        from scipy.optimize import newton

        duration = newton(lambda t: model.mean_anomaly(t, **when) - model.mean_anomaly(**when) - mean, mean)
    return PatchPoints(on_source(source, angles.tolist(), float(duration)))


def _is_clear(found: Refined) -> bool:
    system = SYSTEMS["earth-moon"]
    return (
        found.closest_earth_km > system.primary_radius_km
        and found.closest_moon_km > system.secondary_radius_km
    )


def _from_perigee(found: Refined) -> Refined:
    perigee = events.apsis((0, 0, 0), direction=1, stop_after=1)
    arc = found.model.flow.propagate(found.nodes[0], -2.0, start=found.times[0], events=[perigee])
    times, nodes = np.append(arc.time, found.times), np.vstack([arc.states, found.nodes])
    return Refined(found.model, times, nodes, found.burn_node + 1, found.burn, found.error, found.drift)


class _Shooting:
    """The times are fixed, and the ends are free."""

    def __init__(self, model: Ephemeris, course: PatchPoints) -> None:
        self._model, self._burn, gm = model, course.burn, model.parameters
        self._times, frames, states = (
            course.nodes[:, 0] / model.time_days,
            course.nodes[:, 1],
            course.nodes[:, 2:],
        )
        moon, sun = model.moon_and_sun(self._times)
        share = gm["moon"] / (gm["earth"] + gm["moon"])
        centre, (first_moon, first_sun) = moon * share, model.moon_and_sun(0.0)
        choices = (
            moon + from_pulsating(states, moon, gm["earth"] + gm["moon"]),
            centre + from_pulsating(states, centre - sun, sum(gm.values())),
            turned(orbit_axes(first_moon), states),
            moon + turned(orbit_axes(first_moon), states),
            turned(orbit_axes(first_moon * share - first_sun), states * _SUN_EARTH_UNITS),
            turned(orbit_axes(centre - sun), states * _SUN_EARTH_UNITS),
        )
        self.guess = np.choose(frames.astype(int)[:, None], choices)
        self._perigee = None
        if course.perigee:
            # A node at perigee would be far too sensitive, so the next one keeps its osculating height.
            self._perigee = float(np.linalg.norm(self.guess[0, :3]))
            self._times, self.guess, self._burn = self._times[1:], self.guess[1:], self._burn - 1

    def solve(self, nodes: np.ndarray, burn: np.ndarray | None) -> Refined:
        """With this burn, or with any."""
        z, error = least_norm(
            lambda z: self._equations(z.reshape(-1, 6), burn), nodes.ravel(), 0.02 * TOLERANCE
        )
        nodes, node = z.reshape(-1, 6), self._burn
        if TOLERANCE < error < _NEARLY:
            nodes, error = self._undamped(nodes, burn) or (nodes, error)
        if burn is None:
            before = self._model.flow.propagate(
                nodes[:-1], np.diff(self._times), start=self._times[:-1]
            ).states
            burn = (nodes[node] - before[node - 1])[3:] * (node > 0)
        drift = float(np.linalg.norm((nodes - self.guess)[:, :3], axis=1).max())
        return Refined(self._model, self._times, nodes, node, burn, error, drift)

    def _undamped(self, nodes: np.ndarray, burn: np.ndarray | None) -> tuple[np.ndarray, float] | None:
        """Over many turns, the last gaps close only by a slide along the path, which first widens them."""
        from scipy.sparse.linalg import spsolve

        for _ in range(_UNDAMPED_STEPS):
            residual, matrix = self._equations(nodes, burn)
            if (error := float(np.abs(residual).max())) <= 0.2 * TOLERANCE:
                return nodes, error
            if not error < 1:
                break
            nodes = nodes - (matrix.T @ spsolve((matrix @ matrix.T).tocsc(), residual)).reshape(-1, 6)
        return None

    def _equations(self, nodes: np.ndarray, burn: np.ndarray | None) -> tuple[np.ndarray, Any]:
        from scipy import sparse

        arcs = self._model.flow.propagate(
            nodes[:-1],
            np.diff(self._times),
            start=self._times[:-1],
            stm=True,
            tolerance=1e-13,
            max_steps=3000,
        )
        gaps, count = arcs.states - nodes[1:], len(nodes) - 1
        if not arcs.finished:
            return np.full(1, np.nan), None
        matrix = sparse.bsr_array(
            (arcs.stms, np.arange(count), np.arange(count + 1)), shape=(6 * count, nodes.size)
        )
        matrix, kept = (matrix - sparse.eye_array(*matrix.shape, k=6)).tocsr(), np.ones(gaps.shape, bool)
        if self._burn > 0:
            kept[self._burn - 1, 3:] = burn is not None
            gaps[self._burn - 1, 3:] += 0.0 if burn is None else burn
        residual, matrix = gaps[kept], matrix[np.flatnonzero(kept)]
        if self._perigee is None:
            return residual, matrix
        heights = Elements.of(
            nodes[0] + 1e-6 * np.eye(6) * np.array([1, 0, -1])[:, None, None], self._model.parameters["earth"]
        ).periapsis
        row = sparse.csr_array(np.pad((heights[0] - heights[2]) / 2e-6, (0, nodes.size - 6))[None])
        return np.append(residual, heights[1, 0] - self._perigee), sparse.vstack([matrix, row]).tocsr()
