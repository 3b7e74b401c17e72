"""What is written comes back bit for bit: by our reader, and by xarray's."""

import json
from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.catalogs import toy_catalog, write_catalog
from support.mutations import share

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Column, Ragged, Table
from torusweep.catalogs.storage.metadata import MAX_BYTES

TABLE = Table(
    "things",
    "thing",
    (
        Column("number", "any double"),
        Column("whole", "any integer", dtype="int64"),
        Column("flag", "a truth", dtype="bool"),
        Column("text", "any text", dtype="str"),
        Column("pair", "a vector", dims=(("part", 2),)),
        Column("n", "entries", dtype="int64"),
    ),
    (Ragged(Column("entries", "a ragged array"), "entry", "entry_start", ("n",)),),
)


@st.composite
def contents(draw):
    count = draw(st.integers(0, 12))
    rows = {
        "number": draw(arrays(float, count)),
        "whole": draw(arrays(np.int64, count)),
        "flag": draw(arrays(bool, count)),
        "text": np.array(draw(st.lists(st.text(), min_size=count, max_size=count)), object),
        "pair": draw(arrays(float, (count, 2))),
        "n": draw(arrays(np.int64, count, elements=st.integers(0, 4))),
    }
    cuts = sorted(draw(st.lists(st.integers(0, count), max_size=3)))
    return rows, draw(arrays(float, int(rows["n"].sum()))), [0, *cuts, count]


def same(found, expected):
    found = np.asarray(found)
    return (
        found.tolist() == expected.tolist()
        if expected.dtype == object
        else found.tobytes() == expected.tobytes()
    )


@share(0.2)
@given(
    contents(), st.dictionaries(st.text(), st.text() | st.integers() | st.floats(allow_nan=False), max_size=3)
)
def test_a_catalog_gives_back_what_it_was_given(tmp_path_factory, content, notes):
    (rows, entries, cuts), path = content, tmp_path_factory.mktemp("catalog") / "things.zarr"
    starts = np.append(0, np.cumsum(rows["n"]))
    batches = [
        (
            "things",
            {name: values[a:b] for name, values in rows.items()}
            | {"entries": entries[starts[a] : starts[b]]},
        )
        for a, b in pairwise(cuts)
    ]
    catalog = write_catalog(path, [TABLE], batches, notes=notes)
    assert catalog.attributes["notes"] == notes and catalog.damage() == []
    expected = rows | {"entries": entries, "entry_start": starts[:-1]}
    for found in (
        catalog.query("things", columns=list(expected)),
        xarray.open_zarr(path, group="things", chunks=None),
    ):
        assert [name for name, values in expected.items() if not same(found[name], values)] == []
    for k in range(len(rows["n"])):
        assert same(catalog.row("things", k)["entries"], entries[starts[k] : starts[k + 1]])


@pytest.fixture(scope="module")
def edited(tmp_path_factory):
    """Opens a catalog with one value of its root replaced."""
    root = toy_catalog(tmp_path_factory.mktemp("edited") / "toy.zarr").path / "zarr.json"
    text = root.read_text()

    def edit(keys, value):
        document = json.loads(text)
        reduce(lambda inner, key: inner[key], keys[:-1], document)[keys[-1]] = value
        root.write_text(json.dumps(document))
        return Catalog(root.parent)

    edit.places = list(places(json.loads(text)))
    return edit


def places(value, keys=()):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield (*keys, key)
        yield from places(value[key], (*keys, key))


@given(st.data(), st.sampled_from([None, True, -1, 0, 5, 2.5, 10**15, "", "int64", "../a", [], [5], {}]))
def test_damaged_metadata_gives_rows_or_a_catalog_error(edited, data, value):
    try:
        catalog = edited(data.draw(st.sampled_from(edited.places)), value)
        rows = [catalog.row(name, 0) for name in catalog.tables]
    except CatalogError as error:
        assert str(error) and "\n" not in str(error)
    else:
        assert all(row["jacobi"] == 3.1 for row in rows if "jacobi" in row)


SCHEMA = ("attributes", "torusweep_schema", 0)
JACOBI = ("consolidated_metadata", "metadata", "tori/jacobi")
OVERSIZED = {
    "nesting": (("attributes", "notes"), json.loads("[" * 31 + "]" * 31), "limit of 32"),
    "columns": ((*SCHEMA, "columns"), [{}] * 1001, "limit of 1,000 columns"),
    "row": ((*SCHEMA, "columns", 6, "dims"), [["part", 10**12]], "limit of 131,072 values in a row"),
    "chunk": (
        (*JACOBI, "chunk_grid", "configuration", "chunk_shape"),
        [10**15],
        "limit of 131,072 values in a chunk",
    ),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_metadata_past_a_limit_is_refused(edited, name):
    keys, value, message = OVERSIZED[name]
    with pytest.raises(CatalogError, match=message):
        edited(keys, value)


def test_a_chunk_longer_than_its_array_is_refused(edited):
    with pytest.raises(CatalogError, match="does not match its chunks"):
        edited((*JACOBI, "chunk_grid", "configuration", "chunk_shape"), [5])


def test_a_root_past_the_limit_is_not_read(tmp_path):
    with (tmp_path / "zarr.json").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(CatalogError, match="limit of 536,870,912 bytes"):
        Catalog(tmp_path)


def test_what_could_not_be_read_is_not_written(tmp_path):
    with pytest.raises(CatalogError, match="limit of 100 tables"):
        write_catalog(tmp_path / "a", [Table(f"t{k}", "row", ()) for k in range(101)], [])
    with pytest.raises(CatalogError, match="limit of 32"):
        write_catalog(tmp_path / "a", [], [], notes=json.loads("[" * 31 + "]" * 31))
    assert not (tmp_path / "a").exists()
