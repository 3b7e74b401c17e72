"""Baresi (2017), chapter 4. The printed states are (r, z, r', z')."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.optimize import least_squares

import torusweep as ts

LEO = ts.Zonal(body="earth", hz=math.sqrt(1.1) * math.cos(math.radians(28.5)))
CHIEF = [1.09874650952774, 0, -0.000441104004566637, 0.455473605978406]
DEPUTIES = {
    "energy": [1.15685184543499, 0.0137239525985908, 0.00588501453123112, 0.429734647361727],
    "period": [1.15686604307968, 0.0137242998088076, 0.00588468477904195, 0.429741583983593],
    "drift": [1.1552645635828, 0.0136692999855168, 0.0054772484569905, 0.440673756862056],
}


def through(chief, match, state, size, **search):
    """The formation, of about this size, whose torus holds the state."""
    pairs = cache(lambda size: ts.formation(chief, size, match, **search))
    grid = np.reshape(np.meshgrid(*[np.linspace(0, 2 * np.pi, 40)] * 2), (2, -1))
    angles = grid[:, np.linalg.norm(pairs(size).deputy.states(*grid) - state, axis=1).argmin()]
    fit = least_squares(
        lambda p: pairs(p[0]).deputy.states(*p[1:]) - state,
        [size, *angles],
        diff_step=1e-5,
        xtol=1e-5,
        method="lm",
    )
    # The thesis's own drifts match to 6e-6 degrees, which is worth 2e-5 in hz.
    assert np.abs(fit.fun).max() < 5e-5
    return pairs(fit.x[0])


def test_1999_kw4():
    chief = ts.pseudo_circular(ts.Zonal(body="kw4", hz=0.5**0.5), -0.4)
    assert chief.period == pytest.approx(8.6871, abs=5e-5)
    state = [1.25989761907113, 0.0207767003772756, -0.00974737945454383, 0.705900859223141]
    # Two values of hz match at this size, and Baresi's is the further from the chief's.
    assert ts.formation(chief, 0.012).deputy.model.parameters["hz"] ** 2 < 0.501
    assert through(chief, "drift", state, 0.012, near_hz=0.71).deputy.model.parameters[
        "hz"
    ] ** 2 == pytest.approx(0.5044, abs=1e-4)


def test_the_chief_in_low_earth_orbit():
    periods = ts.zonal_periods(ts.pseudo_circular(LEO, -float(LEO.jacobi(CHIEF)) / 2))
    assert periods.nodal == pytest.approx(7.2251851, abs=2e-6)
    assert math.degrees(periods.node_drift) == pytest.approx(-0.425624, abs=1e-4)


@pytest.mark.parametrize(
    ("match", "period", "drift"),
    [
        ("energy", 7.22504604288588, -0.428793535175085),
        ("period", 7.22518506976361, -0.42877978243654),
        ("drift", 7.22518505463333, -0.42562399818902),
    ],
)
def test_low_earth_orbit(match, period, drift):
    pair = through(ts.pseudo_circular(LEO, -float(LEO.jacobi(CHIEF)) / 2), match, DEPUTIES[match], 0.052)
    periods = ts.zonal_periods(pair.deputy)
    assert periods.nodal == pytest.approx(period, abs=5e-6)
    assert math.degrees(periods.node_drift) == pytest.approx(drift, abs=2e-4)
    # The first-order rate of the periapsis, 3πJ2(5cos²i - 1)/(2a²), is a closed form.
    assert periods.periapsis_drift == pytest.approx(0.01207, rel=0.02) and periods.sidereal > periods.nodal
    month = 30 / LEO.days(1.0)
    first, last = (
        np.linalg.norm(pair.relative_motion(month, 5000, start=k * month), axis=1).max() for k in (0, 11)
    )
    # Only the pair matched in drift is bounded. How fast the others part is a regression value.
    assert last / first == pytest.approx({"energy": 3.6, "period": 3.0, "drift": 1.0}[match], rel=0.02)
