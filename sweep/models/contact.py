"""Where trajectories first touch a body.

The integrator's events are quadrics at rest in the frame. That serves for a sphere or an ellipsoid, but not for a
mesh, nor for any body in a frame that pulsates. There, an event marks each entry into a sphere about the body, and
from it the trajectory is followed in steps too short to reach the surface (Mirtich's conservative advancement).
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from torusweep.kernels import events
from torusweep.models.model import Body, ForcingPhases, Model

if TYPE_CHECKING:
    from torusweep.kernels.flow import Propagation

# The spheres about a body and within it keep this far from its surface, relatively, so that they never touch it.
_MARGIN = 1e-3
# The shortest step, in outer radii. A corner that is clipped for less than this distance may be missed.
_MIN_STEP = 1e-5
# Halvings of the last step, which leave the contact uncertain by 1e-12 radii.
_BISECTIONS = 24
# No uniform body pulls harder than 1.03 times a sphere of its volume. The rest is for the elliptic frame's terms.
_GRAVITY_BOUND = 2.0


def is_quadric(model: Model, body: Body) -> bool:
    """Tell whether `stopping_event` is the body's very surface."""
    return body.mesh is None and not model.eccentricity


def stopping_event(model: Model, body: Body) -> events.Event:
    """The event that ends trajectories at a body: its surface if that `is_quadric`, and else a sphere under it."""
    surface = model.surface(body)
    if not is_quadric(model, body):
        return events.impact(body.position, (1 - _MARGIN) * surface.inner_radius / (1 + model.eccentricity))
    if not body.axes_km:
        return events.impact(body.position, surface.outer_radius)
    axes = np.divide(body.axes_km, model.length_km)
    terms = [(float(axes[0] / axis) ** 2, k, k) for k, axis in enumerate(axes)]
    return events.Event((*terms, (-float(axes[0] ** 2), events.ONE, events.ONE)), body.position, 0, 1)


def _envelope_radius(model: Model, body: Body) -> float:
    """The radius of a sphere that holds the body at every phase."""
    return (1 + _MARGIN) * model.surface(body).outer_radius / (1 - model.eccentricity)


def entry_event(model: Model, body: Body, direction: int) -> events.Event:
    """The entries into a sphere about the body, of trajectories that run forwards (1) or backwards (-1)."""
    sphere = events.impact(body.position, _envelope_radius(model, body))
    return replace(sphere, direction=-direction, stop_after=0)


def clearance(
    model: Model, body: Body, states: np.ndarray, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)
) -> np.ndarray:
    """Find `Surface.clearance` at the model's own states. It is negative under the surface."""
    return model.surface(body).clearance(model.body_fixed(body, states, start, phases)[:, :3])


