"""Every kind of trajectory in the ephemeris, with its gaps measured by scipy and jplephem."""

import numpy as np
import pytest
from support.ephemeris import de421, gaps, moon_and_sun, moon_distances

import torusweep as ts

MOON, EARTH = ts.CR3BP.named("earth-moon"), ts.CR3BP.named("sun-earth")


def lyapunov(model, point, jacobi):
    return ts.family(model, "lyapunov", point=point, until=lambda o: o.jacobi < jacobi).at(jacobi=jacobi)[0]


def continuous(item, epoch="2030-01-01", **options):
    found = ts.refine(item, epoch, **options)[-1]
    position, velocity = gaps(found)
    assert position < 1e-3 and velocity.max() < 1e-3
    return found


@pytest.fixture(scope="module")
def halo():
    return ts.family(MOON, "halo", point=2, until=lambda o: o.period < 3.36).at(period=3.366)[0]


@pytest.mark.parametrize("radius_km", [4000, 12_000])
def test_a_low_orbit_of_the_moon_keeps_its_radius(radius_km):
    orbit = ts.family(MOON, "dro", until=lambda o: o.periapsis * MOON.length_km > radius_km)[-1]
    distances = moon_distances(continuous(orbit, days=20))
    np.testing.assert_allclose(distances, orbit.periapsis * MOON.length_km, rtol=0.01)


def test_a_sun_earth_halo():
    orbit = ts.family(EARTH, "halo", point=2, max_members=8)[-1]
    distances = (
        np.linalg.norm(continuous(orbit, days=360).nodes[:, :3], axis=1) * MOON.length_km / EARTH.length_km
    )
    assert 0.97 * orbit.periapsis < distances.min() and distances.max() < 1.03 * orbit.apoapsis


def test_a_trajectory_of_a_torus_starts_at_its_phases(halo):
    torus = ts.continue_tori(halo, count=4)[-1]
    for phases in ((0.0, 0.0), (np.pi, 2.0)):
        found = continuous(torus, days=30, phases=phases)
        moon = np.linalg.norm(found.model.moon_and_sun(0.0)[0][:3]) * MOON.length_km
        wanted = np.linalg.norm(torus.states(*phases)[:3] - MOON.secondary.xyz) * moon
        assert moon_distances(found)[0] == pytest.approx(wanted, abs=4000)


@pytest.mark.parametrize("epoch", ["2030-01-01T00:00:00.000 TDB", "2030-01-09T00:00:00.000 TDB"])
def test_a_forced_torus_keeps_the_epoch_and_the_days_given(halo, epoch):
    found = continuous(ts.carry(halo, ts.ER3BP(system="earth-moon")), epoch, days=20)
    assert found.epoch == epoch and found.flight_days == pytest.approx(20) and found.drift_km < 5000


def test_a_connection_and_a_near_miss():
    first = lyapunov(MOON, 1, 3.14)
    link = ts.connections(first, lyapunov(MOON, 2, 3.14))[0]
    for item in (link, ts.near_misses(first, lyapunov(MOON, 2, 3.145), max_dv_mps=15)[0]):
        found = continuous(item)
        assert found.flight_days == pytest.approx(item.flight_days) and found.drift_km < 10_000
    with pytest.raises(ts.InputError, match="for an orbit or a torus"):
        ts.refine(link, "2030-01-01", days=5)


def test_an_inward_transfer_ends_at_the_moon():
    found = ts.coupled_transfers(lyapunov(EARTH, 2, 3.00075), lyapunov(MOON, 2, 3.135), inner_deg=145)
    distances = moon_distances(continuous(found.course(0)))
    assert distances[0] > 7e5 and distances[-12:].max() < 1e5
    with pytest.raises(ts.InputError, match=r"transfers\[row\]"):
        ts.refine(found, "2030-01-01")


def test_the_drift_is_the_distance_from_the_orbit_in_the_moons_own_frame(halo):
    found = continuous(halo, "2044-05-05", days=25)
    seconds = found.model.seconds + found.times * found.model.time_s
    with de421() as kernel:
        moon, later = (moon_and_sun(kernel, seconds + step)[0].T for step in (0, 1))
    normal = np.cross(moon, later)
    axes = np.stack([moon, np.cross(normal, moon), normal], axis=1)
    axes *= np.linalg.norm(moon, axis=1)[:, None, None] / np.linalg.norm(axes, axis=2, keepdims=True)
    from_the_moon = halo.states(found.times / halo.period)[:, :3] - MOON.secondary.xyz
    guess = moon + np.einsum("ni,nij->nj", from_the_moon, axes)
    distances = np.linalg.norm(found.nodes[:, :3] * MOON.length_km - guess, axis=1)
    assert found.drift_km == pytest.approx(distances.max(), abs=1)


def test_the_segments_of_an_oem_differ_by_the_burn():
    found = ts.coupled_transfers(lyapunov(MOON, 2, 3.135), lyapunov(EARTH, 2, 3.00075), inner_deg=240)
    first = ts.refine(found.course(0), "2035-01-01")[0]
    _, before, after = ts.oem_text(first).split("META_START")
    last_line = before.strip().splitlines()[-1].split()
    first_line = after.split("META_STOP")[1].strip().splitlines()[0].split()
    assert last_line[0] == first_line[0]
    jump = np.array(first_line[1:], float) - np.array(last_line[1:], float)
    assert np.abs(jump[:3]).max() < 1e-3
    assert 1e3 * np.linalg.norm(jump[3:]) == pytest.approx(gaps(first)[1].max(), abs=1e-3)
    assert first.dv_mps > 1
