"""Round a periodic orbit: its stable region, motion relative to it, and the resonant orbits among its tori."""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import ConvergenceError, InputError, whole_number
from torusweep.kernels import events
from torusweep.orbits.correction import correct_loop
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting_mesh import ShootingMesh, fractions_of
from torusweep.orbits.symmetry import symmetries_of
from torusweep.tori.seeds import centre_modes, size_of, smoothest
from torusweep.tori.torus import Torus

_STRAYED = 1.3
_BISECTIONS = 9
#: Two states are the same if they differ by less than this share of their orbit's size.
_SAME_STATE = 1e-6
_PATH_SAMPLES = 2000


def stable_region(
    orbit: Orbit,
    shares: Sequence[float] = (0.5, 0.7, 0.9, 0.97),
    points: int = 1500,
    periods: int = 10,
    seed: int = 0,
) -> np.ndarray:
    """The size of a perturbation at which each of these `shares` of trajectories leaves the orbit (Lujan 2023).

    Perturbations are random directions in the centre subspace, and sizes are norms of the whole state. A trajectory
    has left if, after `periods`, it is further from the orbit than 1.3 times the farthest that the linear flow takes
    any of them, or than half the orbit's size.
    Lujan compares with the first size instead, which the linear flow alone can exceed.
    """
    points, periods, wanted = (
        whole_number("points", points),
        whole_number("periods", periods),
        np.array(shares, float),
    )
    if not ((wanted > 0) & (wanted < 1)).all():
        raise InputError(f"shares must be between 0 and 1, not {shares!r}")
    orbit = smoothest(orbit)
    centre_modes(orbit, [0])
    vectors = np.array([mode.vector for mode in orbit.centre_modes])
    directions = (np.random.default_rng(seed).normal(size=(points, len(vectors), 2)) @ [1, 1j] @ vectors).real
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    fractions, flow = np.arange(512) / 512, orbit.model.flow
    path = flow.propagate(orbit.state, orbit.period, stm=True, fractions=np.append(fractions, 1.0))
    track, powers = (
        path.sampled_states[:-1],
        [np.linalg.matrix_power(orbit.monodromy, k) for k in range(periods + 1)],
    )
    gain = max(float(np.linalg.norm(directions[:100] @ power.T, axis=1).max()) for power in powers)
    if orbit.stability > 1 + 1e-6:
        raise InputError(f"{orbit!r} is unstable, and has no stable region")
    along = flow.field(track)
    along /= np.linalg.norm(along, axis=1)[:, None]
    # The linear flow's own swelling, at each point of the orbit.
    swelling = np.linalg.norm(path.sampled_stms[:-1] @ vectors.T, axis=1).max(axis=1)

    def departed(size: float) -> float:
        ends = flow.propagate(
            orbit.state + size * directions, periods * orbit.period, tolerance=1e-10, max_steps=500 * periods
        ).states
        nearest = ((track**2).sum(axis=1) - 2 * ends @ track.T).argmin(axis=1)
        offsets = ends - track[nearest]
        offsets -= along[nearest] * (offsets * along[nearest]).sum(axis=1)[:, None]
        allowed = np.minimum(_STRAYED * gain * size * swelling[nearest], size_of(track) / 2)
        return float(np.mean(~(np.linalg.norm(offsets, axis=1) <= allowed)))

    sizes = size_of(track) * np.geomspace(1e-4, 1, 13)
    known = dict(zip(sizes.tolist(), map(departed, sizes), strict=True))
    results = []
    for share in wanted:
        high = min((size for size, value in known.items() if value >= share), default=math.inf)
        low = max((size for size in known if size < high), default=high / 2)
        for _ in range(_BISECTIONS if high < math.inf else 0):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if departed(middle) >= share else (middle, high)
        results.append(high)
    return np.array(results)


