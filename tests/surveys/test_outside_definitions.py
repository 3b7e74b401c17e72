"""Users' quantities, records, models and settings, each tried by the direct call that a survey would make."""

import datetime
import enum
import json
import math
import sys
import threading
from dataclasses import replace
from importlib.metadata import EntryPoint, EntryPoints
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pytest
from pydantic import ConfigDict

import torusweep as ts
from torusweep import measures
from torusweep.atlas.nearest import best_starts
from torusweep.atlas.recomputing import recompute
from torusweep.catalogs.schema import table_as_json
from torusweep.catalogs.writer import CatalogWriter
from torusweep.explorer import overview, scenes
from torusweep.explorer.request import Request
from torusweep.models.registry import MODELS
from torusweep.plots import plot_catalog, plot_row
from torusweep.plots.views import choose_view
from torusweep.records import RECORDS, all_records, find_record
from torusweep.records.columns import quantity_columns
from torusweep.records.failures import MODEL_ID
from torusweep.surveys.execution.tasks import canonical
from torusweep.surveys.execution.versions import extensions_of, version_of
from torusweep.surveys.spec.survey import load_survey
from torusweep.surveys.stage import Estimate
from torusweep.surveys.stages import stage_class
from torusweep.surveys.typed_stage import TaskInputs, TypedStage
from torusweep.tori.search.targeting import checked_targets

VALUES = ts.Table("values", "value_row", (ts.Column("value", "a value"), MODEL_ID))
WIDTH = ts.Quantity(
    "width",
    "width",
    "The period again, under a name that no column has.",
    of=("torus",),
    target_of=("torus",),
    aliases=("breadth",),
    measure=lambda torus: torus.period,
)


@pytest.fixture(autouse=True)
def own_registries(monkeypatch):
    measures.quantities_of("orbit")
    copied = {result: dict(quantities) for result, quantities in measures._by_result.items()}
    monkeypatch.setattr(measures, "_by_result", copied)
    monkeypatch.setattr(RECORDS, "_registered", {})
    monkeypatch.setattr(MODELS, "_registered", {})


@pytest.fixture(scope="module")
def orbit():
    return ts.open_catalog("earth-moon-periodic").orbit(20)


def written(path, tables, rows, model):
    with CatalogWriter(path, tables, {"models": [model.spec()]}) as writer:
        for name, columns in rows.items():
            writer.append(name, columns)
        writer.commit()
    return ts.open_catalog(path)


def with_values(path, table):
    rows = {"value": np.array([1.0, 2.0]), "model_id": np.zeros(2, int)}
    return written(path, [table], {table.name: rows}, ts.CR3BP(0.1))


class Outside(ts.RowStage[ts.Orbit]):
    kind = "outside"
    tables = (VALUES,)
    sources: ClassVar = {"source": ("orbits",)}

    def compute(self, model, source):
        return {}


def test_a_table_measures_the_quantities_of_another_kind_of_result(orbit):
    class Periods(ts.Record):
        table = ts.Table("periods", "period_row", quantity_columns("orbit", "period_days"))

    rows = Periods().to_rows(orbit.model, [orbit])
    assert rows["period_days"].tolist() == [orbit.period * orbit.model.time_days]
    with pytest.raises(ts.InputError, match="period_days is a quantity of the orbit"):
        Periods().to_rows(orbit.model, ["no orbit"])

    stored = table_as_json(Periods.table)
    assert "quantity_of" not in json.dumps(stored)
    assert ts.Table.from_json(stored) == Periods.table


def test_a_record_that_gives_no_values_is_an_error(orbit):
    class Empty(ts.Record):
        table = VALUES

    with pytest.raises(ts.InputError, match="Empty gives no values"):
        Empty().to_rows(orbit.model, [orbit])


SCRIPT = """
import torusweep as ts
from torusweep.records import record_of

class Values(ts.Record):
    table = VALUES
    def paths(self, item, sampling):
        return {number}
    def to_rows(self, model, items):
        return {in_record}

RECORD = Values()

class Stage(ts.RowStage):
    kind = "edited"
    tables = (VALUES,)
    def check(self, model):
        return {number}
    def compute(self, model, source):
        return {in_stage}
"""


