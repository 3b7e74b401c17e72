"""The continuation engine and Fourier grids, against closed forms."""

from itertools import islice

import numpy as np
import pytest

from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.dense import lu_solver
from torusweep.numerics.fourier import grid_of
from torusweep.numerics.problem import Problem, Termination


class Circle(Problem):
    """x² + y² = 1, with no members between the angles in `gap`."""

    mesh, weights = 0, np.ones(2)
    target, acceptable = 1e-14, 1e-12

    def __init__(self, gap=(9, 9)):
        self.gap = gap

    def vector(self, member):
        return member

    def system(self, plane, previous):
        system = Circle()
        system.residual = lambda z: np.array([z @ z - 1, plane.normal @ (z - plane.point)])
        system.factorise = lambda z: lu_solver(np.array([2 * z, plane.normal]))
        return system

    def accept_step(self, z, previous):
        return Termination("gap", "none here") if self.gap[0] < np.arctan2(z[1], z[0]) < self.gap[1] else z


def round_the_circle(problem, hops=False):
    return Continuation(problem, np.array([1.0, -1e-4]), np.array([1.0, 0.0]), Steps(0.01, 0.1, 1e-3, hops))


def test_folds_are_passed_and_members_located():
    path = round_the_circle(Circle())
    points = np.array(list(islice(path, 60)))
    assert np.unwrap(np.arctan2(points[:, 1], points[:, 0]))[-1] > 5
    assert path.locate(lambda z: z[0] + 0.6, 1.0, 3.0)[1] == pytest.approx([-0.6, 0.8], abs=1e-12)


def test_a_gap_ends_a_family_unless_it_hops():
    stopped, hopping = (round_the_circle(Circle((1.0, 1.15)), hops) for hops in (False, True))
    assert np.arccos(list(stopped)[-1][0]) == pytest.approx(1.0, abs=3e-3) and stopped.end.reason == "gap"
    assert list(islice(hopping, 30))[-1][0] < 0 and len(hopping.gaps) == 1


def test_a_grid_is_exact_on_trigonometric_polynomials():
    def function(angles):
        return np.cos(angles @ [[2, 1], [-1, 3]] + 0.4)

    grid, by = grid_of((5, 7)), np.array([0.3, -1.1])
    values = function(grid.angles)
    for shifted in (
        grid.shift(values, by),
        grid.shift_matrix(by) @ values,
        grid.evaluate(values, grid.angles + by),
    ):
        assert shifted == pytest.approx(function(grid.angles + by), abs=1e-13)
    assert grid.resample(values, (9, 11)) == pytest.approx(function(grid_of((9, 11)).angles), abs=1e-13)
    assert values[grid.opposite] == pytest.approx(function(-grid.angles), abs=1e-13)
    slopes = -np.sin(grid.angles @ [[2, 1], [-1, 3]] + 0.4) * [-1, 3]
    assert grid.derivatives(values)[1] == pytest.approx(slopes, abs=1e-13)
