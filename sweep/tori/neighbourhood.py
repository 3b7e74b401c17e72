"""Round a periodic orbit: its stable region, motion relative to it, and the resonant orbits among its tori."""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import ConvergenceError, InputError, whole_number
from torusweep.kernels import events
from torusweep.orbits.correction import correct_mesh
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting_mesh import ShootingMesh, fractions_of
from torusweep.orbits.symmetry import symmetries_of
from torusweep.tori.geometry import size_of
from torusweep.tori.seeds import centre_modes, smoothest
from torusweep.tori.torus import Torus

#: A trajectory has left once it is this many times further from the orbit than the linear flow takes any.
_STRAYED = 1.3
#: An orbit is stable if its stability index is one but for this, which allows for the error of its multipliers.
_STABILITY_ERROR = 1e-6
#: The points of the orbit among which a trajectory's nearest is sought.
_TRACK_SAMPLES = 512
#: So many of the perturbations are enough to find how far the linear flow takes any.
_GAIN_SAMPLES = 100
#: Only whether a trajectory stays matters, so it is integrated loosely. One that needs more steps has left.
_ESCAPE_TOLERANCE = 1e-10
_MAX_STEPS_PER_PERIOD = 500
#: The sizes of perturbation that are tried first, as shares of the orbit's size: three in each decade.
_FIRST_SIZES = np.geomspace(1e-4, 1, 13)
#: These narrow a third of a decade to 0.15%, which is well under the scatter of the random sample.
_BISECTIONS = 9

#: The orbit's nearest point to a torus is sought among so many, and then refined to this share of the period.
_NEAREST_SAMPLES = 64
_NEAREST_TOLERANCE = 1e-10

#: The nodes of a resonant orbit are offset by this share of their spacing, so that none is a whole number of half
#: periods from the start, where close passes are.
_NODE_OFFSET = 0.3
#: Two states are the same if they differ by less than this share of their orbit's size.
_SAME_STATE = 1e-6
#: The points of an orbit among which its nearest to a torus is sought.
_PATH_SAMPLES = 2000


def stable_region(
    orbit: Orbit,
    shares: Sequence[float] = (0.5, 0.7, 0.9, 0.97),
    points: int = 1500,
    periods: int = 10,
    seed: int = 0,
) -> np.ndarray:
    """Find the sizes of perturbation at which given shares of trajectories leave a stable orbit.

    Perturbations are random directions in the centre subspace, and sizes are norms of the whole state. A trajectory
    has left if, after `periods`, it is further from the orbit than 1.3 times the farthest that the linear flow takes
    any of them, or than half the orbit's size. Lujan compares with the first size instead, which the linear flow
    alone can exceed.

    Parameters
    ----------
    orbit : Orbit
        A linearly stable orbit.
    shares : sequence of float, default (0.5, 0.7, 0.9, 0.97)
        The shares of the trajectories that are to leave, each between 0 and 1.
    points : int, default 1500
        The number of trajectories at each size.
    periods : int, default 10
        How many of the orbit's periods they are followed for.
    seed : int, default 0
        The seed of the random directions.

    Returns
    -------
    ndarray of shape (shares,)
        The sizes, nondimensional. One is infinite if too few leave even at the size of the orbit itself.

    Raises
    ------
    InputError
        If the orbit is unstable, or a share is not between 0 and 1.

    References
    ----------
    Lujan (2023).
    """
    points = whole_number("points", points)
    periods = whole_number("periods", periods)
    wanted = np.array(shares, float)
    if not ((wanted > 0) & (wanted < 1)).all():
        raise InputError(f"shares must be between 0 and 1, not {shares!r}")
    orbit = smoothest(orbit)
    centre_modes(orbit, [0])
    if orbit.stability > 1 + _STABILITY_ERROR:
        raise InputError(f"{orbit!r} is unstable, and has no stable region")

    perturbations = _Perturbations(orbit, points, periods, seed)
    sizes = perturbations.orbit_size * _FIRST_SIZES
    leaving_at = {size: perturbations.share_leaving(size) for size in sizes.tolist()}
    results = []
    for share in wanted:
        high = min((size for size, leaving in leaving_at.items() if leaving >= share), default=math.inf)
        if high < math.inf:
            low = max((size for size in leaving_at if size < high), default=high / 2)
            for _ in range(_BISECTIONS):
                middle = math.sqrt(low * high)
                if perturbations.share_leaving(middle) >= share:
                    high = middle
                else:
                    low = middle
        results.append(high)
    return np.array(results)


