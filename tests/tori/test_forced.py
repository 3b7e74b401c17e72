"""Villegas Pinto's (2022) resonant NRHOs. `TABLE` holds regression values; scipy checks the dynamics."""

from functools import cache

import numpy as np
import pytest
from support.four_body import RATE, SETTINGS, SUN, E, four_body_flow
from support.references import cr3bp_flow
from support.torus_measures import operator_eigenvalues

import torusweep as ts

MODEL = ts.ECR4BP(eccentricity=E, **SETTINGS, **SUN)
PERIODIC = {"synodic": ts.BCR4BP(**SETTINGS, **SUN), "sidereal": ts.ER3BP(eccentricity=E, **SETTINGS)}
TABLE = {
    "9:2 synodic": [(1.005432, -0.181384, -0.090749, 0.5208), (1.00401, -0.19046, -0.07916, 0.510)],
    "4:1 synodic": [(1.027193, -0.190585, -0.125886, 0.6364), (1.02940, -0.19920, -0.12245, 0.627)],
    "4:1 sidereal": [(1.026403, -0.193911, -0.107614, 0.5658), (1.01592, -0.19231, -0.10244, 0.568)],
}


@cache
def halos():
    return ts.family(MODEL.unforced, "halo", point=2, branch="south", until=lambda orbit: orbit.period < 1.45)


@cache
def nrho(resonance, model=MODEL):
    return ts.carry(halos().at(period=ts.resonant_period(MODEL, resonance))[0], model)


@pytest.mark.parametrize("resonance", TABLE)
def test_the_table(resonance):
    orbit = nrho(resonance, PERIODIC[resonance[4:]])
    torus = nrho(resonance)
    for found, (*state, exponent), digits in zip((orbit, torus), TABLE[resonance], (1e-6, 1e-5), strict=True):
        np.testing.assert_allclose(found.curve[0, ::2], state, atol=digits)
        assert found.exponents[0] == pytest.approx(exponent, abs=100 * digits)
    assert len(orbit.curve) == 1 and torus.error <= 1e-9


def test_scipy_stays_on_the_torus_between_its_nodes():
    torus = nrho("9:2 synodic")
    theta0, anomaly = 0.6, 2.1
    time = 1.7
    eccentric = 2 * np.arctan(np.sqrt((1 - E) / (1 + E)) * np.tan(anomaly / 2))
    sun_angle = 2 * theta0 + RATE * (anomaly - eccentric + E * np.sin(eccentric))
    end = four_body_flow(torus.states(theta0, anomaly), anomaly, sun_angle, time)
    np.testing.assert_allclose(end, torus.states(theta0 + torus.omega0 * time, anomaly + time), atol=2e-9)


def test_a_forced_orbit_has_the_eigenvalues_of_scipys_monodromy_matrix():
    orbit = nrho("9:2 synodic", PERIODIC["synodic"])
    step = 1e-20j
    columns = [
        four_body_flow(orbit.curve[0] + step * unit, 0.0, 0.0, orbit.period, eccentricity=0.0) / step
        for unit in np.eye(6)
    ]
    expected = np.linalg.eigvals(np.real(columns))
    np.testing.assert_allclose(np.sort(orbit.multipliers), np.sort(expected), rtol=1e-4)
    np.testing.assert_allclose(orbit.multipliers[[0, 2]], [-1179.01, 0.358 + 0.934j], atol=5e-4, rtol=1e-5)


@pytest.mark.parametrize("resonance", ["9:2 synodic", "4:1 synodic"])
def test_a_forced_torus_has_eigenvalues_of_its_transfer_operator_near_those_of_its_orbit(resonance):
    torus = nrho(resonance)
    smooth = operator_eigenvalues(torus, 31)[:30]
    assert np.abs(smooth / torus.multipliers[:, None] - 1).min(axis=1).max() < 1e-4
    orbit = nrho(resonance, PERIODIC["synodic"])
    np.testing.assert_allclose(torus.multipliers, orbit.multipliers, rtol=0.2)


def test_a_forced_torus_keeps_the_pair_at_one_of_its_free_angle():
    torus = ts.carry(halos().at(period=3.3)[0], PERIODIC["sidereal"])
    expected = operator_eigenvalues(torus, 21)[:6]
    np.testing.assert_allclose(np.sort(torus.multipliers), np.sort(expected), rtol=1e-4)
    assert torus.exponents[1:].tolist() == [0, 0]


def test_the_secondary_exponent_and_the_eclipses_of_villegas_pinto():
    torus = nrho("9:2 synodic")
    assert torus.exponents[1] == pytest.approx(0.003, abs=3e-4)
    found = ts.torus_map(torus)
    revolution = MODEL.days(torus.period)
    assert found.eclipse_patches == 2 and not found["shadow_primary"].any()
    # Villegas Pinto counts the whole revolutions of θ0 from zero that stay lit.
    assert found["lit_days"][0].max() // revolution * revolution == pytest.approx(177, abs=0.5)
    assert ts.torus_map(nrho("4:1 synodic")).eclipse_patches == 0


def test_a_torus_gains_an_angle_and_keeps_its_frequencies():
    small = ts.continue_tori(halos().at(period=3.3)[0], count=3, step=0.02)[-1]
    torus = ts.carry(small, PERIODIC["sidereal"].replace(eccentricity=0.02))
    np.testing.assert_allclose(torus.frequencies, [*small.frequencies, 1])
    parts = (torus.model, torus.curves.reshape(-1, *torus.grid.shape, 6), torus.period, torus.rho)
    assert ts.Torus(*parts, forcing_angles=torus.forcing_angles).error < 1e-9
    assert ts.Torus(*parts, clock=torus.clock).forcing_angles == ("free", "free", "sidereal")
    with pytest.raises(ts.InputError, match="only one"):
        ts.Torus(*parts, clock=torus.clock, forcing_angles=torus.forcing_angles)
    with pytest.raises(ts.InputError, match="more than three dimensions"):
        ts.carry(small, MODEL)


def test_any_setting_can_be_continued():
    carried = ts.continue_model(halos().at(period=3.3)[0], ts.CR3BP(0.02))
    assert carried.arrived and np.all(np.diff([step.model.mu for step in carried.steps]) > 0)
    orbit = carried.steps[-1]
    np.testing.assert_allclose(cr3bp_flow(0.02, orbit.state, 3.3), orbit.state, atol=1e-10)
    with pytest.raises(ts.InputError, match="no change of settings"):
        ts.carry(orbit, ts.Hill())
