"""Where the named families start: linear modes, Kepler limits and bifurcations."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

import numpy as np

from torusweep.errors import ConvergenceError, InputError
from torusweep.kernels import events
from torusweep.models.cr3bp import CR3BP
from torusweep.models.equilibria import field_jacobian
from torusweep.models.model import Model
from torusweep.numerics.continuation import Continuation
from torusweep.numerics.problem import Termination
from torusweep.orbits.continuation import MAX_MEMBERS, STEPS, branch_off, tangent_neighbours
from torusweep.orbits.correction import correct, correct_mesh
from torusweep.orbits.named.shapes import VX, VY, VZ, X, Z, is_vertical
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import OrbitProblem
from torusweep.orbits.shooting_mesh import FINE_STM_TOLERANCE, ShootingMesh, fractions_of

# Eight patch points, evenly spaced round a linear oscillation.
_EVEN_QUARTER = (1 / 16, 3 / 16)
# Modes are found from the flow over at most this time, and at most this angle of the fastest. That is under π,
# so each eigenvalue's angle gives its frequency.
_MAX_MODE_TIME = 0.5
_MAX_MODE_ANGLE = 2
# An eigenvalue of that flow which is this near to the unit circle belongs to an oscillation.
_ON_THE_CIRCLE = 1e-7
# In arclength. The first step from the bifurcation is far longer, and is corrected.
_BIFURCATION_TOLERANCE = 1e-9
# That of the first orbit about the smaller body, whose radius is then 1/120 of the Hill radius.
_SMALLEST_PERIOD = 0.003

# The distant prograde orbit is sought among this many starts, over this part of the way from the body to L2.
_SCAN_STARTS = 400
_SCAN_RANGE = (0.05, 0.95)
# The scan only gives a guess to correct.
_SCAN_TOLERANCE = 1e-11

# At this mass ratio, a Kepler ellipse is a good enough guess at a resonant orbit.
_FIRST_MASS_RATIO = 1e-7
# The mass ratio then rises by this step, which grows after a success and is cut after a failure.
_FIRST_MASS_STEP = 1e-3
_MASS_STEP_GROWTH = 1.5
_MASS_STEP_CUT = 3
# The orbit is lost when the step is under this much of the mass ratio wanted.
_MIN_MASS_STEP = 1e-4
# In relative arclength: half of a family's step. A longer correction may have reached another family.
_MAX_MASS_STEP_CORRECTION = 0.03


class _Oscillation(NamedTuple):
    """A linear mode about an equilibrium, which is the real part of vector·exp(i·frequency·t)."""

    frequency: float
    vector: np.ndarray


def _state_at_rest(model: Model, point: int) -> np.ndarray:
    return np.append(model.libration_point(point), np.zeros(model.size // 2))


def _oscillations(model: Model, state: np.ndarray) -> list[_Oscillation]:
    """Find the linear oscillations about an equilibrium, from the slowest."""
    fastest = np.abs(np.linalg.eigvals(field_jacobian(model, state))).max()
    time = min(_MAX_MODE_TIME, _MAX_MODE_ANGLE / fastest)
    stm = model.flow.propagate(state, time, stm=True, stm_tolerance=FINE_STM_TOLERANCE).stms
    values, vectors = np.linalg.eig(stm)
    return [
        _Oscillation(float(np.angle(value)) / time, vector)
        for value, vector in sorted(zip(values, vectors.T, strict=True), key=lambda pair: np.angle(pair[0]))
        if value.imag > 0 and abs(abs(value) - 1) < _ON_THE_CIRCLE
    ]


def _start_oscillating(
    model: Model, state: np.ndarray, mode: _Oscillation, phase: complex, name: str
) -> Continuation[Orbit]:
    """Start the family of a linear mode. Its orbits begin where the vector, over `phase`, is its real part."""
    direction = (np.exp(2j * np.pi * fractions_of(_EVEN_QUARTER))[:, None] * mode.vector / phase).real
    nodes = np.tile(state, (len(direction), 1))
    return branch_off(ShootingMesh(model, 2 * np.pi / mode.frequency, nodes, _EVEN_QUARTER), direction, name)


def numbered_mode(model: Model, point: int, number: int) -> Continuation[Orbit]:
    """Start the family of one oscillation about an equilibrium, counted from the slowest."""
    state = _state_at_rest(model, point)
    modes = _oscillations(model, state)
    if number >= len(modes):
        raise InputError(f"this equilibrium has {len(modes)} oscillating modes, counted from 0")
    mode = modes[number]
    largest_coordinate = max(mode.vector[: model.size // 2], key=abs)
    return _start_oscillating(model, state, mode, largest_coordinate, "mode")


def linear_mode(model: Model, point: int, name: str) -> Continuation[Orbit]:
    """Start the "vertical" family of a libration point, its slow planar one ("longp"), or else the fast one."""
    state = _state_at_rest(model, point)
    wants_vertical = name == "vertical"
    modes = [mode for mode in _oscillations(model, state) if is_vertical(mode.vector) == wants_vertical]
    if not modes:
        routh = " above mu = 0.03852 (Routh)" if model.is_cr3bp else ""
        raise InputError(f"L{point} is unstable{routh}, and has no {name} family")
    mode = modes[0] if name == "longp" else modes[-1]
    # Orbits start on their way up, or on the side away from the smaller body.
    if wants_vertical:
        phase = mode.vector[VZ]
    else:
        phase = mode.vector[X] * np.copysign(1, state[X] - model.secondary.position[X])
    return _start_oscillating(model, state, mode, phase, name)


def out_of_plane(model: Model, point: int, name: str, hemisphere: float) -> Continuation[Orbit]:
    """Start the halo or the axial family, from the first Lyapunov orbit that can tilt in that way.

    There, a change in z (halo) or in vz (axial) causes none in the other after half a period. `hemisphere` is
    the sign of that change.
    """
    changed = VZ if name == "axial" else Z
    other = Z if name == "axial" else VZ

    def response(orbit: Orbit) -> float:
        # At L3 this is of order mu all along the family, so the transition matrix must be better than that.
        arcs = model.flow.propagate(
            orbit.mesh.at(0.0), orbit.period / 2, stm=True, stm_tolerance=FINE_STM_TOLERANCE
        )
        return float(arcs.stms[0, other, changed])

    planar = linear_mode(model, point, "lyapunov")
    # Under strong radiation the two frequencies are nearly equal, and the bifurcation comes at once.
    first_step = STEPS.first if model.radiation_pressure else STEPS.largest
    planar.set_steps(first=first_step, largest=2 * STEPS.largest)
    before = 0.0
    for orbit in islice(planar, MAX_MEMBERS):
        now = response(orbit)
        if now * before < 0:
            break
        before = now
    else:
        raise ConvergenceError(
            f"no {name} family leaves the L{point} Lyapunov family of {model!r}, which was followed to period "
            f"{planar.members[-1].period:.6g}. Give a guess to correct and family_through"
        )

    low, high = planar.arclengths[-2:]
    _, parent = planar.locate(response, low, high, _BIFURCATION_TOLERANCE)
    if isinstance(parent, Termination):
        raise ConvergenceError(f"could not locate where the L{point} {name} family starts ({parent})")
    # Each node is reached from the start by the shorter way round.
    times = ((parent.mesh.fractions + 0.5) % 1 - 0.5) * parent.period
    stms = model.flow.propagate(np.tile(parent.mesh.at(0.0), (len(times), 1)), times, stm=True).stms
    return branch_off(parent.mesh, hemisphere * stms[:, :, changed], name)


def small_circle(model: Model, name: str, sense: float) -> Continuation[Orbit]:
    """Start outwards from a Kepler circle about the smaller body: prograde for `sense` = 1, retrograde for -1."""
    mean_motion = 2 * np.pi / _SMALLEST_PERIOD + sense
    radius = (model.secondary.gm / mean_motion**2) ** (1 / 3)
    state = [model.secondary.position[X] + radius, 0, 0, 0, radius * (sense * mean_motion - 1), 0]
    start = correct(model, state, _SMALLEST_PERIOD, name)
    problem = OrbitProblem(start.mesh, name)
    smaller, _ = tangent_neighbours(problem, start)
    return Continuation(problem, smaller, start, STEPS)


def distant_prograde(model: Model) -> Orbit:
    """Find the most nearly round prograde orbit about the CR3BP's smaller body, at the Jacobi constant of L2.

    In Hill's problem it lies on family g, beyond the pitchfork to g' (Hénon 1969). Any mass ratio breaks that
    pitchfork, so that small circles do not lead to it; it is found among the starts that return at right angles.
    """
    centre = model.secondary.position[X]
    l2 = _state_at_rest(model, 2)
    starts = np.zeros((_SCAN_STARTS, 6))
    starts[:, X] = centre + (l2[X] - centre) * np.linspace(*_SCAN_RANGE, _SCAN_STARTS)
    starts[:, VY] = np.sqrt(model.jacobi(starts) - model.jacobi(l2))
    x_axis = events.plane([0, 1], stop_after=1)
    arcs = model.flow.propagate(starts, np.pi, events=[x_axis], tolerance=_SCAN_TOLERANCE)
    east = starts[:, X] - centre
    west = centre - arcs.states[:, X]
    vx = arcs.states[:, VX]
    perpendicular = np.flatnonzero((vx[1:] * vx[:-1] < 0) & (west[1:] > 0) & (west[:-1] > 0))
    if not len(perpendicular):
        raise ConvergenceError("no prograde orbit circles the smaller body at the Jacobi constant of L2")
    roundest = perpendicular[np.abs(np.log(east[perpendicular] / west[perpendicular])).argmin()]
    return correct(model, starts[roundest], 2 * arcs.time[roundest])


def resonant(model: Model, ratio: Fraction, eccentricity: float, *, towards: bool) -> Orbit:
    """Find a resonant orbit of the CR3BP, by following a Kepler ellipse as the mass ratio grows from zero.

    The ellipse goes round the larger body `ratio` times in one turn of the smaller. Each resonance has two
    symmetric families. In one, a periapsis points `towards` the smaller body.
    """
    wanted = model.mass_ratio
    reached = min(wanted, _FIRST_MASS_RATIO)
    state = _kepler_state(reached, ratio, eccentricity, towards=towards)
    orbit = correct(CR3BP(reached), state, 2 * np.pi * ratio.denominator)
    step = _FIRST_MASS_STEP
    while reached < wanted:
        trial = min(reached + step, wanted)
        try:
            orbit = correct_mesh(
                replace(orbit.mesh, model=CR3BP(trial)), max_correction=_MAX_MASS_STEP_CORRECTION
            )
        except ConvergenceError:
            step /= _MASS_STEP_CUT
            if step < _MIN_MASS_STEP * wanted:
                raise ConvergenceError(f"the orbit is lost at mu = {reached:.3g}") from None
        else:
            reached = trial
            step *= _MASS_STEP_GROWTH
    return Orbit.from_mesh(replace(orbit.mesh, model=model))


def _kepler_state(mu: float, ratio: Fraction, eccentricity: float, *, towards: bool) -> list[float]:
    """Give the state, in the rotating frame, of an apsis of a resonant ellipse that lies on the x-axis."""
    semi_major_axis = float(ratio) ** (-2 / 3)
    # With an even p, a periapsis on one side of the larger body comes with another on the other side. The family
    # that has neither crosses the x-axis at its apoapsides.
    at_apoapsis = not towards and ratio.numerator % 2 == 0
    signed_eccentricity = -eccentricity if at_apoapsis else eccentricity
    side = 1 if towards or at_apoapsis else -1
    radius = semi_major_axis * (1 - signed_eccentricity)
    speed = math.sqrt((1 + signed_eccentricity) / radius)
    return [side * radius - mu, 0, 0, 0, side * (speed - radius), 0]
