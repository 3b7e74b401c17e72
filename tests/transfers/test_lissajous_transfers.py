"""Canalias (2007), Tables 5.5 and 5.6: from an Earth-Moon Lissajous orbit to a Sun-Earth one, both at L2."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.references import cr3bp_flow, cr3bp_jacobi

import torusweep as ts

OUTER = ts.CR3BP(3.040423398444176e-6, system="sun-earth", time_s=365.25 * 86400 / (2 * np.pi))
INNER = ts.CR3BP(0.01215058191870689, system="earth-moon", time_s=27.3216 * 86400 / (2 * np.pi))
#: Ax and Az in km in the Sun-Earth system and in the Earth-Moon one; α and β in degrees; m/s; days.
CASES = {
    1: ((100072.0, 320000), (6560.7, 20000), 50, 40, 419.19, 166.05),
    3: ((106327.0, 340000), (7544.8, 23000), 80, 10, 377.00, 167.27),
    4: ((112581.4, 360000), (6560.7, 20000), 50, 50, 347.84, 170.33),
    5: ((115708.7, 370000), (6560.7, 20000), 35, 60, 303.18, 169.51),
    6: ((121963.2, 390000), (5904.6, 18000), 65, 30, 295.20, 169.48),
    7: ((125090.3, 400000), (6232.6, 19000), 55, 45, 284.60, 170.71),
    8: ((134472.2, 430000), (4592.5, 14000), 30, 75, 287.24, 171.96),
    9: ((137600.0, 440000), (5576.0, 17000), 65, 40, 268.67, 174.98),
    10: ((137600.0, 440000), (7216.7, 22000), 80, 20, 249.16, 169.51),
    16: ((194619.3, 90458.9), (4920.5, 15000), 25, 95, 102.99, 177.71),
    18: ((175638.0, 90458.9), (6560.7, 20000), 30, 85, 72.23, 173.94),
    19: ((177341.7, 60305.9), (6888.7, 21000), 75, 35, 52.74, 169.98),
    20: ((157075.8, 45229.4), (6888.7, 21000), 5, 100, 87.69, 169.02),
}
#: Those whose least cost here is not the thesis's.
OTHER_CASES = {
    2: ((103200.0, 330000), (5576.6, 17000), 45, 50, 394.49, 166.84),
    11: ((244088.3, 75382.4), (5248.5, 16000), 15, 105, 163.08, 183.92),
    12: ((244088.3, 75382.4), (4592.5, 14000), 20, 100, 167.55, 204.89),
    13: ((244088.3, 75382.4), (6560.7, 20000), 0, 120, 155.71, 201.98),
    14: ((212964.4, 75382.4), (5248.5, 16000), 10, 100, 209.59, 179.18),
    15: ((212964.4, 75382.4), (2952.3, 9000), 60, 45, 243.53, 169.33),
    17: ((177341.7, 60305.9), (4920.5, 15000), 35, 70, 173.87, 172.57),
}


@cache
def transfers(case, grid=32):
    """The thesis's x axis points at the Sun, so its node is half a turn from ours."""
    outer, inner, alpha, beta, _, _ = (CASES | OTHER_CASES)[case]
    return ts.coupled_transfers(
        ts.lissajous(INNER, 2, *inner),
        ts.lissajous(OUTER, 2, *outer),
        node_deg=alpha + 180,
        moon_deg=beta,
        inclination_deg=5.145,
        step_offs_km=(75, 1700),
        grid=grid,
    )


@pytest.mark.parametrize(
    "case", [case if case == 18 else pytest.param(case, marks=pytest.mark.validation) for case in CASES]
)
def test_the_least_cost_and_its_flight_time(case):
    found = transfers(case)
    cost, days = CASES[case][-2:]
    assert np.nanmin(found.phase_map["dv_mps"]) == pytest.approx(cost, abs=8)
    assert found["dv_mps"][0] <= np.nanmin(found.phase_map["dv_mps"]) + 1e-3
    assert found["flight_days"][0] == pytest.approx(days, abs=5)
    assert {0, 2} <= set(found.phase_map["transfers"])
    assert found["error"].max() < 1e-7


