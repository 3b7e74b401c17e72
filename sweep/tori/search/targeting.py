"""The torus with given frequencies or other quantities (Lujan 2023, chapters 5 and 6)."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number
from torusweep.numerics.problem import Termination
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.branch import continue_tori
from torusweep.tori.geometry import size_of
from torusweep.tori.options import MAX_TARGET_NODES, TOLERANCE
from torusweep.tori.search.gradients import Measure, gradients, measure_of
from torusweep.tori.search.reaching import SEARCH_STEP, Miss, reach
from torusweep.tori.search.routes import find
from torusweep.tori.seeds import centre_modes
from torusweep.tori.torus import Torus

#: The targets that are at least one, and span decades.
_MULTIPLIER_TARGETS = ("stability", "multiplier")
#: In squared Hill speeds. At a tiny mass ratio all Jacobi constants are nearly 3, so a misfit is measured against this.
_ENERGY_SCALE = 300.0
#: The relative misfit at which to stop, and the largest to accept. Apsides and multipliers are themselves good to
#: little more than the second.
_TARGET_MISFIT = 1e-11
_MAX_MISFIT = 3e-8
#: Most iterations are steps cut short by the trust region, so there are many more than Newton's method would need.
_MAX_ITERATIONS = 60

#: From an orbit, the search starts at one of so many tori of each mode. They only start it, so they get few nodes.
_FIRST_TORI = 9
_MAX_FIRST_NODES = 63

#: The trust region bounds the relative change of the curve's size in one step, within which the family is nearly
#: linear. The search gives up at the least.
_FIRST_RADIUS = 0.3
_MAX_RADIUS = 1.0
_MIN_RADIUS = 1e-3
#: The region grows gently after a step that helps, and shrinks sharply after one that does not.
_RADIUS_GROWTH = 1.5
_RADIUS_SHRINKAGE = 3
#: A change of frequency counts as this many times as large a relative change of size, and the reverse.
_FREQUENCY_WEIGHT = 10
_SIZE_WEIGHT = 1 / _FREQUENCY_WEIGHT

#: Why a search by stability stops at a torus whose multipliers, or whose neighbours', are NaN.
UNRESOLVED = Termination(
    "unresolved",
    "the multipliers are unresolved at or beside the nearest torus, so they show no way to go; "
    "start from one that is more unstable",
)


class UnreachableError(ConvergenceError):
    """No torus was found for a target.

    Parameters
    ----------
    target : str
        What was sought, in words.
    refusal : Termination
        The termination of the search: why it stopped.
    nearest : Torus or None
        The closest torus that was found.

    Attributes
    ----------
    reason : str
        What stopped the search, in a word: "resonance", "fold" or "tolerance", for example.
    nearest : Torus or None
        The closest torus that was found.
    """

    def __init__(self, target: str, refusal: Termination, nearest: Torus | None) -> None:
        self.reason = refusal.reason
        self.nearest = nearest
        message = f"no torus was found with {target} ({refusal})"
        if nearest:
            message += f"; the nearest is {nearest!r}"
        super().__init__(message)


def torus_at(
    start: Orbit | Torus,
    omega0: float | None = None,
    omega1: float | None = None,
    *,
    nodes: int | None = None,
    max_nodes: int = MAX_TARGET_NODES,
    tolerance: float = TOLERANCE,
    **quantities: float,
) -> Torus:
    """Find the torus of a family that has given frequencies, or given values of other quantities.

    Give from one target to as many as the torus has frequencies. Where several tori fit, the result is the first on
    the way from `start`. At a torus's own frequencies, this refines it.

    Parameters
    ----------
    start : Orbit or Torus
        A torus of the family, or an orbit that it surrounds, in a model with no forcing.
    omega0, omega1 : float, optional
        The frequencies, nondimensional. With `omega0`, `omega1` may also be given as ω0 - ω1.
    nodes : int, optional
        A fixed, odd number of nodes. By default it adapts.
    max_nodes : int, default 401
        The most nodes along each angle that adaptation may use.
    tolerance : float, default 1e-9
        The largest invariance error between the nodes, nondimensional.
    **quantities : float
        Other targets, by name: jacobi, period, rho1 (in radians), omega2, stability, multiplier, amplitude1, periapsis
        and apoapsis, all nondimensional; the last three in km, as amplitude1_km, periapsis_km and apoapsis_km;
        amplitude_x_km and amplitude_z_km, the Fourier amplitudes that `lissajous` takes; and any registered
        `Quantity` that is a target of tori.

    Returns
    -------
    Torus
        A torus with those values, and an `error` under `tolerance`.

    Raises
    ------
    UnreachableError
        If the family ends first, or a resonance is in the way. It holds the `nearest` torus found.
    InputError
        If a target is unknown or impossible, or there are too many or none.

    References
    ----------
    Lujan (2023), chapters 5 and 6.

    Examples
    --------
    >>> import torusweep as ts
    >>> halo = ts.family(ts.CR3BP.named("earth-moon"), "halo", point=2).at(period=3.366)[0]
    >>> torus = ts.torus_at(halo, omega0=1.86, omega1=0.17)
    >>> round(torus.omega0, 9), round(torus.omega1, 9)
    (1.86, 0.17)
    >>> other = ts.torus_at(torus, period=3.37, jacobi=3.12)
    >>> round(other.period, 6), round(other.jacobi, 6)
    (3.37, 3.12)
    """
    if not isinstance(start, Orbit | Torus):
        raise InputError(f"start must be an orbit or a torus, not {type(start).__name__}")
    accuracy = Accuracy.checked(tolerance, nodes, None, max_nodes)
    targets = checked_targets({"omega0": omega0, "omega1": omega1, **quantities})
    dimension = len(start.frequencies) if isinstance(start, Torus) else 2
    if not 0 < len(targets) <= dimension or ("omega2" in targets and dimension < 3):
        raise InputError(
            f"give from one to {dimension} characteristics of this torus, not {', '.join(targets) or 'none'}"
        )
    if not start.model.has_length and any(name.endswith("_km") for name in targets):
        raise InputError("a target in kilometres needs a model with a length_km")
    frequency_names = [f"omega{k}" for k in range(dimension)]
    if targets.keys() == set(frequency_names):
        found = _at_frequencies(start, np.array([targets[name] for name in frequency_names]), accuracy)
    else:
        misfits = [_misfit_measure(name, value) for name, value in targets.items()]
        torus = start if isinstance(start, Torus) else _first_torus(start, misfits)
        found = _by_newton(torus, misfits, accuracy)
    if isinstance(found, Miss):
        wanted = ", ".join(f"{name} = {value}" for name, value in targets.items())
        raise UnreachableError(wanted, found.termination, found.nearest)
    return found


def checked_targets(given: Mapping[str, float | None]) -> dict[str, float]:
    """The targets that are not None, or else an `InputError` for an unknown name or an impossible value."""
    for name in given:
        measure_of(name)
    targets = {
        name: number(name, value, positive=name != "jacobi")
        for name, value in given.items()
        if value is not None
    }
    for name in _MULTIPLIER_TARGETS:
        if targets.get(name, 1.0) < 1:
            raise InputError(f"{name} is at least 1 for every torus, so it cannot be {targets[name]}")
    return targets


def _at_frequencies(start: Orbit | Torus, goal: np.ndarray, accuracy: Accuracy) -> Torus | Miss:
    """Try the shortest routes first, from each centre mode of an orbit and to each reading of ω1."""
    if isinstance(start, Orbit):
        centre_modes(start, [0])
        origins = [np.array([2 * math.pi, mode.rho]) / start.period for mode in start.centre_modes]
    else:
        origins = [start.frequencies]
    readings = [goal, np.array([goal[0], goal[0] - goal[1], *goal[2:]])]
    routes = sorted(
        (float(np.linalg.norm(reading - origin)), mode, index)
        for mode, origin in enumerate(origins)
        for index, reading in enumerate(readings)
    )
    failures = []
    for _, mode, index in routes[: len(origins)]:
        found = find(start, readings[index], accuracy, mode)
        if isinstance(found, Torus):
            return found
        failures.append(found)
    return failures[0]


def _misfit_measure(name: str, wanted: float) -> Measure:
    """The function that gives a torus's relative distance from one target."""
    measure = measure_of(name)

    def misfit(torus: Torus) -> float:
        value = measure(torus)
        if name in _MULTIPLIER_TARGETS:
            return math.log(value / wanted)
        scale = abs(wanted) or 1.0
        if name == "jacobi":
            scale = min(scale, _ENERGY_SCALE * torus.model.hill_speed**2)
        return (value - wanted) / scale

    return misfit


