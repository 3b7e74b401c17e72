"""Files of orbits and meshes, written here with Python's own csv and json."""

import csv
import io
import json

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.mutations import mutations, share

from torusweep.catalogs import json_outline
from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.files import orbit_files
from torusweep.catalogs.files.orbit_files import MAX_ROWS, read_orbit_file
from torusweep.catalogs.files.text import MAX_BYTES
from torusweep.errors import InputError
from torusweep.models.small_bodies import mesh
from torusweep.models.small_bodies.mesh import check_mesh, read_obj

NAMES = ["x", "y", "z", "vx", "vy", "vz", "period"]
tables = st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 6, st.floats(1e-6, 1e6)), min_size=1, max_size=5)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
TABLE = "x,y,z,vx,vy,vz,period,mu\n1.125,0,-0.25,0,-1.5e-1,0,3.375,0.01\n0.75,0,0.5,0,0.125,0,2.5,0.01\n"
REPLY = json.dumps(
    {"system": {"mass_ratio": "0.01", "lunit": 4}, "fields": NAMES, "data": [[1, 0, 0, 0, "2", 0, 3]] * 2}
)
TETRAHEDRON = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "file"

    def save(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return str(path)

    return save


def numbers_of(path):
    return [(*entry.state, entry.period) for entry in read_orbit_file(path).entries]


@given(
    rows=tables,
    order=st.permutations(range(7)),
    dialect=st.sampled_from(
        [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), (",", ",")]
    ),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "Orbits of 2026\n", "# made by hand\n\n"]),
    case=st.sampled_from([str.lower, str.upper]),
    encoding=encodings,
)
def test_a_table_gives_its_numbers_in_any_dialect(
    saved, rows, order, dialect, newline, quoting, title, case, encoding
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=dialect[0], lineterminator=newline, quoting=quoting)
    writer.writerow(NAMES[k] for k in order)
    writer.writerows([repr(row[k]).replace(".", dialect[1]) for k in order] for row in rows)
    assert numbers_of(saved(title + case(text.getvalue()), encoding)) == rows


@given(tables, st.sampled_from([float, repr]), st.booleans(), st.sampled_from([None, 2]), encodings)
def test_json_gives_its_numbers_in_either_layout(saved, rows, cell, as_jpl, indent, encoding):
    data = [[cell(value) for value in row] for row in rows]
    content = (
        {"fields": NAMES, "data": data} if as_jpl else [dict(zip(NAMES, row, strict=True)) for row in data]
    )
    assert numbers_of(saved(json.dumps(content, indent=indent), encoding)) == rows


def parquet(path, **columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), path, store_schema=False)
    return path


@share(0.5)
@given(tables, st.booleans())
def test_parquet_gives_its_numbers_in_either_layout(saved, rows, as_list):
    columns = dict(zip(NAMES, zip(*rows, strict=True), strict=True))
    if as_list:
        columns = {"state": [row[:6] for row in rows], "period": columns["period"]}
    assert numbers_of(parquet(saved(""), **columns)) == rows


def depth_and_count(value):
    if not isinstance(value, list | dict):
        return 0, 0
    inside = [depth_and_count(item) for item in (value.values() if isinstance(value, dict) else value)]
    return 1 + max((depth for depth, _ in inside), default=0), 1 + sum(count for _, count in inside)


words = st.text('[]{}",\\é', max_size=5)


@share(0.5)
@given(
    st.recursive(words, lambda inner: st.lists(inner) | st.dictionaries(words, inner), max_leaves=6),
    st.integers(1, 9),
)
def test_the_outline_of_json_is_that_of_its_value(value, block):
    depth, count = depth_and_count([value])
    data = json.dumps([value], ensure_ascii=False).encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_outline, "_BLOCK", block)
        found = json_outline.outline(data, depth)
        assert (found.containers, found.too_deep) == (count, False)
        assert json_outline.outline(data, depth - 1).too_deep


PIECES = [*',;"\n#[]{}:.-', "null", "NaN", "1e999", "true", "[]", "{}", "9" * 400, "9" * 5000, "\0"]