class _Perturbations:
    """Random directions in the centre subspace of a stable orbit, and the test of whether they leave it."""

    def __init__(self, orbit: Orbit, points: int, periods: int, seed: int) -> None:
        self._orbit = orbit
        self._periods = periods
        vectors = np.array([mode.vector for mode in orbit.centre_modes])
        coefficients = np.random.default_rng(seed).normal(size=(points, len(vectors), 2)) @ [1, 1j]
        directions = (coefficients @ vectors).real
        self._directions = directions / np.linalg.norm(directions, axis=1)[:, None]

        flow = orbit.model.flow
        fractions = np.arange(_TRACK_SAMPLES + 1) / _TRACK_SAMPLES
        path = flow.propagate(orbit.state, orbit.period, stm=True, fractions=fractions)
        self._track = path.sampled_states[:-1]
        self.orbit_size = size_of(self._track)
        velocities = flow.field(self._track)
        self._along_track = velocities / np.linalg.norm(velocities, axis=1)[:, None]

        # How much the linear flow magnifies a perturbation: over whole periods, and on to each point of the track.
        powers = [np.linalg.matrix_power(orbit.monodromy, k) for k in range(periods + 1)]
        some = self._directions[:_GAIN_SAMPLES]
        self._gain = max(float(np.linalg.norm(some @ power.T, axis=1).max()) for power in powers)
        self._local_gains = np.linalg.norm(path.sampled_stms[:-1] @ vectors.T, axis=1).max(axis=1)

    def share_leaving(self, size: float) -> float:
        """The share of the trajectories that leave the orbit after a perturbation of this size."""
        orbit = self._orbit
        track = self._track
        ends = orbit.model.flow.propagate(
            orbit.state + size * self._directions,
            self._periods * orbit.period,
            tolerance=_ESCAPE_TOLERANCE,
            max_steps=_MAX_STEPS_PER_PERIOD * self._periods,
        ).states
        nearest = ((track**2).sum(axis=1) - 2 * ends @ track.T).argmin(axis=1)
        offsets = ends - track[nearest]
        # Drift along the track is no departure.
        along = self._along_track[nearest]
        offsets -= along * (offsets * along).sum(axis=1)[:, None]
        allowed = np.minimum(_STRAYED * self._gain * size * self._local_gains[nearest], self.orbit_size / 2)
        # A trajectory that ends in NaN does not stay.
        stays = np.linalg.norm(offsets, axis=1) <= allowed
        return float(np.mean(~stays))


def relative_motion(torus: Torus, orbit: Orbit, times: ArrayLike, phase: float = 0.0) -> np.ndarray:
    """Compute the states of a trajectory on a torus, relative to one on a periodic orbit.

    The second starts from the orbit's nearest point to the centre of the invariant curve. They drift apart along the
    track unless the periods are equal, as on a branch that holds the period.

    Parameters
    ----------
    torus : Torus
        The torus of the first trajectory.
    orbit : Orbit
        An orbit of the same model, as a rule the one that the torus surrounds.
    times : array_like
        The times since the start, nondimensional.
    phase : float, default 0.0
        The angle θ1 on the invariant curve from which the first trajectory starts, in radians.

    Returns
    -------
    ndarray of shape (times, states)
        The torus's states less the orbit's, nondimensional and in the model's frame.

    Raises
    ------
    InputError
        If the two belong to different models.
    """
    from scipy.optimize import minimize_scalar

    if torus.model != orbit.model:
        raise InputError("the torus and the orbit belong to different models")
    centre = torus.curve.mean(axis=0)
    coarse = np.arange(_NEAREST_SAMPLES) / _NEAREST_SAMPLES
    near = coarse[np.linalg.norm(orbit.states(coarse) - centre, axis=1).argmin()]
    nearest = minimize_scalar(
        lambda fraction: ((orbit.states(fraction) - centre) ** 2).sum(),
        bounds=(near - 1 / _NEAREST_SAMPLES, near + 1 / _NEAREST_SAMPLES),
        options={"xatol": _NEAREST_TOLERANCE},
    ).x
    times = np.ravel(times)
    angles = np.outer(torus.frequencies, times)
    angles[1] += phase
    return torus.states(*angles) - orbit.states(nearest + times / orbit.period)


