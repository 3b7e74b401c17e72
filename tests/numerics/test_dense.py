"""The compiled linear algebra, against numpy's LAPACK and FFT."""

import numpy as np
import pytest

from torusweep.numerics.dense import lu_solver
from torusweep.numerics.fourier import Grid


@pytest.mark.parametrize("size", [1, 7, 8, 9, 64, 131, 801])
def test_lu_solves_as_lapack_does(size):
    random = np.random.default_rng(size)
    matrix = random.standard_normal((size, size))
    rhs = random.standard_normal((2, size))
    if size > 1:
        np.fill_diagonal(matrix, 0.0)
    solve = lu_solver(matrix.copy())
    for each in rhs:
        assert solve(each) == pytest.approx(np.linalg.solve(matrix, each), rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("entry", [0.0, np.nan])
def test_a_singular_matrix_gives_no_finite_step(entry):
    assert not np.isfinite(lu_solver(np.full((11, 11), entry))(np.ones(11))).all()


@pytest.mark.parametrize("count", [1, 3, 41, 299, 315])
@pytest.mark.parametrize("angle", [0.0, 1e-300, -0.3, 2 * np.pi / 41, 700.0])
def test_a_shift_turns_each_harmonic(count, angle):
    values = np.random.default_rng(count).standard_normal((count, 11))
    turns = np.exp(1j * angle * np.arange(count // 2 + 1))[:, None]
    expected = np.fft.irfft(np.fft.rfft(values, axis=0) * turns, count, axis=0)
    grid = Grid((count,))
    tolerance = 2e-15 * count * (1 + abs(angle))
    assert np.abs(grid.shift(values, angle) - expected).max() <= tolerance
    assert np.abs(grid.shift_matrix(angle) @ values - expected).max() <= tolerance


@pytest.mark.parametrize("angle", [np.nan, np.inf])
def test_a_shift_by_no_number_gives_none(angle):
    assert np.isnan(Grid((5,)).shift(np.eye(5), angle)).all()
