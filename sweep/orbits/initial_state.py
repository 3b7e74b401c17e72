"""Which state stands for a periodic orbit: one on a mirror if it can, and one from which the orbit closes well."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torusweep.models.model import Model
from torusweep.orbits.shooting_mesh import ShootingMesh

# The state at fraction zero is preferred while it closes this well,
_MAX_USUAL_CLOSURE = 2e-10
# and any state on a mirror while it closes nearly so.
_MAX_MIRROR_CLOSURE = 1e-9
# The integrator's usual limit on steps, and further ones for each unit of time, of which a smooth orbit uses three.
_MAX_STEPS = 100_000
_MAX_STEPS_PER_TIME = 20


class InitialState(NamedTuple):
    """A state of an orbit, the fraction of the mesh's period at which it lies, and how well it closes."""

    fraction: float
    state: np.ndarray
    closure: float


def step_limit(periods: float | np.ndarray) -> int:
    """Allow enough steps for a very long orbit to finish, such as L4's slow libration at a tiny mass ratio."""
    return _MAX_STEPS + int(_MAX_STEPS_PER_TIME * np.max(periods))


def choose_initial_state(mesh: ShootingMesh) -> InitialState:
    """Try fraction zero, then the other mirror crossings, then the nodes, until one closes well enough."""
    crossings = mesh.crossings()
    best, least = _best_among(mesh, [0.0], crossings)
    if not mesh.quarter:
        return best
    alternatives = (
        (_MAX_USUAL_CLOSURE, [fraction for fraction in crossings if fraction]),
        (_MAX_MIRROR_CLOSURE, mesh.fractions.tolist()),
    )
    for good_enough, fractions in alternatives:
        if least <= good_enough:
            break
        if fractions:
            other, closure = _best_among(mesh, fractions, crossings)
            if closure < least / 2:
                best = other
                least = closure
    return best


def usual_initial_states(meshes: Sequence[ShootingMesh]) -> list[InitialState | None]:
    """Find together the states at fraction zero of orbits of one family, with None for any that closes badly."""
    if not meshes:
        return []
    model = meshes[0].model
    periods = np.array([mesh.period for mesh in meshes])
    first_fractions = np.array([mesh.fractions[0] for mesh in meshes])
    states = model.flow.propagate([mesh.nodes[0] for mesh in meshes], -first_fractions * periods).states
    states = np.where(meshes[0].crossings().get(0.0, True), states, 0.0)
    closures, robust_closures = _closures(model, states, periods)
    return [
        InitialState(0.0, state, closure) if robust <= _MAX_USUAL_CLOSURE else None
        for state, closure, robust in zip(states, closures.tolist(), robust_closures, strict=True)
    ]


def _best_among(
    mesh: ShootingMesh, fractions: list[float], crossings: dict[float, np.ndarray]
) -> tuple[InitialState, float]:
    """Pick the state at one of these fractions that closes best, and give its robust closure too."""
    states = mesh.at(fractions)
    for state, fraction in zip(states, fractions, strict=True):
        if fraction in crossings:
            state[~crossings[fraction]] = 0.0
    closures, robust_closures = _closures(mesh.model, states, mesh.period)
    best = robust_closures.argmin()
    return InitialState(fractions[best], states[best], float(closures[best])), robust_closures[best]


def _closures(model: Model, states: np.ndarray, periods: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measure each state's closure, and its robust closure: the worse of that and its twin's.

    A sensitive start may close by luck, but its twin a rounding error away will not.
    """
    twins = np.array([states, states * (1 + 2 * math.ulp(1.0))])
    ends = model.flow.propagate(twins, periods, max_steps=step_limit(periods)).states
    closures = np.nan_to_num(np.abs(ends - twins).max(axis=2), nan=np.inf)
    return closures[0], closures.max(axis=0)
