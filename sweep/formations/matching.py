"""A deputy's torus that matches its chief's orbit, and their relative motion."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Literal, get_args

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number, require_choice, whole_number
from torusweep.formations.periods import is_zonal, node_drift, zonal_model
from torusweep.models.zonal import Zonal
from torusweep.numerics.problem import Termination
from torusweep.orbits.correction import at_energy
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.branch import steps_of
from torusweep.tori.geometry import size_of
from torusweep.tori.holds import named_hold
from torusweep.tori.parameter_continuation import carry
from torusweep.tori.seeds import leave_orbit
from torusweep.tori.torus import Torus

#: What a deputy shares with its chief: the energy, the nodal period, or both that period and the node's drift.
Match = Literal["energy", "period", "drift"]

#: The energy of a Kepler circle at the planet's surface, whose radius is the unit of length.
_SURFACE_ENERGY = -0.5
#: The chief is sampled this often to find its point nearest the deputy, so that one linear step finishes.
_CHIEF_SAMPLES = 3600
#: In effect no limit on the integrator's steps, since a formation may be followed for years.
_MAX_STEPS = 10**9

# The search along a branch of tori for one size.
#: The invariance error allowed in a deputy's torus.
_TOLERANCE = 1e-10
#: A step along the branch is about this share of the size that is sought, up to a limit.
_STEP_SHARE = 0.3
_MAX_STEP = 0.05
#: A branch that has not reached the size in this many tori is given up.
_MAX_TORI = 2000
#: The precision, in arclength, to which the size is located.
_LOCATION_TOLERANCE = 1e-11

# The secant search for the hz at which the drifts agree.
#: The largest difference of drift that counts as a match, in radians for each nodal period.
_DRIFT_TOLERANCE = 2e-10
#: The size of the deputy from which the change of hz is estimated.
_SMALL_SIZE = 0.01
#: The secant's second point has this share of the estimated change of hz, or this share of a given `near_hz`.
_SECOND_CHANGE = 0.95
_SECOND_HZ = 1 - 1e-5
#: The change of hz at which the secant stops. It gets few steps, since each continues a branch of tori.
_HZ_TOLERANCE = 1e-8
_MAX_SECANT_STEPS = 8


def pseudo_circular(model: Zonal, energy: float) -> Orbit:
    """Find the periodic orbit of the zonal problem that is nearest a Kepler circle of a given energy.

    Parameters
    ----------
    model : Zonal
        The planet, and the orbit's polar angular momentum.
    energy : float
        The nondimensional energy, between -0.5 and 0. A circle of radius a has -1/(2a).

    Returns
    -------
    Orbit
        The orbit in the meridian plane. Its period is the nodal period.

    Raises
    ------
    InputError
        If the model is not zonal, or no circle above the surface has this energy and the model's `hz`.

    References
    ----------
    Baresi (2017), chapter 4.
    """
    if not is_zonal(model) or not number("energy", energy) < 0:
        raise InputError("a pseudo-circular orbit needs the zonal model, and a negative energy")
    if energy <= _SURFACE_ENERGY:
        raise InputError(
            f"an orbit of energy {energy} is under the surface, where a circle has {_SURFACE_ENERGY}"
        )
    state, period = model.circle(radius=-0.5 / energy)
    return at_energy(Orbit(model, state, period, "pseudo-circular"), -2 * energy)


@dataclass(frozen=True)
class Formation:
    """A chief on a periodic orbit of the zonal problem, and a deputy on a torus that matches it.

    Attributes
    ----------
    chief : Orbit
        The chief's orbit.
    deputy : Torus
        The deputy's torus. In a pair that is matched in drift, its model has another `hz`.
    """

    chief: Orbit
    deputy: Torus

    def states(self, angle: float = 0.0, lead_deg: float = 0.0) -> np.ndarray:
        """Place the chief and the deputy side by side, in inertial axes.

        Parameters
        ----------
        angle : float, default 0.0
            The deputy's angle θ1 on its torus, in radians.
        lead_deg : float, default 0.0
            How far the chief's node is east of the deputy's, in degrees.

        Returns
        -------
        ndarray of shape (2, 6)
            The nondimensional Cartesian states of the chief and the deputy.
        """
        model = zonal_model(self.chief)
        deputy = zonal_model(self.deputy).lift(self.deputy.states(0.0, number("angle", angle)))
        # The deputy's curve need not lie at the chief's phase, so take the chief where it is nearest its centre.
        chief = _nearest_state(self.chief, self.deputy.curve.mean(axis=0))
        longitude = _node(deputy) - _node(model.lift(chief)) + math.radians(number("lead_deg", lead_deg))
        return np.array([model.lift(chief, longitude), deputy])

    def relative_motion(
        self,
        duration: float,
        samples: int = 1000,
        *,
        start: float = 0.0,
        angle: float = 0.0,
        lead_deg: float = 0.0,
    ) -> np.ndarray:
        """Sample the deputy's position in the chief's orbital frame, at equal times.

        Parameters
        ----------
        duration : float
            The nondimensional time from the first sample to the last.
        samples : int, default 1000
            The number of samples.
        start : float, default 0.0
            The nondimensional time of the first sample. At time zero the pair is where `states` puts it.
        angle : float, default 0.0
            The deputy's angle θ1 on its torus at time zero, in radians.
        lead_deg : float, default 0.0
            How far the chief's node is east of the deputy's at time zero, in degrees.

        Returns
        -------
        ndarray of shape (samples, 3)
            The radial, along-track and cross-track offsets, in the planet's radii.
        """
        flow = zonal_model(self.chief).spatial.flow
        states = flow.propagate(
            self.states(angle, lead_deg), number("start", start), max_steps=_MAX_STEPS
        ).states
        fractions = np.linspace(0, 1, whole_number("samples", samples, 2))
        flown = flow.propagate(
            states, number("duration", duration), fractions=fractions, max_steps=_MAX_STEPS
        )
        chief, deputy = flown.sampled_states

        radial = chief[:, :3]
        normal = np.cross(radial, chief[:, 3:])
        axes = np.stack([radial, np.cross(normal, radial), normal], axis=1)
        axes /= np.linalg.norm(axes, axis=2, keepdims=True)
        return np.einsum("kij,kj->ki", axes, (deputy - chief)[:, :3])


def _nearest_state(orbit: Orbit, target: np.ndarray) -> np.ndarray:
    """Find the state of an orbit that is nearest a target, as the nearest sample moved along the flow."""
    flow = orbit.model.flow
    samples = orbit.trajectory(_CHIEF_SAMPLES)
    nearest = samples[np.linalg.norm(samples - target, axis=1).argmin()]
    rate = flow.field(nearest)
    return flow.propagate(nearest, rate @ (target - nearest) / (rate @ rate)).states


def _node(state: np.ndarray) -> float:
    """Return the longitude of the ascending node of a Cartesian state, in radians."""
    momentum = np.cross(state[:3], state[3:])
    return math.atan2(momentum[0], -momentum[1])


def formation(
    chief: Orbit, size: float, match: Match = "drift", *, near_hz: float | None = None
) -> Formation:
    """Find a torus on which a deputy stays near a chief, in the zonal problem.

    Parameters
    ----------
    chief : Orbit
        A periodic orbit of a `Zonal` model, such as one from `pseudo_circular`.
    size : float
        The amplitude of the distance from the planet round the deputy's curve, over its mean. It is about the
        deputy's eccentricity.
    match : {"drift", "period", "energy"}, default "drift"
        What the torus shares with the chief: both the nodal period and the node's drift, which keeps the pair
        together; only that period; or only the energy.
    near_hz : float, optional
        The nondimensional hz from which to search, where several values match the drift. By default the search
        starts from the chief's.

    Returns
    -------
    Formation

    Raises
    ------
    InputError
        If the chief is not an orbit of the zonal problem, or the deputy goes under the surface.
    ConvergenceError
        If no torus of this size matches.

    References
    ----------
    Baresi (2017), chapter 4.
    """
    model = zonal_model(chief)
    size = number("size", size, positive=True)
    if not isinstance(chief, Orbit):
        raise InputError(f"a chief is a periodic orbit, not {chief!r}")
    if require_choice("match", match, get_args(Match)) == "drift":
        deputy = _matched_in_drift(chief, model, size, near_hz)
    elif near_hz is not None:
        raise InputError("near_hz goes with match = 'drift'")
    else:
        deputy = _torus_of_size(chief, "jacobi" if match == "energy" else "period", size)
    if deputy.periapsis < 1:
        raise InputError(f"a deputy of size {size} goes under the surface, to {deputy.periapsis:.4f} radii")
    return Formation(chief, deputy)


def _matched_in_drift(chief: Orbit, model: Zonal, size: float, near_hz: float | None) -> Torus:
    """Vary the deputy's hz until its torus, which has the chief's period, has the chief's drift too."""
    chief_hz = model.polar_momentum
    if not chief_hz:  # no polar orbit drifts
        return _torus_of_size(chief, "period", size)
    from scipy.optimize import root_scalar

    chief_drift = node_drift(chief)

    @cache
    def deputy(hz: float, size: float) -> Torus:
        orbit = carry(chief, model.replace(hz=float(hz)))
        assert isinstance(orbit, Orbit)  # only a forcing makes a torus of it
        return _torus_of_size(orbit, "period", size)

    def residual(hz: float, size: float) -> float:
        return node_drift(deputy(hz, size)) - chief_drift

    if near_hz is None:
        # The change of hz goes as the square of the size, with either sign. A small deputy gives the factor.
        small = min(size, _SMALL_SIZE)
        small_hz = root_scalar(residual, (small,), x0=chief_hz, x1=chief_hz * (1 - small**2), maxiter=1).root
        change = small_hz - chief_hz
        first = chief_hz + change * (size / small) ** 2
        second = chief_hz + change * _SECOND_CHANGE * (size / small) ** 2
    else:
        first = number("near_hz", near_hz)
        second = first * _SECOND_HZ
    first_miss = abs(residual(first, size))
    last_miss = math.inf
    # With no root, the secant wanders off to where there are no tori.
    with suppress(ConvergenceError):
        hz = root_scalar(
            residual, (size,), x0=first, x1=second, xtol=_HZ_TOLERANCE, maxiter=_MAX_SECANT_STEPS
        ).root
        last_miss = abs(residual(hz, size))
    if last_miss < _DRIFT_TOLERANCE:
        return deputy(hz, size)
    # From a guess that already matches, the secant follows noise and may end somewhere worse.
    if first_miss < _DRIFT_TOLERANCE:
        return deputy(first, size)
    least = min(first_miss, last_miss)
    raise ConvergenceError(f"no torus of this size matches the drift of {chief!r}: it misses by {least:.1e}")


