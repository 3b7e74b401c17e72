"""Small surveys of tori, end to end."""

import json

import numpy as np
import pytest
from support.commands import torusweep
from support.tori import LUJAN_MU, scipy_error
from support.toy_cluster import threaded_client

import torusweep as ts
from torusweep.atlas.verify import verify
from torusweep.catalogs.bundled import survey_names
from torusweep.surveys.spec.plan import plan

BOX = {"min_omega0": 1.93, "max_omega0": 1.96, "min_omega1": 0.62, "max_omega1": 0.70, "max_nodes": 95}
STAGES = {
    "halos": {"kind": "orbits", "family": "halo", "point": 2, "branch": "south", "omega0": [1.945, 1.9451]},
    "tori": {
        "kind": "tori",
        "source": "halos",
        "hold": "period",
        "count": 100,
        "max_nodes": 47,
        "avoid_resonances": False,
    }
    | {"strategies": ["stair", "roots"], "resolution": 0.002},
    "gaps": {"kind": "grid", "source": "tori", "spacing": 0.005, "gaps_only": True, **BOX},
    "grid": {"kind": "grid", "source": "gaps", "spacing": 0.01, **BOX},
}


@pytest.fixture(scope="module")
def atlas(tmp_path_factory):
    path = tmp_path_factory.mktemp("atlas") / "out.zarr"
    with threaded_client(1) as client:
        assert ts.run({"model": {"mu": LUJAN_MU}, "stages": STAGES}, path, client, progress=False).ok
    return ts.open_catalog(path)


def test_branches_spawn_branches_and_near_duplicates_go(atlas):
    branches = atlas.query("branches")
    tori = atlas.query("tori", where="stage == 'tori'")
    assert set(branches.strategy.values) == {"", "stair", "roots"}
    assert branches.duplicates.sum() > 20 and (branches.orbit_id >= 0).all()
    assert (
        np.bincount(tori.branch_id, minlength=branches.sizes["branch"]).tolist()
        == branches.members.values.tolist()
    )
    stair = atlas.row("branches", atlas.select("branches", "strategy == 'stair' and members > 0").rows[0])
    parent = atlas.torus(stair["parent_torus_id"])
    assert (
        stair["hold"] == "omega1"
        and np.isclose(tori.omega1[tori.hold == "omega1"], parent.omega1, atol=0.002).any()
    )
    assert verify(atlas.path, sample=10, workers=1).passed


def test_gaps_are_filled_on_both_sides_of_a_resonance(atlas):
    gaps = atlas.query("tori", where="hold == 'gap'")
    cells = atlas.query("cells", where="stage == 'gaps'")
    turns = gaps.rho1 / (2 * np.pi)
    assert (turns < 1 / 3).sum() > 10 and (turns > 1 / 3).sum() > 10
    assert set(cells.status.values) == {"found", "resonance"}
    branch = atlas.query("tori", where="stage == 'tori'")
    filled, taken = (
        {*zip(np.rint(t.omega0.values / 0.005), np.rint(t.omega1.values / 0.005), strict=True)}
        for t in (gaps, branch)
    )
    assert not filled & taken


def test_a_surface_holds_corrected_tori_or_nan(atlas):
    surface = atlas.surface()
    assert surface.jacobi.chunks and np.isnan(surface.jacobi.sel(omega0=1.95, omega1=0.65, method="nearest"))
    cell = surface.sel(omega0=1.94, omega1=0.63, method="nearest").compute()
    torus = atlas.torus(cell.torus)
    assert torus.frequencies == pytest.approx([1.94, 0.63], abs=1e-12) and scipy_error(torus) < 1e-9
    assert torus.jacobi == pytest.approx(float(cell.jacobi), abs=1e-13)


def test_any_torus_on_demand(atlas):
    """Lujan's (2023) starting torus. Its Jacobi constant is not printed, and is a regression value."""
    torus = atlas.torus_at(1.946982196701564, 0.590131700668313)
    assert round(torus.jacobi, 7) == 3.0399595 and scipy_error(torus) < 1e-9
    found = json.loads(torusweep("torus", str(atlas.path), "jacobi=3.05", "omega0=1.95", "--json").stdout)
    assert (found["jacobi"], found["omega0"], len(found["curve"])) == pytest.approx(
        (3.05, 1.95, found["nodes"])
    )
    assert "did you mean 'jacobi'" in torusweep("torus", str(atlas.path), "jacobbi=3").stderr


def test_a_stored_neighbour_takes_the_settings_of_any_other(atlas):
    assert atlas.torus_at(1.947, 0.59, nodes=75).grid.size == 75
    with pytest.raises(ts.UnreachableError, match="raise max_nodes"):
        atlas.torus_at(1.94, 0.63, max_nodes=15)
    assert list(atlas.surface("jacobi")) == ["jacobi", "torus"]


def test_impossible_targets_are_refused_before_any_search(atlas):
    with pytest.raises(ValueError, match="stability is at least 1"):
        atlas.torus_at(stability=0.5)
    with pytest.raises(ValueError, match="only a 3-D torus"):
        ts.optimise(atlas.torus(5), "omega2")


@pytest.mark.parametrize("name", survey_names())
def test_bundled_surveys_are_well_formed(name):
    assert sum(stage.tasks for stage in plan(name).stages) > 1
