"""The columns of tori, branches and cells in Saturn-Enceladus, by scipy or by brute force."""

import tomllib

import numpy as np
import pytest
from support.references import cr3bp_flow, cr3bp_jacobi, cr3bp_monodromy
from support.surveys import surveyed
from support.tori import interpolate
from support.torus_measures import dense_positions, mean_radii

from torusweep.surveys.stages.tori.tori import Tori

SURVEY = """
[model]
kind = "cr3bp"
system = "saturn-enceladus"

[stages.parents]
kind = "orbits"
family = "vertical"
point = 1
period = 3.3

[stages.branches]
kind = "tori"
source = "parents"
hold = "slope"
slope = -1.5
count = 6
step = 0.2

[stages.cells]
kind = "grid"
source = "branches"
spacing = 0.0002
"""
LENGTH_KM = 238040.0
GM_KM3_S2 = 3.7931213e7


@pytest.fixture(scope="module")
def atlas(tmp_path_factory):
    return surveyed(tomllib.loads(SURVEY), tmp_path_factory.mktemp("enceladus"))


@pytest.mark.validation
def test_the_frequencies_and_the_energy_are_those_of_the_nodes(atlas):
    row = atlas.row("tori", 3)
    mu = atlas.model().mu
    curve = row["nodes"][: row["n1"]]
    assert (len(row["nodes"]), row["n2"]) == (row["segments"] * row["n1"], 1)
    end = cr3bp_flow(mu, interpolate(curve, [0.4])[0], row["period"])
    assert np.abs(end - interpolate(curve, [0.4 + row["rho1"]])[0]).max() < row["tolerance"]
    assert row["omega0"] * row["period"] == pytest.approx(2 * np.pi)
    assert row["omega1"] * row["period"] == pytest.approx(row["rho1"])
    assert row["period_days"] == pytest.approx(row["period"] * np.sqrt(LENGTH_KM**3 / GM_KM3_S2) / 86400)
    assert row["jacobi"] == pytest.approx(cr3bp_jacobi(mu, curve).mean(), abs=1e-13)
    assert np.isnan([row["rho2"], row["omega2"]]).all()


@pytest.mark.validation
def test_the_sizes_are_those_of_dense_samples(atlas):
    row = atlas.row("tori", 3)
    positions = dense_positions(atlas.torus(3), 1000, 101)
    distances = np.linalg.norm(positions - [1 - atlas.model().mu, 0, 0], axis=-1)
    expected = dict(zip(("amplitude0", "amplitude1"), mean_radii(positions), strict=True))
    expected |= {
        "periapsis": distances.min(),
        "apoapsis": distances.max(),
        "box": np.ptp(positions, axis=(0, 1)),
    }
    for name, value in expected.items():
        assert row[name] == pytest.approx(value, rel=1e-3), name
        assert row[f"{name}_km"] == pytest.approx(value * LENGTH_KM, rel=1e-3), name


@pytest.mark.validation
def test_the_stability_is_the_growth_that_scipy_finds(atlas):
    row = atlas.row("tori", 3)
    vector = np.ones(6)
    logs = []
    for start in interpolate(row["nodes"][: row["n1"]], row["rho1"] * np.arange(14)):
        vector = cr3bp_monodromy(atlas.model().mu, start, row["period"]) @ vector
        logs.append(np.log(np.linalg.norm(vector)))
        vector /= np.linalg.norm(vector)
    growth = np.mean(logs[2:])
    assert row["exponents"] * row["period"] == pytest.approx([growth, 0, 0], rel=0.01)
    assert row["multipliers_real"][:2] == pytest.approx(np.exp([growth, -growth]), rel=0.05)
    assert row["stability"] == pytest.approx(np.cosh(growth), rel=0.05)
    assert row["normal"] == "hyperbolic" and not row["multipliers_imag"][:2].any()


@pytest.mark.validation
def test_a_branch_row_describes_its_tori(atlas):
    branch = atlas.row("branches", 0)
    tori = atlas.query("tori", "branch_id == 0")
    parent = atlas.row("orbits", branch["orbit_id"])
    assert (branch["members"], branch["end_reason"], branch["transitions"]) == (
        len(tori["omega0"]),
        "count",
        0,
    )
    rise = tori["omega1"] - parent["centre_rho"][branch["mode"]] / parent["period"]
    np.testing.assert_allclose(rise / (tori["omega0"] - parent["omega0"]), branch["slope"], rtol=1e-3)


@pytest.mark.validation
def test_a_cell_names_the_torus_of_its_frequencies(atlas):
    cells = atlas.query("cells")
    found = cells["status"].values == "found"
    assert found.any() and (cells["torus_id"].values[~found] == -1).all()
    tori = atlas.read("tori", cells["torus_id"].values[found], ["omega0", "omega1"])
    for name, values in tori.items():
        np.testing.assert_allclose(values, cells[name].values[found], atol=1e-9)
        np.testing.assert_allclose(values / 0.0002, np.rint(values / 0.0002), atol=1e-6)


def test_transitions_are_counted_among_the_tori_that_are_kept():
    """The first hyperbolic torus, which had the flag, was dropped as a duplicate."""
    result = {
        "branches": {"members": np.array([4]), "transitions": np.array([1])},
        "tori": {
            "normal": np.array(["elliptic", "hyperbolic", "hyperbolic"]),
            "transition": np.zeros(3, bool),
        },
    }
    Tori.recount(result, {"tori": 1})
    assert result["tori"]["transition"].tolist() == [False, True, False]
    assert (result["branches"]["members"], result["branches"]["transitions"]) == (3, 1)
