"""Lissajous orbits by their amplitudes, as the literature names them.

The torus grows from a tiny one at the libration point. Frequencies would be poor coordinates on the way: they go as
the squares of the amplitudes, and their map can fold. So two linear measures of the invariant curve serve instead.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number
from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid
from torusweep.numerics.problem import ArclengthConstraint, Termination
from torusweep.orbits.named.families import family
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.options import MAX_TARGET_NODES, TOLERANCE
from torusweep.tori.search.targeting import UnreachableError
from torusweep.tori.seeds import centre_modes, linear_torus
from torusweep.tori.solvers.corrector import correct_torus
from torusweep.tori.solvers.problem import TorusProblem
from torusweep.tori.torus import Torus

#: The periodic family round which the torus is computed: that of the larger oscillation.
_Parent = Literal["vertical", "lyapunov"]

_X_AND_Z = [0, 2]
#: In Hill radii: small enough to be nearly linear, and far above rounding at any mass ratio.
_SEED_SIZE = 1e-3
#: Steps in amplitude, in Hill radii. Steps shrink to the last only where the family ends.
_FIRST_STEP = 0.02
_MAX_STEP = 0.1
_MIN_STEP = 2e-4
#: The step grows gently after a success, and shrinks sharply after a failure.
_STEP_GROWTH = 1.5
_STEP_SHRINKAGE = 3
#: The most steps, which bounds the cost of amplitudes that are never reached.
_MAX_STEPS = 200
#: The amplitudes are met to the torus's tolerance. That of a thin one is this share of its smaller amplitude, down
#: to the noise of integration.
_TOLERANCE_SHARE = 1e-5
_NOISE = 1e-12
#: The step of a finite difference, as a share of the size that it changes.
_DIFFERENCE = 1e-4
#: The final check samples a period so many times, and on that coarser grid an amplitude may differ by this share.
_CHECK_SAMPLES = 32
_MAX_CHECK_ERROR = 1e-4


def lissajous(model: Model, point: int, amplitude_x_km: float, amplitude_z_km: float) -> Torus:
    """Compute the Lissajous orbit of a libration point that has the given amplitudes.

    The amplitudes are those of the Lindstedt-Poincaré series (Canalias 2007): the Fourier amplitude of x at the
    in-plane frequency ω, and that of z at the vertical frequency ν. They are not half the orbit's extent.

    Parameters
    ----------
    model : Model
        A model with no forcing, and with a `length_km`.
    point : int
        The libration point: 1, 2 or 3.
    amplitude_x_km, amplitude_z_km : float
        Ax and Az, in km.

    Returns
    -------
    Torus
        If Az > Ax, its `omega0` is ν, and ω = 2·omega0 - omega1. Otherwise `omega0` is ω, and ν = omega0 - omega1.

    Raises
    ------
    UnreachableError
        If the family ends first. It does so where ω falls to ν, beyond which lie the quasi-halo orbits.
    InputError
        If an amplitude is not positive, or the model has no length or no such point.

    References
    ----------
    Canalias (2007), for the amplitudes.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.CR3BP.named("earth-moon")
    >>> torus = ts.lissajous(model, point=2, amplitude_x_km=2000, amplitude_z_km=3000)
    >>> x, y, z = (torus.fourier_amplitudes * model.length_km).tolist()
    >>> round(x), round(z)
    (2000, 3000)
    """
    goal_km = np.array(
        [
            number("amplitude_x_km", amplitude_x_km, positive=True),
            number("amplitude_z_km", amplitude_z_km, positive=True),
        ]
    )
    if not isinstance(model, Model) or not model.has_length:
        raise InputError("amplitudes in kilometres need a model with a length_km")
    goal = goal_km / model.length_km
    parent: _Parent = "vertical" if goal[1] > goal[0] else "lyapunov"
    tolerance = float(np.clip(_TOLERANCE_SHARE * goal.min(), _NOISE, TOLERANCE))

    seed, measures = _seed(model, point, parent)
    torus, termination = _grow(seed, measures, goal, Accuracy(tolerance, max_nodes=MAX_TARGET_NODES))
    if termination:
        wide, tall = torus.fourier_amplitudes[_X_AND_Z] * model.length_km
        beat = min(torus.omega1, torus.omega0 - torus.omega1)
        detail = (
            f"the Lissajous orbits of L{point} were followed to ({wide:.6g}, {tall:.6g}) km, where their two "
            f"frequencies differ by {beat:.2g}, and they end where that is zero; {termination.detail}"
        )
        target = f"amplitude_x_km = {goal_km[0]}, amplitude_z_km = {goal_km[1]}"
        raise UnreachableError(target, Termination(termination.reason, detail), torus)
    _check(torus, parent, goal)
    return torus


@dataclass(frozen=True, eq=False)
class _Size:
    """A hold on the component of one harmonic of the invariant curve, along a complex `direction` of state."""

    harmonic: int
    direction: np.ndarray
    level: float = 0.0

    def gradient(self, grid: Grid) -> np.ndarray:
        """The derivative of the component by the state at each node."""
        return (np.exp(1j * self.harmonic * grid.angles) * self.direction).real / grid.size

    def equation(self, grid: Grid, curve: np.ndarray, times: np.ndarray) -> tuple[float, np.ndarray, float]:
        """The excess of the component over the level, and its derivatives by the curve and the times."""
        gradient = self.gradient(grid)
        return float((gradient * curve).sum()) - self.level, gradient, 0.0


class _Member(NamedTuple):
    """A torus, its two `sizes` and amplitudes, and the derivatives of the amplitudes by the sizes."""

    torus: Torus
    sizes: np.ndarray
    amplitudes: np.ndarray
    jacobian: np.ndarray


def _seed(model: Model, point: int, parent: _Parent) -> tuple[Torus, tuple[_Size, _Size]]:
    """A linear torus about a small orbit of the `parent` family, and the measures of its two oscillations."""

    def offset_of(orbit: Orbit) -> np.ndarray:
        return orbit.state - np.append(model.libration_point(point), np.zeros(3))

    def is_large_enough(orbit: Orbit) -> bool:
        return bool(np.linalg.norm(offset_of(orbit)) > _SEED_SIZE * model.hill_radius)

    orbit = family(model, parent, point=point, until=is_large_enough)[-1]
    offset = offset_of(orbit)
    size = np.linalg.norm(offset)
    torus = linear_torus(orbit, centre_modes(orbit, [0]), np.array([_SEED_SIZE * model.hill_radius]))
    harmonic = np.exp(-1j * torus.grid.angles[:, 0]) @ torus.curve
    return torus, (_Size(0, offset / size), _Size(1, harmonic / np.linalg.norm(harmonic)))


def _grow(
    seed: Torus, measures: tuple[_Size, _Size], goal: np.ndarray, accuracy: Accuracy
) -> tuple[Torus, Termination | None]:
    """Return the last torus of Newton's method on the amplitudes, and why it is short of the goal, if it is."""
    sizes = np.array([(each.gradient(seed.grid) * seed.curve).sum() for each in measures])
    member = _correct(seed, measures, sizes, accuracy)
    if isinstance(member, Termination):
        raise ConvergenceError(f"no small torus was found about this libration point ({member})")
    termination = Termination("count", f"{_MAX_STEPS} steps did not reach it")
    hill_radius = seed.model.hill_radius
    step = _FIRST_STEP * hill_radius
    for _ in range(_MAX_STEPS):
        misfit = goal - member.amplitudes
        if np.abs(misfit).max() < accuracy.tolerance:
            return member.torus, None
        distance = float(np.linalg.norm(misfit))
        length = min(step, distance)
        change = misfit * length / distance
        sizes = member.sizes + np.linalg.solve(member.jacobian, change)
        trial = _correct(member.torus, measures, sizes, accuracy)
        if isinstance(trial, _Member):
            prediction_error = np.linalg.norm(trial.amplitudes - member.amplitudes - change)
            if prediction_error > length / 2:
                trial = Termination("fold", "their amplitudes grow no further that way")
        if isinstance(trial, _Member):
            member = trial
            step = min(_STEP_GROWTH * step, _MAX_STEP * hill_radius)
            continue
        termination = trial
        step = length / _STEP_SHRINKAGE
        if step < _MIN_STEP * hill_radius:
            break
    return member.torus, termination


