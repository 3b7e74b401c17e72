"""The catalogs that come with the package, and those of earlier releases. `verify` checks them by scipy."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray
from support.commands import torusweep
from support.surveys import surveyed
from support.tori import scipy_error

import torusweep as ts
from torusweep.atlas.verify import verify
from torusweep.catalogs.bundled import catalog_names, catalog_recipes
from torusweep.surveys.spec.plan import plan


@pytest.mark.parametrize("name", catalog_names())
def test_each_has_a_recipe_that_gives_its_stages(name):
    planned = plan(name, catalog_recipes()[name])
    assert [stage.name for stage in planned.stages] == list(
        ts.open_catalog(name).attributes["survey"]["stages"]
    )


@pytest.mark.parametrize("name", catalog_names())
@pytest.mark.slow
def test_a_sample_of_each_holds(name):
    found = verify(name, sample=8)
    assert found.passed and sum(len(table.rows) for table in found.tables.values()) >= 8


def test_they_fit_in_20_mb():
    paths = [ts.open_catalog(name).path for name in catalog_names()]
    assert (
        len(paths) == 4
        and sum(file.stat().st_size for path in paths for file in path.rglob("*") if file.is_file()) < 20e6
    )


def test_a_name_is_enough_to_query(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = json.loads(
        torusweep(
            "query",
            "l2-quasi-halo",
            "tori",
            "--where",
            "perilune_km > 3000 and stability < 2",
            "--limit",
            "5",
            "--format",
            "json",
        ).stdout
    )
    assert len(rows) == 5 and all(row["periapsis_km"] > 3000 for row in rows)


@pytest.mark.parametrize(
    ("omega0", "omega1", "jacobi"),
    [(1.753081, 0.207659, 3.056899), (2.341753, 1.308604, 3.010736), (3.232268, 2.564819, 3.020008)],
)
def test_lujans_regions_are_reached_from_the_thinned_atlas(omega0, omega1, jacobi):
    torus = ts.open_catalog("l2-quasi-halo").torus_at(omega0, omega1)
    assert torus.jacobi == pytest.approx(jacobi, abs=1e-6) and scipy_error(torus) < 1e-9


def test_the_thinned_atlas_holds_only_quasi_halos():
    # Lujan (2023) has Jacobi constants from about 3.0 to that of the bifurcation, 3.152.
    assert not ts.open_catalog("l2-quasi-halo").select("tori", "not 2.99 < jacobi < 3.153").matched


def test_a_survey_can_start_from_one(tmp_path):
    stages = {
        "old": {
            "kind": "catalog_orbits",
            "catalog": "earth-moon-periodic",
            "where": "family == 'halo' and abs(period - 3.3) < 0.05",
            "limit": 1,
        },
        "tori": {"kind": "tori", "source": "old", "count": 2},
    }
    assert surveyed({"model": {"system": "earth-moon"}, "stages": stages}, tmp_path).count("tori") == 2


@pytest.mark.parametrize("name", ["cr3bp", "forced"])
def test_a_catalog_of_format_1_opens_whole(name, tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-1.zip").extractall(tmp_path)
    atlas = ts.open_catalog(tmp_path / name)
    tree = xarray.open_datatree(tmp_path / name, engine="zarr")
    assert atlas.attributes["format_version"] == 1 and verify(atlas, sample=1).passed
    for table in atlas.tables:
        for column, values in atlas.query(table).items():
            np.testing.assert_array_equal(values, tree[table][column])
    assert atlas.orbit(0).closure < 1e-9 and atlas.torus(0).stability == pytest.approx(
        atlas.row("tori", 0)["stability"], rel=1e-6
    )
    if name == "cr3bp":
        assert atlas.connection(0).loops == 0 and atlas.refined(0).flight_days == pytest.approx(10)