def resonant_orbits(torus: Torus, max_order: int = 12) -> list[Orbit]:
    """Find the periodic orbits in the resonance gap nearest to a torus.

    They are what is left of the torus on which ω0:ω1 = q:p. By the Poincaré-Birkhoff theorem there are usually two,
    each of q revolutions.

    Parameters
    ----------
    torus : Torus
        A torus of an unforced model, close to the gap.
    max_order : int, default 12
        The largest q to consider.

    Returns
    -------
    list of Orbit
        Two orbits, or one if the other is not found.

    Raises
    ------
    ConvergenceError
        If no such orbit is found. The orbit at the torus's core, gone round q times, is not one.
    InputError
        If the torus is forced.
    """
    if torus.forcing_angles:
        raise InputError("a forced torus has no resonant orbits beside it; use its unforced parent")
    ratio = Fraction(torus.rho1 / (2 * math.pi)).limit_denominator(whole_number("max_order", max_order))
    revolutions = ratio.denominator
    name = f"{revolutions}:{ratio.numerator}"
    count = max(2, revolutions)
    quarter = tuple(((np.arange(count) + _NODE_OFFSET) / (4 * count)).tolist())
    turns_at_nodes = revolutions * fractions_of(quarter)
    # The second orbit crosses the invariant curve midway between the crossings of the first.
    midway = math.pi if revolutions % 2 else math.pi / revolutions
    found: list[Orbit] = []
    for phase in (0.0, midway):
        theta0 = 2 * math.pi * turns_at_nodes
        theta1 = phase + 2 * math.pi * float(ratio) * turns_at_nodes
        nodes = torus.states(theta0, theta1, *np.zeros(len(torus.rho) - 1))
        symmetries = symmetries_of(torus.model, nodes)
        mesh = ShootingMesh(torus.model, revolutions * torus.period, nodes, quarter, symmetries)
        with suppress(ConvergenceError):
            orbit = correct_mesh(mesh, f"resonant {name}")
            if _winds_round_the_core(orbit, torus, revolutions) and not any(
                _is_same(orbit, each) for each in found
            ):
                found.append(orbit)
    if not found:
        raise ConvergenceError(f"no {name} orbit is near {torus!r}; start closer to the resonance")
    return found


def _winds_round_the_core(orbit: Orbit, torus: Torus, revolutions: int) -> bool:
    """Whether an orbit needs all its `revolutions` to close, or with one, lies nearer to the torus than to its core."""
    if revolutions == 1:
        path = orbit.trajectory(_PATH_SAMPLES)
        to_curve = np.linalg.norm(path[:, None] - torus.curve, axis=2).min()
        to_core = np.linalg.norm(path - torus.curve.mean(axis=0), axis=1).min()
        return bool(to_curve < to_core / 2)
    returns = orbit.states(np.arange(revolutions) / revolutions)
    return bool(np.linalg.norm(returns[1:] - returns[0], axis=1).min() > _SAME_STATE * torus.trajectory_size)


def _is_same(first: Orbit, second: Orbit) -> bool:
    """Whether one orbit passes through the other's state. The two of a gap are too alike to tell apart otherwise."""
    velocity = first.model.flow.field(second.state)
    section = events.plane(velocity, velocity @ second.state)
    # More than a period, so that a crossing at the very start is seen.
    crossings = first.model.flow.propagate(first.state, 1.5 * first.period, events=[section]).hits.states
    distances = np.linalg.norm(crossings - second.state, axis=1)
    return bool(distances.min(initial=math.inf) < _SAME_STATE * size_of(first.trajectory()))
