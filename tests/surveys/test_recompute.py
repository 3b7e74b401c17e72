"""An older catalog's derived columns are measured again. The right values are those of a fresh survey."""

from dataclasses import replace

import numpy as np
import pytest
from support.commands import torusweep
from support.surveys import surveyed

import torusweep as ts
from torusweep.atlas import recomputing
from torusweep.atlas.recomputing import recompute
from torusweep.atlas.remeasuring import remeasured
from torusweep.atlas.verify import verify
from torusweep.catalogs.writer import CatalogWriter

HALOS = {"kind": "orbits", "family": "halo", "point": 2, "branch": "south", "period": [3.3, 3.35]}
SURVEY = {
    "model": {"mu": [0.01215, 0.01216]},
    "stages": {"halos": HALOS, "tori": {"kind": "tori", "source": "halos", "count": 2}},
}
SPOILED = {"orbits": "periapsis_km", "bifurcations": "jacobi", "tori": "amplitude1_km"}


def whole(catalog, table):
    schema = catalog.table(table)
    rows = catalog.read(table, np.arange(catalog.count(table)), [each.name for each in schema.stored_columns])
    return rows | {each.column.name: catalog.parts(table, each, rows) for each in schema.ragged}


def as_first_release(catalog, path, spoiled, misclassed=False):
    """A copy with one column of each table 10% too large, and no column `box`."""
    tables = [
        replace(table, columns=tuple(each for each in table.columns if each.name != "box"))
        for table in catalog.tables.values()
    ]
    attributes = catalog.attributes | {"torusweep_version": "0.1.0"}
    attributes.pop("recomputed_with", None)
    with CatalogWriter(path, tables, attributes) as writer:
        for table in catalog.tables:
            rows = whole(catalog, table)
            rows.pop("box", None)
            if table in spoiled:
                rows[spoiled[table]] = 1.1 * rows[spoiled[table]]
            if table == "tori" and misclassed:
                rows["normal"] = np.array([*rows["normal"][:-1], "elliptic"], object)
                rows["transition"] = np.arange(len(rows["normal"])) == len(rows["normal"]) - 1
            if table == "branches" and misclassed:
                rows["transitions"] = np.append(rows["transitions"][:-1], 1)
            writer.append(table, rows)
        writer.commit()
    return path


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    return surveyed(SURVEY, tmp_path_factory.mktemp("fresh"))


@pytest.fixture
def old(fresh, tmp_path):
    return as_first_release(fresh, tmp_path / "old.zarr", SPOILED)


def assert_same(found, expected, tables):
    for table in tables:
        rows = whole(found, table)
        for name, values in whole(expected, table).items():
            if values.dtype.kind == "f" and name not in ("state", "nodes", "period"):
                np.testing.assert_allclose(rows[name], values, rtol=1e-6, atol=1e-9, err_msg=name)
            else:
                np.testing.assert_array_equal(rows[name], values, err_msg=name)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.validation)])
def test_wrong_and_missing_columns_are_mended_in_place(fresh, old, monkeypatch, workers):
    monkeypatch.setattr(recomputing, "_BLOCK_ROWS", 3)  # so that a block holds two models
    monkeypatch.setattr(recomputing, "_ROWS_FOR_WORKERS", 0)
    changed = recompute(old, old, workers=workers)
    assert changed.pop("bifurcations.jacobi") == fresh.count("bifurcations") > 0
    assert changed == {"orbits.periapsis_km": 4, "tori.amplitude1_km": 8, "tori.box": 8}
    assert_same(ts.open_catalog(old), fresh, fresh.tables)


def test_a_transition_that_rested_on_a_wrong_class_goes(fresh, tmp_path):
    old = as_first_release(fresh, tmp_path / "old.zarr", {}, misclassed=True)
    assert recompute(old, old) == {
        "tori.box": 8,
        "tori.normal": 1,
        "tori.transition": 1,
        "branches.transitions": 1,
    }
    assert_same(ts.open_catalog(old), fresh, ["tori", "branches"])


def test_columns_that_state_one_quantity_are_replaced_together(fresh):
    """In each pair, only the second is wrong by enough to count as changed."""
    right = whole(fresh, "tori")
    old = right | {
        "amplitude1": right["amplitude1"] * (1 + 5e-7),
        "amplitude1_km": right["amplitude1_km"] * (1 + 2e-6),
        "stability": right["stability"] * (1 + 5e-7),
        "exponents": right["exponents"] * (1 + 2e-6),
        "periapsis": right["periapsis"] * (1 + 5e-7),
    }
    own = right["model_id"] == 0
    new = remeasured(fresh.model(0), "tori", old)
    for name in ("amplitude1", "amplitude1_km", "stability", "exponents"):
        np.testing.assert_allclose(new[name][own], right[name][own], rtol=1e-7, err_msg=name)
    np.testing.assert_array_equal(new["periapsis"][own], old["periapsis"][own])


def test_multipliers_from_a_start_in_a_close_pass_do_not_replace_better_ones():
    """These orbits start beside the Earth. `verify` takes their monodromy matrices far from it."""
    bundled = ts.open_catalog("earth-moon-periodic")
    numbers = [9880, 11079]
    rows = {name: values[numbers] for name, values in whole(bundled, "orbits").items()}
    assert verify(bundled, table="orbits", where=f"orbit in {tuple(numbers)}").passed
    np.testing.assert_array_equal(
        remeasured(bundled.model(), "orbits", rows)["broucke_beta"], rows["broucke_beta"]
    )


def test_connections_take_the_amplitudes_of_their_tori(tmp_path):
    bundled = ts.open_catalog("torus-connections")
    old = as_first_release(bundled, tmp_path / "old.zarr", {"connections": "arrival_amplitude1_km"})
    recompute(old, tmp_path / "new.zarr")
    assert_same(ts.open_catalog(tmp_path / "new.zarr"), bundled, ["connections"])


@pytest.mark.validation
def test_a_query_warns_until_the_catalog_is_recomputed_even_through_a_merge(fresh, old, tmp_path):
    def warns(path):
        return "torusweep recompute" in torusweep("query", path, "tori").stderr

    merged = ts.merge([old, fresh], tmp_path / "merged.zarr").path
    assert warns(merged)
    result = torusweep("recompute", merged, "-o", merged)
    assert result.returncode == 0 and "tori.amplitude1_km: 8 rows" in result.stdout
    assert not warns(merged)


def test_a_survey_does_not_copy_the_wrong_values(fresh, old, tmp_path):
    stages = {"copies": {"kind": "catalog_tori", "catalog": str(old)}}
    copies = surveyed({"model": SURVEY["model"], "stages": stages}, tmp_path)
    assert whole(copies, "tori")["amplitude1_km"] == pytest.approx(
        whole(fresh, "tori")["amplitude1_km"], rel=1e-6
    )


def test_an_output_inside_the_input_is_refused(old):
    with pytest.raises(ts.InputError, match="lies inside"):
        recompute(old, old / "tori" / "new")
