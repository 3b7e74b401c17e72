"""The bundled surveys of transfers, against their sources. Values with no source are regression values."""

import numpy as np
import pytest
from support.ephemeris import gaps, moon_distances

pytestmark = pytest.mark.validation


def test_survey_ganymede_europa(run_survey):
    atlas = run_survey()
    # Canales, Howell and Fantino (2021).
    assert atlas.query("transfers").dv_mps.min().item() == pytest.approx(943.3, abs=0.5)
    front = atlas.query("fronts", sort="flight_days").dv_mps.values
    assert len(front) == pytest.approx(20, abs=2) and (np.diff(front) < 0).all()


def test_survey_coupled_planar(run_survey):
    atlas = run_survey()
    # Canalias (2007), Table 5.3: both branches at 30, 60, 90 and 120 degrees.
    table = [3.76, 21.67, 29.06, 51.62, 62.08, 92.27, 110.34, 152.99]
    for where in (
        "stage == 'outwards' and outer_deg == 270 and departure_jacobi < 3.14 and arrival_jacobi < 3.00075",
        "stage == 'inwards' and arrival_jacobi < 3.14",
    ):
        np.testing.assert_allclose(atlas.query("transfers", where=where).dv_mps, table, atol=0.05)
    assert atlas.select("transfers", "stage == 'outwards'").matched == pytest.approx(224, abs=4)
    free = atlas.query("transfers", where="stage == 'free'")
    assert free.sizes["transfer"] == pytest.approx(26, abs=3) and free.dv_mps.max() < 1e-3


def test_survey_coupled_spatial(run_survey):
    atlas = run_survey()
    # Canalias (2007), case 19.
    case = atlas.query("transfers", where="node_deg == 255 and moon_deg == 35", sort="dv_mps", limit=1)
    assert case.dv_mps.item() == pytest.approx(52.74, abs=8)
    assert case.flight_days.item() == pytest.approx(169.98, abs=5)
    assert atlas.count("transfers") == pytest.approx(30, abs=4)
    assert atlas.query("transfers").dv_mps.min().item() == pytest.approx(43.0, abs=0.5)
    refined = atlas.query("refined", where="final")
    assert refined.dv_mps.values.tolist() == [0, 0, 0]
    position_km, velocity_mps = gaps(atlas.refined(atlas.select("refined", "final").rows[0]))
    assert position_km < 1e-3 and velocity_mps.max() < 1e-3


def test_survey_mars_departures(run_survey):
    atlas = run_survey()
    hohmann_mps = 5594
    for stage, cheapest_mps, quickest_days, days_to_beat_hohmann in (
        ("direct", 4428, 794, 1026),
        ("staged", 4601, 1321, 1402),
    ):
        rows = atlas.query("transfers", where=f"stage == {stage!r}")
        costs = rows.dv_mps.values
        days = rows.flight_days.values
        assert (costs.min(), days.min(), days[costs < hohmann_mps].min()) == pytest.approx(
            (cheapest_mps, quickest_days, days_to_beat_hohmann), rel=0.01
        )
    baseline = atlas.query("transfers", where="stage == 'baseline'")
    assert baseline.dv_mps.min().item() == pytest.approx(hohmann_mps, abs=1)
    assert set(atlas.query("fronts").dated.values) == {False, True}


def test_survey_earth_to_nrho(run_survey):
    resolved = {"kind": "ballistic", "source": "tori", "where": "period > 13", "along": 1800, "around": 50}
    atlas = run_survey({"stages.resolved": resolved | {"fourier_nodes": 401, "max_days": 105}})

    # Villegas Pinto (2022) has most flights near 150 days. Those to the 9:2 torus come first.
    free = atlas.query("transfers", where="stage == 'free'")
    assert not free.dv_mps.any() and 195 < free.flight_days.max() <= 200
    days = [free.flight_days.values[free.torus_id.values == torus] for torus in range(3)]
    np.testing.assert_allclose([each.min() for each in days], [134, 129, 128], atol=1)
    np.testing.assert_allclose([np.median(each) for each in days], [147, 154, 142], atol=2)

    # The thesis's examples take 86.2 and 98.6 days. With a series that resolves the torus, no such flight is left.
    quick = atlas.query(
        "transfers", where="stage == 'interpolated' and flight_days < 100", sort="flight_days"
    )
    np.testing.assert_allclose(quick.flight_days, [88.6, 89.3, 91.1, 99.6], atol=0.1)
    np.testing.assert_allclose(quick.dv_mps, [16.5, 22.2, 27.2, 30.4], atol=0.2)
    assert atlas.query("searches", where="stage == 'resolved'").arcs.sum() == 2 * 1800 * 50
    assert not atlas.select("transfers", "stage == 'resolved'").matched

    # The thesis's two cost 14.75 and 17.37 m/s in the ephemeris.
    refined = atlas.query("refined")
    first_costs = refined.dv_mps.groupby(refined.transfer_id).max().values
    assert len(first_costs) == 6 and (first_costs.min(), first_costs.max()) == pytest.approx((25, 41), abs=2)
    best = atlas.refined(atlas.select("refined", "final", "dv_mps").rows[0])
    position_km, velocity_mps = gaps(best)
    assert best.dv_mps < 10 and position_km < 1e-3
    assert velocity_mps.max() == pytest.approx(best.dv_mps, abs=1e-3)
    assert 6400 < np.linalg.norm(best.nodes[0, :3]) * best.model.length_km < 17_000
    assert moon_distances(best)[-10:].max() < 80_000