@pytest.mark.parametrize(
    ("in_record", "in_stage", "is_noticed"),
    [
        ("0", "RECORD.to_rows(model, [])", False),
        ("self.paths(0, 0)", "0", True),
        ("getattr(self, 'paths')(0, 0)", "0", True),
        ("self.drawing(0, 0)", "0", True),
        ("0", "RECORD.paths(0, 0)", True),
        ("0", "record_of('values').paths(0, 0)", True),
        ("0", "self.check(model)", True),
    ],
)
def test_an_edit_to_a_method_for_plots_or_checks_counts_if_a_task_calls_it(in_record, in_stage, is_noticed):
    def version(number):
        script = {"__name__": "__main__", "VALUES": VALUES}
        exec(SCRIPT.format(number=number, in_record=in_record, in_stage=in_stage), script)  # noqa: S102
        ts.register_record(script["Values"])
        return version_of(script["Stage"])

    assert version(1) == version(1)
    assert (version(1) != version(2)) == is_noticed


def test_a_model_that_does_not_match_its_equations_is_refused_when_the_survey_is_read():
    @ts.register_model
    class Misspelt(ts.CR3BP):
        kind = "misspelt"

        class Settings(ts.ThreeBody.Settings):
            j2: float = 0.0

    stages = {"halos": {"kind": "orbits", "family": "halo", "point": 2}}
    with pytest.raises(ts.InputError, match="the equations do not take 'j2'"):
        load_survey({"model": {"kind": "misspelt", "mu": 0.1}, "stages": stages})


@pytest.mark.parametrize("others", [(), ("jacobi",)])
def test_a_start_is_chosen_by_a_target_that_is_no_column(others):
    ts.register_quantity(WIDTH)
    atlas = ts.open_catalog("l2-quasi-halo")
    wanted = atlas.row("tori", atlas.count("tori") // 2)
    targets = {name: wanted[name] for name in others} | {"width": wanted["period"]}
    first, _ = best_starts(atlas, targets, None, 2)
    periods = atlas.query("tori").period.values
    assert abs(periods[first] - wanted["period"]) < (0.01 if others else 0.1) * np.ptp(periods)


def test_a_users_stage_gets_every_quantity_and_a_built_in_one_only_its_columns():
    orbits = stage_class("orbits")
    before = version_of(orbits)
    lock = threading.Lock()
    unused = ts.register_quantity(replace(WIDTH, of=("orbit",), target_of=(), measure=lambda orbit: lock))
    assert extensions_of(orbits, []).quantities == ()
    assert version_of(orbits) == before
    ts.register_quantity(WIDTH)
    assert {unused, WIDTH} <= set(extensions_of(Outside, []).quantities)


@pytest.mark.parametrize("name", ["width", "breadth"])
def test_an_installed_quantity_is_loaded_only_when_it_is_asked_for(monkeypatch, name):
    offered = EntryPoints([EntryPoint("width", "installed_widths:WIDTH", "torusweep.quantities")])
    monkeypatch.setattr(measures, "entry_points", lambda group: offered.select(group=group))
    checked_targets({"jacobi": 3.1})  # while the package cannot be imported
    monkeypatch.setitem(sys.modules, "installed_widths", sys.modules[__name__])
    assert checked_targets({name: 3.0}) == {name: 3.0}
    assert WIDTH in extensions_of(Outside, []).quantities


@pytest.mark.parametrize(
    ("name", "dimension"),
    [("fronts", "front"), ("fronts", "front_point"), ("tori", "torus"), ("branches", "twig")],
)
def test_a_users_table_with_the_name_of_one_of_ours_is_only_columns(tmp_path, name, dimension):
    atlas = with_values(tmp_path / "own.zarr", replace(VALUES, name=name, dimension=dimension))
    found = ts.verify(atlas)
    assert found.passed
    assert found.unchecked == {name: 2}
    with pytest.raises(ts.InputError, match="nothing that is drawn by default"):
        plot_catalog(atlas)
    assert choose_view(atlas, None, name, []).view == ts.View()
    with pytest.raises(ts.InputError, match="no record is registered"):
        atlas.result(name, 0)
    assert json.loads(scenes.scene(atlas, Request(table=name, row="0")).body) is None
    assert list(json.loads(overview.row(atlas, Request(table=name, row="0")).body)["downloads"]) == ["row"]
    assert recompute(atlas, tmp_path / "again.zarr", workers=1) == {}


@pytest.mark.parametrize("record", all_records(), ids=lambda record: record.table.name)
def test_a_record_knows_its_table_without_the_later_columns(record):
    columns = tuple(each for each in record.table.columns if each.name not in record.later_columns)
    assert len(columns) == len(record.table.columns) - len(record.later_columns)
    assert type(find_record(replace(record.table, columns=columns, summary=()))) is type(record)


@pytest.mark.parametrize(
    "use",
    [
        lambda atlas: plot_row(atlas, "values", 1),
        lambda atlas: plot_catalog(atlas, "reach", table="values"),
        lambda atlas: ts.export(atlas, "values", "-", samples=2),
        lambda atlas: ts.export(atlas, "values", "-", format="oem"),
        lambda atlas: ts.verify(atlas, table="values"),
        lambda atlas: atlas.result("values", 0),
    ],
)
def test_a_table_whose_record_is_not_registered_says_so(tmp_path, use):
    with pytest.raises(ts.InputError, match=r"no record is registered .* group torusweep\.records"):
        use(with_values(tmp_path / "own.zarr", VALUES))


def test_a_built_in_table_that_needs_no_record_asks_for_none():
    with pytest.raises(ts.InputError, match="families has no trajectories"):
        ts.export("earth-moon-periodic", "families", "-", samples=2)


class Side(enum.Enum):
    NEAR = "near"
    FAR = "far"


@pytest.mark.parametrize(
    ("setting_type", "value"),
    [
        (Side, Side.FAR),
        (Path, Path("/data/shape.obj")),
        (datetime.date, datetime.date(2030, 1, 1)),
        (dict[Side, tuple[datetime.timedelta, float]], {Side.FAR: (datetime.timedelta(1), math.inf)}),
        (frozenset[int], frozenset({3})),
        (float, math.nan),
        (np.ndarray, np.array([1.5, -math.inf])),
    ],
)
def test_a_setting_reaches_the_worker_as_it_was(setting_type, value):
    class Echo(TypedStage[TaskInputs]):
        model_config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=True)
        option: setting_type

        def split(self, model, sources):
            return []

        def estimate(self, model, rows):
            return Estimate(0)

        def run_task(self, model, inputs):
            return self.option

    sent = canonical(Echo(option=value).task(TaskInputs()).inputs)
    assert repr(Echo.run(None, json.loads(sent))) == repr(value)


