"""Merging catalogs whose rows are known in closed form."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.catalogs import (
    TOY,
    linear_orbit,
    linear_torus,
    run_command,
    toy_catalog,
    toy_rows,
    write_catalog,
)

import torusweep as ts
from torusweep.atlas import overlap
from torusweep.atlas.verify import verify
from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.schema import Column, Table
from torusweep.records.branch import BRANCHES
from torusweep.records.failures import FAILURES, MODEL_ID
from torusweep.records.orbit import ORBITS
from torusweep.records.torus import TORI


def one(**values):
    return {name: np.array([value]) for name, value in values.items()}


def survey(path, counts, tolerance=1e-10):
    """For each mass ratio: an orbit, a branch of so many tori, and a failed task."""
    batches = []
    for k, (mu, count) in enumerate(counts.items()):
        own = one(model_id=k, orbit_id=k)
        batches += [("orbits", linear_orbit(mu) | one(model_id=k)), ("branches", own | one(members=count))]
        batches += [("failures", one(model_id=k, task=str(mu), links=json.dumps({"orbit_id": k})))]
        own |= one(branch_id=k, tolerance=tolerance)
        batches += [("tori", linear_torus(mu, n1=5 + 2 * j) | own) for j in range(count)]
    tables = [replace(table, columns=(*table.columns, MODEL_ID)) for table in (ORBITS, BRANCHES, TORI)]
    models = [ts.CR3BP(mu).spec() for mu in counts]
    return write_catalog(path, [*tables, FAILURES], batches, models=models, survey={"name": path.name})


def test_overlapping_surveys_hold_each_row_once(tmp_path, monkeypatch):
    monkeypatch.setattr(overlap, "_BLOCK_ENTRIES", 10)
    first, second = survey(tmp_path / "a", {0.01: 2, 0.02: 1}), survey(tmp_path / "b", {0.03: 1, 0.01: 3})
    merged = ts.merge([first, second.path], tmp_path / "out")
    assert [model["mu"] for model in merged.attributes["models"]] == [0.01, 0.02, 0.03]
    assert [origin["survey"]["name"] for origin in merged.attributes["origins"]] == ["a", "b"]
    tori, branches = merged.query("tori"), merged.query("branches")
    assert_array_equal(tori["model_id"], [0, 0, 1, 2, 0])
    assert_array_equal(tori["orbit_id"], [0, 0, 1, 2, 0])
    assert_array_equal(tori["origin_id"], [0, 0, 0, 1, 1])
    assert_array_equal(tori["branch_id"], [2, 2, 0, 1, 2])  # the longer branch has absorbed the shorter
    assert_array_equal(branches["members"], [1, 1, 3])
    assert_array_equal(branches["orbit_id"], [1, 2, 0])
    assert [json.loads(text)["orbit_id"] for text in merged.query("failures")["links"].values] == [0, 1, 2]
    assert_array_equal(merged.row("tori", 4)["nodes"], linear_torus(0.01, n1=9)["nodes"])
    assert verify(merged, None).passed
    again = ts.merge([second, merged], tmp_path / "again")
    assert_array_equal(again.query("tori")["origin_id"], [0, 0, 0, 0, 1])


def test_tolerances_stay_apart(tmp_path, monkeypatch, capsys):
    paths = [survey(tmp_path / str(tolerance), {0.01: 2}, tolerance).path for tolerance in (1e-10, 1e-8)]
    code, out, _ = run_command(monkeypatch, capsys, "merge", *paths, "-o", tmp_path / "out")
    assert code == 0 and "orbits (1), branches (2), tori (4)" in out and "from 1e-10 to 1e-08" in out
    tori = ts.open_catalog(tmp_path / "out").query("tori")
    assert_array_equal(tori["tolerance"], [1e-10, 1e-10, 1e-8, 1e-8])
    assert_array_equal(tori["branch_id"], [0, 0, 1, 1])


def test_a_catalog_merged_with_itself_in_place_keeps_its_own_repeats(tmp_path):
    path = write_catalog(tmp_path / "a", [TOY], [("tori", toy_rows())] * 2).path
    merged = ts.merge([path, path], path).query("tori", columns=list(toy_rows()))
    for name, values in toy_rows().items():
        assert_array_equal(merged[name], np.concatenate([values, values]))


def test_rows_that_differ_only_in_the_order_of_their_nodes_are_both_kept(tmp_path):
    rows = toy_rows()
    rows["nodes"][[0, 1]] = rows["nodes"][[1, 0]]
    inputs = [toy_catalog(tmp_path / "a"), write_catalog(tmp_path / "b", [TOY], [("tori", rows)])]
    assert ts.merge(inputs, tmp_path / "out").count("tori") == 5


def test_tables_columns_and_types_are_united(tmp_path):
    narrow = Table("t", "row", (Column("x", "x", dtype="int64"),))
    wide = Table("t", "row", (Column("x", "x"), Column("y", "y")))
    rows = {"x": np.array([2.5, 2]), "y": np.array([7.0, 8.0])}
    first = write_catalog(tmp_path / "a", [narrow], [("t", {"x": np.array([1, 2])})])
    second = write_catalog(tmp_path / "b", [wide, TOY], [("t", rows), ("tori", toy_rows())])
    merged = ts.merge([first, second], tmp_path / "out")
    assert_array_equal(merged.query("t")["x"], [1, 2, 2.5])
    assert_array_equal(merged.query("t")["y"], [np.nan, 8, 7])
    assert merged.count("tori") == 4


def test_bad_inputs_change_nothing(tmp_path):
    good, bad = toy_catalog(tmp_path / "good"), toy_catalog(tmp_path / "bad")
    (bad.path / "tori/nodes/c.0.0").unlink()
    other = write_catalog(tmp_path / "km", [Table("tori", "torus", (Column("jacobi", "", "km"),))], [])
    for second, message in ((bad, "is missing"), (other, "has units")):
        with pytest.raises(CatalogError, match=message):
            ts.merge([good, second], good.path)
    with pytest.raises(ts.InputError, match="inside the input"):
        ts.merge([good], good.path / "inner")
    assert good.damage() == []
