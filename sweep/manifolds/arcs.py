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
from torusweep.models.model import Body, Model

if TYPE_CHECKING:
    from torusweep.manifolds.manifold import Manifold

# In Hill radii, the size given to a body whose own is not known.
_POINT = 1e-3


def radius_of(model: Model, body: Body) -> float:
    radius = body.radius_km / model.length_km
    return _POINT * model.hill_radius if math.isnan(radius) else radius


def surface_of(model: Model, body: Body) -> events.Event:
    """Its value is negative inside."""
    axes = (
        np.divide(body.axes_km, model.length_km)
        if body.axes_km
        else [radius_of(model, body)] * len(body.position)
    )
    terms = [(float(axes[0] / axis) ** 2, k, k) for k, axis in enumerate(axes)]
    return events.Event((*terms, (-float(axes[0] ** 2), events.ONE, events.ONE)), body.position, 0, 1)


def scattered(
    points: np.ndarray, axes: int, error: float, draws: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each point `draws` times, and the relative errors of its velocity (Villegas Pinto 2022)."""
    points = np.repeat(points, whole_number("draws", draws), axis=0)
    noise = np.random.default_rng(whole_number("seed", seed, 0)).standard_normal((len(points), axes))
    return points, number("velocity_error", error) * noise


@dataclass(frozen=True)
class Bounds:
    """Where arcs end."""

    section: Section | None
    cuts: int
    duration: float
    escape: float | None
    tolerance: float = TOLERANCE
    #: Crossings in this first stretch of time do not count.
    after: float = 0.0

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
        enough = (
            1.5 * manifold.leaving_time
            + (2 * math.pi + 1.5 * cuts) * manifold.model.hill_radius / manifold.model.hill_speed
        )
        duration = enough if duration is None else number("duration", duration, positive=True)
        return cls(
            section,
            cuts,
            duration,
            None if escape in (None, math.inf) else number("escape", escape, positive=True),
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
        fractions = np.linspace(0, 1, whole_number("samples", samples) + 1)
        return self.manifold.model.flow.propagate(
            self.starts, self.times, fractions=fractions, **self.manifold.timing(self.points)
        ).sampled_states


def shoot(
    manifold: Manifold,
    points: np.ndarray,
    bounds: Bounds,
    tangents: bool = False,
    errors: np.ndarray | float = 0.0,
) -> Arcs:
    model, section, bodies = manifold.model, bounds.section, manifold.model.bodies
    stops = [surface_of(model, body) for body in bodies]
    fates = ["impact"] * len(bodies)
    if bounds.escape:
        stops, fates = (
            [
                *stops,
                replace(events.impact(model.secondary.position, bounds.escape), direction=manifold.direction),
            ],
            [*fates, "escape"],
        )
    if section:
        # The other half of a half-plane is crossed too, any number of times.
        stops, fates = (
            [*stops, replace(section.event, stop_after=0 if section.half or bounds.after else bounds.cuts)],
            [*fates, "section"],
        )
    starts, start_tangents = manifold.starts(points, tangents)
    starts[:, model.size // 2 :] *= 1 + errors
    duration = manifold.direction * bounds.duration
    flown = model.flow.propagate(
        starts,
        duration,
        stm=start_tangents if tangents else False,
        events=stops,
        tolerance=bounds.tolerance,
        **manifold.timing(points),
    )
    hits, count = flown.hits, len(points)
    last_event = np.zeros(count, int)
    last_event[hits.trajectory] = hits.event
    stopped = flown.status == Status.STOPPED_BY_EVENT
    outcome = np.where(
        stopped,
        np.array([*fates, ""])[last_event],
        np.where(flown.status == Status.FINISHED, "time", "failed"),
    )
    outcome = outcome.astype("U7")
    names = np.array([*(body.name for body in bodies), "", ""])[np.where(stopped, last_event, -1)]
    ends, times = flown.states.copy(), flown.time.copy()

    shape = (count, bounds.cuts if section else 0)
    crossings, crossing_times = np.full((*shape, starts.shape[1]), np.nan), np.full(shape, np.nan)
    slopes = np.full((*crossings.shape, manifold.dimension * tangents), np.nan)
    if section:
        kept = np.flatnonzero(
            (hits.event == len(stops) - 1) & section.counts(hits.states) & (np.abs(hits.time) >= bounds.after)
        )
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
    for body, surface in zip(bodies, stops, strict=False):
        inside = Section(surface).linearised(starts)[0] < 0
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
