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
    from torusweep.kernels.flow import Propagation
    from torusweep.manifolds.manifold import Manifold

#: An arc is allowed this many times its manifold's `leaving_time` to depart, since that is only a linear estimate.
LEAVING_MARGIN = 1.5
#: The time allowed for each crossing, in units of the Hill radius over the Hill speed: about a quarter of a turn.
_TIME_PER_CUT = 1.5


def scattered(
    points: np.ndarray, axes: int, error: float, draws: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Repeat each point `draws` times, and draw relative errors for its velocity (Villegas Pinto 2022).

    The errors have `axes` components, each with the standard deviation `error`.
    """
    points = np.repeat(points, whole_number("draws", draws), axis=0)
    noise = np.random.default_rng(whole_number("seed", seed, 0)).standard_normal((len(points), axes))
    return points, number("velocity_error", error) * noise


@dataclass(frozen=True)
class Bounds:
    """Where arcs end: at the crossing number `cuts` of a section, after a time, or at a distance."""

    section: Section | None
    cuts: int
    duration: float
    #: The greatest distance from the smaller body, if there is one.
    escape: float | None
    #: The integrator's tolerance.
    tolerance: float = TOLERANCE
    #: Crossings before this time do not count.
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
        """Check a user's limits. The default duration is enough to depart, turn once, and make the crossings."""
        if not isinstance(section, Section | None):
            raise InputError(f"section must be a torusweep.Section, not {section!r}")
        model = manifold.model
        cuts = whole_number("cuts", cuts)
        if duration is None:
            crossing_time = (2 * math.pi + _TIME_PER_CUT * cuts) * model.hill_radius / model.hill_speed
            duration = LEAVING_MARGIN * manifold.leaving_time + crossing_time
        else:
            duration = number("duration", duration, positive=True)
        if section is not None:
            section = section.within(model)
        escape = None if escape in (None, math.inf) else number("escape", escape, positive=True)
        return cls(section, cuts, duration, escape)


@dataclass(frozen=True)
class ManifoldArcs:
    """The arcs of a manifold, with one row of each array for each arc.

    States and times are nondimensional. Times are from the step-off, and so negative on a stable manifold.

    Attributes
    ----------
    manifold : Manifold
        The manifold that they lie on.
    points : ndarray of shape (arcs, 3)
        The side, the phase along the orbit and the angle of each arc, as `Manifold` defines them.
    starts, ends : ndarray of shape (arcs, size)
        The states at the step-off, and where the arc ended.
    times : ndarray of shape (arcs,)
        The time at which it ended.
    fates : ndarray of str
        Why it ended: "section", "impact", "escape" or "time"; "buried" if it starts under a surface; or "failed" if
        it could not be integrated.
    bodies : ndarray of str
        The name of the body that it hit or started in, or else empty text.
    crossings : ndarray of shape (arcs, cuts, size)
        The states on the section. They are NaN where an arc ended first.
    crossing_times : ndarray of shape (arcs, cuts)
        The times of those crossings, with NaN in the same places.
    tangents : ndarray of shape (arcs, cuts, size, k)
        The derivatives of each crossing by the phase and, on a torus, the angle. Only searches for connections ask
        for them; otherwise k is zero.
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
    tangents: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    @property
    def phases(self) -> np.ndarray:
        """The angles θ0 and θ1 at which each arc steps off its source, in radians. An orbit's θ1 is NaN."""
        return self.manifold.phases(self.points)

    def trajectories(self, samples: int = 200) -> np.ndarray:
        """Sample each arc at equal times, from its step-off to its end.

        Parameters
        ----------
        samples : int, default 200
            The number of intervals.

        Returns
        -------
        ndarray of shape (arcs, samples + 1, size)
            The nondimensional states.
        """
        fractions = np.linspace(0, 1, whole_number("samples", samples) + 1)
        forcing = self.manifold.forcing_phases(self.points)
        flown = self.manifold.model.flow.propagate(self.starts, self.times, fractions=fractions, **forcing)
        return flown.sampled_states


def shoot(
    manifold: Manifold,
    points: np.ndarray,
    bounds: Bounds,
    *,
    tangents: bool = False,
    errors: np.ndarray | float = 0.0,
) -> ManifoldArcs:
    """Follow the arcs from these points of a manifold to their bounds.

    With `tangents`, the crossings' derivatives are found too. `errors` are relative errors of the starting velocities.
    """
    model = manifold.model
    section = bounds.section
    stops, stop_fates = _stopping_events(manifold, bounds)
    # Where a body's stop is not its surface, its entries lead to the contact. They come last, and stop nothing.
    irregular_bodies = [body for body in model.bodies if not contact.is_quadric(model, body)]
    entries = [contact.entry_event(model, body, manifold.direction) for body in irregular_bodies]

    forcing = manifold.forcing_phases(points)
    starts, start_tangents = manifold.starts(points, tangents=tangents)
    starts[:, model.size // 2 :] *= 1 + errors
    flown = model.flow.propagate(
        starts,
        manifold.direction * bounds.duration,
        stm=start_tangents if tangents else False,
        events=[*stops, *entries],
        tolerance=bounds.tolerance,
        **forcing,
    )
    fates, names = _fates(model, flown, stop_fates)
    ends = flown.states.copy()
    times = flown.time.copy()
    for entry, body in enumerate(irregular_bodies, start=len(stops)):
        contact_times, contacts = contact.first_contacts(model, body, starts, flown, entry, **forcing)
        sooner = np.abs(contact_times) <= np.abs(times)
        ends[sooner] = contacts[sooner]
        times[sooner] = contact_times[sooner]
        fates[sooner] = "impact"
        names[sooner] = body.name

    shape = (len(points), bounds.cuts if section else 0)
    crossings = np.full((*shape, starts.shape[1]), np.nan)
    crossing_times = np.full(shape, np.nan)
    slopes = np.full((*crossings.shape, manifold.dimension if tangents else 0), np.nan)
    if section:
        hits = flown.hits
        in_flight = (np.abs(hits.time) >= bounds.after) & (
            np.abs(hits.time) <= np.abs(times[hits.trajectory])
        )
        counted = np.flatnonzero((hits.event == len(stops) - 1) & section.counts(hits.states) & in_flight)
        # Hits are in the order of their arcs, so this numbers them along each.
        cut = np.arange(len(counted)) - np.searchsorted(hits.trajectory[counted], hits.trajectory[counted])
        kept = counted[cut < bounds.cuts]
        at = (hits.trajectory[kept], cut[cut < bounds.cuts])
        crossings[at] = hits.states[kept]
        crossing_times[at] = hits.time[kept]
        if tangents:
            slopes[at] = _along_the_section(model, section, hits.states[kept], hits.stms[kept])
        done = np.isfinite(crossing_times[:, -1])
        ends[done] = crossings[done, -1]
        times[done] = crossing_times[done, -1]
        fates[done] = "section"
        names[done] = ""

    # A source that dips under a surface has starts inside the body.
    for body in model.bodies:
        inside = contact.clearance(model, body, starts, **forcing) < 0
        ends[inside] = starts[inside]
        times[inside] = 0.0
        fates[inside] = "buried"
        names[inside] = body.name
        crossings[inside] = np.nan
        crossing_times[inside] = np.nan
    return ManifoldArcs(
        manifold, points, starts, ends, times, fates, names, crossings, crossing_times, slopes
    )


def _stopping_events(manifold: Manifold, bounds: Bounds) -> tuple[list[events.Event], list[str]]:
    """List the events that end an arc, and the fate that each stands for: bodies first, and the section last."""
    model = manifold.model
    stops = [contact.stopping_event(model, body) for body in model.bodies]
    fates = ["impact"] * len(stops)
    if bounds.escape:
        sphere = events.impact(model.secondary.position, bounds.escape)
        stops.append(replace(sphere, direction=manifold.direction))
        fates.append("escape")
    if bounds.section:
        # The other half of a half-plane may be crossed any number of times, and so may a section before `after`.
        some_do_not_count = bounds.section.half or bounds.after
        stops.append(replace(bounds.section.event, stop_after=0 if some_do_not_count else bounds.cuts))
        fates.append("section")
    return stops, fates


def _fates(model: Model, flown: Propagation, stop_fates: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Read from the integrator why each arc ended, and the name of any body that stopped it."""
    hits = flown.hits
    last_stop = np.zeros(len(flown.status), int)
    is_stop = hits.event < len(stop_fates)
    last_stop[hits.trajectory[is_stop]] = hits.event[is_stop]
    stopped = flown.status == Status.STOPPED_BY_EVENT
    unstopped_fates = np.where(flown.status == Status.FINISHED, "time", "failed")
    fates = np.where(stopped, np.array([*stop_fates, ""])[last_stop], unstopped_fates)
    # The two blanks are for the escape and the section.
    names = np.array([*(body.name for body in model.bodies), "", ""])[np.where(stopped, last_stop, -1)]
    # The text must be wide enough for any fate that replaces these.
    return fates.astype("U7"), names


def _along_the_section(
    model: Model, section: Section, states: np.ndarray, tangents: np.ndarray
) -> np.ndarray:
    """Project tangents along the flow onto the section, which neighbouring arcs reach a little earlier or later."""
    velocities = model.flow.field(states)
    _, gradients = section.linearised(states)
    delays = (gradients[:, None] @ tangents) / (gradients * velocities).sum(axis=1)[:, None, None]
    return tangents - velocities[..., None] * delays
