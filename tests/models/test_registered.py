"""A model from outside the package: its motion against scipy, its parameters, its compiled code and a survey."""

import inspect
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy
from models import photogravitational
from models.photogravitational import Photogravitational
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import torusweep as ts
from torusweep.atlas.verify import verify
from torusweep.models.compilation import current_equations
from torusweep.models.registry import MODELS, build_model

MU = 0.01
BETA = 0.05

SURVEY_SCRIPT = """
if __name__ == "__main__":
    orbits = {"kind": "orbits", "family": "lyapunov", "point": 1, "period": 3.3, "max_multiple": 0}
    survey = {
        "model": {"kind": "photogravitational", "mu": 0.01, "beta": [0.02, 0.05]},
        "stages": {"orbits": orbits},
    }
    assert ts.run(survey, "sail.zarr", workers=2, progress=False).ok
"""


@pytest.fixture(autouse=True)
def registered():
    """The manual's example has the same kind, so neither is left to the order of the tests."""
    ts.register_model(Photogravitational)
    yield
    MODELS.unregister(Photogravitational.kind)


def rates(time, state, beta=BETA):
    position = state[:3]
    vx, vy, _ = state[3:]
    acceleration = np.array([position[0] + 2 * vy, position[1] - 2 * vx, 0.0])
    for gm, x in (((1 - beta) * (1 - MU), -MU), (MU, 1 - MU)):
        offset = position - [x, 0, 0]
        acceleration -= gm * offset / np.linalg.norm(offset) ** 3
    return np.concatenate([state[3:], acceleration])


def by_scipy(state, duration, beta=BETA):
    return solve_ivp(rates, (0, duration), state, "DOP853", args=(beta,), rtol=1e-13, atol=1e-13).y[:, -1]


def test_its_motion_is_scipys():
    model = Photogravitational(MU, beta=BETA)
    start = np.array([0.5, 0.1, 0.05, 0.0, 0.8, 0.1])
    end = model.flow.propagate(start, 3.0).states
    assert list(model.parameters) == ["mu", "beta"]
    assert model.flow.compiled.parameter_names == ("beta", "mu")
    np.testing.assert_allclose(end, by_scipy(start, 3.0), rtol=0, atol=1e-10)
    assert model.jacobi(end) == pytest.approx(model.jacobi(start), abs=1e-12)


@pytest.mark.parametrize(("point", "bracket"), [(1, (0.1, 0.98)), (2, (1.0, 2.0)), (3, (-2.0, -0.1))])
def test_its_collinear_points_are_scipys(point, bracket):
    x = brentq(lambda x: rates(0, np.array([x, 0, 0, 0, 0, 0]))[3], *bracket, xtol=1e-15)
    found = Photogravitational(MU, beta=BETA).libration_point(point)
    np.testing.assert_allclose(found, [x, 0, 0], rtol=0, atol=1e-12)


def test_its_triangular_point_is_where_both_pulls_match_the_frames_rate():
    model = Photogravitational(MU, beta=BETA)
    distances = [np.linalg.norm(model.libration_point(4) - body.xyz) for body in model.bodies]
    np.testing.assert_allclose(distances, [1, (1 - BETA) ** (1 / 3)], rtol=0, atol=1e-11)


def test_it_is_rebuilt_replaced_and_checked_like_any_other():
    model = Photogravitational(system="sun-earth", beta=BETA)
    assert not model.is_cr3bp
    assert build_model(model.spec()) == model
    assert pickle.loads(pickle.dumps(model)) == model  # noqa: S301 (our own bytes)
    assert model.replace(system="sun-mars").parameters == {"mu": 3.22715e-7, "beta": BETA}
    assert "beta" in inspect.signature(Photogravitational).parameters
    with pytest.raises(ts.InputError, match="beta"):
        Photogravitational(MU, beta=1.5)


