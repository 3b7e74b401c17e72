"""The stages of manifolds and connections, end to end."""

import numpy as np
import pytest
from support.connections import distance_from_end
from support.toy_cluster import threaded_client
from typer.testing import CliRunner

import torusweep as ts
from torusweep.atlas.verify import verify
from torusweep.cli.app import app

PAIRS = {"departure": "cuts", "arrival": "cuts"}
STAGES = {
    "orbits": {
        "kind": "orbits",
        "family": "lyapunov",
        "point": [1, 2],
        "jacobi": [3.15, 3.151],
        "max_period": 3.5,
    },
    "stable": {"kind": "orbits", "family": "dro", "count": 1, "max_period": 0.5},
    "arcs": {"kind": "manifolds", "source": ["orbits", "stable"], "cuts": 3, "along": 40},
    "cuts": {"kind": "cuts", "source": "orbits"},
    "deep": {"kind": "cuts", "source": "orbits", "where": "point == 1 and jacobi > 3.1505", "cuts": 6},
    "loop": {"kind": "connections", "departure": "deep", "arrival": "deep", "max_loops": 1},
    "links": {"kind": "connections", "max_dv_mps": 30, **PAIRS},
    "family": {
        "kind": "connection_families",
        "departure_where": "point == 1 and jacobi > 3.1505",
        "max_members": 12,
        **PAIRS,
    },
}


@pytest.fixture(scope="module")
def atlas(tmp_path_factory):
    path = tmp_path_factory.mktemp("connections") / "out.zarr"
    with threaded_client(1) as client:
        assert ts.run({"model": {"system": "earth-moon"}, "stages": STAGES}, path, client, progress=False).ok
    return ts.open_catalog(path)


def test_rows_are_those_of_the_function_and_give_back_their_flights(atlas):
    rows = atlas.query("connections", where="stage == 'links' and departure_point == 1 and jacobi < 3.1505")
    orbits = [atlas.orbit(rows[f"{end}_orbit_id"][0]) for end in ("departure", "arrival")]
    np.testing.assert_allclose(rows.state, [each.state for each in ts.connections(*orbits)], atol=1e-8)
    connection = atlas.connection(rows.connection[0])
    assert max(distance_from_end(connection, end, orbit) for end, orbit in enumerate(orbits)) < 5e-4
    times, states = connection.trajectory()
    assert np.ptp(times) == pytest.approx(float(rows.flight_time[0]))
    np.testing.assert_allclose(states[[0, -1]], connection.waypoints[[0, -1]], atol=1e-9)


def test_sampling_later_cuts_loses_no_early_connection(atlas):
    rows = atlas.query("connections", where="stage == 'loop'")
    orbit = atlas.orbit(rows.departure_orbit_id[0])
    assert rows.loops.values.tolist() == [1] * len(ts.connections(orbit, orbit, (1, 2)))


def test_near_misses_are_kept_apart_and_all_verify(atlas):
    near_misses = atlas.query("near_misses")
    assert (near_misses.dv_mps > 0).all() and 0 < near_misses.dv_mps.max() <= 30
    assert (atlas.query("connections").dv_mps == 0).all()
    assert verify(atlas.path, sample=6, workers=1).passed


def test_both_branches_of_a_fold_are_one_family(atlas):
    assert atlas.query("connection_families").folds.values.tolist() == [1]


def test_every_source_and_arc_is_accounted_for(atlas):
    manifolds = atlas.query("manifolds")
    assert (manifolds.status != "found").sum() == 2 and manifolds.members.sum() == atlas.count("arcs") == 640
    assert atlas.select("arcs", "fate == 'impact'").matched == atlas.count("impacts") > 0
    assert atlas.select("arcs", "fate == 'section'").matched == atlas.select("crossings", "cut == 3").matched


@pytest.mark.parametrize(
    "options", ["--kind tubes", "--kind section", "--kind impacts", "", "--connection 0", "--near-miss 0"]
)
def test_figures(atlas, options, tmp_path):
    result = CliRunner().invoke(
        app, ["plot", str(atlas.path), *options.split(), "-o", str(tmp_path / "a.png")]
    )
    assert result.exit_code == 0, result.output
    assert (tmp_path / "a.png").stat().st_size > 20_000
