"""Surveys beyond the CR3BP, end to end."""

import csv

import numpy as np
import pytest
from support.meshes import ellipsoid_mesh, obj_text
from support.surveys import command, surveyed

import torusweep as ts


@pytest.mark.validation
def test_forced_tori_with_maps_manifolds_and_true_distances(tmp_path):
    stages = {
        "halo": {"kind": "orbits", "family": "halo", "point": 2, "period": 3.3, "max_multiple": 0},
        "tori": {"kind": "carry", "source": "halo"},
        "maps": {"kind": "maps", "source": "tori", "along": 60, "around": 40},
        "arcs": {"kind": "manifolds", "source": "tori", "along": 2, "around": 3},
    }
    atlas = surveyed({"model": {"kind": "er3bp", "system": "earth-moon"}, "stages": stages}, tmp_path)
    assert atlas.torus(0).clock == ("free", "sidereal") and atlas.orbit(0).model == ts.CR3BP.named(
        "earth-moon"
    )
    assert atlas.row("maps", 0)["min_altitude_km"] + 1737.1 == pytest.approx(
        atlas.row("tori", 0)["periapsis_km"], rel=2e-3
    )
    for kind in ("maps", "tubes"):
        command("plot", atlas.path, "--kind", kind, "-o", tmp_path / "a.png")
    command("export", atlas.path, "tori", "-o", tmp_path / "a.csv", "--samples", 2000, "--frame", "inertial")
    with (tmp_path / "a.csv").open() as file:
        rows = np.array(
            [[row[name] for name in ("time_days", "x_km", "vx_kmps")] for row in csv.DictReader(file)], float
        )
    np.testing.assert_allclose(np.gradient(rows[:, 1], 86400 * rows[:, 0])[1:-1], rows[1:-1, 2], atol=1e-5)


@pytest.mark.validation
def test_a_catalog_holds_its_mesh(tmp_path):
    (tmp_path / "rock.obj").write_text(obj_text(*ellipsoid_mesh([2.25, 1.2, 0.95], 12)))
    (tmp_path / "a.toml").write_text(
        '[model]\nkind = "polyhedron"\nbody = "toutatis"\nmesh = "rock.obj"\n'
        '[stages.orbits]\nkind = "orbits"\nfamily = "retrograde"\nperiod = 1.0\nmax_multiple = 0\n'
        '[stages.tori]\nkind = "tori"\nsource = "orbits"\ncount = 2\nmode = 0\n'
    )
    atlas = surveyed(tmp_path / "a.toml", tmp_path)
    (tmp_path / "rock.obj").unlink()
    # Kepler's third law, in a frame that turns the other way.
    assert (
        atlas.orbit(0).apoapsis == pytest.approx((2 * np.pi - 1) ** (-2 / 3), rel=0.02)
        and atlas.count("tori") == 2
    )


@pytest.mark.slow
def test_four_states_are_stored_as_six(tmp_path):
    stages = {
        "chief": {"kind": "orbits", "family": "pseudo-circular", "jacobi": 0.8, "max_multiple": 2},
        "tori": {"kind": "tori", "source": "chief", "count": 2, "hold": "period"},
        "pairs": {"kind": "formations", "source": "chief", "size": [0.02, 0.5], "days": 30},
    }
    atlas = surveyed({"model": {"kind": "zonal", "body": "kw4", "hz": 0.5**0.5}, "stages": stages}, tmp_path)
    assert atlas.torus(1).curve.shape[1] == 4 and not atlas.row("orbits", 0)["state"][[2, 5]].any()
    found, absent = (atlas.row("formations", row) for row in range(2))
    assert found["deputy_node_drift_deg"] == pytest.approx(-9.83042, abs=1e-5) and absent["status"] != "found"
    command("plot", atlas.path, "-o", tmp_path / "a.png")