@pytest.mark.slow
def test_a_script_runs_it_on_two_workers(tmp_path):
    # In `__main__`, the class is one that no worker can import.
    script = Path(photogravitational.__file__).read_text(encoding="utf-8") + SURVEY_SCRIPT
    (tmp_path / "sail.py").write_text(script, encoding="utf-8")
    run = subprocess.run([sys.executable, "sail.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr

    atlas = ts.open_catalog(tmp_path / "sail.zarr")
    orbits = [atlas.orbit(row) for row in range(atlas.count("orbits"))]
    assert {orbit.model.parameters["beta"] for orbit in orbits} == {0.02, 0.05}
    for orbit in orbits:
        end = by_scipy(orbit.state, orbit.period, orbit.model.parameters["beta"])
        np.testing.assert_allclose(end, orbit.state, rtol=0, atol=1e-8)
    assert verify(atlas.path, sample=2).passed

    MODELS.unregister(Photogravitational.kind)
    with pytest.raises(ts.InputError, match="register_model"):
        ts.open_catalog(atlas.path).orbit(0)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"mu": MU}, "no value is given for 'beta'"),
        ({"mu": MU, "q": BETA}, "no value is given for 'beta'; the equations do not take 'q'"),
        ({"mu": MU, "beta": BETA, "q": 1.0}, "the equations do not take 'q'"),
    ],
)
def test_parameters_that_do_not_match_are_refused(values, message):
    class Mismatched(Photogravitational):
        parameters = values

    with pytest.raises(ts.InputError, match=message):
        _ = Mismatched(MU).flow


def test_a_warm_cache_refuses_them_too_without_sympy():
    _ = ts.CR3BP(MU).flow
    script = """
import sys
import torusweep as ts

class Misnamed(ts.CR3BP):
    parameters = {"mass_ratio": 0.01}

try:
    Misnamed(0.01).flow
except ts.InputError as error:
    print(error, "sympy" in sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "no value is given for 'mu'; the equations do not take 'mass_ratio' False" in run.stdout


SPRING = """
import sympy
import torusweep as ts

def equations():
    from stiffness import STIFFNESS

    x, v = sympy.symbols("x v")
    return ts.Equations((x, v), (v, -STIFFNESS * x))

class Spring(ts.Configured):
    kind = "spring"
    equations = staticmethod(equations)
    parameters = {}
    secondary = ts.Body("origin", (0.0,))

print(Spring().flow.field([1.0, 0.0])[1])
"""


@pytest.mark.slow
def test_an_edit_in_another_folder_reaches_the_next_process(tmp_path):
    (tmp_path / "spring.py").write_text(SPRING)
    (tmp_path / "stiffness").mkdir()
    for stiffness in (2, 3):
        (tmp_path / "stiffness" / "__init__.py").write_text(f"STIFFNESS = {stiffness}")
        command = [sys.executable, "-B", "spring.py"]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        assert float(run.stdout) == -stiffness


def test_an_edit_to_a_constant_reaches_the_next_model_of_this_process():
    x, v = sympy.symbols("x v")
    constants = {}

    class Spring(ts.Configured):
        kind = "spring"
        parameters = {}  # noqa: RUF012
        secondary = ts.Body("origin", (0.0,))

        @staticmethod
        def equations():
            return ts.Equations((x, v), (v, -constants["stiffness"] * x))

    for stiffness in (2, 3):
        constants["stiffness"] = stiffness
        assert Spring().flow.field([1.0, 0.0])[1] == -stiffness


def test_copies_of_one_function_share_their_code():
    assert current_equations(Photogravitational.equations) is current_equations(
        lambda: Photogravitational.equations()
    )


def test_equations_must_be_a_function_that_returns_them():
    class Eager(Photogravitational):
        equations = Photogravitational.equations()

    with pytest.raises(ts.InputError, match="must be a function that returns"):
        _ = Eager(MU).flow


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (dict, "takes a subclass of Model"),
        (type("Nameless", (ts.CR3BP,), {}), "needs a kind of its own"),
        (type("Twin", (ts.CR3BP,), {"kind": "cr3bp"}), "the kind of a built-in model"),
        (type("Empty", (ts.ThreeBody,), {"kind": "empty"}), "must define equations"),
    ],
)
def test_an_incomplete_class_is_not_registered(model, message):
    with pytest.raises(ts.InputError, match=message):
        ts.register_model(model=model)
