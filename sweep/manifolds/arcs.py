"""Following the arcs of a manifold to a section, an impact, an escape or a time limit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from torusweep.errors import InputError, number, whole_number
from torusweep.kernels import events
from torusweep.kernels.flow import TOLERANCE
from torusweep.kernels.integration.integrator import Status
from torusweep.manifolds.sections import Section
from torusweep.models import contact
from torusweep.models.model import Model

if TYPE_CHECKING:
    from torusweep.manifolds.manifold import Manifold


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
            section and section.within(manifold.model),
            cuts,
            duration,
            None if escape in (None, math.inf) else number("escape", escape, positive=True),
        )


@dataclass(frozen=True)
class ManifoldArcs:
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
            self.starts, self.times, fractions=fractions, **self.manifold.forcing_phases(self.points)
        ).sampled_states


def shoot(
    manifold: Manifold,
    points: np.ndarray,
    bounds: Bounds,
    tangents: bool = False,
    errors: np.ndarray | float = 0.0,
) -> ManifoldArcs:
    model, section, bodies = manifold.model, bounds.section, manifold.model.bodies
    stops = [contact.stopping_event(model, body) for body in bodies]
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
    # Where a body's stop is not its surface, its entries lead to the contact. They come last, and stop nothing.
    searched = [body for body in bodies if not contact.is_quadric(model, body)]
    entries = [contact.entry_event(model, body, manifold.direction) for body in searched]
    when = manifold.forcing_phases(points)
    starts, start_tangents = manifold.starts(points, tangents)
    starts[:, model.size // 2 :] *= 1 + errors
    duration = manifold.direction * bounds.duration
    flown = model.flow.propagate(
        starts,
        duration,
        stm=start_tangents if tangents else False,
        events=[*stops, *entries],
        tolerance=bounds.tolerance,
        **when,
    )
    hits, count = flown.hits, len(points)
    last_event = np.zeros(count, int)
    stopping = hits.event < len(stops)
    last_event[hits.trajectory[stopping]] = hits.event[stopping]
    stopped = flown.status == Status.STOPPED_BY_EVENT
    outcome = np.where(
        stopped,
        np.array([*fates, ""])[last_event],
        np.where(flown.status == Status.FINISHED, "time", "failed"),
    )
    outcome = outcome.astype("U7")
    names = np.array([*(body.name for body in bodies), "", ""])[np.where(stopped, last_event, -1)]
    ends, times = flown.states.copy(), flown.time.copy()
    for entry, body in enumerate(searched, start=len(stops)):
        contact_times, contacts = contact.first_contacts(model, body, starts, flown, entry, **when)
        sooner = np.abs(contact_times) <= np.abs(times)
        ends[sooner] = contacts[sooner]
        times[sooner] = contact_times[sooner]
        outcome[sooner] = "impact"
        names[sooner] = body.name

    shape = (count, bounds.cuts if section else 0)
    crossings, crossing_times = np.full((*shape, starts.shape[1]), np.nan), np.full(shape, np.nan)
    slopes = np.full((*crossings.shape, manifold.dimension * tangents), np.nan)
    if section:
        in_flight = (np.abs(hits.time) >= bounds.after) & (
            np.abs(hits.time) <= np.abs(times[hits.trajectory])
        )
        kept = np.flatnonzero((hits.event == len(stops) - 1) & section.counts(hits.states) & in_flight)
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
        inside = contact.clearance(model, body, starts, **when) < 0
        ends[inside], times[inside], outcome[inside], names[inside] = starts[inside], 0.0, "buried", body.name
        crossings[inside], crossing_times[inside] = np.nan, np.nan
    return ManifoldArcs(
        manifold, points, starts, ends, times, outcome, names, crossings, crossing_times, slopes
    )


def _along_the_section(
    model: Model, section: Section, states: np.ndarray, tangents: np.ndarray
) -> np.ndarray:
    """Neighbours reach the section a little earlier or later."""
    velocities, gradients = model.flow.field(states), section.linearised(states)[1]
    delays = (gradients[:, None] @ tangents) / (gradients * velocities).sum(axis=1)[:, None, None]
    return tangents - velocities[..., None] * delays
