"""The other ways in which a ballistic transfer may end, and the dates that a survey gives it."""

import numpy as np
import pytest
from scipy.signal import resample
from support.ephemeris import EARTH, MOON, de421, moon_and_sun
from support.references import cr3bp_flow
from support.surveys import surveyed

import torusweep as ts

pytestmark = pytest.mark.validation

MODEL = ts.CR3BP.named("sun-mars")


@pytest.fixture(scope="module")
def halo():
    return ts.family(MODEL, "halo", point=2, max_members=5)[-1]


def assert_it_starts_at_its_altitude(found, row):
    start = cr3bp_flow(MODEL.mu, found["arrival_state"][row], -found["flight_days"][row] / MODEL.days(1.0))
    radius_km = np.linalg.norm(start[:3] - [1 - MODEL.mu, 0, 0]) * MODEL.length_km
    assert radius_km - 3389.5 == pytest.approx(found["altitude_km"][row], abs=1)


def test_an_insertion_is_a_burn_of_that_size_on_the_orbit_itself(halo):
    found = ts.ballistic_transfers(halo, 100, insertion_mps=5, max_days=600)
    for row in (0, -1):
        on_the_orbit = cr3bp_flow(MODEL.mu, halo.state, found["arrival_phases"][row, 0] / halo.omega0)
        jump = found["arrival_state"][row] - on_the_orbit
        assert np.linalg.norm(jump[:3]) * MODEL.length_km < 0.01
        assert np.linalg.norm(jump[3:]) * MODEL.speed_mps == pytest.approx(5, abs=1e-4)
        assert found["dv_mps"][row] == 5
        assert_it_starts_at_its_altitude(found, row)


def test_a_coarse_fourier_series_reports_how_far_it_misses_the_torus(halo):
    """scipy flies five trajectories of the torus, and interpolates between them."""
    torus = ts.continue_tori(halo, count=6, step=0.03)[-1]
    found = ts.ballistic_transfers(torus, 40, 8, fourier_nodes=5, max_days=600)
    row = found["error"].argmax()
    theta0, theta1 = found["arrival_phases"][row]
    time = theta0 / torus.omega0
    flown = cr3bp_flow(MODEL.mu, torus.states(0.0, 2 * np.pi * np.arange(5) / 5), time)
    first_angle = (theta1 - torus.omega1 * time) % (2 * np.pi)
    count = 1_000_000
    series = resample(flown, count)[round(first_angle / (2 * np.pi) * count) % count]
    miss = series - cr3bp_flow(MODEL.mu, torus.states(0.0, first_angle), time)
    assert found["error"][row] == pytest.approx(np.linalg.norm(miss[:3]), rel=0.01)
    assert found["dv_mps"][row] == pytest.approx(np.linalg.norm(miss[3:]) * MODEL.speed_mps, rel=0.01)
    step_km = np.linalg.norm((found["arrival_state"][row] - series)[:3]) * MODEL.length_km
    assert step_km == pytest.approx(100, abs=1)
    assert_it_starts_at_its_altitude(found, row)


def lunar_angles_of_de421(julian_date):
    """The Sun's angle clockwise from the Moon, and the Moon's true anomaly, in degrees."""
    seconds = (julian_date - 2451545.0) * 86400
    with de421() as kernel:
        moon, sun = moon_and_sun(kernel, seconds)
        velocity = (moon_and_sun(kernel, seconds + 30)[0] - moon_and_sun(kernel, seconds - 30)[0]) / 60
    momentum = np.cross(moon, velocity)
    pole = momentum / np.linalg.norm(momentum)
    eccentricity = np.cross(velocity, momentum) / (EARTH + MOON) - moon / np.linalg.norm(moon)
    return np.degrees([np.arctan2(np.cross(a, moon) @ pole, a @ moon) for a in (sun, eccentricity)])


def test_the_epoch_error_is_the_miss_of_de421s_angles(tmp_path):
    stages = {
        "halo": {
            "kind": "orbits",
            "family": "halo",
            "point": 2,
            "branch": "south",
            "resonance": "9:2 synodic",
            "max_multiple": 0,
        },
        "torus": {"kind": "carry", "source": "halo"},
        "up": {
            "kind": "ballistic",
            "source": "torus",
            "along": 90,
            "around": 10,
            "epoch": "2033-01-01",
            "search_days": 60,
        },
    }
    atlas = surveyed({"model": {"kind": "ecr4bp", "system": "earth-moon"}, "stages": stages}, tmp_path)
    rows = atlas.query("transfers", columns=["epoch_jd", "epoch_error_deg", "sun_angle_deg", "anomaly_deg"])
    real = np.array([lunar_angles_of_de421(each) for each in rows.epoch_jd.values])
    errors = (real - np.column_stack([rows.sun_angle_deg, rows.anomaly_deg]) + 180) % 360 - 180
    np.testing.assert_allclose(rows.epoch_error_deg, np.sqrt((errors**2).mean(axis=1)), atol=0.3)
    assert 5 < rows.epoch_error_deg.max() < 90