def _torus_of_size(orbit: Orbit, hold: Literal["jacobi", "period"], size: float) -> Torus:
    """Continue the tori about an orbit, with its Jacobi constant or its period held, to this size."""
    mean_distance = float(np.linalg.norm(orbit.trajectory(64)[:-1, :2], axis=1).mean())
    # The standard deviation of a sinusoid is its amplitude over √2.
    deviation_per_size = mean_distance / math.sqrt(2)

    def excess(torus: Torus) -> float:
        # Offsets along the track are left out: how much of them r and z show depends on where the curve lies.
        distances = np.linalg.norm(torus.curve[:, :2], axis=1)
        return float(distances.std()) / deviation_per_size - size

    step = _STEP_SHARE * size * deviation_per_size / size_of(orbit.trajectory(16))
    branch = leave_orbit(
        orbit,
        {0: 1.0},
        lambda start, _: [named_hold(hold, start)],
        Accuracy(_TOLERANCE),
        steps_of(min(step, _MAX_STEP), avoid_resonances=False),
    )
    for torus in islice(branch, _MAX_TORI):
        if excess(torus) > 0 and len(branch.members) > 3:
            _, found = branch.locate(excess, branch.arclengths[2], branch.arclengths[-1], _LOCATION_TOLERANCE)
            if not isinstance(found, Termination):
                return found
            break
    raise ConvergenceError(
        f"the tori of {orbit!r} do not reach a size of {size} ({branch.end or 'no convergence'})"
    )
