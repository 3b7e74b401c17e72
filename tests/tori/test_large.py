"""Tori of many nodes and of three dimensions, their bundles, and the neighbourhood of an orbit."""

import numpy as np
import pytest
from support.references import cr3bp_flow, cr3bp_monodromy
from support.tori import lujan_halo, scipy_error

import torusweep as ts

STABLE = 2.821444


@pytest.mark.parametrize("segments", [1, 3])
@pytest.mark.parametrize("phase", [0, 1])
def test_the_fast_solver_finds_what_the_dense_one_does(phase, segments):
    orbit = lujan_halo(1.95)
    start = ts.Orbit(orbit.model, orbit.trajectory(10)[phase], orbit.period)
    large = ts.continue_tori(start, "period", 10, step=0.02, nodes=243, segments=segments)[9]
    assert large.jacobi == pytest.approx(ts.torus_at(orbit, large.omega0, large.omega1).jacobi, abs=1e-9)
    assert scipy_error(large) < 1e-9


def test_an_elliptic_torus_of_many_nodes():
    assert scipy_error(ts.continue_tori(lujan_halo(STABLE), "period", 2, step=0.01, nodes=175)[1]) < 1e-9


def test_a_branch_of_many_nodes_starts_from_an_elliptic_torus():
    start = ts.continue_tori(lujan_halo(STABLE), "period", 2, step=0.01)[1]
    assert scipy_error(ts.continue_tori(start, "period", 2, nodes=175)[1]) < 1e-9


@pytest.mark.parametrize("hold", ["period", ("period", "omega2")])
def test_3d_tori_are_invariant_between_their_nodes(hold):
    """By scipy, at random angles. Lujan (2023) has the second frequency of this halo as 2.085261."""
    tori = ts.continue_tori(lujan_halo(STABLE), hold, 7, mode="both", step=0.004, max_nodes=33)
    torus = tori[6]
    assert tori[0].frequencies[2] == pytest.approx(2.085261, abs=1e-4) and torus.omega0 == pytest.approx(
        STABLE
    )
    assert torus.grid.size > 200 and torus.amplitudes.min() > 5e-4 and torus.stability == 1
    harmonics = np.stack(
        np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in torus.grid.shape), indexing="ij"), -1
    )
    spectrum = np.fft.fft2(torus.curve.reshape(*torus.grid.shape, 6), axes=(0, 1)) / torus.grid.size
    angles = np.random.default_rng(0).uniform(0, 7, (10, 2))
    here, there = (
        np.einsum("abp,abk->pk", np.exp(1j * harmonics @ a.T), spectrum).real
        for a in (angles, angles + torus.rho)
    )
    assert np.abs(cr3bp_flow(torus.model.mu, here, torus.period) - there).max() < 1e-9


@pytest.mark.parametrize(("halo", "omega0", "omega1"), [(1.95, 1.93, 0.44), (4.1666, 4.1666, 0.536570)])
def test_bundles_are_invariant_under_scipys_variational_flow(halo, omega0, omega1):
    torus = ts.torus_at(lujan_halo(halo), omega0, omega1)
    stm = cr3bp_monodromy(torus.model.mu, torus.states(0.0, 0.4), torus.period)
    for bundle, multiplier in zip(torus.bundles, torus.multipliers.real, strict=True):
        assert bundle.multiplier == pytest.approx(multiplier, rel=1e-6)
        assert stm @ bundle.at(0.4)[0] == pytest.approx(multiplier * bundle.at(0.4 + torus.rho1)[0], abs=1e-5)


def test_tori_round_a_vertical_orbit_have_its_stability():
    orbit = ts.family(ts.CR3BP.named("earth-moon"), "vertical", point=1).at(jacobi=2.995)[0]
    assert ts.continue_tori(orbit, count=1, step=4e-4)[0].stability == pytest.approx(
        orbit.stability, rel=1e-4
    )


def test_a_stable_branch_turns_hyperbolic():
    """Lujan (2023) finds that nearly all do."""
    tori = ts.continue_tori(lujan_halo(STABLE), "period", 30, step=0.01)
    assert not tori[0].hyperbolic and tori[tori.transitions[0]].stability > 1.001


def test_the_gap_at_8_1_holds_two_periodic_orbits():
    torus = ts.torus_at(lujan_halo(4.1666), 4.1666, 0.8745 * 4.1666)
    one, other = ts.resonant_orbits(torus)
    for orbit in (one, other):
        assert orbit.period == pytest.approx(8 * torus.period, rel=0.01)
        assert np.abs(cr3bp_flow(orbit.model.mu, orbit.state, orbit.period) - orbit.state).max() < 1e-8
    assert abs(one.periapsis - other.periapsis) > 1e-6


def test_relative_motion_is_bounded_only_at_equal_periods():
    orbit = lujan_halo(STABLE)
    times = np.linspace(0, 2000, 300)
    tori = [ts.continue_tori(orbit, hold, 4, step=0.01)[3] for hold in ("period", "omega1")]
    bounded, drifting = (np.abs(ts.relative_motion(torus, orbit, times)[:, :3]).max() for torus in tori)
    assert bounded < 4 * tori[0].amplitudes[1] < drifting / 5


def test_the_stable_region_holds_the_tori_that_exist():
    orbit = lujan_halo(STABLE)
    half, nearly_all = ts.stable_region(orbit, (0.5, 0.97), points=200)
    torus = ts.continue_tori(orbit, "period", 7, mode="both", step=0.004, max_nodes=33)[6]
    assert np.linalg.norm(torus.curve - orbit.state, axis=1).mean() < half < nearly_all < 0.5
    with pytest.raises(ts.InputError, match="unstable"):
        ts.stable_region(lujan_halo(1.95))
