"""Generated code for a time-dependent model with a plugin, against the driven oscillator's closed form."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from support.toy_equations import driven_spring

from torusweep.kernels.compiler import compile_equations
from torusweep.kernels.equations import Equations, Plugin
from torusweep.kernels.flow import Flow

PUSH = 0.7
DRIVE = 2.3
NATURAL = 1.4


@pytest.fixture(scope="module")
def flow():
    return Flow(compile_equations(driven_spring), [PUSH, DRIVE, NATURAL**2])


def steady_state(time):
    return PUSH / (NATURAL**2 - DRIVE**2) * np.array([np.cos(DRIVE * time), -DRIVE * np.sin(DRIVE * time)])


@pytest.mark.parametrize("duration", [5.0, -5.0])
def test_states_and_stm_from_any_start_time(flow, duration):
    state = np.array([0.3, -0.2])
    starts = np.linspace(-4, 7, 11)
    cos, sin = np.cos(NATURAL * duration), np.sin(NATURAL * duration)
    stm = np.array([[cos, sin / NATURAL], [-NATURAL * sin, cos]])
    expected = [stm @ (state - steady_state(t)) + steady_state(t + duration) for t in starts]
    arcs = flow.propagate(np.tile(state, (11, 1)), duration, start=starts, stm=True)
    assert np.abs(arcs.states - expected).max() < 1e-12
    assert np.abs(arcs.stms - stm).max() < 1e-12
    assert np.array_equal(arcs.time, starts + duration)


def test_the_field_reads_the_time_and_the_plugins_data(flow):
    expected = [-0.2, -(NATURAL**2) * 0.3 + PUSH * np.cos(DRIVE * 1.1)]
    assert flow.field([0.3, -0.2], 1.1) == pytest.approx(expected, abs=1e-15)


def test_missing_parameters_and_a_missing_integral_are_named(flow):
    with pytest.raises(ValueError, match="2 parameters"):
        Flow(flow.compiled, [1.0])
    with pytest.raises(ValueError, match="no integral"):
        flow.integral([0.0, 1.0])


def test_unforced_equations_refuse_phases(flow):
    with pytest.raises(ValueError, match="take no phases"):
        flow.propagate([0.0, 1.0], 1.0, phases=[0.3])
    with pytest.raises(ValueError, match="take no phases"):
        flow.field([0.0, 1.0], phases=[0.3])


x, k = sympy.symbols("x k", real=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rates": (x, x)}, "as many rates"),
        ({"rates": (k * x,)}, "k is in the equations"),
        ({"rates": (sympy.erf(x),)}, "cannot compile erf"),
        ({"plugins": (Plugin("two words:f", (x,), (k,)),)}, "module:function"),
    ],
)
def test_bad_equations_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        compile_equations(replace(Equations((x,), (-x,)), **change))
