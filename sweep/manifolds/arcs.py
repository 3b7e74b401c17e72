"""Following the arcs of a manifold to a section, an impact, an escape or a time limit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from torusweep.errors import InputError, number, whole_number
from torusweep.kernels import events
from torusweep.kernels.flow import TOLERANCE
from torusweep.kernels.integrator import Status
from torusweep.manifolds.sections import Section
from torusweep.models.model import Body, Model, hill_radius
from torusweep.orbits.loop import bodies_of

if TYPE_CHECKING:
    from torusweep.manifolds.manifold import Manifold

# In Hill radii, the size given to a body whose own is not known.
_POINT = 1e-3


def radius_of(model: Model, body: Body) -> float:
    radius = body.radius_km / model.length_km
    return _POINT * hill_radius(model) if math.isnan(radius) else radius


@dataclass(frozen=True)
class Bounds:
    """Where arcs end."""

    section: Section | None
    cuts: int
    duration: float
    escape: float | None
    tolerance: float = TOLERANCE

    @classmethod
    def checked(
        cls,
        manifold: Manifold,
        section: Section | None,
        cuts: int,
        duration: float | None,
        escape: float | None,
    ) -> Bounds:
        if not isinstance(section, Section | None):
            raise InputError(f"section must be a torusweep.Section, not {section!r}")
        cuts = whole_number("cuts", cuts)
        enough = 1.5 * manifold.leaving_time + 2 * math.pi + 1.5 * cuts
        duration = enough if duration is None else number("duration", duration, positive=True)
        return cls(
            section, cuts, duration, None if escape is None else number("escape", escape, positive=True)
        )


@dataclass(frozen=True)
class Arcs:
    """One row for each arc. Times are from the step-off, and negative on a stable manifold.

    `fates` are "section", "impact", "escape", "time", "buried" or "failed"; `bodies` name what was hit.
    `crossings`, of shape (arcs, cuts, 6), and `crossing_times` are NaN where an arc ended first.
    """

    manifold: Manifold
    points: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    times: np.ndarray
    fates: np.ndarray
    bodies: np.ndarray
    crossings: np.ndarray
    crossing_times: np.ndarray
    #: The derivatives of each crossing by lap and angle, if they were asked for.
    tangents: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    @property
    def phases(self) -> np.ndarray:
        return self.manifold.phases(self.points)

    def trajectories(self, samples: int = 200) -> np.ndarray:
        """States of shape (arcs, samples + 1, 6), at equal times from each step-off to its end."""
        fractions = np.linspace(0, 1, samples + 1)
        return self.manifold.model.flow.propagate(self.starts, self.times, fractions=fractions).sampled_states


def shoot(manifold: Manifold, points: np.ndarray, bounds: Bounds, tangents: bool = False) -> Arcs:
    model, section, bodies = manifold.model, bounds.section, bodies_of(manifold.model)
    stops = [events.impact(body.position, radius_of(model, body)) for body in bodies]
    fates = ["impact"] * len(bodies)
    if bounds.escape:
        stops, fates = [*stops, events.impact(model.secondary.position, bounds.escape)], [*fates, "escape"]
    if section:
        # The other half of a half-plane is crossed too, any number of times.
        stops, fates = (
            [*stops, replace(section.event, stop_after=0 if section.half else bounds.cuts)],
            [*fates, "section"],
        )
    starts, start_tangents = manifold.starts(points, tangents)
    duration = manifold.direction * bounds.duration
    flown = model.flow.propagate(
        starts, duration, stm=start_tangents if tangents else False, events=stops, tolerance=bounds.tolerance
    )
    hits, count = flown.hits, len(points)
    last_event = np.zeros(count, int)
    last_event[hits.trajectory] = hits.event
    stopped = flown.status == Status.STOPPED_BY_EVENT
    outcome = np.where(
        stopped, np.array(fates)[last_event], np.where(flown.status == Status.FINISHED, "time", "failed")
    )
    names = np.array([*(body.name for body in bodies), "", ""])[np.where(stopped, last_event, -1)]
    ends, times = flown.states.copy(), flown.time.copy()

    shape = (count, bounds.cuts if section else 0)
    crossings, crossing_times = np.full((*shape, starts.shape[1]), np.nan), np.full(shape, np.nan)
    slopes = np.full((*crossings.shape, manifold.dimension * tangents), np.nan)
    if section:
        kept = np.flatnonzero((hits.event == len(stops) - 1) & section.counts(hits.states))
        order = np.arange(len(kept)) - np.searchsorted(hits.trajectory[kept], hits.trajectory[kept])
        kept, order = kept[order < bounds.cuts], order[order < bounds.cuts]
        at = hits.trajectory[kept], order
        crossings[at], crossing_times[at] = hits.states[kept], hits.time[kept]
        if tangents:
            slopes[at] = _along_the_section(model, section, hits.states[kept], hits.stms[kept])
        done = np.isfinite(crossing_times[:, -1])
        ends[done], times[done], outcome[done], names[done] = (
            crossings[done, -1],
            crossing_times[done, -1],
            "section",
            "",
        )
    # A source that dips under a surface has starts inside the body.
    for body in bodies:
        inside = np.linalg.norm(starts[:, : len(body.position)] - body.position, axis=1) < radius_of(
            model, body
        )
        ends[inside], times[inside], outcome[inside], names[inside] = starts[inside], 0.0, "buried", body.name
        crossings[inside], crossing_times[inside] = np.nan, np.nan
    return Arcs(manifold, points, starts, ends, times, outcome, names, crossings, crossing_times, slopes)


def _along_the_section(
    model: Model, section: Section, states: np.ndarray, tangents: np.ndarray
) -> np.ndarray:
    """Neighbours reach the section a little earlier or later."""
    velocities, gradients = model.flow.field(states), section.linearised(states)[1]
    delays = (gradients[:, None] @ tangents) / (gradients * velocities).sum(axis=1)[:, None, None]
    return tangents - velocities[..., None] * delays