def relative_motion(torus: Torus, orbit: Orbit, times: ArrayLike, phase: float = 0.0) -> np.ndarray:
    """States on the torus, from the angle `phase` of its curve, less those on the orbit from its nearest point.

    They drift apart along the track unless the periods are equal, as on a branch that holds the period.
    """
    from scipy.optimize import minimize_scalar

    if torus.model != orbit.model:
        raise InputError("the torus and the orbit belong to different models")
    centre, coarse = torus.curve.mean(axis=0), np.arange(64) / 64
    near = coarse[np.linalg.norm(orbit.states(coarse) - centre, axis=1).argmin()]
    bounds, options = (near - 1 / 64, near + 1 / 64), {"xatol": 1e-10}
    lead = minimize_scalar(
        lambda f: ((orbit.states(f) - centre) ** 2).sum(), bounds=bounds, options=options
    ).x
    times = np.ravel(times)
    angles = np.outer(torus.frequencies, times)
    angles[1] += phase
    return torus.states(*angles) - orbit.states(lead + times / orbit.period)


def resonant_orbits(torus: Torus, max_order: int = 12) -> list[Orbit]:
    """The periodic orbits in the nearest resonance gap: what is left of the torus on which ω0:ω1 = q:p.

    There are usually two (Poincaré and Birkhoff), each of q revolutions. `torus` must be close to the gap.

    Parameters
    ----------
    torus
        A torus of an unforced model.
    max_order
        The largest q to consider.

    Raises
    ------
    ConvergenceError
        If no such orbit is found. The orbit at the torus's core, gone round q times, is not one.
    """
    if torus.forcing_angles:
        raise InputError("a forced torus has no resonant orbits beside it; use its unforced parent")
    turn = Fraction(torus.rho1 / (2 * math.pi)).limit_denominator(whole_number("max_order", max_order))
    laps, found = turn.denominator, list[Orbit]()
    count = max(2, laps)
    # Unevenly placed, so that no node is a whole number of half periods from the start, where close passes are.
    quarter = tuple(((np.arange(count) + 0.3) / (4 * count)).tolist())
    revolutions = laps * fractions_of(quarter)
    for phase in (0.0, math.pi if laps % 2 else math.pi / laps):
        nodes = torus.states(
            2 * math.pi * revolutions,
            phase + 2 * math.pi * float(turn) * revolutions,
            *np.zeros(len(torus.rho) - 1),
        )
        loop = ShootingMesh(
            torus.model, laps * torus.period, nodes, quarter, symmetries_of(torus.model, nodes)
        )
        with suppress(ConvergenceError):
            orbit = correct_loop(loop, f"resonant {laps}:{turn.numerator}")
            if _winds_round_the_core(orbit, torus, laps) and not any(_is_same(orbit, each) for each in found):
                found.append(orbit)
    if not found:
        raise ConvergenceError(
            f"no {laps}:{turn.numerator} orbit is near {torus!r}; start closer to the resonance"
        )
    return found


def _winds_round_the_core(orbit: Orbit, torus: Torus, laps: int) -> bool:
    """Whether an orbit needs all its `laps` to close, or with one lap, lies nearer to the torus than to its core."""
    if laps == 1:
        path = orbit.trajectory(_PATH_SAMPLES)
        to_curve = np.linalg.norm(path[:, None] - torus.curve, axis=2).min()
        return bool(to_curve < np.linalg.norm(path - torus.curve.mean(axis=0), axis=1).min() / 2)
    returns = orbit.states(np.arange(laps) / laps)
    return bool(np.linalg.norm(returns[1:] - returns[0], axis=1).min() > _SAME_STATE * torus.trajectory_size)


def _is_same(first: Orbit, second: Orbit) -> bool:
    """The two orbits of a gap are very alike, so this asks whether one passes through the other's state."""
    velocity = first.model.flow.field(second.state)
    section = events.plane(velocity, velocity @ second.state)
    crossings = first.model.flow.propagate(first.state, 1.5 * first.period, events=[section]).hits.states
    misses = np.linalg.norm(crossings - second.state, axis=1)
    return bool(misses.min(initial=math.inf) < _SAME_STATE * size_of(first.trajectory()))
