"""What is written comes back, through torusweep and without it."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal
from support.catalogs import TOY, toy_catalog, toy_rows, write_catalog

from torusweep.catalogs.errors import CatalogError, QueryError
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.arrays import CHUNK_VALUES
from torusweep.catalogs.writer import CatalogWriter


@pytest.fixture
def catalog(tmp_path):
    return toy_catalog(tmp_path / "toy.zarr")


def files(path):
    return {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}


def test_every_value_comes_back(catalog):
    dataset = catalog.query("tori", columns=list(toy_rows()))
    for name, values in toy_rows().items():
        assert_array_equal(dataset[name], values)
    assert catalog.attributes == {"survey": {"name": "toy"}, "format_version": 1}
    assert catalog.table("tori") == TOY
    assert catalog.damage() == []


def test_a_row_owns_its_nodes(catalog):
    nodes = toy_rows()["nodes"]
    assert_array_equal(catalog.row("tori", 2)["nodes"], nodes[3:8])
    assert catalog.row("tori", 1)["nodes"].shape == (0, 6)
    picked = catalog.query("tori", where="stable", columns="nodes", sort="-jacobi")
    assert_array_equal(picked["nodes"], nodes[[8, 0, 1, 2]])
    assert_array_equal(picked["node_start"], [0, 1])
    with pytest.raises(QueryError, match="no row 4; its rows are 0 to 3"):
        catalog.row("tori", 4)


def test_xarray_reads_it_without_torusweep(catalog):
    script = """if True:
        import json, sys, xarray
        sys.modules["torusweep"] = None
        tori, tree = xarray.open_zarr(sys.argv[1], group="tori"), xarray.open_datatree(sys.argv[1])
        assert tree["tori"].to_dataset().equals(tori) and tree.attrs["format_version"] == 1
        print(json.dumps({name: [v.dims, v.attrs, v.values.tolist()] for name, v in tori.items()}))
    """
    output = subprocess.check_output([sys.executable, "-W", "error", "-c", script, catalog.path], timeout=120)
    read = json.loads(output)
    for name, values in toy_rows().items():
        assert_array_equal(read[name][2], values)
    assert read["nodes"][0] == ["node", "component"]
    assert read["periapsis_km"][1] == {"long_name": "periapsis", "units": "km"}


def test_an_empty_table_can_be_read(tmp_path):
    catalog = write_catalog(tmp_path / "empty.zarr", [TOY], [])
    assert catalog.query("tori", where="jacobi > 3", sort="hold").sizes["torus"] == 0
    assert xarray.open_zarr(catalog.path, group="tori")["nodes"].shape == (0, 6)


def test_many_chunks_agree_with_numpy_whatever_the_batches(tmp_path):
    values = np.random.default_rng(1).integers(1000, size=2 * CHUNK_VALUES + 5) / 8
    whole, pieces = (
        write_catalog(tmp_path / str(n), [TOY], [("tori", {"jacobi": v}) for v in np.array_split(values, n)])
        for n in (1, 7)
    )
    assert files(whole.path) == files(pieces.path)
    assert_array_equal(xarray.open_zarr(whole.path, group="tori")["jacobi"], values)
    selection = whole.select("tori", "jacobi > 3", "-jacobi", 500)
    assert_array_equal(selection.rows, np.argsort(-values, kind="stable")[:500])
    assert selection.matched == (values > 3).sum()


def test_damage_is_named_and_never_read(catalog):
    (catalog.path / "tori/jacobi/c.0").write_bytes((catalog.path / "tori/period_days/c.0").read_bytes())
    (catalog.path / "tori/hold/c.0").unlink()
    (catalog.path / "tori/n1/zarr.json").write_text("{}")
    assert catalog.damage() == [
        "tori/n1/zarr.json was altered",
        "tori/jacobi/c.0 fails its checksum",
        "tori/hold/c.0 is missing",
    ]
    with pytest.raises(CatalogError, match="damaged"):
        catalog.query("tori", columns="jacobi")


def test_a_failed_write_leaves_the_old_catalog(catalog):
    before = files(catalog.path.parent)
    with (
        pytest.raises(CatalogError, match="did you mean 'jacobi'"),
        CatalogWriter(catalog.path, [TOY], {}) as writer,
    ):
        writer.append("tori", {"jacobi": np.zeros(CHUNK_VALUES)})
        writer.append("tori", {"jacoby": np.zeros(1)})
    assert files(catalog.path.parent) == before
    assert write_catalog(catalog.path, [TOY], []).count("tori") == 0


def test_other_files_are_never_overwritten(catalog):
    (catalog.path / "notes.txt").write_text("mine")
    for path in (catalog.path, catalog.path.parent):
        with pytest.raises(CatalogError, match="not overwritten"):
            toy_catalog(path)
    assert (catalog.path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "upgrade torusweep"),
        ('"name": "jacobi"', '"name": "../jacobi"', "cannot name a table or a column"),
        ("torusweep_schema", "other", "not a torusweep catalog"),
        ("{", "[", "unreadable zarr.json"),
    ],
)
def test_a_bad_root_is_refused(catalog, old, new, message):
    root = catalog.path / "zarr.json"
    root.write_text(root.read_text().replace(old, new))
    with pytest.raises(CatalogError, match=message):
        Catalog(catalog.path)
