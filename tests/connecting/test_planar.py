"""Canalias (2007), chapter 4. Its y has the other sign, and its Jacobi constant is larger by mu(1 - mu)."""

from functools import cache

import numpy as np
import pytest
from support.connections import distance_from_end

import torusweep as ts

SUN_EARTH, EARTH_MOON = 3.040423398444176e-6, 0.01215058191870689


@cache
def lyapunovs(mu, point):
    return ts.family(ts.CR3BP(mu), "lyapunov", point=point, max_members=40)


def ends(mu, jacobi, points):
    return [lyapunovs(mu, point).at(jacobi=jacobi - mu * (1 - mu))[0] for point in points]


@pytest.mark.parametrize(
    ("jacobi", "points", "cuts", "heights"),
    [
        (3.00085, (1, 1), (1, 2), [0.0004473, 0.0040107]),
        (3.0008615, (1, 2), (2, 2), [-0.0065873, -0.0063219]),
    ],
)
def test_canalias_connections_exist_and_scipy_follows_them(jacobi, points, cuts, heights):
    """The heights are not published: they are regression values."""
    orbits = ends(SUN_EARTH, jacobi, points)
    found = ts.connections(*orbits, cuts)
    np.testing.assert_allclose(sorted(-each.state[1] for each in found), heights, atol=1e-7)
    for each in found:
        assert each.loops == 1 and each.dv_mps == 0
        assert max(distance_from_end(each, end, orbit) for end, orbit in enumerate(orbits)) < 3e-5


@pytest.mark.parametrize(
    ("jacobi", "points", "cuts", "count"),
    [
        (3.00084, (1, 2), (1, 1), 0),
        (3.00084, (1, 2), (2, 2), 2),
        (3.00084, (1, 2), (1, 3), 2),
        (3.00084, (1, 2), (3, 1), 2),
        (3.00088, (1, 1), (1, 3), 0),
        (3.00088388, (1, 1), (1, 2), 2),
        (3.00088391, (1, 1), (1, 2), 0),
    ],
)
def test_counts_follow_canalias_parity_rule_and_end_at_the_printed_fold(jacobi, points, cuts, count):
    assert len(ts.connections(*ends(SUN_EARTH, jacobi, points), cuts)) == count


@pytest.mark.parametrize(
    ("mu", "jacobi", "points", "cuts", "fold"),
    [
        (SUN_EARTH, 3.00088, (1, 1), (1, 2), 3.00088389),
        (SUN_EARTH, 3.0008615, (1, 2), (2, 2), 3.000863625),
        pytest.param(EARTH_MOON, 3.163, (1, 2), (1, 1), 3.16400895, id="regression value"),
    ],
)
def test_folds(mu, jacobi, points, cuts, fold):
    orbits = ends(mu, jacobi, points)
    first, second = ts.connections(*orbits, cuts)
    family = ts.connection_family(*orbits, first, min_jacobi=jacobi - (fold - jacobi) - mu * (1 - mu))
    assert [each.jacobi + mu * (1 - mu) for each in family.folds] == pytest.approx([fold], abs=2e-8)
    assert family.passes_through(second)


def doubling_counts(mu, jacobi, points, loops):
    orbits, total = ends(mu, jacobi, points), 2 * loops + 1 + (points[0] != points[1])
    return [len(ts.connections(*orbits, (total // 2, total - total // 2), density=d)) for d in (1, 2)]


ENERGIES = [(SUN_EARTH, 3.00085), (EARTH_MOON, 3.17), (SUN_EARTH, 3.00082), (EARTH_MOON, 3.16)]


@pytest.mark.parametrize(
    ("mu", "jacobi"),
    [ENERGIES[0], *(pytest.param(*each, marks=pytest.mark.validation) for each in ENERGIES[1:])],
)
def test_doubling_the_sampling_finds_nothing_new(mu, jacobi):
    counts = np.array(
        [doubling_counts(mu, jacobi, points, n) for points in ((1, 1), (2, 2), (1, 2)) for n in (1, 2, 3)]
    )
    assert counts[:, 0].tolist() == counts[:, 1].tolist() and counts.sum() > 20


def test_unequal_energies_are_refused():
    (one,), (other,) = ends(EARTH_MOON, 3.16, [1]), ends(EARTH_MOON, 3.15, [2])
    with pytest.raises(ts.InputError, match="near_misses"):
        ts.connections(one, other)


@pytest.mark.validation
def test_a_family_of_connections_clears_an_ellipsoid_and_ends_at_it():
    axes_km = [5, 3, 2.5]
    model = ts.Ellipsoid(body="phobos", axes_km=axes_km)
    (orbit,) = ts.family(model, "lyapunov", point=1, max_members=14).at(jacobi=4.1)
    (found,) = ts.connections(orbit, orbit, (1, 2))
    family = ts.connection_family(orbit, orbit, found, max_members=8)
    paths_km = np.array([each.trajectory(4000)[1][:, :3] for each in family.members]) * model.length_km
    assert family.ends[1].reason == "impact"
    assert 1 < np.linalg.norm(paths_km / axes_km, axis=-1).min() < 1.01
