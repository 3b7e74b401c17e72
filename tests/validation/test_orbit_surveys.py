"""The bundled surveys of Earth-Moon orbits and tori give what their names and descriptions say.

Counts are regression values. They may move a little with the processor's rounding, which decides where a branch ends.
"""

import numpy as np
import pytest
from support.references import cr3bp_jacobi, cr3bp_monodromy
from support.tori import scipy_error

pytestmark = pytest.mark.validation

MOON_RADIUS_KM = 1737.1


def about(count):
    return pytest.approx(count, rel=0.1)


def some_tori(atlas, where=None, every=10):
    """An even sample, with the last torus of each branch."""
    rows = atlas.query("tori", where=where)
    last = np.append(np.diff(rows.branch_id.values) != 0, True)
    return [atlas.torus(row) for row in np.union1d(rows.torus.values[::every], rows.torus.values[last])]


def points_of(torus):
    return torus.surface(32, 21)[:-1].reshape(-1, 6)


def lean(torus):
    """Its mean z over its greatest: positive for a northern quasi-halo, and zero for a Lissajous torus."""
    heights = points_of(torus)[:, 2]
    return heights.mean() / np.abs(heights).max()


def check_quasi_halos(atlas, point, north):
    moon = 1 - atlas.model(0).mu
    for torus in some_tori(atlas):
        assert lean(torus) > 1e-3 if north else lean(torus) < -1e-3
        assert (points_of(torus)[:, 0].mean() < moon) == (point == 1)


def test_survey_earth_moon_periodic(run_survey):
    stages = [
        "lyapunov",
        "halo",
        "vertical-axial",
        "triangular",
        "doubled",
        "distant",
        "low-prograde",
        "resonant",
    ]
    atlas = run_survey(
        {f"{stage}.count": 4 for stage in stages} | {f"{stage}.max_multiple": 1 for stage in stages}
    )
    families = atlas.query("families")
    names = set(zip(*(families[key].values for key in ("family", "point", "branch")), strict=True))
    assert len(names) == 42 and (families.members == 4).all() and (families.missing == "").all()
    assert not {"count", "no_convergence", "stalled", "jump"} & set(families.end_reason.values)
    # Richmond (2024) has the halos of L1 and L2 start here. JPL's mass ratio moves them by 1e-8.
    for point, jacobi in ((1, 3.174352), (2, 3.152119)):
        forks = atlas.query("bifurcations", where=f"family == 'lyapunov' and point == {point}")
        assert forks.jacobi.values[0] == pytest.approx(jacobi, abs=1e-6)


def test_survey_quickstart(run_survey):
    atlas = run_survey({"halos.count": 8})
    assert atlas.count("tori") == about(1080) and atlas.query("tori").periapsis_km.min() > MOON_RADIUS_KM
    check_quasi_halos(atlas, point=2, north=False)
    # Reversing time turns each connection from L1 to L2 into one from L2 to L1.
    for ends, count in (((1, 2), 15), ((2, 1), 15), ((1, 1), 5), ((2, 2), 5)):
        where = "departure_point == {} and arrival_point == {}".format(*ends)
        assert atlas.select("connections", where).matched == count


def test_survey_l1_quasi_halo(run_survey):
    atlas = run_survey({"halos.count": 15})
    halos = atlas.query("orbits")
    assert halos.jacobi.max() == pytest.approx(3.174, abs=0.003)
    assert 1750 < halos.periapsis_km.min() < 4000
    tori = atlas.query("tori")
    assert tori.sizes["torus"] == about(1170) and MOON_RADIUS_KM < tori.periapsis_km.min() < 7000
    check_quasi_halos(atlas, point=1, north=True)


def test_survey_l2_quasi_halo(run_survey):
    branches = {"tori.step": 0.04, "tori.max_nodes": 95, "tori.depth": 1, "tori.spawn_every": 1}
    gaps = {"spacing": 0.005, "min_omega0": 1.85, "max_omega0": 1.9, "min_omega1": 0.2, "max_omega1": 0.3}
    atlas = run_survey({"halos.count": 6, **branches, **{f"gaps.{key}": each for key, each in gaps.items()}})
    assert set(atlas.query("branches").strategy.values) == {"", "stair", "bounce", "roots"}
    assert atlas.count("tori") == about(1980) and atlas.select("tori", "hold == 'gap'").matched == about(158)
    tori = atlas.query("tori")
    # Lujan's (2023) Jacobi constants are from 3.001239 to 3.151819.
    assert (tori.jacobi.min(), tori.jacobi.max()) == pytest.approx((3.001239, 3.151819), abs=0.01)
    assert tori.periapsis_km.min() > 50 and tori.error.max() < 1e-9
    check_quasi_halos(atlas, point=2, north=False)