def test_a_setting_that_json_cannot_hold_is_an_input_error():
    class Locked(Outside):
        lock: Any

    with pytest.raises(ts.InputError, match="JSON, which cannot hold"):
        Locked(lock=threading.Lock()).task(TaskInputs())


def test_jpl_json_holds_only_orbits_of_the_cr3bp(tmp_path):
    @ts.register_model
    class Other(ts.ThreeBody):
        kind = "other"
        equations = None

    bundled = ts.open_catalog("earth-moon-periodic")
    table = bundled.table("orbits")
    rows = {
        "orbits": bundled.read("orbits", np.arange(1), ["state", "period", "jacobi", "stability", "model_id"])
    }
    table = replace(table, columns=tuple(each for each in table.columns if not each.refers_to), summary=())
    forced = written(tmp_path / "forced.zarr", [table], rows, ts.ER3BP.named("earth-moon"))
    assert ts.export(forced, "orbits", tmp_path / "a.json", format="jpl") == 1
    other = written(tmp_path / "other.zarr", [table], rows, Other(system="earth-moon"))
    with pytest.raises(ts.InputError, match="CR3BP, which the other model is not"):
        ts.export(other, "orbits", tmp_path / "a.json", format="jpl")


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        (WIDTH.measure, "takes a Quantity"),
        (replace(WIDTH, of="torus"), r"write of=\('torus',\)"),
        (replace(WIDTH, target_of="torus"), r"write target_of=\('torus',\)"),
        (replace(WIDTH, aliases="breadth"), r"write aliases=\('breadth',\)"),
        (replace(WIDTH, of=(ts.Torus,)), "must be a tuple of names"),
        (replace(WIDTH, of=()), "quantity of nothing"),
        (replace(WIDTH, of=("orbit",)), "needs that in of too"),
        (replace(WIDTH, measure=None), "must be a function"),
        *(
            (replace(WIDTH, of=(table.name,)), f"name of a table; .* '{table.dimension}'")
            for table in (record.table for record in all_records())
        ),
    ],
)
def test_a_malformed_quantity_is_refused_with_the_cause(quantity, message):
    with pytest.raises(ts.InputError, match=message):
        ts.register_quantity(quantity)
