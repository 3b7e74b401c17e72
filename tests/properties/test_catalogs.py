"""What is written comes back bit for bit: by our reader, and by xarray's."""

from itertools import pairwise

import numpy as np
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.catalogs import write_catalog

from torusweep.catalogs.schema import Column, Ragged, Table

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


@settings(max_examples=25)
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