@given(mutations(TABLE, PIECES) | mutations(REPLY, PIECES))
def test_a_damaged_file_gives_numbers_or_a_reason_for_each_row(saved, text):
    path = saved(text)
    try:
        entries = read_orbit_file(path).entries
    except CatalogError as error:
        assert path in str(error)
    else:
        assert [entry.position for entry in entries] == list(range(1, len(entries) + 1))
        assert all(
            entry.problem or (entry.period > 0 and max(map(abs, entry.state)) < 1e309) for entry in entries
        )


@given(mutations(TETRAHEDRON, [*"vf/#\n- 05", "nan", "1e999", "9" * 30]))
def test_a_damaged_mesh_is_closed_or_refused(saved, text):
    path = saved(text)
    try:
        vertices, faces = read_obj(path)
        check_mesh(vertices, faces, path)
    except InputError as error:
        assert path in str(error)
    else:
        assert len(faces) == 2 * len(set(faces.ravel())) - 4  # Euler


OVERSIZED = {
    "rows of JSON": (json.dumps([[]] * (MAX_ROWS + 1)), "limit of 100,000 rows"),
    "columns": (json.dumps([{str(k): 1 for k in range(1001)}]), "limit of 1,000 columns"),
    "columns of text": (",".join(NAMES) + ",a" * 994, "limit of 1,000 columns"),
    "cells": (json.dumps([{str(k): 1 for k in range(1000)}] + [{}] * 10_000), "limit of 10,000,000 cells"),
    "lines": (TABLE + "\n" * 1_000_000, "limit of 1,000,000 lines"),
    "line": (TABLE + "1" * 100_001, "line 4: longer than the limit of 100,000 characters"),
    "lists": ("[" + "[]," * 1_000_000, "limit of 1,000,000 lists and objects"),
    "digits": ("[[" + "9" * 5000 + "]]", "limit of 4,300 digits"),
    "nesting": ("[" * 17 + "]" * 17, "limit of 16"),
    "endless nesting": ("[" * 1_000_000, "limit of 16"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_a_table_past_a_limit_is_refused(saved, name):
    with pytest.raises(CatalogError, match=OVERSIZED[name][1]):
        read_orbit_file(saved(OVERSIZED[name][0]))


@pytest.mark.parametrize(
    "text", ["1" * 90_000 + "x", ("a (" * 30_000 + "\n") * 20], ids=["digits", "brackets"]
)
def test_long_lines_that_are_no_table_are_refused(saved, text):
    """A pattern that backtracks takes minutes over each of these."""
    with pytest.raises(CatalogError, match="has no table"):
        read_orbit_file(saved(text))


def test_parquet_is_measured_as_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(orbit_files, "MAX_UNPACKED_BYTES", 10**6)
    repeated = pyarrow.DictionaryArray.from_arrays(np.zeros(2000, np.int32), ["a" * 1000])
    with pytest.raises(CatalogError, match="limit of 1,000,000 bytes once unpacked"):
        read_orbit_file(parquet(tmp_path / "text", note=repeated))
    with pytest.raises(CatalogError, match="limit of 100,000 rows"):
        read_orbit_file(parquet(tmp_path / "rows", x=np.zeros(MAX_ROWS + 1)))


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(CatalogError, match="larger than the limit"):
        read_orbit_file(tmp_path / "large")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (("f" + " 1" * 40_000 + "\n") * 3, "line 4: the mesh is past the limit of 100,000 faces"),
        ("f 1 2 300001", "limit of 300,000 vertices"),
        ("\n" * 1_000_000, "limit of 1,000,000 lines"),
    ],
    ids=["faces", "vertices", "lines"],
)
def test_a_mesh_past_a_limit_is_refused(saved, lines, message):
    with pytest.raises(InputError, match=message):
        read_obj(saved("v 0 0 0\n" + lines))


@pytest.mark.parametrize("limit", ["MAX_FACES", "MAX_VERTICES"])
def test_a_mesh_may_reach_its_limit_and_not_pass_it(saved, monkeypatch, limit):
    monkeypatch.setattr(mesh, limit, 4)
    assert [len(part) for part in read_obj(saved(TETRAHEDRON))] == [4, 4]
    with pytest.raises(InputError, match=r"line 1?\d: the mesh is past the limit of 4"):
        read_obj(saved(TETRAHEDRON + "v 1 1 1\nf 1 2 3"))
