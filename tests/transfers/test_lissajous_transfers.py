"""Canalias (2007), Tables 5.5 and 5.6: from an Earth-Moon Lissajous orbit to a Sun-Earth one, both at L2."""

from functools import cache

import numpy as np
import pytest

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


@cache
def transfers(case):
    """The thesis's x axis points at the Sun, so its node is half a turn from ours."""
    outer, inner, alpha, beta, _, _ = CASES[case]
    return ts.coupled_transfers(
        ts.lissajous(INNER, 2, *inner),
        ts.lissajous(OUTER, 2, *outer),
        node_deg=alpha + 180,
        moon_deg=beta,
        inclination_deg=5.145,
        step_offs_km=(75, 1700),
        grid=32,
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