def test_the_rows_are_minima_that_do_not_depend_on_the_grid():
    fine, coarse = transfers(18), transfers(18, grid=15)
    assert np.nanmin(coarse.phase_map["dv_mps"]) > coarse["dv_mps"][0] + 0.1
    np.testing.assert_allclose(coarse["dv_mps"], fine["dv_mps"], atol=0.01)


def test_each_transfer_on_the_map_is_counted_once():
    """A closed surface covers a point of the plane an even number of times. A pair at a fold may be half missed."""
    counts = transfers(18).phase_map["transfers"]
    assert (counts > 0).sum() > 200
    assert (counts % 2).sum() <= 2


def test_scipy_joins_the_legs_across_the_tilted_planes():
    found = transfers(18)
    row = {name: values[0] for name, values in found.columns.items()}
    inner = cr3bp_flow(INNER.mu, row["departure_state"], row["departure_days"] / INNER.days(1))
    outer = cr3bp_flow(OUTER.mu, row["arrival_state"], -row["arrival_days"] / OUTER.days(1))
    axes = Rotation.from_euler("ZXZ", [210, 5.145, 85], degrees=True)
    spin = np.array([0, 0, 1])
    position_km = axes.apply(inner[:3]) * INNER.length_km
    inertial_mps = axes.apply(inner[3:] + np.cross(spin, inner[:3])) * INNER.speed_mps
    velocity_mps = inertial_mps - 1e3 * np.cross(spin, position_km) / OUTER.time_s
    np.testing.assert_allclose(position_km, (outer[:3] - [1 - OUTER.mu, 0, 0]) * OUTER.length_km, atol=0.5)
    np.testing.assert_allclose(outer[3:] * OUTER.speed_mps - velocity_mps, row["burn_vector_mps"], atol=1e-2)
    np.testing.assert_allclose(row["state"][3:] * OUTER.speed_mps, velocity_mps, atol=1e-2)
    sun = axes.inv().apply([-1, 0, 0])
    assert row["sun_angle_deg"] == pytest.approx(np.degrees(np.arctan2(-sun[1], sun[0])) % 360)
    for end, model, amplitudes, step_off_km in (("departure", INNER, 1, 75), ("arrival", OUTER, 0, 1700)):
        on_the_torus = ts.lissajous(model, 2, *CASES[18][amplitudes]).states(*row[f"{end}_phases"])
        offset_km = np.linalg.norm((row[f"{end}_state"] - on_the_torus)[:3]) * model.length_km
        assert 0.5 * step_off_km < offset_km < 1.5 * step_off_km
        assert cr3bp_jacobi(model.mu, row[f"{end}_state"]) == pytest.approx(row[f"{end}_jacobi"], abs=1e-10)


@pytest.mark.validation
def test_case_17_is_a_local_minimum_and_not_the_least():
    found = transfers(17)
    cost, days = OTHER_CASES[17][-2:]
    assert ((np.abs(found["dv_mps"] - cost) < 8) & (np.abs(found["flight_days"] - days) < 5)).any()
    assert found["dv_mps"][0] == pytest.approx(71.0, abs=0.5)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("case", "cost"), [(2, 416.4), (11, 179.4), (12, 183.6), (13, 172.1), (14, 181.3), (15, 163.0)]
)
def test_the_cases_that_disagree_keep_their_costs(case, cost):
    """These are regression values."""
    assert transfers(case)["dv_mps"][0] == pytest.approx(cost, abs=0.5)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("case", "costs"),
    [(1, (620, 605, 600, 667)), (18, (72, 66, 65, 112)), (19, (102, 113, 86, 150))],
)
def test_the_first_costs_in_the_ephemeris_shrink_to_zero(case, costs):
    """These are regression values. The thesis's Table 5.7 pins the lunar leg, and we refine both at once."""
    for epoch, cost in zip(("2009-12-28", "2013-04-19", "2015-08-24", "2018-11-15"), costs, strict=True):
        steps = ts.refine(transfers(case).course(0), epoch)
        assert steps[0].dv_mps == pytest.approx(cost, abs=2)
        assert steps[-1].dv_mps == 0
