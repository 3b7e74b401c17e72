"""The engine, on toy stages: expected rows follow by hand from their docstrings."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray
from distributed import Client
from support.toy_cluster import threaded_client
from support.toy_stages import Grow, files, garden

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.reader import Catalog
from torusweep.errors import InputError
from torusweep.surveys.execution import engine
from torusweep.surveys.stage import Task


@pytest.fixture(scope="module")
def client():
    with threaded_client(threads=4) as client:
        yield client


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def run(tmp_path, out, client):
    def run(*overrides, **options):
        return engine.run(garden(tmp_path), out, client, overrides=overrides, **{"progress": False} | options)

    return run


def column(path, table, name):
    return Catalog(path).query(table, columns=[name])[name].values.tolist()


def test_references_become_catalog_rows_through_a_growing_graph(run, out):
    report = run("sown.count=2", "grown.depth=1", "grown.pause=0.01")
    assert (report.rows, report.computed, report.ok) == ({"seeds": 2, "stems": 6, "leaves": 12}, 7, True)
    assert column(out, "stems", "value") == [1, 10, 11, 2, 20, 21]
    assert column(out, "stems", "seed_id") == [0, 0, 0, 1, 1, 1]
    assert column(out, "stems", "parent_id") == [-1, 0, 1, -1, 6, 7]
    assert column(out, "leaves", "stem_id") == np.repeat(range(6), 2).tolist()
    assert Catalog(out).row("leaves", 11)["veins"].tolist() == [211, 211]


def test_swept_settings_are_columns_and_are_inherited(run, out):
    run("model.mu=[0.01,0.02]", "sown.colour=[red,green]", "sown.count=[1,2]", "grown.count=[1,3]")
    seeds, stems = (xarray.open_zarr(out, group=table) for table in ("seeds", "stems"))
    assert stems.sizes["stem"] == 2 * 2 * (1 + 2) * 2
    parents = seeds.isel(seed=stems.seed_id.values)
    for own, inherited in {"mu": "mu", "colour": "colour", "count": "sown_count", "value": "value"}.items():
        assert parents[own].values.tolist() == stems[inherited].values.tolist()
    assert np.bincount(column(out, "leaves", "stem_id")).tolist() == stems["count"].values.tolist()
    models = Catalog(out).attributes["models"]
    assert [models[i]["mu"] for i in stems.model_id.values] == [0.01] * 12 + [0.02] * 12


def test_stages_share_a_table_and_feed_one_stage_together(tmp_path, out, client):
    stages = {
        "low": {"kind": "seeds", "count": 1, "start": np.array([1.0, 2.0])},
        "high": {"kind": "seeds", "count": 2, "start": 7},
        "grown": {"kind": "grow", "source": ["low", "high"], "where": "value > 1 and start != 3"},
    }
    engine.run({"model": {"mu": 0.1}, "stages": stages}, out, client, progress=False)
    assert column(out, "seeds", "stage") == ["low", "low", "high", "high"]
    assert column(out, "seeds", "start") == [1, 2, 7, 7]
    assert column(out, "stems", "seed_id") == [1, 2, 3]
    assert column(out, "stems", "start") == [2, 7, 7]


def test_a_client_without_sockets_is_used_and_left_open(tmp_path, out, monkeypatch):
    monkeypatch.setattr("distributed.comm.inproc.get_ip", lambda: "127.0.0.1")  # or Dask probes for a route
    loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with Client(processes=False, **loopback) as own:
        assert own.scheduler.address.startswith("inproc://")
        engine.run(garden(tmp_path), out, own, progress=False)
        assert own.submit(abs, -1).result() == 1
    assert column(out, "stems", "value") == [1, 2, 3]
    with pytest.raises(InputError, match="client is closed"):
        engine.run(garden(tmp_path), out, own)


def test_all_pairs_of_two_sources(run, out):
    pairs = 'stages.sums={kind="pairs", left="sown", right="grown", right_where="value > 20"}'
    run(pairs, "grown.pause=0.01")
    assert column(out, "pairs", "value") == [a + b for a in (1, 2, 3) for b in (21, 30, 31)]
    assert column(out, "pairs", "left_id") == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert column(out, "pairs", "right_id") == [3, 4, 5] * 3


def test_a_filter_that_keeps_nothing_is_reported(run):
    report = run("grown.where=value > 99")
    assert (report.rows["stems"], report.idle_stages) == (0, ["grown"])


def test_only_new_tasks_are_computed(run, monkeypatch):
    assert run().computed == 1 + 3
    assert run("sown.count=5").computed == 1 + 2
    assert run("grown.depth=1").computed == 6
    assert run().computed == 0
    assert run("model.mu=0.01").computed == 1 + 3
    monkeypatch.setattr(Grow, "revision", 2)
    assert run().computed == 3


def test_running_again_starts_no_cluster_and_changes_no_byte(run, out, monkeypatch):
    run("sown.count=40")
    before = files(out)
    assert len(files(out.with_name("out.zarr.work"))) <= 6
    monkeypatch.setattr(engine, "local_client", lambda *_: pytest.fail("a cluster was started"))
    report = engine.run(Catalog(out).attributes["survey"], out, progress=False)
    assert (report.computed, report.reused) == (0, 41)
    assert files(out) == before


def test_a_damaged_result_is_computed_again(run, out):
    run()
    before = files(out)
    (log,) = out.with_name("out.zarr.work").glob("results/*")
    log.write_bytes(log.read_bytes()[:-1])
    assert run().computed == 1
    assert files(out) == before


def test_failures_are_rows_and_are_retried_alone(run, out, tmp_path):
    (tmp_path / "2").write_text("raise")
    (tmp_path / "3").write_text("dangle")
    report = run(f"grown.trouble={tmp_path}")
    assert [failure.inputs["value"] for failure in report.failures] == [2, 3]
    assert column(out, "failures", "reason") == [
        "ArithmeticError: [bold]no[/bold] growth",
        "IndexError: leaves.stem_id points outside the task's 1 stems",
    ]
    assert json.loads(column(out, "failures", "links")[0]) == {"seed_id": 1}
    assert column(out, "stems", "value") == [1]
    (tmp_path / "2").unlink()
    (tmp_path / "3").unlink()
    assert run(f"grown.trouble={tmp_path}").computed == 2
    assert Catalog(out).count("failures") == 0


def test_a_task_that_follows_itself_up_does_not_loop(run, monkeypatch):
    monkeypatch.setattr(Grow, "follow_up", lambda self, model, inputs, result: [Task(inputs)])
    assert run().rows["stems"] == 3


def test_progress_ends_complete(run):
    seen = []
    run("grown.depth=1", progress=seen.append)
    assert [*dict.fromkeys(now.state for now in seen)] == ["computing", "assembling", "finished"]
    assert (seen[0].done, seen[0].total, seen[-1].done, seen[-1].total) == (0, 10, 10, 10)


def test_bad_input_makes_no_file(run, out, tmp_path):
    with pytest.raises(InputError, match="cannot go with"):
        run(workers=2)
    with pytest.raises(InputError, match="greater than 0"):
        run("grown.count=[1,0]")
    out.write_text("mine")
    with pytest.raises(CatalogError, match="not overwritten"):
        run()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["garden.toml", "out.zarr"]


SCRIPT = """
import torusweep as ts
from torusweep.catalogs.schema import Column, Table
from torusweep.surveys.stage import Estimate, Stage, Task
from torusweep.surveys.stages import register_stage

@register_stage
class Square(Stage):
    kind = "square"
    tables = (Table("squares", "square", (Column("y", "x squared"),)),)
    x: float

    def split(self, model, sources):
        yield Task({"x": self.x})

    @staticmethod
    def run(model, inputs):
        return {"squares": {"y": [inputs["x"] ** 2]}}

    def estimate(self, model, rows):
        return Estimate(1, 0, {"squares": 1})

print("once")
survey = {"model": {"mu": 0.1}, "stages": {"s": {"kind": "square", "x": range(4)}}}
ts.run(survey, "out.zarr", workers=1, progress=False)
"""


def test_a_script_with_its_own_stage_needs_no_main_guard(tmp_path, out):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("once\n", "")
    assert column(out, "squares", "y") == [0, 1, 4, 9]
