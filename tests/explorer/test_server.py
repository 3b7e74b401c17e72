"""The explorer's server, without a browser. Trajectories are checked with scipy."""

import csv
import io
import json
import signal
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest
from support.catalogs import toy_catalog
from support.commands import start, torusweep
from support.references import cr3bp_flow

import torusweep as ts


def get(url, name="", headers=None, **query):
    address = urlsplit(url)
    connection = HTTPConnection(address.netloc, timeout=200)
    connection.request("GET", f"{address.path}{name}?{urlencode(query)}", headers=headers or {})
    reply = connection.getresponse()
    return reply.status, reply.read().decode()


@pytest.fixture
def toy(serve, tmp_path):
    return serve(toy_catalog(tmp_path / "toy.zarr").path)


def test_only_the_printed_address_is_served(toy):
    assert toy.startswith("http://127.0.0.1:") and get(toy)[0] == 200
    assert get(toy, headers={"Host": "localhost:9000"})[0] == 200
    assert get(toy, headers={"Host": "example.org"})[0] == 403
    assert get(toy[:-2] + "/", "catalog")[0] == 403
    assert get(toy, "../server.py")[0] == 404


@pytest.mark.parametrize(
    ("name", "query", "message"),
    [
        ("row", {"table": "torri", "row": 0}, "did you mean 'tori'"),
        ("row", {"table": "tori", "row": 4}, "rows are 0 to 3"),
        ("row", {"table": "tori", "row": "1.5"}, "whole number"),
        ("row", {"table": "tori"}, "names no row"),
        ("points", {"table": "tori", "x": "hold", "y": "n1", "color": "n1"}, "is text"),
        ("download", {"table": "tori", "row": 0, "what": "oem"}, "unknown download"),
    ],
)
def test_a_bad_request_names_its_cause(toy, name, query, message):
    status, text = get(toy, name, **query)
    assert status == 400 and message in json.loads(text)["error"]


def test_a_quantity_is_described_by_its_meaning(serve):
    url = serve("l2-quasi-halo")
    tori = json.loads(get(url, "catalog")[1])["tables"][0]
    about = {column["name"]: column["about"] for column in tori["columns"]}
    assert about["omega0"].endswith("\n2π over the period.")
    values = json.loads(get(url, "row", table="tori", row=20)[1])["values"]
    assert {name: text for name, _, text in values}["omega0"] == about["omega0"]


def test_saved_rows_are_filtered_and_hold_no_formula(toy):
    rows = list(
        csv.DictReader(io.StringIO(get(toy, "download", table="tori", what="rows", where="n1 > 2")[1]))
    )
    assert [row["hold"][:5] for row in rows] == ["rotat", "'=1+1"]
    assert np.shape(json.loads(get(toy, "download", table="tori", what="row", row=2)[1])[0]["nodes"]) == (
        5,
        6,
    )


def test_a_scene_has_the_keys_that_the_page_reads(serve):
    url = serve("l2-quasi-halo")
    scene = json.loads(get(url, "scene", table="tori", row=20)[1])
    assert scene["unit"] == "km"
    assert [group["label"] for group in scene["groups"]] == ["torus", "", "invariant curve"]
    assert set(scene["groups"][0]) == {"label", "color", "width", "alpha", "paths"}
    marks = {mark["name"]: mark for mark in scene["marks"]}
    assert list(marks) == ["Moon", "Earth", "L1", "L2", "L3", "L4", "L5"]
    assert marks["Moon"] == {"name": "Moon", "at": [0, 0, 0], "radius": pytest.approx(1737.1)}
    assert json.loads(get(url, "scene", table="branches", row=0)[1]) is None


@pytest.mark.parametrize(
    ("name", "table"),
    [("l2-quasi-halo", "orbits"), ("l2-quasi-halo", "tori"), ("torus-connections", "connections")],
)
def test_a_row_is_drawn_and_saved_as_a_true_trajectory(serve, name, table):
    url = serve(name)
    atlas = ts.open_catalog(name)
    model = atlas.model()
    row = atlas.row(table, 20)
    groups = json.loads(get(url, "scene", table=table, row=20)[1])["groups"]
    flown = np.vstack([path for group in groups[-2:] for path in group["paths"]])
    assert np.linalg.norm(flown, axis=1).min() == pytest.approx(row["periapsis_km"], rel=0.02)
    saved = list(csv.DictReader(io.StringIO(get(url, "download", table=table, row=20, what="trajectory")[1])))
    names = ["time_days", *(f"{axis}_km" for axis in "xyz"), *(f"v{axis}_kmps" for axis in "xyz")]
    units = [model.time_days, *np.repeat([model.length_km, model.length_km / model.time_s], 3)]
    first, later = (np.array([float(saved[k][name]) for name in names]) / units for k in (0, 200))
    assert cr3bp_flow(model.mu, first[1:], later[0] - first[0]) == pytest.approx(later[1:], abs=1e-7)


def test_the_command_prints_its_address_refuses_a_taken_port_and_ends_quietly():
    with start("explore", "l2-quasi-halo", "--no-browser") as process:
        try:
            url = process.stdout.readline().strip()
            assert json.loads(get(url, "catalog")[1])["tables"][0]["view"] == ["omega0", "omega1", "jacobi"]
            second = torusweep("explore", "l2-quasi-halo", "--port", str(urlsplit(url).port))
            assert second.returncode == 3 and "--port" in second.stderr
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode == 0
        finally:
            process.kill()
