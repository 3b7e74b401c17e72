"""The continuation engine and Fourier grids, against closed forms."""

from itertools import islice

import numpy as np
import pytest

from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.dense import lu_solver
from torusweep.numerics.fourier import grid_of, quick_count
from torusweep.numerics.problem import Problem, Termination


class CircleSystem:
    """x² + y² = 1, and a constraint."""

    target = 1e-14
    acceptable = 1e-12

    def __init__(self, constraint):
        self.constraint = constraint

    def residual(self, z):
        return np.array([z @ z - 1, self.constraint.normal @ (z - self.constraint.point)])

    def factorise(self, z):
        return lu_solver(np.array([2 * z, self.constraint.normal]))


class Circle(Problem):
    """The unit circle, with no members between the angles in `gap`."""

    mesh = 0
    weights = np.ones(2)

    def __init__(self, gap=(9, 9)):
        self.gap = gap

    def vector(self, member):
        return member

    def system(self, constraint, previous):
        return CircleSystem(constraint)

    def accept_step(self, z, previous):
        return Termination("gap", "none here") if self.gap[0] < np.arctan2(z[1], z[0]) < self.gap[1] else z


def round_the_circle(problem, *, cross_gaps=False):
    steps = Steps(first=0.01, largest=0.1, smallest=1e-3, cross_gaps=cross_gaps)
    return Continuation(problem, np.array([1.0, -1e-4]), np.array([1.0, 0.0]), steps)


def test_folds_are_passed_and_members_located():
    path = round_the_circle(Circle())
    points = np.array(list(islice(path, 60)))
    assert np.unwrap(np.arctan2(points[:, 1], points[:, 0]))[-1] > 5
    assert path.locate(lambda z: z[0] + 0.6, 1.0, 3.0)[1] == pytest.approx([-0.6, 0.8], abs=1e-12)


def test_a_gap_ends_a_family_unless_it_may_be_crossed():
    stopped = round_the_circle(Circle((1.0, 1.15)))
    assert np.arccos(list(stopped)[-1][0]) == pytest.approx(1.0, abs=3e-3) and stopped.end.reason == "gap"
    crossing = round_the_circle(Circle((1.0, 1.15)), cross_gaps=True)
    assert list(islice(crossing, 30))[-1][0] < 0 and len(crossing.gaps) == 1


def test_a_solution_is_judged_with_the_system_that_it_solves():
    class Watched(Circle):
        def accept_solution(self, system, z, previous):
            residuals.append(np.abs(system.residual(z)).max())
            return super().accept_solution(system, z, previous)

    residuals = []
    list(islice(round_the_circle(Watched()), 5))
    assert len(residuals) == 5 and max(residuals) <= CircleSystem.acceptable


def test_a_large_count_of_nodes_has_only_small_prime_factors():
    assert [quick_count(least) for least in (12.5, 83, 86, 100, 170, 244)] == [13, 83, 99, 105, 175, 245]


def test_a_grid_is_exact_on_trigonometric_polynomials():
    def function(angles):
        return np.cos(angles @ [[2, 1], [-1, 3]] + 0.4)

    grid = grid_of((5, 7))
    by = np.array([0.3, -1.1])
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
