"""A trajectory from one orbit or torus to another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from torusweep.connecting.layout import SEGMENTS
from torusweep.errors import whole_number
from torusweep.kernels import events
from torusweep.models.contact import touches
from torusweep.models.model import Model


@dataclass(frozen=True, eq=False)
class Connection:
    """`waypoints` run from the departure's step-off to the section, and again from the section to the arrival's
    step-off.

    They are at equal times on each side. `error` is the largest gap left between their segments or at the
    section, in the max norm. `phases` are θ0 and θ1 at each end, and `sides` say which halves of the manifolds.
    In a near miss, the velocity jumps by `dv` on the section.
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
        """On the section, before any burn."""
        return self.waypoints[SEGMENTS]

    @property
    def dv(self) -> float:
        return float(np.linalg.norm(self.waypoints[SEGMENTS + 1, 3:] - self.state[3:])) * self.near_miss

    @property
    def dv_mps(self) -> float:
        return self.dv * self.model.speed_mps if self.near_miss else 0.0

    @property
    def flight_time(self) -> float:
        return self.departure_time + self.arrival_time

    @property
    def flight_days(self) -> float:
        return self.model.days(self.flight_time)

    @cached_property
    def loops(self) -> int:
        """Whole turns about the smaller body, as Canalias (2007) counts them from the crossings of x = 1 - mu."""
        level, (starts, spans) = self.model.secondary.position[0], self._segments
        hits = self.model.flow.propagate(
            starts, spans, events=[events.plane([1], level)], tolerance=1e-12
        ).hits
        # One on the section itself may be seen from both sides, or from neither.
        apart = np.abs(hits.states - self.state)[:, :3].max(axis=1) > 1e-8
        return (int(apart.sum()) + int(abs(self.state[0] - level) < 1e-8)) // 2

    @cached_property
    def jacobi(self) -> float:
        return float(self.model.jacobi(self.state))

    @property
    def _segments(self) -> tuple[np.ndarray, np.ndarray]:
        """The start and the span of each, in order."""
        spans = np.repeat([self.departure_time, self.arrival_time], SEGMENTS) / SEGMENTS
        return np.delete(self.waypoints, [SEGMENTS, -1], axis=0), spans

    @cached_property
    def periapsis(self) -> float:
        """The closest approach to the smaller body's centre."""
        centre = self.model.secondary.position
        hits = self.model.flow.propagate(
            *self._segments, events=[events.apsis(centre, direction=1)], tolerance=1e-12
        ).hits
        return float(np.linalg.norm(np.vstack([hits.states, self.waypoints])[:, :3] - centre, axis=1).min())

    @property
    def periapsis_km(self) -> float:
        return self.periapsis * self.model.length_km

    @property
    def impacts(self) -> bool:
        """Whether it passes under the surface of the smaller body."""
        model, body = self.model, self.model.secondary
        if not model.bodies or self.periapsis >= model.surface(body).outer_radius:
            return False
        return not body.axes_km or touches(model, body, *self._segments)

    def trajectory(self, samples: int = 800) -> tuple[np.ndarray, np.ndarray]:
        """The times, with the section at zero, and the states of the whole flight."""
        starts, spans = self._segments
        fractions = np.linspace(0, 1, -(-whole_number("samples", samples) // len(spans)) + 1)
        states = self.model.flow.propagate(starts, spans, fractions=fractions).sampled_states
        times = (np.cumsum(spans) - spans - self.departure_time)[:, None] + spans[:, None] * fractions
        return np.append(times[:, :-1], times[-1, -1]), np.vstack([*states[:, :-1], states[-1, -1]])

    def __repr__(self) -> str:
        name = f"near miss, dv {self.dv:.2e}" if self.near_miss else "connection"
        flight = f"jacobi {self.jacobi:.9g}, time {self.flight_time:.5g}"
        return f"<{name}: cuts {self.cuts}, {flight}, error {self.error:.0e}>"
