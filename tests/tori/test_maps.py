"""Maps of tori in the zonal and the elliptic problem, and a torus's manifold, against scipy's flights."""

import numpy as np
import pytest
from support.four_body import MU, SETTINGS, four_body_flow
from support.references import cr3bp_flow
from support.zonal import zonal_solution

import torusweep as ts

pytestmark = pytest.mark.validation

CELLS = [(0, 1), (2, 3), (4, 0)]


def assert_cell_is_over(found, cell, position_km, velocity_mps, radius_km):
    distance = np.linalg.norm(position_km)
    up = position_km / distance
    horizontal = np.linalg.norm(velocity_mps - (velocity_mps @ up) * up)
    assert found["altitude_km"][cell] == pytest.approx(distance - radius_km, abs=0.1)
    assert found["latitude_deg"][cell] == pytest.approx(np.degrees(np.arcsin(up[2])), abs=1e-3)
    assert found["ground_speed_mps"][cell] == pytest.approx(horizontal * radius_km / distance, rel=1e-4)


@pytest.fixture(scope="module")
def quasi_halo():
    halos = ts.family(ts.CR3BP(**SETTINGS), "halo", point=2, until=lambda orbit: orbit.period < 3.25)
    return ts.continue_tori(halos.at(period=3.3)[0], count=3, step=0.02)[-1]


def test_a_zonal_map_is_of_the_inertial_flight():
    model = ts.Zonal(body="earth", hz=0.6)
    torus = ts.continue_tori(ts.pseudo_circular(model, -0.35), count=3, step=0.02)[-1]
    found = ts.torus_map(torus, 5, 4)
    harmonics = [model.parameters[f"j{degree}"] for degree in range(2, 6)]
    for cell in CELLS:
        time = found["theta0"][cell] / torus.omega0
        r, z, vr, vz = torus.states(0.0, found["theta1"][cell] - torus.omega1 * time)
        end = zonal_solution(harmonics, np.array([r, 0, z, vr, 0.6 / r, vz]), time).y[:, -1]
        assert_cell_is_over(
            found, cell, end[:3] * model.length_km, end[3:] * model.speed_mps, model.length_km
        )


def test_a_three_dimensional_torus_is_mapped_with_the_moon_at_perigee(quasi_halo):
    """Its third angle is the Moon's anomaly. At zero, the frame does not stretch, and turns at Kepler's fastest."""
    e = 0.02
    model = ts.ER3BP(eccentricity=e, **SETTINGS)
    torus = ts.carry(quasi_halo, model)
    found = ts.torus_map(torus, 5, 4)
    rate = np.sqrt((1 + e) / (1 - e) ** 3)
    for cell in CELLS:
        time = found["theta0"][cell] / torus.omega0
        start = torus.states(0.0, found["theta1"][cell] - torus.omega1 * time, -time)
        end = (four_body_flow(start, -time, 0.0, time, e, 0.0) - [1 - MU, 0, 0, 0, 0, 0]) * (1 - e)
        assert_cell_is_over(found, cell, end[:3] * model.length_km, end[3:] * rate * model.speed_mps, 1737.1)


@pytest.mark.parametrize(("kind", "direction"), [("unstable", 1), ("stable", -1)])
def test_a_toruss_manifold_has_the_mean_growth_of_a_nearby_flight(quasi_halo, kind, direction):
    """Benettin's method: a neighbour is flown for a period, and drawn back to the same distance."""
    offset = np.full(6, 1e-9)
    growths = []
    for revolution in range(24):
        base = quasi_halo.states(0.0, direction * revolution * quasi_halo.rho1)
        own, other = cr3bp_flow(MU, [base, base + offset], direction * quasi_halo.period)
        growths.append(np.linalg.norm(other - own) / np.linalg.norm(offset))
        offset = (other - own) / growths[-1]
    expected = np.exp(np.log(growths[3:]).mean())
    assert ts.Manifold(quasi_halo, kind).multiplier == pytest.approx(expected, rel=0.005)
