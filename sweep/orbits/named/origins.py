"""Where the named families start: linear modes, Kepler limits and bifurcations."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np

from torusweep.errors import ConvergenceError, InputError
from torusweep.kernels import events
from torusweep.models.cr3bp import CR3BP
from torusweep.models.equilibria import field_jacobian
from torusweep.models.model import Model
from torusweep.numerics.continuation import Continuation
from torusweep.numerics.problem import Termination
from torusweep.orbits.continuation import MAX_MEMBERS, STEPS, leave
from torusweep.orbits.correction import correct, correct_mesh
from torusweep.orbits.named.definitions import is_vertical
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import OrbitProblem
from torusweep.orbits.shooting_mesh import FINE_STM_TOLERANCE, ShootingMesh, fractions_of

Z, VZ = 2, 5
_EVEN_QUARTER = (1 / 16, 3 / 16)
# Of the first orbit about the smaller body, whose radius is then 1/120 of the Hill radius.
_SMALLEST_PERIOD = 0.003


def linear_mode(model: Model, point: int, name: str | int) -> Continuation[Orbit]:
    """An oscillation about a point of rest: by its number, or "vertical", the slow planar one ("longp"), or
    else the fast one."""
    state = np.append(model.libration_point(point), np.zeros(model.size // 2))
    time = min(0.5, 2 / np.abs(np.linalg.eigvals(field_jacobian(model, state))).max())
    values, vectors = np.linalg.eig(model.flow.propagate(state, time, stm=True, stm_tolerance=1e-14).stms)
    modes = [
        (float(np.angle(value)) / time, vector)
        for value, vector in sorted(zip(values, vectors.T, strict=True), key=lambda pair: np.angle(pair[0]))
        if value.imag > 0 and abs(abs(value) - 1) < 1e-7
    ]
    if isinstance(name, int):
        if name >= len(modes):
            raise InputError(f"this equilibrium has {len(modes)} oscillating modes, counted from 0")
        frequency, vector = modes[name]
        phase = max(vector[: model.size // 2], key=abs)
    else:
        modes = [mode for mode in modes if is_vertical(mode[1]) == (name == "vertical")]
        if not modes:
            routh = " above mu = 0.03852 (Routh)" * isinstance(model, CR3BP)
            raise InputError(f"L{point} is unstable{routh}, and has no {name} family")
        frequency, vector = modes[0 if name == "longp" else -1]
        # Orbits start on their way up, or on the side away from the smaller body.
        phase = (
            vector[VZ]
            if name == "vertical"
            else vector[0] * np.copysign(1, state[0] - model.secondary.position[0])
        )
    direction = (np.exp(2j * np.pi * fractions_of(_EVEN_QUARTER))[:, None] * vector / phase).real
    mesh = ShootingMesh(model, 2 * np.pi / frequency, np.tile(state, (len(direction), 1)), _EVEN_QUARTER)
    return leave(mesh, direction, name if isinstance(name, str) else "mode")


def out_of_plane(model: Model, point: int, name: str, side: float) -> Continuation[Orbit]:
    """From the first Lyapunov orbit on which a change in z ("halo") or in vz ("axial") has returned to its kind
    after half a period."""
    changed, other = (VZ, Z) if name == "axial" else (Z, VZ)

    def response(orbit: Orbit) -> float:
        # At L3 this is of order mu all along the family, so the transition matrix must be better than that.
        arcs = model.flow.propagate(
            orbit.mesh.at(0.0), orbit.period / 2, stm=True, stm_tolerance=FINE_STM_TOLERANCE
        )
        return float(arcs.stms[0, other, changed])

    planar, before = linear_mode(model, point, "lyapunov"), 0.0
    # Under strong radiation the two frequencies are nearly equal, and the fork comes at once.
    planar.steps = replace(
        STEPS, first=STEPS.first if model.parameters.get("beta") else STEPS.largest, largest=2 * STEPS.largest
    )
    for orbit in islice(planar, MAX_MEMBERS):
        if (now := response(orbit)) * before < 0:
            break
        before = now
    else:
        raise ConvergenceError(
            f"no {name} family leaves the L{point} Lyapunov family of {model!r}, which was followed to period "
            f"{planar.members[-1].period:.6g}. Give a guess to correct and family_through"
        )
    fork = planar.locate(response, planar.arclengths[-2], planar.arclengths[-1], 1e-9)[1]
    if isinstance(fork, Termination):
        raise ConvergenceError(f"could not locate where the L{point} {name} family starts ({fork})")
    times = ((fork.mesh.fractions + 0.5) % 1 - 0.5) * fork.period
    stms = model.flow.propagate(np.tile(fork.mesh.at(0.0), (len(times), 1)), times, stm=True).stms
    return leave(fork.mesh, side * stms[:, :, changed], name)


def small_circle(model: Model, name: str, sense: float) -> Continuation[Orbit]:
    """Outwards from a Kepler circle about the smaller body: prograde for `sense` = 1, retrograde for -1."""
    motion = 2 * np.pi / _SMALLEST_PERIOD + sense
    radius = (model.secondary.gm / motion**2) ** (1 / 3)
    start = correct(
        model,
        [model.secondary.position[0] + radius, 0, 0, 0, radius * (sense * motion - 1), 0],
        _SMALLEST_PERIOD,
        name,
    )
    problem = OrbitProblem(start.mesh, name)
    z = problem.vector(start)
    tangent = problem.null_direction(z)
    return Continuation(
        problem, problem.orbit(z - tangent * np.copysign(STEPS.first, tangent[-1])), start, STEPS
    )


def distant_prograde(model: CR3BP) -> Orbit:
    """The most nearly round prograde orbit about the smaller body at the Jacobi constant of L2.

    In Hill's problem it lies on family g, beyond the pitchfork to g' (Hénon 1969). Any mass ratio breaks that
    pitchfork, so that small circles do not lead to it; it is found among the starts that return at right angles.
    """
    centre, gate = model.secondary.position[0], model.libration_point(2)
    starts = np.zeros((400, 6))
    starts[:, 0] = centre + (gate[0] - centre) * np.linspace(0.05, 0.95, len(starts))
    starts[:, 4] = np.sqrt(model.jacobi(starts) - model.jacobi(np.append(gate, np.zeros(3))))
    arcs = model.flow.propagate(starts, np.pi, events=[events.plane([0, 1], stop_after=1)], tolerance=1e-11)
    near, far = starts[:, 0] - centre, centre - arcs.states[:, 0]
    roots = np.flatnonzero((arcs.states[1:, 3] * arcs.states[:-1, 3] < 0) & (far[1:] > 0) & (far[:-1] > 0))
    if not len(roots):
        raise ConvergenceError("no prograde orbit circles the smaller body at the Jacobi constant of L2")
    roundest = roots[np.abs(np.log(near[roots] / far[roots])).argmin()]
    return correct(model, starts[roundest], 2 * arcs.time[roundest])


def resonant(model: CR3BP, ratio: Fraction, eccentricity: float, towards: bool) -> Orbit:
    """A Kepler ellipse about the larger body that makes `ratio` turns in one of the smaller's, as the mass grows.

    Each resonance has two symmetric families. In one, a periapsis points `towards` the smaller body.
    """
    axis = float(ratio) ** (-2 / 3)
    at_apoapsis = not towards and ratio.numerator % 2 == 0
    e, side = (-eccentricity if at_apoapsis else eccentricity), (1 if towards or at_apoapsis else -1)
    radius, speed = axis * (1 - e), math.sqrt((1 + e) / (axis * (1 - e)))
    reached = min(model.mu, 1e-7)
    state = [side * radius - reached, 0, 0, 0, side * (speed - radius), 0]
    orbit, step = correct(CR3BP(reached), state, 2 * np.pi * ratio.denominator), 1e-3
    while reached < model.mu:
        trial = min(reached + step, model.mu)
        try:
            orbit = correct_mesh(replace(orbit.mesh, model=CR3BP(trial)), furthest=0.03)
            reached, step = trial, 1.5 * step
        except ConvergenceError:
            if (step := step / 3) < 1e-4 * model.mu:
                raise ConvergenceError(f"the orbit is lost at mu = {reached:.3g}") from None
    return Orbit.from_mesh(replace(orbit.mesh, model=model))
