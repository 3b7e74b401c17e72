"""A deputy's torus that matches its chief's orbit, and their relative motion."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number, require_choice, whole_number
from torusweep.formations.periods import node_drift, zonal_model
from torusweep.models.zonal import Zonal
from torusweep.numerics.problem import Termination
from torusweep.orbits.correction import at_energy
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.branch import steps_of
from torusweep.tori.holds import named_hold
from torusweep.tori.parameter_continuation import carry
from torusweep.tori.seeds import leave_orbit, size_of
from torusweep.tori.torus import Torus

MATCHES = ("energy", "period", "drift")
_TOLERANCE, _DRIFT_TOLERANCE = 1e-10, 2e-10
_SMALL = 0.01


def pseudo_circular(model: Zonal, energy: float) -> Orbit:
    """The periodic orbit of this energy that is nearest a Kepler circle."""
    if not isinstance(model, Zonal) or not number("energy", energy) < 0:
        raise InputError("a pseudo-circular orbit needs the zonal model, and a negative energy")
    if energy <= -0.5:
        raise InputError(f"an orbit of energy {energy} is under the surface, where a circle has -0.5")
    return at_energy(Orbit(model, *model.circle(-0.5 / energy), "pseudo-circular"), -2 * energy)


@dataclass(frozen=True)
class Formation:
    """In a pair matched in drift, the deputy's model has another `hz`."""

    chief: Orbit
    deputy: Torus

    def states(self, angle: float = 0.0, lead_deg: float = 0.0) -> np.ndarray:
        """Of both, in inertial axes, with the deputy at this `angle` on its torus.

        The chief's node is `lead_deg` east of the deputy's.
        """
        model, centre = zonal_model(self.chief), self.deputy.curve.mean(axis=0)
        deputy = zonal_model(self.deputy).lift(self.deputy.states(0.0, number("angle", angle)))
        # The deputy's curve need not lie at the chief's phase, so take the chief where it is nearest its centre.
        along = self.chief.trajectory(3600)
        chief = along[np.linalg.norm(along - centre, axis=1).argmin()]
        rate = model.flow.field(chief)
        chief = model.flow.propagate(chief, rate @ (centre - chief) / (rate @ rate)).states
        turn = _node(deputy) - _node(model.lift(chief)) + math.radians(number("lead_deg", lead_deg))
        return np.array([model.lift(chief, turn), deputy])

    def relative_motion(
        self,
        duration: float,
        samples: int = 1000,
        *,
        start: float = 0.0,
        angle: float = 0.0,
        lead_deg: float = 0.0,
    ) -> np.ndarray:
        """The deputy's position in the chief's frame, radial, along the track and across it, at equal times
        from `start`."""
        flow, states = zonal_model(self.chief).spatial.flow, self.states(angle, lead_deg)
        states = flow.propagate(states, number("start", start), max_steps=10**9).states
        fractions = np.linspace(0, 1, whole_number("samples", samples, 2))
        chief, deputy = flow.propagate(
            states, number("duration", duration), fractions=fractions, max_steps=10**9
        ).sampled_states
        radial, normal = chief[:, :3], np.cross(chief[:, :3], chief[:, 3:])
        axes = np.stack([radial, np.cross(normal, radial), normal], axis=1)
        return np.einsum(
            "kij,kj->ki", axes / np.linalg.norm(axes, axis=2, keepdims=True), (deputy - chief)[:, :3]
        )


def _node(state: np.ndarray) -> float:
    momentum = np.cross(state[:3], state[3:])
    return math.atan2(momentum[0], -momentum[1])


def formation(chief: Orbit, size: float, match: str = "drift", *, near_hz: float | None = None) -> Formation:
    """`size` is the amplitude of the distance round the deputy's curve, over its mean: about the eccentricity.

    The torus has the chief's "energy", or its nodal "period", or both that period and its node's "drift".
    Where several values of hz match the drift, the search starts from `near_hz`, or else from the chief's.
    """
    model, size = zonal_model(chief), number("size", size, positive=True)
    if not isinstance(chief, Orbit):
        raise InputError(f"a chief is a periodic orbit, not {chief!r}")
    if require_choice("match", match, MATCHES) == "drift":
        deputy = _matched_in_drift(chief, model, size, near_hz)
    elif near_hz is not None:
        raise InputError("near_hz goes with match = 'drift'")
    else:
        deputy = _torus_of_size(chief, "jacobi" if match == "energy" else "period", size)
    if deputy.periapsis < 1:
        raise InputError(f"a deputy of size {size} goes under the surface, to {deputy.periapsis:.4f} radii")
    return Formation(chief, deputy)


def _matched_in_drift(chief: Orbit, model: Zonal, size: float, near_hz: float | None) -> Torus:
    own, goal = model.parameters["hz"], node_drift(chief)
    if not own:  # no polar orbit drifts
        return _torus_of_size(chief, "period", size)
    from scipy.optimize import root_scalar

    @cache
    def deputy(hz: float, size: float) -> Torus:
        return _torus_of_size(carry(chief, model.replace(hz=float(hz))), "period", size)

    def miss(hz: float, size: float) -> float:
        return node_drift(deputy(hz, size)) - goal

    if near_hz is None:
        # The change of hz goes as the square of the size, with either sign. A small deputy gives the factor.
        small = min(size, _SMALL)
        near = root_scalar(miss, (small,), x0=own, x1=own * (1 - small**2), maxiter=1).root
        first, second = (own + (near - own) * factor * (size / small) ** 2 for factor in (1.0, 0.95))
    else:
        first, second = (number("near_hz", near_hz) * factor for factor in (1.0, 1 - 1e-5))
    least = abs(miss(first, size))
    # With no root, the secant wanders off to where there are no tori.
    with suppress(ConvergenceError):
        hz = root_scalar(miss, (size,), x0=first, x1=second, xtol=1e-8, maxiter=8).root
        if abs(miss(hz, size)) < _DRIFT_TOLERANCE:
            return deputy(hz, size)
        least = min(least, abs(miss(hz, size)))
    raise ConvergenceError(f"no torus of this size matches the drift of {chief!r}: it misses by {least:.1e}")


def _torus_of_size(orbit: Orbit, hold: str, size: float) -> Torus:
    def excess(torus: Torus) -> float:
        # Offsets along the track are left out: how much of them r and z show depends on where the curve lies.
        distances = np.linalg.norm(torus.curve[:, :2], axis=1)
        return float(distances.std()) / radius - size

    radius = float(np.linalg.norm(orbit.trajectory(64)[:-1, :2], axis=1).mean()) / math.sqrt(2)
    step = 0.3 * size * radius / size_of(orbit.trajectory(16))
    branch = leave_orbit(
        orbit,
        {0: 1.0},
        lambda start, _: [named_hold(hold, start)],
        Accuracy(_TOLERANCE),
        steps_of(min(step, 0.05), False),
    )
    for torus in islice(branch, 2000):
        if excess(torus) > 0 and len(branch.members) > 3:
            found = branch.locate(excess, branch.arclengths[2], branch.arclengths[-1], 1e-11)[1]
            if not isinstance(found, Termination):
                return found
            break
    raise ConvergenceError(
        f"the tori of {orbit!r} do not reach a size of {size} ({branch.end or 'no convergence'})"
    )
