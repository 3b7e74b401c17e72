"""A kind of result from outside the package, support/coasts.py, gets all that a built-in one has."""

import csv
import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.commands import torusweep

import torusweep as ts
from torusweep import measures
from torusweep.catalogs.writer import CatalogWriter
from torusweep.explorer import downloads, overview, scenes
from torusweep.explorer.request import Request
from torusweep.plots import plot_catalog, plot_row
from torusweep.records import RECORDS
from torusweep.surveys.stages import STAGES

SOURCE = Path(__file__).parents[1] / "support" / "coasts.py"
ROWS = 2 * 70 + 2


def run_as_script(script, catalog):
    """The failures, the tasks computed, the rows verified and the verdict."""
    done = subprocess.run([sys.executable, script, catalog], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture(scope="module")
def surveyed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coasts")
    script = shutil.copy(SOURCE, folder)
    return folder, run_as_script(script, folder / "coasts.zarr")


@pytest.fixture
def atlas(surveyed, monkeypatch):
    """The catalog, in a process that has registered the file's definitions."""
    monkeypatch.setattr(RECORDS, "_registered", {})
    monkeypatch.setattr(STAGES, "_registered", {})
    measures.quantities_of("coast")
    monkeypatch.setitem(measures._by_result, "coast", {})
    runpy.run_path(str(SOURCE))
    return ts.open_catalog(surveyed[0] / "coasts.zarr")


def scipy_end(mu, start, duration):
    """The CR3BP as Szebehely (1967) writes it."""

    def rates(time, state):
        x, y, _, vx, vy, _ = state
        pull = np.zeros(3)
        for mass, place in ((1 - mu, -mu), (mu, 1 - mu)):
            offset = state[:3] - [place, 0, 0]
            pull -= mass * offset / np.linalg.norm(offset) ** 3
        return [*state[3:], *(pull + np.array([x + 2 * vy, y - 2 * vx, 0]))]

    return solve_ivp(rates, (0, duration), start, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]


@pytest.mark.slow
def test_a_script_runs_its_stages_and_its_check_on_other_processes(surveyed):
    failures, _, verified, passed = surveyed[1]
    assert (failures, verified, passed) == ("0", str(ROWS), "True")


def test_its_rows_are_queried_with_the_label_and_units_of_its_quantity(atlas):
    found = atlas.query("coasts", where="stage == 'onwards'", sort="coast_id")
    assert found.coast_id.values.tolist() == [69, 139]
    assert atlas.row("coasts", 69)["orbit_id"] == 0
    assert (found.drift_km.long_name, found.drift_km.units) == ("drift from the kick", "km")
    model = atlas.model()
    kicked = atlas.orbit(0).state + np.array([0, 0, 0, 5.0 / model.speed_mps, 0, 0])
    start, end = (scipy_end(model.mass_ratio, kicked, time) for time in (0.7, 1.4))
    assert found.drift_km[0] == pytest.approx(np.linalg.norm((end - start)[:3]) * model.length_km, rel=1e-8)
    np.testing.assert_allclose(atlas.result("coasts", int(found.coast[0])).end, end, atol=1e-9)


@pytest.mark.parametrize(("column", "failed", "mismatched"), [("duration", [3], []), ("drift_km", [], [3])])
def test_verify_finds_a_wrong_row(atlas, tmp_path, column, failed, mismatched):
    with CatalogWriter(tmp_path / "wrong.zarr", atlas.tables.values(), atlas.attributes) as writer:
        rows = atlas.read("coasts", np.arange(5), ["model_id", "start", "end", "duration", "drift_km"])
        rows[column][3] *= 1.001
        writer.append("coasts", rows)
        writer.commit()
    found = ts.verify(tmp_path / "wrong.zarr", table="coasts")
    assert not found.passed
    assert np.flatnonzero(found.tables["coasts"].failed).tolist() == failed
    assert [mismatch.row for mismatch in found.columns["coasts"].mismatches] == mismatched


def test_it_is_the_default_plot(atlas):
    axes = plot_catalog(atlas).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time of the coast", "drift from the kick (km)")
    assert sum(len(dots.get_offsets()) for dots in axes.collections) == ROWS


def test_a_row_is_drawn_in_space_by_the_plots_and_the_explorer(atlas):
    figure = plot_row(atlas, "coasts", 69)
    assert figure.get_suptitle() == "Coast 69"
    assert figure.axes[0].name == "3d"
    scene = json.loads(scenes.scene(atlas, Request(table="coasts", row="69")).body)
    (path,) = scene["groups"][0]["paths"]
    model = atlas.model()
    end_km = (atlas.row("coasts", 69)["end"][:3] - model.secondary.xyz) * model.length_km
    np.testing.assert_allclose(path[-1], end_km, atol=1e-3)
    first_table = json.loads(overview.catalog(atlas, Request()).body)["tables"][0]
    assert (first_table["name"], first_table["view"]) == ("coasts", ["duration", "drift_km", "orbit_id"])
    saved = downloads.download(atlas, Request(table="coasts", row="69", what="trajectory"))
    assert saved.body.startswith(b"coast,time_days,x_km")


def test_its_trajectories_are_exported(atlas, tmp_path):
    ts.export(atlas, "coasts", tmp_path / "a.csv", where="coast == 69", samples=4, units="nondimensional")
    with (tmp_path / "a.csv").open() as file:
        states = list(csv.DictReader(file))
    assert [float(state["time"]) for state in states] == pytest.approx([0, 0.175, 0.35, 0.525, 0.7])
    expected = scipy_end(atlas.model().mass_ratio, atlas.row("coasts", 69)["start"], 0.35)
    assert [float(states[2][name]) for name in ("x", "y", "z")] == pytest.approx(expected[:3], abs=1e-9)


def test_the_command_knows_it_through_an_entry_point(surveyed, tmp_path, monkeypatch):
    catalog = str(surveyed[0] / "coasts.zarr")
    export = ("export", catalog, "coasts", "-o", str(tmp_path / "a.csv"), "--samples", "2")
    unknown = torusweep(*export)
    assert unknown.returncode == 2
    assert "no record is registered for the table 'coasts'" in unknown.stderr

    package = tmp_path / "coasts-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: coasts\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[torusweep.records]\ncoasts = coasts:CoastRecord\n")
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{surveyed[0]}", prepend=os.pathsep)
    assert torusweep(*export).returncode == 0
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 1 + 3 * ROWS
    assert torusweep("plot", catalog, "--kind", "drifts", "-o", str(tmp_path / "a.png")).returncode == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.validation
@pytest.mark.parametrize(
    ("old", "new", "computed"),
    [
        ('x="duration"', 'x="start[0]"', "0"),
        ("coast.end[:3] - coast.start[:3]", "coast.start[:3] - coast.end[:3]", "4"),
        ('np.array(row["start"])', 'np.asarray(row["start"])', "4"),
    ],
)
def test_an_edit_to_the_record_or_the_quantity_outdates_tasks_but_one_to_a_view_does_not(
    surveyed, tmp_path, old, new, computed
):
    folder = Path(shutil.copytree(surveyed[0], tmp_path / "copy"))
    assert old in SOURCE.read_text()
    (folder / "coasts.py").write_text(SOURCE.read_text().replace(old, new))
    assert run_as_script(folder / "coasts.py", folder / "coasts.zarr")[:2] == ["0", computed]
