"""The bundled surveys beyond the CR3BP give what their names and descriptions say.

Values with no source are regression values.
"""

import numpy as np
import pytest

pytestmark = pytest.mark.validation


def test_survey_resonant_nrho(run_survey):
    atlas = run_survey()
    # Two synodic months, one, and one sidereal month.
    np.testing.assert_allclose(atlas.query("tori").period_days[:3], [2 * 29.5, 29.5, 27.3], rtol=2e-3)
    maps = atlas.query("maps")
    # The Moon's are Villegas Pinto's (2022).
    assert maps.eclipse_patches_secondary.values.tolist() == [2, 0, 8]
    assert maps.eclipse_patches_primary.values.tolist() == [0, 0, 4]
    others = atlas.query("branches", where="stage == 'other-tori'")
    assert others.sizes["branch"] == 7
    for members, detail in zip(others.members.values, others.end_detail.values, strict=True):
        assert members == 1 or "% of the way" in detail


def test_survey_phobos_qso(run_survey):
    atlas = run_survey()
    orbits = atlas.query("orbits")
    # Villegas Pinto's (2022) five orbits.
    np.testing.assert_allclose(orbits.apoapsis_km, [198.47, 94.41, 48.83, 30.81, 26.69], atol=0.01)
    np.testing.assert_allclose(24 * orbits.period_days, [7.59, 7.13, 5.76, 4.40, 3.97], atol=0.01)
    assert (atlas.query("branches").members > 0).all() and atlas.count("tori") == pytest.approx(63, abs=5)
    # An eccentricity of 1.5% moves each periapsis by less than that.
    elliptic = atlas.query("tori", where="stage == 'elliptic'")
    np.testing.assert_allclose(elliptic.periapsis_km, [100, 50, 30, 22, 20], rtol=0.0151)
    # The first torus is nearly its orbit, which passes 22 km from the centre over the semi-axis of 13.03 km.
    maps = atlas.query("maps")
    assert maps.sizes["map"] == pytest.approx(12, abs=1)
    assert maps.min_altitude_km.values[0] == pytest.approx(22 - 13.03, abs=0.02)


def test_survey_terminator(run_survey):
    atlas = run_survey()
    # Villegas Pinto's (2022) Jacobi constants: of two orbits, and the furthest along each of their three branches.
    np.testing.assert_allclose(
        atlas.query("orbits", where="stage == 'orbits'").jacobi, [23.472, 36.145], atol=0.005
    )
    tori = atlas.query("tori")
    for branch, jacobi in enumerate((24.410, 20.004, 34.421)):
        values = tori.jacobi.values[tori.branch_id.values == branch]
        assert len(values) == 40 and values.min() < jacobi < values.max()
    links = atlas.query("connections")
    np.testing.assert_allclose(links.jacobi, tori.jacobi.values[links.departure_torus_id.values], atol=1e-8)
    assert (links.departure_torus_id == links.arrival_torus_id).all()
    np.testing.assert_allclose(np.sort(links.periapsis_km), [0.5624, 0.6693], atol=1e-3)


def test_survey_landings(run_survey):
    atlas = run_survey()
    for where, share in (
        ("stage == 'deployments' and velocity_error == 0", 1.0),
        ("velocity_error == 0.1", 0.56),
        ("velocity_error == 0.5", 0.46),
        ("stage == 'sites'", 0.88),
    ):
        assert (atlas.query("arcs", where=where).fate == "impact").mean() == pytest.approx(share, abs=0.03)
    # All arrive under Villegas Pinto's (2022) escape speed of 0.1967 m/s.
    np.testing.assert_allclose(atlas.query("impacts").speed_mps, 0.1886, atol=1e-3)


def test_survey_toutatis(run_survey):
    atlas = run_survey()
    orbits = atlas.query("orbits")
    assert orbits.family.values.tolist() == ["prograde"] * 8 + ["retrograde"] * 8
    # Kepler's third law, in the frame that spins at Baresi's (2017) 1.34e-5 rad/s, with GM = 1,792.6 m³/s².
    radii_m = 500 * (orbits.periapsis_km + orbits.apoapsis_km)
    rates = np.repeat([1, -1], 8) * np.sqrt(1792.6 / radii_m**3) - 1.34e-5
    np.testing.assert_allclose(86400 * orbits.period_days, 2 * np.pi / np.abs(rates), rtol=0.04)
    # Each orbit has a branch in the equator and one out of it, and all clear the longest semi-axis.
    tori = atlas.query("tori")
    assert tori.sizes["torus"] == 16 * 2 * 12 and (tori.box_km.values[:, 2] < 1e-6).sum() == 16 * 12
    assert tori.periapsis_km.min() > 2.25


def test_survey_earth_formations(run_survey):
    atlas = run_survey({"formations.size": 0.025})
    # Baresi's (2017) chiefs in LEO, MEO and GEO.
    drift = atlas.query("formations", where="match == 'drift'")
    np.testing.assert_allclose(drift.chief_nodal, [7.2251869, 53.38572, 106.783847])
    np.testing.assert_allclose(drift.deputy_nodal, drift.chief_nodal, rtol=1e-10)
    np.testing.assert_allclose(drift.deputy_node_drift_deg, drift.chief_node_drift_deg, atol=2e-8)
    np.testing.assert_allclose(drift.last_separation_km, drift.first_separation_km, rtol=0.03)
    # The deputy goes round an ellipse whose longer semi-axis is twice its size times the orbit's.
    axes_km = 6378.137 * -0.5 / drift.chief_energy
    np.testing.assert_allclose(drift.first_separation_km, 2 * 0.025 * axes_km, rtol=0.02)
    others = atlas.query("formations", where="match != 'drift'")
    assert (others.status == "found").values.tolist() == [True] * 4 + [False] * 2
    growth = others.last_separation_km / others.first_separation_km
    np.testing.assert_allclose(growth[:2], [2.67, 2.16], rtol=0.05)


def test_survey_kw4_formations(run_survey):
    atlas = run_survey()
    assert atlas.query("families").members.values.tolist() == [3, 17, 17, 17, 17, 13]
    rows = atlas.query("formations")
    assert rows.sizes["formation"] == 84 + 7 and (rows.status == "found").all()
    # Baresi's (2017) pair.
    published = atlas.query("formations", where="stage == 'published'")
    assert published.chief_nodal.item() == pytest.approx(8.6871, abs=5e-5)
    assert published.deputy_hz.item() ** 2 == pytest.approx(0.5044, abs=1e-4)
    drift = atlas.query("formations", where="match == 'drift'")
    np.testing.assert_allclose(drift.last_separation_km, drift.first_separation_km, rtol=0.15)