def _correct(
    start: Torus, measures: tuple[_Size, _Size], sizes: np.ndarray, accuracy: Accuracy
) -> _Member | Termination:
    """The torus near `start` with these `sizes`. Newton's first step is the tangent prediction."""
    of_orbit, of_mode = measures
    hold = replace(of_mode, level=sizes[1])
    growth = float(np.abs(start.model.flow.propagate(start.curve[0], start.period, stm=True).stms).max())
    problem = TorusProblem(start, [hold], accuracy, start.trajectory_size, growth, avoid_resonances=False)
    problem.refine_for_poor_guess(start)

    def constraint_at(z: np.ndarray) -> ArclengthConstraint:
        normal = problem.curve_row(of_orbit.gradient)
        return ArclengthConstraint(z + normal * (sizes[0] - normal @ z) / (normal @ normal), normal)

    solution = correct_torus(problem, start, start, constraint_at)
    if isinstance(solution, Termination):
        return solution
    # The solver gives it the trajectory size of `start`, which it outgrows. The copy measures its own.
    torus = solution.torus.copy(error=solution.torus.error)
    step = _DIFFERENCE * sizes[1]
    columns = [
        (ahead.fourier_amplitudes - behind.fourier_amplitudes)[_X_AND_Z] / (2 * step)
        for ahead, behind in solution.neighbours(step)
    ]
    return _Member(torus, sizes, torus.fourier_amplitudes[_X_AND_Z], np.transpose(columns))


def _check(torus: Torus, parent: _Parent, goal: np.ndarray) -> None:
    """Test the definition: x has the amplitude Ax at the frequency ω, and z has Az at ν and nothing at ω.

    The search took the largest terms. This takes them by frequency, ω and ν being close at any collinear point.
    """
    along = _CHECK_SAMPLES
    around = torus.grid.size + 1
    positions = torus.surface(along, around)[:-1, :, _X_AND_Z]
    terms = 2 * np.abs(np.fft.fft2(positions, axes=(0, 1))) / (along * around)
    with_orbit = terms[1, 0]
    with_mode = terms[1 + round(torus.omega1 / torus.omega0), -1]
    in_plane, vertical = (with_mode, with_orbit) if parent == "vertical" else (with_orbit, with_mode)
    found = np.array([in_plane[0], vertical[1]])
    # A quasi-halo orbit's z is locked to its in-plane motion.
    is_halo = in_plane[1] > found[1] / 2
    if is_halo or (np.abs(found - goal) > _MAX_CHECK_ERROR * goal + _NOISE).any():
        wide, tall = found * torus.model.length_km
        raise ConvergenceError(
            f"the search ended on {torus!r}, which is not that Lissajous orbit: "
            f"its amplitudes are ({wide:.6g}, {tall:.6g}) km"
        )
