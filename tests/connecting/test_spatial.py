"""Connections of tori, and near misses, followed by scipy's integrator."""

import numpy as np
import pytest
from support.connections import distance_from_end
from support.references import cr3bp_flow, cr3bp_jacobi

import torusweep as ts
from torusweep.connecting.correction import multiple_shooting
from torusweep.connecting.search import leg_of

MODEL = ts.CR3BP.named("earth-moon")


def orbits(name, jacobi=3.13):
    families = (
        ts.family(MODEL, name, point=point, until=lambda o: o.jacobi < jacobi - 0.01) for point in (1, 2)
    )
    return [family.at(jacobi=jacobi)[0] for family in families]


def test_connections_approach_both_tori():
    tori = [ts.continue_tori(orbit, "jacobi", 18, step=0.05)[-1] for orbit in orbits("vertical")]
    found = ts.connections(*tori)
    assert len(found) >= 4 and max(each.error for each in found) <= 1e-9
    for each in found[:3]:
        assert abs(each.state[0] - 1 + MODEL.mu) < 1e-12 and abs(each.state[2]) + abs(each.state[5]) > 1e-3
        assert max(distance_from_end(each, end, torus) for end, torus in enumerate(tori)) < 5e-4


def test_halos_only_come_near():
    halos = orbits("halo")
    assert ts.connections(*halos) == []
    cheapest, *others = ts.near_misses(*halos, max_dv_mps=400)
    assert cheapest.near_miss and all(0 < cheapest.dv_mps <= each.dv_mps <= 400 for each in others)
    before = cr3bp_flow(MODEL.mu, cheapest.waypoints[0], cheapest.departure_time)
    after = cr3bp_flow(MODEL.mu, cheapest.waypoints[-1], -cheapest.arrival_time)
    np.testing.assert_allclose(before[:3], after[:3], atol=1e-8)
    assert np.linalg.norm(after - before) * MODEL.speed_mps == pytest.approx(cheapest.dv_mps, abs=1e-3)
    assert ts.near_misses(*halos, max_dv_mps=0.9 * cheapest.dv_mps) == []


@pytest.mark.validation
def test_near_misses_of_tori_pay_at_least_for_their_difference_of_energy():
    ends = orbits("vertical")[0], orbits("vertical", 3.128)[1]
    tori = [ts.continue_tori(orbit, "jacobi", 18, step=0.05)[-1] for orbit in ends]
    found = ts.near_misses(*tori, max_dv_mps=30)
    assert found
    for each in found[:3]:
        before = cr3bp_flow(MODEL.mu, each.waypoints[0], each.departure_time)
        after = cr3bp_flow(MODEL.mu, each.waypoints[-1], -each.arrival_time)
        np.testing.assert_allclose(before[:3], after[:3], atol=1e-7)
        assert np.linalg.norm(after - before) * MODEL.speed_mps == pytest.approx(each.dv_mps, abs=1e-2)
        # A burn along the velocity is the least that changes the Jacobi constant by 0.002.
        speed = np.linalg.norm(before[3:])
        least = np.sqrt(speed**2 + 0.002) - speed
        assert 0.9999 * least < each.dv < 1.1 * least
        assert np.abs(each.waypoints[-1] - tori[1].states(*each.phases[1])).max() < 5e-4


def test_a_rough_guess_is_corrected_onto_both_manifolds():
    """Multiple shooting alone would close this one with its ends beside the manifolds, at another energy."""
    ends = orbits("lyapunov", 3.15)
    exact = ts.connections(*ends)[0]
    legs = leg_of(ends[0], "unstable", 1), leg_of(ends[1], "stable", 1)
    phases = exact.phases[:, 0] * [1, -1] / (2 * np.pi) % 1 + 0.005
    (found,) = multiple_shooting(
        legs, *(np.array([[side, phase, 0.0]]) for side, phase in zip(exact.sides, phases, strict=True))
    )
    assert cr3bp_jacobi(MODEL.mu, found.state) == pytest.approx(3.15, abs=1e-11)
    np.testing.assert_allclose(found.phases[:, 0], exact.phases[:, 0], atol=1e-5)
    np.testing.assert_allclose(found.waypoints, exact.waypoints, atol=1e-5)
