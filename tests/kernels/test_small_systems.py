"""The kernels for stacks of small systems, against LAPACK and closed forms."""

import numpy as np
import pytest

from torusweep.kernels.patches import nearest_offsets
from torusweep.kernels.tori.cocycle import dominant
from torusweep.kernels.tori.collocation import inverses


@pytest.mark.parametrize("size", [2, 3, 6])
def test_inverses_are_lapacks_and_a_singular_one_spoils_no_other(size):
    matrices = np.random.default_rng(size).normal(size=(20, size, size))
    matrices[:, 0, 0], matrices[7] = 0.0, 0.0
    found = inverses(matrices)
    assert not np.isfinite(found[7]).all()
    np.testing.assert_allclose(np.delete(found, 7, 0), np.linalg.inv(np.delete(matrices, 7, 0)), 1e-9, 1e-12)


@pytest.mark.parametrize("finer", [1, 3])
def test_the_dominant_direction_of_a_turned_diagonal_cocycle_is_its_first_axis(finer):
    def frames(angles):
        cosine, sine = np.cos(0.7 * np.sin(angles)), np.sin(0.7 * np.sin(angles))
        return np.moveaxis(np.array([[cosine, -sine], [sine, cosine]]), -1, 0)

    turn = 0.381966
    angles = 2 * np.pi * np.arange(201 * finer) / (201 * finer)
    table = frames(angles + 2 * np.pi * turn) @ np.diag([3.0, 1 / 3]) @ frames(angles).swapaxes(1, 2)
    found = dominant(np.ascontiguousarray(table), turn, 20, 201)
    np.testing.assert_allclose(found * np.sign(found[0, 0]), frames(angles[::finer])[..., 0], atol=1e-8)


def test_the_nearest_offsets_of_two_planes_are_lapacks_least_squares():
    random = np.random.default_rng(0)
    centres = random.normal(size=(2, 9, 6))
    edges = random.normal(size=(2, 9, 2, 6))
    rows = np.arange(9)
    offsets, squared_gaps = nearest_offsets(centres[0], edges[0], centres[1], edges[1], rows, 8 - rows)
    for row in rows:
        matrix = np.concatenate([edges[0, row], -edges[1, 8 - row]]).T
        expected, (square,), *_ = np.linalg.lstsq(matrix, centres[1, 8 - row] - centres[0, row])
        assert offsets[row] == pytest.approx(expected, abs=1e-8)
        assert squared_gaps[row] == pytest.approx(square / (matrix**2).sum())
