"""A transfer of any route goes from its row to a `Transfer` and back without loss."""

import zipfile
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from support.toy_cluster import threaded_client

import torusweep as ts
from torusweep.catalogs.writer import complete_rows
from torusweep.records.transfer import TRANSFERS, TransferRecord
from torusweep.transfers.transfer import ROUTE_COLUMNS, Route

RECORD = TransferRecord()
# A reference says where a row is in its catalog, which a transfer does not know.
OWN_COLUMNS = [column.name for column in TRANSFERS.columns if not column.refers_to]
REFINABLE = ("coupled", "zero-cost")

TO_SUN_EARTH = {
    "kind": "coupled",
    "source": "lyapunov",
    "inner_deg": 215,
    "other_system": "sun-earth",
    "other_point": 2,
    "other_jacobi": 3.00075,
}
TO_MARS = {
    "kind": "mmat",
    "source": "halo",
    "burns": 2,
    "epoch": "2030-01-01",
    "offset_days": list(range(0, 28, 3)),
    "arcs": 10,
    "other_arcs": 20,
    "sphere_ratio": 2.5e-4,
    "other_sphere_ratio": 1e-4,
    "other_system": "sun-mars",
    "other_family": "halo",
    "other_point": 1,
    "other_jacobi": 3.0001857,
}
LAMBERT = {"kind": "lambert", "other_system": "sun-mars", "epoch": "2030-01-01", "flight_days": [200, 300]}
EARTH_MOON = {
    "lyapunov": {"kind": "orbits", "family": "lyapunov", "point": 2, "jacobi": 3.135, "max_multiple": 0},
    "halo": {"kind": "orbits", "family": "halo", "point": 2, "period": 3.35, "max_multiple": 0},
    "coupled": TO_SUN_EARTH,
    "free": TO_SUN_EARTH | {"zero_cost": True},
    "ballistic": {
        "kind": "ballistic",
        "source": "lyapunov",
        "along": 30,
        "body": "Moon",
        "max_days": 40,
        "epoch": "2030-01-01",
    },
    "direct": TO_MARS,
    "staged": TO_MARS | {"via_jacobi": 3.0008},
    "lambert": LAMBERT,
    "refined": {"kind": "refine", "source": "lambert", "epoch": "2030-01-01", "limit": 1},
}
GANYMEDE = {
    "lyapunov": {"kind": "orbits", "family": "lyapunov", "point": 1, "jacobi": 3.0061, "max_multiple": 0},
    "patched": {
        "kind": "mmat",
        "source": "lyapunov",
        "burns": 2,
        "arcs": 6,
        "other_arcs": 6,
        "other_system": "jupiter-europa",
        "other_point": 2,
        "other_jacobi": 3.0024,
    },
}


@pytest.fixture(scope="module")
def atlases(tmp_path_factory):
    """Two catalogs that hold every route between them, by system."""
    folder = tmp_path_factory.mktemp("routes")
    surveys = {"earth-moon": EARTH_MOON, "jupiter-ganymede": GANYMEDE}
    with threaded_client(1) as client:
        for system, stages in surveys.items():
            survey = {"model": {"system": system}, "stages": stages}
            assert ts.run(survey, folder / system, client, progress=False).ok
    return {system: ts.open_catalog(folder / system) for system in surveys}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A catalog that the first release wrote."""
    folder = tmp_path_factory.mktemp("released")
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures" / "format-1.zip") as archive:
        archive.extractall(folder)
    return ts.open_catalog(folder / "cr3bp")


def first_of_route(atlases, route):
    atlas = atlases["jupiter-ganymede" if route == "patched" else "earth-moon"]
    return atlas, int(atlas.select("transfers", f"route == {route!r}").rows[0])


def assert_gives_rows(transfers, stored_rows):
    """Assert that transfers give these rows, with the missing value in any column that the rows lack."""
    rows = complete_rows(TRANSFERS, RECORD.to_rows(None, transfers))
    for name in OWN_COLUMNS:
        (missing,) = TRANSFERS.by_name[name].missing(1)
        np.testing.assert_array_equal(rows[name], [row.get(name, missing) for row in stored_rows], name)
    np.testing.assert_array_equal(rows["course"], np.vstack([row["course"] for row in stored_rows]))


@pytest.mark.parametrize("route", get_args(Route))
def test_a_row_of_each_route_gives_a_transfer_that_gives_the_row(atlases, route):
    atlas, index = first_of_route(atlases, route)
    row = atlas.row("transfers", index)
    transfer = atlas.transfer(index)
    assert transfer.route == route
    assert transfer.arrival.system == row["arrival_system"] != ""
    assert transfer.has_patch_points == (route in REFINABLE)
    assert_gives_rows([transfer], [row])


@pytest.mark.parametrize("route", get_args(Route))
def test_a_row_of_each_route_needs_only_the_released_columns(atlases, released, route):
    atlas, index = first_of_route(atlases, route)
    released_columns = released.row("transfers", 0).keys()
    assert "exit_jd" not in released_columns
    row = {name: value for name, value in atlas.row("transfers", index).items() if name in released_columns}
    assert_gives_rows([RECORD.from_row(atlas.model(), row)], [row])


def test_transfers_of_different_routes_share_a_batch_of_rows(atlases):
    places = [first_of_route(atlases, route) for route in reversed(get_args(Route))]
    transfers = [atlas.transfer(index) for atlas, index in places]
    assert_gives_rows(transfers, [atlas.row("transfers", index) for atlas, index in places])


def test_a_released_catalog_gives_transfers_with_their_patch_points(released):
    indices = range(released.count("transfers"))
    transfers = [released.transfer(index) for index in indices]
    assert transfers and all(transfer.has_patch_points for transfer in transfers)
    assert_gives_rows(transfers, [released.row("transfers", index) for index in indices])


def test_a_stored_transfer_is_the_one_that_the_function_finds(atlases):
    atlas, index = first_of_route(atlases, "coupled")
    sun_earth = ts.family(
        ts.CR3BP.named("sun-earth"), "lyapunov", point=2, until=lambda each: each.jacobi < 3.00075
    )
    departure = atlas.orbit(atlas.row("transfers", index)["orbit_id"])
    found = ts.coupled_transfers(departure, sun_earth.at(jacobi=3.00075)[0], inner_deg=215)
    row = atlas.row("transfers", index)
    for name in ROUTE_COLUMNS["coupled"]:
        np.testing.assert_array_equal(row[name], found[name][0], name)

    stored = atlas.transfer(index).patch_points
    expected = found[0].patch_points
    np.testing.assert_array_equal(stored.nodes, expected.nodes)
    assert (stored.burn, stored.perigee) == (expected.burn, expected.perigee)
    assert np.exp(1j * stored.sun_angle) == pytest.approx(np.exp(1j * expected.sun_angle), abs=1e-12)


def test_the_stage_refine_says_why_a_route_cannot_be_refined(atlases):
    assert (
        atlases["earth-moon"]
        .row("refined", 0)["status"]
        .startswith("this hohmann transfer cannot be refined")
    )
