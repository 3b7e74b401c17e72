"""The figures with which docs/validation.md explains where we differ from Villegas Pinto (2022).

Each test says what the thesis has. The tighter bounds are on our own values, so that the page stays true.
"""

from functools import cache

import numpy as np
import pytest
from scipy import signal
from support.ephemeris import EARTH, MOON, de421, moon_and_sun
from support.four_body import SETTINGS, SUN, E

import torusweep as ts
from torusweep.transfers.analytic_ephemeris import matching_epochs

pytestmark = pytest.mark.validation

MODEL = ts.ECR4BP(eccentricity=E, **SETTINGS, **SUN)


@cache
def halos():
    return ts.family(MODEL.unforced, "halo", point=2, branch="south", until=lambda orbit: orbit.period < 1.45)


@cache
def nrho(resonance):
    return ts.carry(halos().at(period=ts.resonant_period(MODEL, resonance))[0], MODEL)


@cache
def eclipse_map(resonance):
    return ts.torus_map(nrho(resonance), 720, 180)


def shadowed(found, body):
    """θ0 and θ1 of the cells in a body's shadow, in units of π."""
    dark = found[f"shadow_{body}"] > 0
    return found["theta0"][dark] / np.pi, found["theta1"][dark] / np.pi


def test_the_two_patches_of_the_9_2_torus_are_mirror_images():
    """The thesis has 3π/4 and 7π/4. The model's mirror takes θ0 to 2π - θ0, and so 3π/4 to 5π/4."""
    found = eclipse_map("9:2 synodic")
    assert (found.eclipse_patches_secondary, found.eclipse_patches_primary) == (2, 0)
    theta0, _ = shadowed(found, "secondary")
    np.testing.assert_allclose(theta0[theta0 < 1], 0.77, atol=0.01)
    np.testing.assert_allclose(theta0[theta0 > 1], 1.23, atol=0.01)
    assert (theta0 < 1).sum() == pytest.approx((theta0 > 1).sum(), rel=0.2)


def test_the_9_2_torus_stays_lit_for_three_whole_periods():
    """The thesis has 177 days from θ0 = 0, for θ1 from about π/2 to 3π/4."""
    found = eclipse_map("9:2 synodic")
    three_periods = 3 * MODEL.days(nrho("9:2 synodic").period)
    assert three_periods == pytest.approx(177, abs=0.5)
    days = found["lit_days"][0]
    lit = days > three_periods
    theta1 = found["theta1"][0, lit] / np.pi
    assert (theta1.min(), theta1.max()) == pytest.approx((0.37, 0.67), abs=0.02)
    assert (days[lit].min(), days[lit].max()) == pytest.approx((199, 213), abs=1)
    assert found.longest_lit_days == pytest.approx(249, abs=1)


def test_the_4_1_sidereal_torus_has_eight_patches_of_the_moon_and_four_of_the_earth():
    """The thesis has four pairs, half a turn apart in θ1, and none of the Earth."""
    found = eclipse_map("4:1 sidereal")
    assert (found.eclipse_patches_secondary, found.eclipse_patches_primary) == (8, 4)
    for body, centres in (("secondary", {0.5, 1.5}), ("primary", {1.0})):
        theta0, theta1 = shadowed(found, body)
        # The four perilunes are at odd multiples of π/4.
        np.testing.assert_allclose(theta0 % 0.5, 0.25, atol=0.05)
        assert set(np.round(2 * theta1) / 2) == centres
    # The Earth's are narrower than the 7.2 degrees between 50 nodes.
    theta0, theta1 = shadowed(found, "primary")
    assert 2 <= 180 * np.ptp(theta1) < 7.2


@pytest.mark.parametrize(("nodes", "mps"), [(50, 370), (101, 62), (201, 2.2), (401, 0.0035)])
def test_a_fourier_series_misses_the_9_2_torus_at_perilune_alone(nodes, mps):
    torus = nrho("9:2 synodic")

    def miss_mps(theta0):
        """Of scipy's interpolant, midway between the nodes."""
        states = torus.states(theta0, np.pi * np.arange(2 * nodes) / nodes)
        misses = signal.resample(states[::2], 2 * nodes) - states
        return np.linalg.norm(misses[:, 3:], axis=1).max() * MODEL.speed_mps

    # Apolunes are at even multiples of π/9, and perilunes near the odd ones. The last four mirror the first.
    near_perilunes = np.pi / 9 * (np.arange(1, 10, 2)[:, None] + np.linspace(-0.06, 0.06, 41))
    assert max(map(miss_mps, near_perilunes.ravel())) == pytest.approx(mps, rel=0.1)
    assert miss_mps(0.0) < 1e-4


def lunar_angles(seconds):
    """From DE421: the Sun's angle clockwise from the Moon, and the Moon's osculating true anomaly."""
    with de421() as kernel:
        moon, sun = (each.T for each in moon_and_sun(kernel, seconds))
        before, after = (moon_and_sun(kernel, seconds + offset)[0].T for offset in (-30, 30))
    velocity = (after - before) / 60
    distance = np.linalg.norm(moon, axis=1)
    normal = np.cross(moon, velocity)
    momentum = np.linalg.norm(normal, axis=1)
    ahead = np.cross(normal, moon) / momentum[:, None]
    sun_angle = np.arctan2(-(sun * ahead).sum(axis=1), (sun * moon).sum(axis=1))
    gm = EARTH + MOON
    anomaly = np.arctan2(momentum * (moon * velocity).sum(axis=1), momentum**2 - gm * distance)
    return sun_angle, anomaly


@pytest.mark.parametrize(("search_days", "degrees"), [(183, 5.1), (1000, 3.2), (1826, 1.9), (3650, 0.4)])
def test_the_scatter_of_matched_angles_falls_as_the_search_widens(search_days, degrees):
    """The thesis has a standard deviation under 0.5 degrees, and does not say how widely it searches."""
    wanted = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 2000))
    seconds, _ = matching_epochs(*wanted, ts.epoch_seconds("2031-01-01"), search_days)
    misses = np.angle(np.exp(1j * (lunar_angles(seconds) - wanted)))
    np.testing.assert_allclose(np.degrees(misses.std(axis=1)), degrees, rtol=0.1)