def _values(torus: Torus, measures: Sequence[Measure]) -> np.ndarray:
    return np.array([measure(torus) for measure in measures])


def _log_size(torus: Torus) -> float:
    return math.log(size_of(torus.curve))


def _first_torus(orbit: Orbit, misfits: Sequence[Measure]) -> Torus:
    """The best of a few small tori. The smallest would not do: derivatives by frequency are singular at the orbit."""
    centre_modes(orbit, [0])
    tori = []
    for mode in range(len(orbit.centre_modes)):
        branch = continue_tori(
            orbit, count=_FIRST_TORI, mode=mode, step=SEARCH_STEP, max_nodes=_MAX_FIRST_NODES
        )
        tori += branch[::2]
    if not tori:
        raise ConvergenceError(f"no branch of tori would leave {orbit!r}")
    candidates = tori[1:] or tori
    distances = [np.linalg.norm(_values(torus, misfits)) for torus in candidates]
    return candidates[np.nan_to_num(distances, nan=np.inf).argmin()]


def _inverse_root(vector: np.ndarray) -> np.ndarray:
    """(I + v·vᵀ)^(-1/2) in closed form. On a thin torus v is so long that a factorisation would lose the I."""
    root = math.sqrt(1 + vector @ vector)
    return np.eye(len(vector)) - np.outer(vector, vector) / (root * (1 + root))