def test_survey_l2_surface(run_survey):
    bounds = {"min_omega0": 1.85, "max_omega0": 1.9, "min_omega1": 0.3, "max_omega1": 0.35}
    atlas = run_survey({"halos.count": 12, **{f"grid.{key}": each for key, each in bounds.items()}})
    surface = atlas.surface().compute()
    np.testing.assert_allclose(surface.omega0, np.linspace(1.85, 1.9, 11))
    np.testing.assert_allclose(surface.omega1, np.linspace(0.3, 0.35, 11))
    assert np.isfinite(surface.jacobi.values).sum() == pytest.approx(119, abs=4)
    # On one smooth sheet, the Jacobi constant rises with omega0 and falls with omega1.
    assert surface.jacobi.diff("omega0").min() > 0 > surface.jacobi.diff("omega1").max()
    cell = surface.sel(omega0=1.87, omega1=0.33, method="nearest")
    torus = atlas.torus(cell.torus)
    assert torus.frequencies == pytest.approx([1.87, 0.33], abs=1e-12) and scipy_error(torus) < 1e-9
    np.testing.assert_allclose(cr3bp_jacobi(torus.model.mu, torus.curve), float(cell.jacobi), atol=1e-9)
    check_quasi_halos(atlas, point=2, north=False)


def test_survey_lissajous(run_survey):
    atlas = run_survey({"vertical.count": 3, "planar.count": 3})
    assert atlas.count("tori") == about(2120)
    assert all(abs(lean(torus)) < 1e-3 for torus in some_tori(atlas))
    # Only the planar L1 orbit that is past the halo bifurcation has no tori.
    (barren,) = set(atlas.query("branches", where="members == 0").orbit_id.values)
    orbit = atlas.row("orbits", barren)
    assert (orbit["family"], orbit["point"]) == ("lyapunov", 1) and orbit["jacobi"] < 3.174352


def test_survey_quasi_dro(run_survey):
    atlas = run_survey({"dros.count": 6})
    assert atlas.count("tori") == about(740)
    branches = atlas.query("branches")
    assert (branches.members > 10).all()
    tori = atlas.query("tori")
    planar = set(tori.branch_id.values[tori.box_km.values[:, 2] < 1e-3])
    assert len(planar) == branches.sizes["branch"] / 2 == 12
    for torus in some_tori(atlas):
        x, y, _, vx, vy, _ = (points_of(torus) - [1 - torus.model.mu, 0, 0, 0, 0, 0]).T
        assert (x * vy - y * vx < 0).all()


def test_survey_period_doubled_tori(run_survey):
    atlas = run_survey({"doubled.count": 5})
    children = atlas.query("families", where="depth == 1")
    forks = atlas.query("bifurcations").sel(bifurcation=children.parent_id.values)
    assert forks.kind.values.tolist() == ["period-doubling"] * 4
    for family, period in zip(children.family.values, forks.period.values, strict=True):
        first = atlas.orbit(atlas.select("orbits", f"family == {str(family)!r}").rows[0])
        assert first.period == pytest.approx(2 * period, rel=0.02)
        # It is no halo flown twice.
        assert np.abs(first.states(0.5) - first.state).max() > 1e-3
    tori = atlas.query("tori")
    assert tori.sizes["torus"] == about(405) and tori.periapsis_km.min() > MOON_RADIUS_KM
    # One of the four families is hyperbolic in both its pairs, and has no tori.
    parents = set(atlas.query("orbits").family.values[tori.orbit_id.values])
    assert len(parents) == 3 and parents < set(children.family.values)


def test_survey_stable_zone(run_survey):
    atlas = run_survey({"halos.count": 2, "tori-3d.count": 8})
    for orbit in map(atlas.orbit, range(2)):
        multipliers = np.linalg.eigvals(cr3bp_monodromy(orbit.model.mu, orbit.state, orbit.period))
        np.testing.assert_allclose(np.abs(multipliers), 1, atol=1e-4)
    branches = atlas.query("branches")
    assert sorted(branches.mode.values) == [0, 0, 1, 1, 2, 2, 2, 2] and (branches.members > 2).all()
    assert [atlas.select("tori", where).matched for where in ("n2 == 1", "n2 > 1")] == [about(86), about(32)]
    for torus in some_tori(atlas, "stage == 'tori-3d'"):
        assert len(torus.amplitudes) == 3 and torus.amplitudes.min() * torus.model.length_km > 0.5
