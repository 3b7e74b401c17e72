"""The records of orbits, bifurcations, tori and formations, and what their stages send to a worker."""

import json
import math

import numpy as np
import pytest

import torusweep as ts
from torusweep.records.branch import branch_rows, empty_branch
from torusweep.records.family import BifurcationRecord
from torusweep.records.formation import Craft, FormationRecord, FormationSummary
from torusweep.records.orbit import OrbitRecord
from torusweep.records.paths import Sampling
from torusweep.records.torus import TorusRecord
from torusweep.surveys.execution.tasks import canonical
from torusweep.surveys.stages.orbits.orbits import Orbits
from torusweep.surveys.stages.tori.tori import BranchInputs, Tori

MODEL = ts.CR3BP.named("earth-moon")


def first_row(rows):
    return {name: values[0] for name, values in rows.items()}


def sent(record, row):
    """A row as a worker receives it."""
    return json.loads(canonical(record.minimal_row(row)))


@pytest.fixture(scope="module")
def halos():
    return ts.family(MODEL, "halo", point=2, branch="south", until=lambda orbit: orbit.period < 2.3)


@pytest.fixture(scope="module")
def branch(halos):
    return ts.continue_tori(halos.at(period=3.3)[0], count=2, step=0.01)


def test_an_orbit_reaches_a_worker_bit_for_bit(halos):
    record = OrbitRecord()
    orbit = halos[3]
    row = first_row(record.to_rows(MODEL, [orbit], family="halo"))
    rebuilt = record.from_row(MODEL, sent(record, row))
    assert rebuilt.state.tolist() == orbit.state.tolist()
    assert (rebuilt.period, rebuilt.family) == (orbit.period, "halo")


def test_a_bifurcation_keeps_its_kind_and_its_critical_multiplier(halos):
    record = BifurcationRecord()
    bifurcations = halos.bifurcations(3)
    assert {"period-doubling", "period-m"} <= {each.kind for each in bifurcations}
    for bifurcation in bifurcations:
        rebuilt = record.from_row(MODEL, first_row(record.to_rows(MODEL, [bifurcation], family="halo")))
        assert (rebuilt.kind, rebuilt.multiple) == (bifurcation.kind, bifurcation.multiple)
        assert rebuilt.turn == bifurcation.turn


def test_a_torus_reaches_a_worker_bit_for_bit(branch):
    record = TorusRecord()
    torus = branch[-1]
    rows = record.to_rows(MODEL, [torus])
    rebuilt = record.from_row(MODEL, sent(record, first_row(rows) | {"nodes": rows["nodes"]}))
    assert rebuilt.curves.tolist() == torus.curves.tolist()
    assert (rebuilt.period, rebuilt.rho1, rebuilt.error) == (torus.period, torus.rho1, torus.error)


def test_the_paths_of_a_torus_are_trajectories(branch):
    paths = list(TorusRecord().paths(branch[-1], Sampling(4, arcs=2)))
    assert [path.arc for path in paths] == [0, 1]
    for path in paths:
        flown = MODEL.flow.propagate(path.states[0], path.times[1], fractions=np.array([1.0]))
        assert flown.sampled_states[-1] == pytest.approx(path.states[1], abs=1e-7)


def test_a_branch_gives_its_tori_only_the_labels_that_their_table_has(branch):
    rows = branch_rows(MODEL, branch, tolerance=1e-9, hold="rotation", strategy="roots")
    assert first_row(rows["branches"])["members"] == 2
    assert rows["branches"]["strategy"].tolist() == ["roots"]
    assert rows["tori"]["hold"].tolist() == ["rotation", "rotation"]
    assert "strategy" not in rows["tori"]


def test_an_empty_branch_still_says_why_it_ended():
    rows = branch_rows(MODEL, empty_branch("collapse", "too small"), tolerance=1e-9)
    row = first_row(rows["branches"])
    assert (row["members"], row["end_reason"], row["end_detail"]) == (0, "collapse", "too small")
    assert rows["tori"]["nodes"].shape == (0, 6)


def test_a_chief_without_a_deputy_comes_back_from_its_row():
    record = FormationRecord()
    summary = FormationSummary(Craft(np.arange(6.0), hz=0.9, nodal=7.2), status="no match")
    rebuilt = record.from_row(MODEL, first_row(record.to_rows(MODEL, [summary])))
    assert rebuilt.chief.state.tolist() == summary.chief.state.tolist()
    assert (rebuilt.chief.hz, rebuilt.chief.nodal, rebuilt.status) == (0.9, 7.2, "no match")
    assert math.isnan(rebuilt.deputy.hz)


def test_a_deeper_tree_reuses_the_task_of_its_first_family():
    def first_task(**settings):
        (task,) = Orbits(family="lyapunov", point=1, **settings).split(MODEL, {})
        return canonical(task.inputs)

    assert first_task(depth=0) == first_task(depth=2)
    assert first_task(count=5) != first_task(count=6)


def test_a_branch_starts_from_a_torus_that_grew_from_no_mode(branch):
    record = TorusRecord()
    rows = record.to_rows(MODEL, branch[1:])
    start = ts.StoredResult(table="tori", values=sent(record, first_row(rows) | {"nodes": rows["nodes"]}))
    inputs = BranchInputs(start=start, mode=-1, hold="period", slope=None, direction=1)
    tori = Tori(count=2).run_task(MODEL, inputs)["tori"]
    assert tori["period"] == pytest.approx([branch[1].period] * 2, abs=1e-9)
    assert tori["amplitude1"][0] > branch[1].amplitudes[1]
