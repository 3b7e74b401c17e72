"""Exported trajectories away from the circular Earth-Moon problem, against Newton's law in scipy's integrator."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.surveys import surveyed

import torusweep as ts

SECONDS_PER_DAY = 86400
NRHO = {"kind": "orbits", "family": "halo", "point": 2, "branch": "south", "resonance": "4:1 sidereal"}
CASES = {
    "elliptic": (
        {"kind": "er3bp", "system": "earth-moon", "eccentricity": 0.05, "anomaly_deg": 180},
        {"orbits": NRHO | {"max_multiple": 0}, "carried": {"kind": "carry", "source": "orbits"}},
        "tori",
    ),
    "tiny-mass-ratio": (
        {"system": "saturn-enceladus"},
        {"orbits": {"kind": "orbits", "family": "halo", "point": 1, "branch": "north", "period": 3.0}},
        "orbits",
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.validation
def test_kilometres_and_days_about_the_smaller_body_obey_newton(case, tmp_path):
    settings, stages, table = CASES[case]
    atlas = surveyed({"model": settings, "stages": stages}, tmp_path)
    ts.export(
        atlas, table, tmp_path / "t.csv", samples=64, revolutions=0.5, frame="inertial", origin="secondary"
    )
    values = np.genfromtxt(tmp_path / "t.csv", delimiter=",", names=True)
    seconds = values["time_days"] * SECONDS_PER_DAY
    states = np.column_stack(
        [values[f"{axis}_km"] for axis in "xyz"] + [values[f"v{axis}_kmps"] for axis in "xyz"]
    )

    # The two bodies start on the x axis, at apoapsis if the orbit has one.
    model = atlas.model()
    total_gm = model.length_km**3 / model.time_s**2
    distance = model.length_km * (1 + model.eccentricity)
    speed = np.sqrt(total_gm * (2 / distance - 1 / model.length_km))
    larger_body = [-distance, 0, 0, 0, -speed, 0]

    def pull(position):
        return -total_gm * position / np.linalg.norm(position) ** 3

    def rates(_, y):
        craft, larger = y[:3], y[6:9]
        tide = (1 - model.mu) * (pull(craft - larger) + pull(larger))
        return [*y[3:6], *(model.mu * pull(craft) + tide), *y[9:], *pull(larger)]

    start = [*states[0], *larger_body]
    flown = solve_ivp(rates, (0, seconds[-1]), start, "DOP853", seconds, rtol=1e-12, atol=1e-12).y[:6].T
    for part in (slice(0, 3), slice(3, 6)):
        np.testing.assert_allclose(states[:, part], flown[:, part], atol=1e-6 * np.abs(flown[:, part]).max())
