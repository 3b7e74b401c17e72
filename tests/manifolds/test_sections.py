"""Sections in a model of four states, against scipy's flights."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import torusweep as ts

# The equations of `test_user_forced`, unforced. They have a saddle where both accelerations vanish.
SADDLE = ts.UserModel(
    {"k": 1.0, "f": 0.0},
    positions=["x", "y"],
    velocities=["u", "v"],
    accelerations=["-x-2*k*x*y+0.3*v+f*cos(phase)", "-2*y-k*(x**2-y**2)-0.3*u"],
    integral="(u**2+v**2+x**2+2*y**2)/2+k*(x**2*y-y**3/3)",
    equilibrium=[1.0, -0.4],
    forced_by="f",
)


def rates(_, state):
    x, y, u, v = state
    return u, v, -x - 2 * x * y + 0.3 * v, -2 * y - x**2 + y**2 - 0.3 * u


@pytest.fixture(scope="module")
def manifold():
    np.testing.assert_allclose(SADDLE.libration_point(1), [1.25**0.5, -0.5], atol=1e-12)
    return ts.Manifold(ts.family(SADDLE, "mode", max_members=8)[-1])


@pytest.mark.validation
@pytest.mark.parametrize(
    ("normal", "component"), [("y", 1), ("vx", 2), ("vy", 3), ([0, 0, 0, 1, 0, 0], 2), ([0, 0, 0, 1], 3)]
)
def test_a_named_axis_is_that_axis_among_four_states(manifold, normal, component):
    level = -0.3 if component == 2 else 0.2
    arcs = manifold.arcs(2, side="towards", duration=20, section=ts.Section.plane(normal, level))

    def event(_, state):
        return state[component] - level

    event.terminal = True
    flight = solve_ivp(rates, (0, 20), arcs.starts[1], "DOP853", rtol=1e-12, atol=1e-13, events=event)
    np.testing.assert_allclose(arcs.crossings[1], flight.y_events[0], atol=1e-7)


@pytest.mark.parametrize(("axis", "value"), [("x", 10), ("y", 20), ("vx", 30), ("vy", 40)])
def test_a_named_axis_picks_its_component_of_four(axis, value):
    section = ts.Section.plane(axis, 1.0).within(ts.RotatingKepler(spin=1.0))
    assert section.linearised(np.array([10.0, 20, 30, 40]))[0] == value - 1


@pytest.mark.parametrize("axis", ["z", "vz"])
def test_an_axis_that_the_model_lacks_is_refused(axis):
    with pytest.raises(ts.InputError, match="only x, y, vx and vy"):
        ts.Section.plane(axis).within(ts.RotatingKepler(spin=1.0))
