"""Tables of orbits as people save them. The numbers are made up, since nothing here is integrated."""

import json

import pytest

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.files import orbit_files
from torusweep.catalogs.files.delimited import parse_number
from torusweep.catalogs.files.orbit_files import read_orbit_file

HEADER = "x,y,z,vx,vy,vz,period,mu"
ROWS = "1.125,0,-0.25,0,-1.5e-1,0,3.375,0.01\n0.75,0,0.5,0,0.125,0,2.5,0.01\n"
CLEAN = f"{HEADER}\n{ROWS}"
VALUES = [((1.125, 0, -0.25, 0, -0.15, 0), 3.375, 0.01), ((0.75, 0, 0.5, 0, 0.125, 0), 2.5, 0.01)]


@pytest.fixture
def read(tmp_path):
    def entries(content, columns=()):
        (tmp_path / "f").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_orbit_file(tmp_path / "f", columns).entries

    return entries


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ",")).encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace(".", ","),
        "# " + CLEAN.replace(",", "   "),
        "My orbits, 2026\n,,,\n\n" + CLEAN.upper().replace(",", " , ").replace("\n", "\n,,\n"),
        CLEAN.replace("-", "\u2212").replace("\n", ",,\n"),
        CLEAN.replace("\n0.75", f"\n{HEADER}\n0.75"),
        f"{HEADER}\nLU,LU,LU,LU/TU,LU/TU,LU/TU,TU,\n{ROWS}",
        "x0 (LU),y_0,Z0 [-],xdot,vy0 (LU/TU),VZ,T,Mass ratio\n" + ROWS,
        json.dumps([{"State": state, "period": period, "mu": mu} for state, period, mu in VALUES]),
    ],
)
def test_each_form_gives_the_clean_values(read, content):
    assert [(entry.state, entry.period, entry.mu) for entry in read(content)] == VALUES


@pytest.mark.parametrize("header", ["", "a,b,c,d,e,f,g,h\n", "x,y,x,vx,vy,vz,period,mu\n"])
def test_named_columns_stand_in_for_the_header(read, header):
    assert [(e.state, e.period, e.mu) for e in read(header + ROWS, HEADER.split(","))] == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("y,z", "y,x"), r"line 1: columns 1 .* and 3 .* both mean x; .*--columns x,y,z$"),
        (CLEAN.replace("period", "Period (days)"), "in days, and .* nondimensional"),
        (f"{HEADER}\nkm,km,km,km/s,km/s,km/s,s,\n{ROWS}", "in km"),
        (CLEAN.replace("vz", "w"), "no column for vz"),
        (ROWS, "line 1: no header"),
        (HEADER, "holds no orbits"),
        (CLEAN.replace(".", ","), "line 2: it has 1. cells"),
        (CLEAN + '"1,2\n' + ROWS, "line 4: a quotation mark is not closed"),
        ('{"count": "0", "warning": "none found"}', "none found"),
        ('{"data":\n[1,]}', "line 2, column"),
        (b"PK\x03\x04", "save the table as CSV"),
        (b"PAR1 and no more", "damaged Parquet"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(CatalogError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("#N/A,0,0,0,1,0,3,0.01", "x is '#N/A'"),
        ("nan,nan,nan,nan,nan,nan,nan,nan", "x is 'nan'"),
        ("1,0,0,0,1,0,-3,0.01", "must be positive"),
        ("1,0,0,0,1,0,3,", "mu is empty"),
        ("1,0,0,0,1", "it has 5 cells"),
        ('1,0,0,0,1,0,"3,142",0.01', "may mark decimals or thousands"),
    ],
)
def test_a_bad_row_keeps_its_line_and_spares_the_others(read, row, problem):
    bad, *others = read(f"{HEADER}\n\n{row}\n{ROWS}")
    assert bad.line == 3
    assert problem in bad.problem
    assert [entry.problem for entry in others] == ["", ""]


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [("1,234", ",", 1.234), ("1.234,5", ",", 1234.5), ("1,234.5", ".", 1234.5), ("1.5D-2", ".", 0.015)],
)
def test_numbers(cell, mark, value):
    assert parse_number(cell, mark) == value


def test_too_many_rows_are_refused(read):
    with pytest.raises(CatalogError, match="limit of 100,000 rows"):
        read(HEADER + "\n1" * (orbit_files.MAX_ROWS + 1))