def _by_newton(torus: Torus, misfits: Sequence[Measure], accuracy: Accuracy) -> Torus | Miss:
    """Take the least changes of frequency that remove the `misfits`, cut short to stay within a trust region."""
    if accuracy.nodes or torus.error > accuracy.tolerance:
        refined = reach(torus, torus.frequencies, accuracy)
        if isinstance(refined, Miss):
            return refined
        torus = refined
    radius = _FIRST_RADIUS
    termination = Termination("extremum", "nearby tori come no closer to it")
    for _ in range(_MAX_ITERATIONS):
        misfit = _values(torus, misfits)
        if np.abs(misfit).max() < _TARGET_MISFIT:
            break
        if np.isnan(misfit).any():
            return Miss(UNRESOLVED, torus)
        *jacobian, size_gradient = gradients(torus, [*misfits, _log_size])
        if np.isnan(jacobian).any():
            termination = UNRESOLVED
            break
        # Changes of size count too, so that a free direction runs along the periodic orbits and not into them.
        metric = _inverse_root(_SIZE_WEIGHT * size_gradient)
        inverse = metric @ np.linalg.pinv(jacobian @ metric)
        step = -inverse @ misfit
        length = max(abs(size_gradient @ step), _FREQUENCY_WEIGHT * float(np.linalg.norm(step)))
        radii_needed = length / radius
        found = reach(torus, torus.frequencies + step / max(radii_needed, 1.0), accuracy)
        if isinstance(found, Miss):
            termination = found.termination
        elif np.linalg.norm(inverse @ _values(found, misfits)) < np.linalg.norm(step):
            torus = found
            radius = min(_RADIUS_GROWTH * radius, _MAX_RADIUS)
            continue
        radius = min(radius, radius * radii_needed) / _RADIUS_SHRINKAGE
        if np.abs(misfit).max() < _MAX_MISFIT or radius < _MIN_RADIUS:
            break
    if np.abs(_values(torus, misfits)).max() < _MAX_MISFIT:
        return torus
    return Miss(termination, torus)
