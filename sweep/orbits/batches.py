"""Many members of one family at once. One at a time, nearly all the time goes to Python, not to integration."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from torusweep.numerics.path import MAX_DRIFT, Path
from torusweep.numerics.problem import Termination
from torusweep.orbits.orbit import Orbit, find_states
from torusweep.orbits.shooting import OrbitProblem, cyclic_matrix
from torusweep.orbits.shooting_mesh import Quarter, ShootingMesh, spans_of
from torusweep.orbits.symmetry import symmetric_basis

_ITERATIONS = 7
_MAX_AT_ONCE = 256
_CLOSED = 2e-13
# After gaps this large, the Jacobian is taken again.
_ROUGH = 1e-4


def members_at(path: Path[Orbit], arclengths: Sequence[float]) -> list[Orbit | Termination]:
    """As `path.member_at`, to which any orbit is left that does not converge at once."""
    problem = path.problem
    assert isinstance(problem, OrbitProblem)
    groups: dict[tuple[Quarter, int], list[tuple[int, np.ndarray, np.ndarray]]] = defaultdict(list)
    if any(symmetry.time < 0 for symmetry in problem.symmetries):
        for index, guess, chord in path.guesses(arclengths):
            # There a small gap may hide a large error, which only the full corrector removes.
            if problem.near_kepler:
                continue
            groups[problem.mesh, index // _MAX_AT_ONCE].append(
                (index, guess, np.array([chord, problem.weights]))
            )
    found: dict[int, Orbit] = {}
    for (quarter, _), group in groups.items():
        indices, guesses, metrics = (np.array(column) for column in zip(*group, strict=True))
        chords, weights = metrics.swapaxes(0, 1)
        z, gaps = _correct(problem, quarter, guesses, chords * weights)
        steady = ((z - guesses) ** 2 * weights).sum(axis=1) < (MAX_DRIFT / 4) ** 2 * (
            chords**2 * weights
        ).sum(axis=1)
        for index, each in zip(indices[steady & (gaps < _CLOSED)], z[steady & (gaps < _CLOSED)], strict=True):
            mesh = ShootingMesh(
                problem.model,
                float(each[-1]),
                each[:-1].reshape(4 * len(quarter), -1),
                quarter,
                problem.symmetries,
            )
            found[int(index)] = Orbit.from_mesh(mesh, problem.family)
    find_states(list(found.values()))
    return [found.get(index) or path.member_at(arclength) for index, arclength in enumerate(arclengths)]


def _correct(
    problem: OrbitProblem, quarter: Quarter, z: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Simplified Newton on each row, within the plane of its normal. Also the largest gap left in each."""
    flow, spans = problem.model.flow, spans_of(quarter)
    basis, inverse = symmetric_basis(problem.symmetries, len(spans), flow.size), None
    for iteration in range(_ITERATIONS):
        nodes = z[:, :-1].reshape(len(z), len(spans), -1)
        arcs = flow.propagate(nodes, z[:, -1:] * spans, stm=inverse is None, max_steps=2000)
        gaps = np.nan_to_num(arcs.states - np.roll(nodes, -1, axis=1), nan=1.0).reshape(len(z), -1, 1)
        if iteration == _ITERATIONS - 1 or np.abs(gaps).max() < _CLOSED:
            break
        if inverse is None:
            by_period = (flow.field(arcs.states) * spans[:, None]).reshape(gaps.shape)
            matrices = np.nan_to_num(np.concatenate([cyclic_matrix(arcs.stms), by_period], axis=2)) @ basis
            across = normals @ basis / np.linalg.norm(normals, axis=1)[:, None]
            squares = matrices.swapaxes(1, 2) @ matrices + across[:, :, None] * across[:, None, :]
            inverse = np.linalg.inv(squares + 1e-14 * np.eye(basis.shape[1]))
        z = z - (inverse @ (matrices.swapaxes(1, 2) @ gaps))[..., 0] @ basis.T
        inverse = None if np.abs(gaps).max() > _ROUGH and not iteration else inverse
    return z, np.abs(gaps).max(axis=(1, 2))
