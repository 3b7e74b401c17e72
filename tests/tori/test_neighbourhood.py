"""Motion round a periodic orbit, away from the Earth-Moon halos. scipy's integrator is the reference."""

from functools import cache

import numpy as np
import pytest
from support.references import cr3bp_flow

import torusweep as ts


@cache
def dro(mu):
    return ts.family(ts.CR3BP(mu), "dro", until=lambda orbit: orbit.period > 2.1).at(period=2.0)[0]


def test_the_core_orbit_gone_round_four_times_is_no_resonant_orbit():
    """From one of the two starts on this torus, Newton's method reaches the halo."""
    torus = ts.open_catalog("l2-quasi-halo").torus(611)
    (orbit,) = ts.resonant_orbits(torus)
    returns = [orbit.state]
    for _ in range(4):
        returns.append(cr3bp_flow(orbit.model.mu, returns[-1], orbit.period / 4))
    *between, closure = np.linalg.norm(np.subtract(returns[1:], orbit.state), axis=1)
    assert orbit.family == "resonant 4:3"
    assert closure < 1e-8 and min(between) > 1e-3


def test_a_slowly_turning_quasi_halo_gives_the_planar_orbit_at_its_edge_and_not_its_halo():
    (orbit,) = ts.resonant_orbits(ts.open_catalog("l2-quasi-halo").torus(11))
    assert np.abs(orbit.trajectory()[:, 2]).max() < 1e-10
    np.testing.assert_allclose(cr3bp_flow(orbit.model.mu, orbit.state, orbit.period), orbit.state, atol=1e-8)


@pytest.mark.parametrize("mu", [1e-8, 0.3])
def test_relative_motion_is_the_difference_of_two_trajectories(mu):
    orbit = dro(mu)
    torus = ts.continue_tori(orbit, "period", 3, step=0.01)[-1]
    first, later = ts.relative_motion(torus, orbit, [0.0, 3.3], phase=1.0)
    deputy = torus.states(0.0, 1.0)
    chief = deputy - first
    size = orbit.model.hill_radius
    np.testing.assert_allclose(cr3bp_flow(mu, chief, orbit.period), chief, atol=1e-6 * size)
    np.testing.assert_allclose(later, np.subtract(*cr3bp_flow(mu, [deputy, chief], 3.3)), atol=1e-5 * size)
    assert np.linalg.norm(first) <= np.linalg.norm(np.ptp(torus.curve, axis=0))


def test_the_stable_region_scales_with_the_hill_radius():
    """Hill's limit: at small mass ratios the motion is the same but for its scale."""
    small, large = (
        ts.stable_region(dro(mu), (0.5, 0.7, 0.9), points=100) / dro(mu).model.hill_radius
        for mu in (1e-8, 1e-6)
    )
    np.testing.assert_allclose(small, large, rtol=0.03)
    assert (np.diff(small) > 0).all()


@pytest.mark.validation
def test_by_scipy_trajectories_stay_inside_the_stable_region_and_leave_outside_it():
    orbit = dro(1e-6)
    half, nearly_all = ts.stable_region(orbit, (0.5, 0.97), points=200)
    vectors = np.array([mode.vector for mode in orbit.centre_modes])
    directions = (np.random.default_rng(1).normal(size=(20, 2, 2)) @ [1, 1j] @ vectors).real
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    track = orbit.trajectory(1000)

    def share_astray(size):
        ends = cr3bp_flow(1e-6, orbit.state + size * directions, 10 * orbit.period)
        distances = np.linalg.norm(ends[:, None] - track, axis=2).min(axis=1)
        return np.mean(distances > np.sqrt(track.var(axis=0).sum()) / 2)

    assert share_astray(half / 4) == 0
    assert 0.25 <= share_astray(half) <= 0.75
    assert share_astray(nearly_all) >= 0.85
