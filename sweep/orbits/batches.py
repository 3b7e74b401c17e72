"""Many members of one family at once. One at a time, nearly all the time goes to Python, not to integration."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torusweep.numerics.path import MAX_DRIFT, Path
from torusweep.numerics.problem import Termination
from torusweep.orbits.initial_state import usual_initial_states
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import OrbitProblem, cyclic_matrix
from torusweep.orbits.shooting_mesh import Quarter, ShootingMesh, spans_of
from torusweep.orbits.symmetry import symmetric_basis

# Every orbit in a batch waits for the slowest, so one that needs more iterations, or more steps of the
# integrator, is left to the full corrector.
_MAX_ITERATIONS = 7
_MAX_STEPS = 2000
# Bounds the memory that the stacked Jacobians take.
_MAX_BATCH = 256
# An orbit whose defects are under this has converged: they are near to rounding.
_MAX_DEFECT = 2e-13
# After defects this large, the Jacobian is taken again.
# A larger value keeps a stale one, which converges slowly; a smaller integrates the variations needlessly.
_ROUGH_DEFECT = 1e-4
# Stricter than continuation's limit, since nothing else here would notice another family.
_MAX_BATCH_DRIFT = MAX_DRIFT / 4
# Added to the diagonal of the normal equations, so that one singular orbit does not fail the whole batch.
_REGULARISATION = 1e-14


class _Guess(NamedTuple):
    """A predicted member, with its place among those asked for, the chord beside it and the metric there."""

    place: int
    z: np.ndarray
    chord: np.ndarray
    weights: np.ndarray


def members_at(path: Path[Orbit], arclengths: Sequence[float]) -> list[Orbit | Termination]:
    """Correct the members at these arclengths together, and leave any that is difficult to `path.member_at`."""
    problem = path.problem
    assert isinstance(problem, OrbitProblem)
    batches: dict[tuple[Quarter, int], list[_Guess]] = defaultdict(list)
    if problem.has_mirror:
        for place, z, chord in path.guesses(arclengths):
            # Near the Kepler limit a small defect may hide a large error, which only the full corrector removes.
            if not problem.near_kepler:
                batches[problem.mesh, place // _MAX_BATCH].append(_Guess(place, z, chord, problem.weights))
    meshes: dict[int, ShootingMesh] = {}
    for (quarter, _), batch in batches.items():
        meshes |= _converged_meshes(problem, quarter, batch)
    starts = usual_initial_states(list(meshes.values()))
    found = {
        place: Orbit.from_mesh(mesh, problem.family, initial_state=start)
        for (place, mesh), start in zip(meshes.items(), starts, strict=True)
    }
    return [found.get(place) or path.member_at(arclength) for place, arclength in enumerate(arclengths)]


def _converged_meshes(
    problem: OrbitProblem, quarter: Quarter, batch: list[_Guess]
) -> dict[int, ShootingMesh]:
    """Correct guesses that share their patch points, and give by place those that converge nearby."""
    places, guesses, chords, weights = (np.array(column) for column in zip(*batch, strict=True))
    z, defects = _correct(problem, quarter, guesses, chords * weights)
    squared_corrections = ((z - guesses) ** 2 * weights).sum(axis=1)
    squared_chords = (chords**2 * weights).sum(axis=1)
    kept = (squared_corrections < _MAX_BATCH_DRIFT**2 * squared_chords) & (defects < _MAX_DEFECT)
    return {
        int(place): problem.shooting_mesh(each, quarter)
        for place, each in zip(places[kept], z[kept], strict=True)
    }


def _correct(
    problem: OrbitProblem, quarter: Quarter, z: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Apply the simplified Newton method to each row of `z`, at right angles to its row of `normals`.

    The result is the corrected rows, and the largest defect left in each.
    """
    flow = problem.model.flow
    spans = spans_of(quarter)
    basis = symmetric_basis(problem.symmetries, len(spans), flow.size)
    inverse = None
    for iteration in range(_MAX_ITERATIONS):
        nodes = z[:, :-1].reshape(len(z), len(spans), -1)
        arcs = flow.propagate(nodes, z[:, -1:] * spans, stm=inverse is None, max_steps=_MAX_STEPS)
        defects = np.nan_to_num(arcs.states - np.roll(nodes, -1, axis=1), nan=1.0).reshape(len(z), -1, 1)
        largest = np.abs(defects).max()
        if iteration == _MAX_ITERATIONS - 1 or largest < _MAX_DEFECT:
            break
        if inverse is None:
            by_period = (flow.field(arcs.states) * spans[:, None]).reshape(defects.shape)
            jacobians = np.nan_to_num(np.concatenate([cyclic_matrix(arcs.stms), by_period], axis=2)) @ basis
            across = normals @ basis / np.linalg.norm(normals, axis=1)[:, None]
            normal_matrices = jacobians.swapaxes(1, 2) @ jacobians + across[:, :, None] * across[:, None, :]
            inverse = np.linalg.inv(normal_matrices + _REGULARISATION * np.eye(basis.shape[1]))
        z = z - (inverse @ (jacobians.swapaxes(1, 2) @ defects))[..., 0] @ basis.T
        if iteration == 0 and largest > _ROUGH_DEFECT:
            inverse = None
    return z, np.abs(defects).max(axis=(1, 2))
