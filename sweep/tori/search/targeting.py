"""The torus with given frequencies or other characteristics (Lujan 2023, chapters 5 and 6)."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number
from torusweep.numerics.problem import Termination
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import TOLERANCE, Accuracy
from torusweep.tori.branch import continue_tori
from torusweep.tori.search.characteristics import gradients, measure_of
from torusweep.tori.search.reaching import Miss, reach
from torusweep.tori.search.routes import find
from torusweep.tori.seeds import centre_modes, size_of
from torusweep.tori.torus import Torus

MAX_NODES = 401
_MAX_ITERATIONS = 60
# Relative to each target. Apsides and multipliers are themselves good to little more than the second.
_AIM, _ENOUGH = 1e-11, 3e-8
#: In squared Hill speeds. At a tiny mass ratio all Jacobi constants are nearly 3, so a miss is measured against this.
_ENERGY_SCALE = 300.0
#: Why a search by stability stops at a torus whose multipliers, or whose neighbours', are NaN.
UNRESOLVED = Termination(
    "unresolved",
    "the multipliers are unresolved at or beside the nearest torus, so they show no way to go; "
    "start from one that is more unstable",
)


class UnreachableError(ConvergenceError):
    """No torus was found for a target. `nearest` is the closest that was, if any, and `reason` says what stopped it."""

    def __init__(self, target: str, refusal: Termination, nearest: Torus | None) -> None:
        self.reason, self.nearest = refusal.reason, nearest
        super().__init__(
            f"no torus was found with {target} ({refusal})" + f"; the nearest is {nearest!r}" * bool(nearest)
        )


def torus_at(
    start: Orbit | Torus,
    omega0: float | None = None,
    omega1: float | None = None,
    *,
    nodes: int | None = None,
    max_nodes: int = MAX_NODES,
    tolerance: float = TOLERANCE,
    **characteristics: float,
) -> Torus:
    """A torus in the family of `start` with these frequencies, or with one or two other characteristics.

    `omega1` may also be given as ω0 - ω1. The others are jacobi, period, rho1, amplitude1, periapsis, apoapsis (each
    length also in `_km`), stability, multiplier and omega2; and amplitude_x_km and amplitude_z_km, which are the
    Fourier amplitudes that `lissajous` takes. Where several tori fit, this is the first on the way.
    """
    if not isinstance(start, Orbit | Torus):
        raise InputError(f"start must be an orbit or a torus, not {type(start).__name__}")
    accuracy = Accuracy.checked(tolerance, nodes, None, max_nodes)
    targets = checked_targets({"omega0": omega0, "omega1": omega1, **characteristics})
    names = [f"omega{k}" for k in range(len(start.frequencies) if isinstance(start, Torus) else 2)]
    if not 0 < len(targets) <= len(names) or ("omega2" in targets and len(names) < 3):
        raise InputError(
            f"give from one to {len(names)} characteristics of this torus, not {', '.join(targets) or 'none'}"
        )
    if any(math.isnan(start.model.length_km) and name.endswith("_km") for name in targets):
        raise InputError("a target in kilometres needs a model with a length_km")
    if targets.keys() == set(names):
        found = _at_frequencies(start, np.array([targets[name] for name in names]), accuracy)
    else:
        found = _by_newton(
            start if isinstance(start, Torus) else _first_torus(start, targets), targets, accuracy
        )
    if isinstance(found, Miss):
        raise UnreachableError(", ".join(f"{name} = {value}" for name, value in targets.items()), *found)
    return found


def checked_targets(given: Mapping[str, float | None]) -> dict[str, float]:
    for name in given:
        measure_of(name)
    targets = {
        name: number(name, value, positive=name != "jacobi")
        for name, value in given.items()
        if value is not None
    }
    for name in ("stability", "multiplier"):
        if targets.get(name, 1.0) < 1:
            raise InputError(f"{name} is at least 1 for every torus, so it cannot be {targets[name]}")
    return targets


def _at_frequencies(start: Orbit | Torus, goal: np.ndarray, accuracy: Accuracy) -> Torus | Miss:
    if isinstance(start, Orbit):
        centre_modes(start, [0])
        origins = [np.array([2 * math.pi, mode.rho]) / start.period for mode in start.centre_modes]
    else:
        origins = [start.frequencies]
    goals = [goal, np.array([goal[0], goal[0] - goal[1], *goal[2:]])]
    routes = sorted(
        (float(np.linalg.norm(g - o)), mode, k) for mode, o in enumerate(origins) for k, g in enumerate(goals)
    )
    misses = []
    for _, mode, k in routes[: len(origins)]:
        if isinstance(found := find(start, goals[k], accuracy, mode), Torus):
            return found
        misses.append(found)
    return misses[0]


def _misfit_of(name: str, wanted: float, torus: Torus) -> float:
    """Multipliers span decades, and are compared by their logarithms."""
    value = measure_of(name)(torus)
    if name in ("multiplier", "stability"):
        return math.log(value / wanted)
    scale = abs(wanted) or 1.0
    if name == "jacobi":
        scale = min(scale, _ENERGY_SCALE * torus.model.hill_speed**2)
    return (value - wanted) / scale


def _misfit(torus: Torus, targets: Mapping[str, float]) -> np.ndarray:
    return np.array([_misfit_of(name, wanted, torus) for name, wanted in targets.items()])


def _first_torus(orbit: Orbit, targets: Mapping[str, float]) -> Torus:
    """The best of a few. The smallest would not do, as derivatives by frequency are singular at the orbit."""
    centre_modes(orbit, [0])
    tori = [
        torus
        for mode in range(len(orbit.centre_modes))
        for torus in continue_tori(orbit, count=9, mode=mode, step=0.02, max_nodes=63)[::2]
    ]
    if not tori:
        raise ConvergenceError(f"no branch of tori would leave {orbit!r}")
    candidates = tori[1:] or tori
    misfits = [np.linalg.norm(_misfit(torus, targets)) for torus in candidates]
    return candidates[np.nan_to_num(misfits, nan=np.inf).argmin()]


def _inverse_root(vector: np.ndarray) -> np.ndarray:
    """(I + v·vᵀ)^(-1/2) in closed form. On a thin torus v is so long that a factorisation would lose the I."""
    root = math.sqrt(1 + vector @ vector)
    return np.eye(len(vector)) - np.outer(vector, vector) / (root * (1 + root))


def _by_newton(torus: Torus, targets: Mapping[str, float], accuracy: Accuracy) -> Torus | Miss:
    """Least changes of frequency, cut short to stay where the family is nearly linear."""
    start = (
        reach(torus, torus.frequencies, accuracy)
        if accuracy.nodes or torus.error > accuracy.tolerance
        else torus
    )
    if isinstance(start, Miss):
        return start
    torus, radius = start, 0.3
    refusal = Termination("extremum", "nearby tori come no closer to it")
    for _ in range(_MAX_ITERATIONS):
        misfit = _misfit(torus, targets)
        if np.abs(misfit).max() < _AIM:
            break
        if np.isnan(misfit).any():
            return Miss(UNRESOLVED, torus)
        measures = [partial(_misfit_of, name, value) for name, value in targets.items()]
        *jacobian, growth = gradients(torus, [*measures, lambda each: math.log(size_of(each.curve))])
        if np.isnan(jacobian).any():
            refusal = UNRESOLVED
            break
        # Changes of size count too, so that a free direction runs along the periodic orbits and not into them.
        metric = _inverse_root(0.1 * growth)
        inverse = metric @ np.linalg.pinv(jacobian @ metric)
        step = -inverse @ misfit
        needed = max(abs(growth @ step), 10 * float(np.linalg.norm(step))) / radius
        found = reach(torus, torus.frequencies + step / max(needed, 1.0), accuracy)
        if isinstance(found, Miss):
            refusal = found.refusal
        better = found if isinstance(found, Torus) else None
        if better and np.linalg.norm(inverse @ _misfit(better, targets)) < np.linalg.norm(step):
            torus, radius = better, min(1.5 * radius, 1.0)
        elif np.abs(misfit).max() < _ENOUGH or (radius := min(radius, radius * needed) / 3) < 1e-3:
            break
    return torus if np.abs(_misfit(torus, targets)).max() < _ENOUGH else Miss(refusal, torus)
