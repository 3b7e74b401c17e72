"""A trajectory from one orbit or torus to another."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from torusweep.connecting.layout import SEGMENTS
from torusweep.errors import whole_number
from torusweep.kernels import events
from torusweep.models.contact import touches
from torusweep.models.model import Model

#: The integrator's tolerance for finding events, which need be no more exact than the connection's gaps.
_EVENT_TOLERANCE = 1e-12
#: A crossing this near the state on the section is that state. It is ten times the largest gap allowed.
_SAME_POSITION = 1e-8


@dataclass(frozen=True, eq=False)
class Connection:
    """A homoclinic or heteroclinic trajectory between two orbits or tori, or a near miss with one burn.

    It runs along the departure's unstable manifold to a section, and on along the arrival's stable manifold.

    Attributes
    ----------
    model : Model
        The model that it flies in.
    waypoints : ndarray of shape (10, 6)
        Nondimensional states: five at equal times from the departure's step-off to the section, and five from the
        section to the arrival's step-off.
    departure_time, arrival_time : float
        The nondimensional times of flight before and after the section.
    cuts : pair of int
        Which crossing of the section it is, counted from each end.
    periods : pair of float
        The nondimensional periods of the departure and the arrival.
    phases : ndarray of shape (2, 2)
        The angles θ0 and θ1 of the step-off at each end, in radians. An orbit's θ1 is NaN.
    sides : pair of int
        The half of each manifold: 1 heads towards the smaller body at phase zero, and -1 away.
    error : float
        The largest gap left between the waypoints' segments or at the section, in the max norm.
    near_miss : bool, default False
        Whether the velocity jumps on the section, by `dv`.
    """

    model: Model
    waypoints: np.ndarray
    departure_time: float
    arrival_time: float
    cuts: tuple[int, int]
    periods: tuple[float, float]
    phases: np.ndarray
    sides: tuple[int, int]
    error: float
    near_miss: bool = False

    @property
    def state(self) -> np.ndarray:
        """The nondimensional state on the section, before any burn."""
        return self.waypoints[SEGMENTS]

    @property
    def dv(self) -> float:
        """The nondimensional size of the burn on the section, which is zero unless it is a near miss."""
        if not self.near_miss:
            return 0.0
        return float(np.linalg.norm(self.waypoints[SEGMENTS + 1, 3:] - self.state[3:]))

    @property
    def dv_mps(self) -> float:
        """The size of the burn on the section, in m/s."""
        return self.dv * self.model.speed_mps if self.near_miss else 0.0

    @property
    def flight_time(self) -> float:
        """The nondimensional time from one step-off to the other."""
        return self.departure_time + self.arrival_time

    @property
    def flight_days(self) -> float:
        """The time from one step-off to the other, in days."""
        return self.model.days(self.flight_time)

    @cached_property
    def loops(self) -> int:
        """The whole turns about the smaller body, as Canalias (2007) counts them from the crossings of x = 1 - mu."""
        level = self.model.secondary.position[0]
        crossings = self._states_at(events.plane([1], level))
        # One on the section itself may be seen from both sides, or from neither.
        elsewhere = np.abs(crossings - self.state)[:, :3].max(axis=1) > _SAME_POSITION
        count = int(elsewhere.sum())
        if abs(self.state[0] - level) < _SAME_POSITION:
            count += 1
        return count // 2

    @cached_property
    def jacobi(self) -> float:
        """The Jacobi constant, before any burn."""
        return float(self.model.jacobi(self.state))

    @cached_property
    def periapsis(self) -> float:
        """The nondimensional distance of closest approach to the smaller body's centre."""
        centre = self.model.secondary.position
        candidates = np.vstack([self._states_at(events.apsis(centre, direction=1)), self.waypoints])
        return float(np.linalg.norm(candidates[:, :3] - centre, axis=1).min())

    @property
    def periapsis_km(self) -> float:
        """The distance of closest approach to the smaller body's centre, in km."""
        return self.periapsis * self.model.length_km

    @property
    def impacts(self) -> bool:
        """Whether it passes under the surface of the smaller body."""
        model = self.model
        body = model.secondary
        if not model.bodies or self.periapsis >= model.surface(body).outer_radius:
            return False
        is_sphere = not body.axes_km
        return is_sphere or touches(model, body, *self._segments)

    def trajectory(self, samples: int = 800) -> tuple[np.ndarray, np.ndarray]:
        """Sample the whole flight, from one step-off to the other.

        Parameters
        ----------
        samples : int, default 800
            The least number of intervals. Each of the segments between waypoints gets an equal share.

        Returns
        -------
        times : ndarray of shape (n,)
            The nondimensional times, with the section at zero.
        states : ndarray of shape (n, 6)
            The nondimensional states.
        """
        starts, spans = self._segments
        intervals = math.ceil(whole_number("samples", samples) / len(spans))
        fractions = np.linspace(0, 1, intervals + 1)
        states = self.model.flow.propagate(starts, spans, fractions=fractions).sampled_states
        start_times = np.cumsum(spans) - spans - self.departure_time
        times = start_times[:, None] + spans[:, None] * fractions
        return np.append(times[:, :-1], times[-1, -1]), np.vstack([*states[:, :-1], states[-1, -1]])

    @property
    def _segments(self) -> tuple[np.ndarray, np.ndarray]:
        """The first state and the duration of each segment, in order."""
        spans = np.repeat([self.departure_time, self.arrival_time], SEGMENTS) / SEGMENTS
        return np.delete(self.waypoints, [SEGMENTS, -1], axis=0), spans

    def _states_at(self, event: events.Event) -> np.ndarray:
        """Find the states along the flight at which an event occurs."""
        return self.model.flow.propagate(
            *self._segments, events=[event], tolerance=_EVENT_TOLERANCE
        ).hits.states

    def __repr__(self) -> str:
        name = f"near miss, dv {self.dv:.2e}" if self.near_miss else "connection"
        flight = f"jacobi {self.jacobi:.9g}, time {self.flight_time:.5g}"
        return f"<{name}: cuts {self.cuts}, {flight}, error {self.error:.0e}>"
