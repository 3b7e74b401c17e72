"""A particle in a double well with two baths, and formulas that must not run."""

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from support.toy_cluster import threaded_client

import torusweep as ts
from torusweep.atlas.verify import verify

x, y, z, u, v, w, k = sympy.symbols("x y z u v w k")
WELL = x**4 / 4 - x**2 / 2 + (1.3 * y**2 + 2.1 * z**2) / 2 + k * x * (y**2 + z**2)
SETTINGS = {
    "positions": [x, y, z],
    "velocities": [u, v, w],
    "accelerations": [-WELL.diff(q) for q in (x, y, z)],
    "integral": WELL + (u**2 + v**2 + w**2) / 2,
    "equilibrium": [0, 0, 0],
}


def test_a_survey_of_orbits_tori_and_manifolds(tmp_path):
    model = ts.UserModel({k: 0.2}, **SETTINGS)
    stages = {
        "orbits": {
            "kind": "orbits",
            "family": "mode",
            "jacobi": [1e-6, 0.05],
            "max_period": 6,
            "max_multiple": 0,
        },
        "tori": {"kind": "tori", "source": "orbits", "where": "jacobi > 0.01", "count": 3},
        "arcs": {"kind": "manifolds", "source": "tori", "level": 1.0, "along": 3, "around": 3},
    }
    with threaded_client(1) as client:
        assert ts.run(
            {"model": model.spec() | {"k": [0.1, 0.2]}, "stages": stages},
            tmp_path / "a.zarr",
            client,
            progress=False,
        ).ok
    atlas = ts.open_catalog(tmp_path / "a.zarr")
    assert atlas.model(1) == model and verify(atlas, sample=2).passed
    np.testing.assert_allclose(
        atlas.query("orbits", where="jacobi < 0.01 and apoapsis < 0.1").period,
        2 * np.pi / 1.3**0.5,
        rtol=1e-6,
    )
    arc = atlas.row("arcs", atlas.select("arcs", "k == 0.2 and fate == 'section'").rows[0])
    rates = sympy.lambdify(
        [x, y, z, u, v, w], [u, v, w, *(a.subs(k, 0.2) for a in SETTINGS["accelerations"])]
    )
    end = solve_ivp(
        lambda _, s: rates(*s), (0, arc["time"]), arc["start"], "DOP853", rtol=1e-13, atol=1e-14
    ).y[:, -1]
    np.testing.assert_allclose(end, arc["state"], atol=1e-7)
    assert end[0] == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("open('marker', 'w')", "are allowed"),
        ("x.real", "are allowed"),
        ("9**9**9**9", "over the limit"),
        ("x + q", "unknown name 'q'"),
        ("-" * 5000 + "x", "nests deeper"),
        ("x +", "cannot read"),
        ("x/0", "not finite"),
        ("sin(x, y)", "cannot read"),
    ],
    ids=range(8),
)
def test_bad_formulas_are_refused(formula, message):
    with pytest.raises(ts.InputError, match=message):
        ts.UserModel(k=0.2, **SETTINGS | {"accelerations": [formula, "k*y", "z"]})


def test_a_misspelt_setting_is_not_taken_for_a_parameter():
    with pytest.raises(ts.InputError, match="'sclae' is neither"):
        ts.UserModel(k=0.2, sclae=2, **SETTINGS)
