"""A driven pair of oscillators with a gyroscopic term, whose orbits have no symmetry."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import torusweep as ts
from torusweep.records.checks.reintegration import integrate

ALONG_X = "-x-2*k*x*y+0.3*v+f*cos(phase)"
ALONG_Y = "-2*y-k*(x**2-y**2)-0.3*u"
MODEL = ts.UserModel(
    {"k": 1.0, "f": 0.002},
    positions=["x", "y"],
    velocities=["u", "v"],
    accelerations=[ALONG_X, ALONG_Y],
    integral="(u**2+v**2+x**2+2*y**2)/2+k*(x**2*y-y**3/3)",
    equilibrium=[0, 0],
    frequency=0.377,
    forced_by="f",
    scale=0.3,
)


@cache
def orbit():
    return ts.family(MODEL.unforced, "mode", max_members=13)[-1]


@pytest.mark.parametrize("frequency", [0.377, 0.613])
@pytest.mark.validation
def test_scipy_stays_on_the_torus_and_one_code_serves_every_frequency(frequency):
    def rates(time, state):
        x, y, u, v = state
        drive = 0.002 * np.cos(1 + frequency * time)
        return u, v, -x - 2 * x * y + 0.3 * v + drive, -2 * y - x**2 + y**2 - 0.3 * u

    torus = ts.carry(orbit(), MODEL.replace(frequency=frequency))
    start = torus.states(0.4, 1.0)
    end = torus.states(0.4 + 9 * torus.omega0, 1 + 9 * frequency)
    reached = solve_ivp(rates, (0, 9), start, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(reached, end, atol=1e-8)
    verified = integrate(torus.model, start[None], np.ones((1, 1)), np.array([9.0]))
    np.testing.assert_allclose(verified[0], reached, atol=1e-10)
    assert torus.model.equations is MODEL.equations


@pytest.mark.validation
def test_a_forcing_keeps_its_frequency():
    with pytest.raises(ts.InputError, match=r"give its unforced parent to ts\.carry"):
        ts.carry(ts.carry(orbit(), MODEL), MODEL.replace(frequency=0.378))


@pytest.mark.validation
def test_formulas_are_not_continued():
    respelt = MODEL.unforced.replace(accelerations=[ALONG_X, ALONG_Y + "+0"], k=1.01)
    assert ts.carry(orbit(), respelt).model == respelt


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("f*sin(phase/2)", "must repeat"),
        ("f*phase", "must repeat"),
        ("f+cos(phase)", "must vanish"),
        ("f^2", r"not \^"),
    ],
)
def test_a_bad_forcing_is_refused(formula, message):
    with pytest.raises(ts.InputError, match=message):
        MODEL.replace(accelerations=[formula, ALONG_Y])
