"""Stability and size, against brute force and against the parent orbit."""

import numpy as np
import pytest
from scipy.optimize import minimize
from support.tori import lujan_halo

import torusweep as ts


def tiny_torus(orbit, mode=0):
    return ts.continue_tori(orbit, "period", 1, mode=mode, step=4e-4)[0]


@pytest.mark.parametrize("omega0", [1.868404, 2.403176, 2.6, 4.1666])
def test_a_small_torus_has_the_unstable_multiplier_of_its_orbit(omega0):
    orbit = lujan_halo(omega0)
    assert tiny_torus(orbit).multipliers[0] == pytest.approx(orbit.multipliers[0], rel=1e-4)


@pytest.mark.parametrize("mode", [0, 1])
def test_a_small_stable_torus_has_the_other_centre_pair_of_its_orbit(mode):
    orbit = lujan_halo(2.821444)
    torus = tiny_torus(orbit, mode)
    assert torus.stability == pytest.approx(1, abs=1e-12)
    assert torus.multipliers[0].real == pytest.approx(np.cos(orbit.centre_modes[1 - mode].rho), abs=1e-4)


def test_the_multiplier_is_the_growth_along_a_trajectory():
    """On Lujan's (2023) region C torus, where the largest eigenvalue on 41 nodes is a spurious 3.18."""
    torus = ts.torus_at(lujan_halo(3.232268), 3.232268, 2.564819)
    starts = torus.states(0.0, torus.rho1 * np.arange(3000))
    vector = np.ones(6)
    logs = []
    for stm in torus.model.flow.propagate(starts, torus.period, stm=True).stms:
        vector = stm @ vector
        logs.append(np.log(np.linalg.norm(vector)))
        vector /= np.linalg.norm(vector)
    assert torus.multipliers[0] == pytest.approx(-np.exp(np.mean(logs[100:])), rel=1e-3)


@pytest.mark.parametrize(
    ("halo", "omega0", "omega1"), [(1.883586, 1.753081, 0.207659), (4.1666, 4.1666, 0.534878)]
)
def test_extremes_match_a_search_over_both_angles(halo, omega0, omega1):
    torus = ts.torus_at(lujan_halo(halo), omega0, omega1)
    angles = np.stack(np.meshgrid(np.linspace(0, 2 * np.pi, 101), np.linspace(0, 2 * np.pi, 41))).reshape(
        2, -1
    )

    def measures(states):
        distance = np.linalg.norm(states[..., :3] - torus.model.secondary.position, axis=-1)
        return np.stack([distance, *states.T[:3]])

    sampled = measures(torus.states(*angles))

    def extreme(k, sign):
        guess = angles[:, (sign * sampled[k]).argmin()]
        options = {"xatol": 1e-6, "fatol": 1e-12}
        return (
            sign
            * minimize(
                lambda a: sign * measures(torus.states(*a))[k], guess, method="Nelder-Mead", options=options
            ).fun
        )

    assert (torus.periapsis, torus.apoapsis) == pytest.approx((extreme(0, 1), extreme(0, -1)), abs=2e-7)
    assert torus.box == pytest.approx([extreme(k, -1) - extreme(k, 1) for k in (1, 2, 3)], abs=1e-6)


def test_amplitudes_are_mean_radii():
    torus = ts.continue_tori(lujan_halo(1.95), count=10, step=0.02)[-1]
    points = torus.surface(100, 50)[:-1, :, :3]
    centres = points.mean(axis=1)
    radii = [centres - centres.mean(axis=0), points - centres[:, None]]
    assert torus.amplitudes == pytest.approx([np.linalg.norm(r, axis=-1).mean() for r in radii], rel=1e-3)
