"""The counts and labels of `branches`, from the tori themselves; and the columns of 3-D and forced tori, by scipy."""

import numpy as np
import pytest
from support.four_body import SETTINGS, SUN
from support.references import cr3bp_flow, cr3bp_jacobi
from support.tori import LUJAN_MU, interpolate, lujan_halo
from support.toy_cluster import threaded_client

import torusweep as ts
from torusweep.records.torus import TorusRecord

HALO = {"kind": "orbits", "family": "halo", "point": 2, "branch": "south", "max_multiple": 0}
BRANCH = {"kind": "tori", "hold": "period", "step": 0.02}
STAGES = {
    "wide": HALO | {"omega0": 1.868404},
    "crossing": BRANCH | {"source": "wide", "count": 60, "max_nodes": 95},
    "twins": HALO | {"omega0": [1.945, 1.9451]},
    "thinned": BRANCH | {"source": "twins", "count": 12, "resolution": 0.002},
    "small": HALO | {"omega0": 1.95},
    "spawning": BRANCH
    | {"source": "small", "count": 16, "strategies": ["stair", "roots"], "spawn_every": 1, "depth": 1},
}


@pytest.fixture(scope="module")
def atlas(tmp_path_factory):
    path = tmp_path_factory.mktemp("branches") / "a.zarr"
    with threaded_client(1) as client:
        assert ts.run({"model": {"mu": LUJAN_MU}, "stages": STAGES}, path, client, progress=False).ok
    return ts.open_catalog(path)


def test_hops_counts_the_resonance_gaps_crossed(atlas):
    turns = atlas.query("tori", "stage == 'crossing'").rho1.values / (2 * np.pi)
    steps = np.diff(turns)
    (gap,) = np.flatnonzero(steps > 3 * np.median(steps))
    assert turns[gap] < 1 / 4 < turns[gap + 1]
    assert atlas.query("branches", "stage == 'crossing'").hops.values.tolist() == [1]
    assert not atlas.query("branches", "stage == 'thinned'").hops.any()


def test_duplicates_are_the_tori_that_a_branch_computed_and_did_not_store(atlas):
    rows = atlas.select("branches", "stage == 'thinned'").rows
    stored = np.array([len(atlas.select("tori", f"branch_id == {row}").rows) for row in rows])
    duplicates = atlas.read("branches", rows, ["duplicates"])["duplicates"]
    assert duplicates.tolist() == (STAGES["thinned"]["count"] - stored).tolist()
    assert duplicates[1] > duplicates[0]  # the second branch runs beside the first
    assert not atlas.query("branches", "stage != 'thinned'").duplicates.any()


def test_a_strategy_names_the_direction_that_its_tori_take(atlas):
    """Their parent holds its period, so it runs along ω1: at 90° in the plane of ω0 and ω1."""
    courses = {"stair": [], "roots": []}
    for row in atlas.select("branches", "strategy != ''").rows:
        branch = atlas.row("branches", row)
        parent = atlas.row("tori", branch["parent_torus_id"])
        last = atlas.row("tori", atlas.select("tori", f"branch_id == {row}").rows[-1])
        slope = (last["omega1"] - parent["omega1"]) / (last["omega0"] - parent["omega0"])
        courses[branch["strategy"]].append(slope)
    assert courses["stair"] == pytest.approx([0], abs=1e-6)
    constant_rotation = parent["rho1"] / (2 * np.pi)
    assert sorted(courses["roots"]) == pytest.approx([-1, constant_rotation, 1], abs=1e-6)


def test_a_3d_torus_turns_by_its_two_stored_angles():
    torus = ts.continue_tori(lujan_halo(2.821444), "period", 2, mode="both", step=0.004, max_nodes=33)[-1]
    row = {name: values[0] for name, values in TorusRecord().to_rows(torus.model, [torus]).items()}
    nodes = torus.curve.reshape(row["n1"], row["n2"], 6)

    def miss(first, second):
        loop = interpolate(nodes.reshape(row["n1"], -1), [first]).reshape(-1, 6)
        return np.abs(end - interpolate(loop, [second])[0]).max()

    end = cr3bp_flow(LUJAN_MU, nodes[0, 0], row["period"])
    assert miss(row["rho1"], row["rho2"]) < 1e-9
    assert miss(row["omega1"] * row["period"], row["omega2"] * row["period"]) < 1e-9
    assert miss(row["rho1"], 1.01 * row["rho2"]) > 1e-7


def test_a_forced_torus_has_the_mean_jacobi_constant_of_its_first_curve():
    model = ts.BCR4BP(**SETTINGS, **SUN)
    parent = ts.family(model.unforced, "halo", point=2, until=lambda orbit: orbit.period < 3.05)
    torus = ts.carry(parent.at(period=3.1)[0], model)
    rows = TorusRecord().to_rows(model, [torus])
    between = interpolate(rows["nodes"][: rows["n1"][0]], 2 * np.pi * (np.arange(200) + 0.5) / 200)
    constants = cr3bp_jacobi(SETTINGS["mu"], between)
    assert np.ptp(constants) > 1e-3
    assert rows["jacobi"][0] == pytest.approx(constants.mean(), abs=1e-9)
