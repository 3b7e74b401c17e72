"""Formations against Kepler's motion and the mirror symmetry of the zonal problem."""

import numpy as np
import pytest

import torusweep as ts


def chief(hz, energy=-0.44):
    return ts.pseudo_circular(ts.Zonal(body="earth", hz=hz), energy)


@pytest.mark.validation
def test_a_mirror_image_has_the_same_periods():
    east, west = (ts.zonal_periods(chief(hz)) for hz in (0.9, -0.9))
    assert west.node_drift == pytest.approx(-east.node_drift) and west.sidereal == pytest.approx(
        east.sidereal
    )


@pytest.mark.validation
def test_a_polar_orbit_keeps_its_node():
    periods = ts.zonal_periods(ts.formation(chief(0.0), 0.004).deputy)
    assert periods.node_drift == 0 and periods.sidereal == pytest.approx(periods.nodal)


@pytest.mark.parametrize(
    ("hz", "match", "size"), [(-0.15, "drift", 0.004), (0.3, "period", 0.004), (0.8, "drift", 1e-4)]
)
@pytest.mark.validation
def test_the_deputy_goes_round_the_two_by_one_ellipse(hz, match, size):
    motion = ts.formation(chief(hz), size, match).relative_motion(30, angle=1.5)
    np.testing.assert_allclose(np.abs(motion).max(axis=0) / (size / 0.88), [1, 2, 0], atol=0.05)


@pytest.mark.validation
def test_a_map_reaches_the_inclination():
    found = ts.torus_map(ts.formation(chief(0.6), 0.002, "energy").deputy, 64, 4)
    assert found["latitude_deg"].max() == pytest.approx(np.degrees(np.arccos(0.6 * 0.88**0.5)), abs=0.1)
    assert found["ground_speed_mps"] == pytest.approx(7905 * 0.88**1.5, rel=0.01)


def test_what_cannot_fly_is_refused():
    with pytest.raises(ts.InputError, match="under the surface"):
        chief(0.8, -0.6)
    with pytest.raises(ts.InputError, match="under the surface"):
        ts.formation(chief(0.8), 0.15, "energy")
    with pytest.raises(ts.InputError, match="a chief is a periodic orbit"):
        ts.formation(ts.formation(chief(0.8), 0.01, "energy").deputy, 0.01)
