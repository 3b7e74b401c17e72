"""Amplitudes, apsides and boxes of tori with close passes, against dense samples."""

import numpy as np
import pytest
from support.references import cr3bp_solution
from support.tori import interpolate
from support.torus_measures import dense_positions, mean_radii

import torusweep as ts


def test_the_amplitudes_of_a_quasi_nrho():
    torus = ts.open_catalog("l2-quasi-halo").torus(4686)
    assert torus.amplitudes[1] * torus.model.length_km == pytest.approx(624.9, abs=0.6)
    assert torus.amplitudes == pytest.approx(mean_radii(dense_positions(torus, 2000, 41)), rel=1e-3)


def test_the_apsides_and_the_box_of_a_quasi_nrho_are_those_that_scipy_finds():
    torus = ts.open_catalog("l2-quasi-halo").torus(4686)
    moon = np.array(torus.model.secondary.position)

    def turning(_, state):
        return (state[:3] - moon) @ state[3:]

    # From a little before the far point, so that no apsis falls on an end.
    starts = torus.states(-0.3, 2 * np.pi * np.arange(9) / 9)
    apsides = [cr3bp_solution(torus.model.mu, start, torus.period, turning).y_events[0] for start in starts]
    distances = np.linalg.norm(np.array(apsides)[..., :3] - moon, axis=-1)
    between = interpolate(distances, np.linspace(0, 2 * np.pi, 1000))
    assert (torus.periapsis, torus.apoapsis) == pytest.approx((between.min(), between.max()), rel=1e-5)
    assert torus.box == pytest.approx(np.ptp(dense_positions(torus, 4000, 61), axis=(0, 1)), rel=2e-4)


@pytest.mark.parametrize("lead", [0.03, 0.21, 0.47])
def test_sizes_do_not_depend_on_where_the_pass_falls_between_the_samples(lead):
    torus = ts.open_catalog("l2-quasi-halo").torus(4686)
    curve = torus.states(2 * np.pi * lead, 2 * np.pi * np.arange(41) / 41)
    moved = ts.Torus(torus.model, [curve], torus.period, torus.rho)
    assert moved.amplitudes == pytest.approx(torus.amplitudes, rel=1.5e-3)
    assert (moved.periapsis, moved.apoapsis) == pytest.approx((torus.periapsis, torus.apoapsis), rel=1e-6)
    assert moved.box == pytest.approx(torus.box, rel=1e-5)


@pytest.mark.validation
def test_the_amplitudes_of_the_atlas_tori_that_pass_closest():
    atlas = ts.open_catalog("l2-quasi-halo")
    for row in atlas.select("tori", "periapsis_km < 5000").rows[::16].tolist():
        torus = atlas.torus(row)
        assert torus.amplitudes == pytest.approx(mean_radii(dense_positions(torus, 4000, 61)), rel=1.5e-3), (
            row
        )


@pytest.mark.parametrize("mu", [1e-9, 0.5])
def test_the_centres_of_a_quasi_vertical_torus_pass_through_their_own_mean(mu):
    orbit = ts.family(ts.CR3BP(mu), "vertical", point=1, max_members=15)[-1]
    torus = ts.continue_tori(orbit, count=8, step=0.02)[-1]
    assert torus.amplitudes == pytest.approx(mean_radii(dense_positions(torus, 1000, 41)), rel=1e-3)


def test_apsides_in_a_pulsating_frame_are_true_distances():
    """A retrograde orbit is nearly round, so the pulsation moves its apsides far along it."""
    model = ts.ER3BP(system="sun-mars", anomaly_deg=25)
    orbit = ts.family(model.unforced, "dro", until=lambda orbit: orbit.period > 1.2).at(period=1.1)[0]
    torus = ts.carry(orbit, model)
    positions = dense_positions(torus, 400, 400)
    anomalies = (
        np.radians(25) + np.add.outer(torus.period * np.arange(1, 401), 2 * np.pi * np.arange(400)) / 400
    )
    separations = (1 - 0.0934**2) / (1 + 0.0934 * np.cos(anomalies))
    distances = np.linalg.norm(positions - model.secondary.position, axis=-1) * separations
    assert (torus.periapsis, torus.apoapsis) == pytest.approx((distances.min(), distances.max()), rel=2e-5)
    assert torus.amplitudes == pytest.approx(mean_radii(positions), rel=1e-3)


def test_the_three_amplitudes_of_a_three_dimensional_torus():
    orbit = ts.family(ts.CR3BP(1e-3), "dro", until=lambda orbit: orbit.period > 2.1).at(period=2.0)[0]
    torus = ts.continue_tori(orbit, "period", 2, mode="both", ratio=3, step=0.01)[-1]
    angles = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in (40, 15, 15)), indexing="ij")
    assert torus.amplitudes == pytest.approx(mean_radii(torus.states(*angles)[..., :3]), rel=5e-3)
