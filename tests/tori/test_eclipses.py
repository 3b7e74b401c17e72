"""Eclipses on a torus of the bicircular problem, against the cones of the penumbrae along scipy's flights."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.ndimage import label
from support.four_body import FAR, MASS, MU, RATE, SETTINGS, SUN

import torusweep as ts
from torusweep.tori.analysis.maps import shadow

MODEL = ts.BCR4BP(**SETTINGS, **SUN)
#: The centre and the radius of each.
BODIES = {"secondary": ([1 - MU, 0, 0], 1737.1 / 384399), "primary": ([-MU, 0, 0], 6371 / 384399)}
SUN_RADIUS = 695700 / 384399


@pytest.fixture(scope="module")
def torus():
    """A vertical orbit that rises out of the Moon's shadow, but not out of the Earth's. Its θ1 is the Sun's angle."""
    orbits = ts.family(MODEL.unforced, "vertical", point=1, max_members=8)
    return ts.carry(orbits.where(lambda orbit: np.abs(orbit.trajectory(8)[:, 2]).max() - 0.018)[0], MODEL)


def sun_at(angle):
    return FAR * np.stack([np.cos(angle), -np.sin(angle), 0 * angle], axis=-1)


def in_penumbra(positions, angles, body):
    centre, radius = BODIES[body]
    axis = centre - sun_at(angles)
    distance = np.linalg.norm(axis, axis=-1)
    behind = ((positions - centre) * axis).sum(axis=-1) / distance
    aside = np.linalg.norm(np.cross(positions - centre, axis), axis=-1) / distance
    half_angle = np.arcsin((SUN_RADIUS + radius) / distance)
    return (behind > 0) & (aside < radius / np.cos(half_angle) + behind * np.tan(half_angle))


def count_patches(dark):
    """After turning the map so that its edges are lit, where they can be."""
    for axis in (0, 1):
        dark = np.roll(dark, -dark.any(axis=1 - axis).argmin(), axis)
    return label(dark, np.ones((3, 3)))[1]


def test_each_body_has_its_own_patches(torus):
    found = ts.torus_map(torus, 64, 64)
    theta0, theta1 = np.meshgrid(np.arange(32) * np.pi / 16, np.arange(180) * np.pi / 90, indexing="ij")
    positions = torus.states(theta0, theta1)[..., :3]
    for body in BODIES:
        dark = in_penumbra(positions, theta1, body)
        assert (
            getattr(found, f"eclipse_patches_{body}")
            == count_patches(dark)
            == (2 if body == "secondary" else 1)
        )
        # At L1 the Moon's shadow falls at new Moon, with the Sun along +x, and the Earth's at full Moon.
        sun_along_x = np.cos(found["theta1"][found[f"shadow_{body}"] > 0])
        assert (sun_along_x * (1 if body == "secondary" else -1) > 0.7).all()
    assert found.eclipse_patches == found.eclipse_patches_secondary + found.eclipse_patches_primary


def test_the_time_to_the_next_eclipse(torus):
    def rates(time, y):
        r = y[:3]
        sun = sun_at(first + (1 - RATE) * np.array(time))
        pulls = (1 - MU, r - [-MU, 0, 0]), (MU, r - [1 - MU, 0, 0]), (MASS, r - sun), (MASS, sun)
        gravity = sum(-mass * apart / (apart @ apart) ** 1.5 for mass, apart in pulls)
        return np.append(y[3:], gravity + np.array([r[0] + 2 * y[4], r[1] - 2 * y[3], 0]))

    found = ts.torus_map(torus, 8, 120)
    # The orbit is unstable, so scipy can follow it only to an eclipse that is near.
    cells = np.argwhere((found["lit_days"] > 2) & (found["lit_days"] < 8) & (found["theta0"] == 0))
    assert len(cells) > 3
    for cell in map(tuple, cells[:: len(cells) // 3]):
        first = found["theta1"][cell]
        times = np.linspace(0, 2.5, 2500)
        flight = solve_ivp(rates, (0, 2.5), torus.states(0.0, first), "DOP853", times, rtol=1e-11, atol=1e-12)
        dark = np.any(
            [in_penumbra(flight.y[:3].T, first + (1 - RATE) * times, body) for body in BODIES], axis=0
        )
        assert found["lit_days"][cell] == pytest.approx(MODEL.days(times[dark][0]), abs=0.01)
    assert found["lit_days"].max() <= found.longest_lit_days


@pytest.mark.validation
def test_the_longest_stay_in_sunlight(torus):
    times = np.arange(0, 250, 0.004)
    angles = torus.omega1 * times
    positions = torus.states(torus.omega0 * times % (2 * np.pi), angles % (2 * np.pi))[:, :3]
    dark = np.any([in_penumbra(positions, angles, body) for body in BODIES], axis=0)
    longest = MODEL.days(np.diff(times[dark]).max())
    assert ts.torus_map(torus, 8, 8).longest_lit_days == pytest.approx(longest, abs=0.1)


@pytest.mark.parametrize("behind_km", [60_000, 900_000], ids=["before the umbra's tip", "beyond it"])
def test_a_shadows_depth_is_the_share_of_rays_that_the_moon_stops(behind_km):
    """The rays come from along one diameter of the Sun."""
    moon = MODEL.secondary
    sun = np.array([FAR, 0, 0])
    sources = sun + np.outer(np.linspace(-1, 1, 4001), [0, SUN_RADIUS, 0])
    depths = []
    for aside_km in np.linspace(0, 1800 + behind_km / 200, 40):
        place = moon.xyz + np.array([-behind_km, aside_km, 0]) / 384399
        rays = (sources - place) / np.linalg.norm(sources - place, axis=1, keepdims=True)
        stopped = np.linalg.norm(np.cross(moon.xyz - place, rays), axis=1) < BODIES["secondary"][1]
        depths.append(shadow(place, sun, moon, 384399))
        assert depths[-1] == pytest.approx(stopped.mean(), abs=1e-3)
    assert depths[-1] == 0
    assert len(set(depths)) > 8