@dataclass
class _Passes:
    """Trajectories near a body, one a row: their states at `times`, and the phases of any forcing at time zero."""

    model: Model
    body: Body
    states: np.ndarray
    times: np.ndarray
    phases: np.ndarray

    def after_steps(self, rows: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states and the clearances of some rows after these steps in time."""
        forcing: ForcingPhases = {"phases": self.phases[rows]} if self.model.forcing else {}
        states = self.model.flow.propagate(self.states[rows], steps, start=self.times[rows], **forcing).states
        return states, clearance(self.model, self.body, states, self.times[rows] + steps, self.phases[rows])

    def move(self, rows: np.ndarray, steps: np.ndarray, states: np.ndarray) -> None:
        """Put some rows at the states that these steps lead to."""
        self.states[rows] = states
        self.times[rows] += steps

    def time_to_cover(self, rows: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """A time in which no row can move further than its distance, as seen from the body."""
        model = self.model
        times = self.times[rows]
        phases = self.phases[rows]
        relative = model.body_fixed(self.body, self.states[rows], times, phases)
        radii = np.linalg.norm(relative[:, :3], axis=1)
        speeds = np.linalg.norm(relative[:, 3:], axis=1)
        mean_radius = np.fmax(self.body.radius_km / model.length_km, model.surface(self.body).inner_radius)
        # Gravity, and then the Coriolis and the tidal accelerations.
        accelerations = _GRAVITY_BOUND * self.body.gm / mean_radius**2 + 2 * speeds + 3 * radii
        true_times = 2 * distances / (speeds + np.sqrt(speeds**2 + 2 * accelerations * distances))
        return true_times * model.anomaly_rate(times, phases)

    def advance_to_contact(self, end_times: np.ndarray, direction: int) -> np.ndarray:
        """Move each row on until it touches the surface, leaves the body or runs out of time. Gives which touch."""
        model = self.model
        body = self.body
        shortest = _MIN_STEP * model.surface(body).outer_radius
        envelope = _envelope_radius(model, body)
        clearances = clearance(model, body, self.states, self.times, self.phases)
        buried = clearances < 0
        last_steps = np.zeros(len(self.times))
        rows = np.flatnonzero(~buried)
        while len(rows):
            left = direction * (end_times[rows] - self.times[rows])
            allowed = self.time_to_cover(rows, np.maximum(clearances[rows], shortest))
            steps = direction * np.minimum(allowed, left)
            states, clearances[rows] = self.after_steps(rows, steps)
            under = clearances[rows] < 0
            last_steps[rows[under]] = steps[under]
            self.move(rows[~under], steps[~under], states[~under])
            near = np.linalg.norm(states[:, : len(body.position)] - body.position, axis=1) < envelope
            rows = rows[~under & near & (allowed < left)]
        crossing = np.flatnonzero(last_steps)
        self._bisect(crossing, last_steps[crossing])
        return buried | (last_steps != 0)

    def _bisect(self, rows: np.ndarray, steps: np.ndarray) -> None:
        """Move rows up to the surface, which each crosses within its step."""
        for _ in range(_BISECTIONS if len(rows) else 0):
            steps = steps / 2
            states, clearances = self.after_steps(rows, steps)
            outside = clearances >= 0
            self.move(rows[outside], steps[outside], states[outside])


def first_contacts(
    model: Model,
    body: Body,
    starts: np.ndarray,
    propagation: "Propagation",
    entry: int,
    phases: ArrayLike = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Find the time and the state at which each trajectory first touches a body.

    Parameters
    ----------
    model : Model
        The model of the trajectories.
    body : Body
        One of its bodies.
    starts : ndarray, shape (n, size)
        The nondimensional states at time zero. One under the surface touches at once.
    propagation : Propagation
        Their propagation, all in one direction of time.
    entry : int
        The number of the body's `entry_event` among the events of that propagation.
    phases : array_like, default 0.0
        The phase of each forcing at time zero, in radians.

    Returns
    -------
    times : ndarray, shape (n,)
    states : ndarray, shape (n, size)
        Both are NaN for a trajectory that does not touch.
    """
    hits = propagation.hits
    entered = hits.event == entry
    distances = np.linalg.norm(starts[:, : len(body.position)] - body.position, axis=1)
    within = np.flatnonzero(distances <= _envelope_radius(model, body))
    owners = np.concatenate([within, hits.trajectory[entered]])
    passes = _Passes(
        model,
        body,
        states=np.concatenate([starts[within], hits.states[entered]]),
        times=np.concatenate([np.zeros(len(within)), hits.time[entered]]),
        phases=np.broadcast_to(phases, (len(starts), max(len(model.forcing), 1)))[owners],
    )
    direction = -1 if (propagation.time < 0).any() else 1
    touching = np.flatnonzero(passes.advance_to_contact(propagation.time[owners], direction))
    # Each trajectory's passes are in order, so its first to touch is its first here.
    trajectories, first = np.unique(owners[touching], return_index=True)
    times = np.full(len(starts), np.nan)
    states = np.full(starts.shape, np.nan)
    times[trajectories] = passes.times[touching[first]]
    states[trajectories] = passes.states[touching[first]]
    return times, states


def touches(
    model: Model, body: Body, starts: np.ndarray, durations: ArrayLike, **forcing: Unpack[ForcingPhases]
) -> bool:
    """Whether any of these trajectories, followed forwards from `starts`, meets the body's surface.

    `forcing` holds the `phases` of any forcing, as `Torus.forcing_phases` gives them.
    """
    stop = stopping_event(model, body)
    if is_quadric(model, body):
        hits = model.flow.propagate(starts, durations, events=[stop], **forcing).hits
        return bool(len(hits.time) or (clearance(model, body, starts) < 0).any())
    propagation = model.flow.propagate(
        starts, durations, events=[entry_event(model, body, 1), stop], **forcing
    )
    return bool(np.isfinite(first_contacts(model, body, starts, propagation, 0, **forcing)[0]).any())
