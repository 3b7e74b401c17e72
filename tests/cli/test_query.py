"""`torusweep query` on the toy table."""

import csv
import json
import shutil
import subprocess
import sys
from functools import partial

import pytest
from support.catalogs import run_command, toy_catalog, toy_rows


@pytest.fixture
def query(tmp_path, monkeypatch, capsys):
    toy_catalog(tmp_path / "toy.zarr")
    return partial(run_command, monkeypatch, capsys, "query", tmp_path / "toy.zarr")


def test_json_keeps_every_digit(query):
    status, out, err = query("tori", "--where", "perilune_km > 3000", "--sort", "-jacobi", "--format", "json")
    rows = json.loads(out)
    assert (status, err) == (0, "3 of 4 rows matched\n")
    assert [(row["torus"], row["jacobi"]) for row in rows] == [(3, 3 + 1 / 3), (1, 3.0), (2, None)]
    assert rows[2]["hold"] == toy_rows()["hold"][2]
    assert rows[0]["state"] == [18, 19, 20, 21, 22, 23]


def test_csv_keeps_text_from_becoming_a_formula(query):
    _, out, _ = query(
        "tori",
        "--columns",
        "jacobi,hold,stable,state[1]",
        "--sort",
        "-torus",
        "--limit",
        2,
        "--format",
        "csv",
    )
    assert list(csv.reader(out.splitlines())) == [
        ["jacobi", "hold", "stable", "state[1]"],
        [repr(3 + 1 / 3), "rotation", "true", "19.0"],
        ["", "'" + toy_rows()["hold"][2], "false", "13.0"],
    ]


def test_the_table_shows_the_summary_and_what_was_asked_about(query):
    _, out, _ = query("tori", "--where", "period_days != 7")
    lines = out.splitlines()
    assert lines[0].split() == ["torus", "jacobi", "hold", "period_days"]
    assert lines[1].split() == ["0", "3.100000", "rotation", "6.500000"]
    assert len(set(map(len, lines))) == 1
    assert "\x1b" not in out


@pytest.mark.parametrize(("style", "text"), [("json", "[]\n"), ("csv", "n1\n"), ("table", "torus  n1\n")])
def test_no_match_is_no_error(query, style, text):
    assert query("tori", "--where", "n1 > 9", "--columns", "n1", "--format", style)[:2] == (0, text)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["torii"], "no table 'torii'; did you mean 'tori'?"),
        (["tori", "--columns", "hold,jacoby"], "did you mean 'jacobi'?"),
        (["tori", "--sort", "-jacoby"], "sort: tori has no column 'jacoby' at position 2"),
        (["tori", "--where", "perilune > 1"], "position 1; did you mean 'perilune_km'?"),
        (["tori", "--limit", "-1"], "limit must be"),
    ],
)
def test_a_mistake_gets_one_line_and_no_output(query, arguments, message):
    status, out, err = query(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_query_reads_no_curves(query, tmp_path):
    before = query("tori", "--where", "jacobi > 3", "--format", "json")
    shutil.rmtree(tmp_path / "toy.zarr/tori/nodes")
    assert query("tori", "--where", "jacobi > 3", "--format", "json") == before
    assert before[0] == 0


@pytest.mark.parametrize("arguments", [["--help"], ["verify", "--help"], ["query", "toy.zarr", "tori"]])
def test_no_compiler_is_imported(query, tmp_path, arguments):
    command = [sys.executable, "-X", "importtime", "-m", "torusweep", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True, timeout=60)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "sympy", "dask", "matplotlib"}
