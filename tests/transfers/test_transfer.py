"""A transfer as an object, and a search's result as a sequence of them."""

import subprocess
import sys
from dataclasses import FrozenInstanceError
from typing import get_args

import numpy as np
import pytest

import torusweep as ts
from torusweep.transfers.patch_points import NODE_WIDTH, PatchPoints
from torusweep.transfers.results import Transfers
from torusweep.transfers.transfer import COLUMNS, ROUTE_COLUMNS, Route, Transfer, TransferEnd, columns_of


def lyapunov(system, point, jacobi):
    family = ts.family(ts.CR3BP.named(system), "lyapunov", point=point, until=lambda o: o.jacobi < jacobi)
    return family.at(jacobi=jacobi)[0]


@pytest.fixture(scope="module")
def searches():
    moon = lyapunov("earth-moon", 2, 3.135)
    earth = lyapunov("sun-earth", 2, 3.00075)
    mars = lyapunov("sun-mars", 1, 3.00019)
    return {
        "coupled": ts.coupled_transfers(moon, earth, inner_deg=215),
        "ballistic": ts.ballistic_transfers(moon, 60, body="moon", max_days=30),
        "patched": ts.mmat(earth, mars, burns=2, arcs=6, sphere_ratios=1e-4),
        "lambert": ts.lambert_transfers("sun-earth", "sun-mars", "2033-02-01", [200, 250, 300]),
    }


@pytest.mark.parametrize("route", ["coupled", "ballistic", "patched", "lambert"])
def test_the_transfers_of_a_search_hold_its_columns(searches, route):
    found = searches[route]
    assert tuple(found.columns) == ROUTE_COLUMNS[route]
    assert [each.route for each in found] == [route] * len(found)
    assert found[-1].dv_mps == found["dv_mps"][-1]
    assert found[np.int64(0)].flight_days == found["flight_days"][0]
    for name, column in Transfers.of(route, list(found)).columns.items():
        np.testing.assert_array_equal(column, found[name], strict=True)


def test_a_coupled_transfer_has_two_ends_and_patch_points(searches):
    found = searches["coupled"]
    transfer = found[1]
    assert transfer.departure.jacobi == pytest.approx(3.135)
    assert transfer.arrival.jacobi == pytest.approx(3.00075)
    assert transfer.departure.days + transfer.arrival.days == transfer.flight_days
    assert np.isnan(transfer.altitude_km)
    np.testing.assert_array_equal(transfer.patch_points.nodes, found.course(1).nodes)
    np.testing.assert_array_equal(found[1:][0].patch_points.nodes, found.course(1).nodes)
    with pytest.raises(FrozenInstanceError):
        transfer.dv_mps = 0.0


def test_refine_takes_a_transfer(searches):
    found = searches["coupled"]
    by_transfer = ts.refine(found[0], "2030-01-01")[-1]
    np.testing.assert_array_equal(by_transfer.nodes, ts.refine(found.course(0), "2030-01-01")[-1].nodes)
    assert not searches["lambert"].has_patch_points
    with pytest.raises(ts.InputError, match="only coupled transfers"):
        ts.refine(searches["lambert"][0], "2030-01-01")


def test_a_wrong_row_or_column_is_an_error(searches):
    found = searches["lambert"]
    with pytest.raises(IndexError, match="no row 3 among 3"):
        found[3]
    with pytest.raises(ts.InputError, match="no row 3 among 3"):
        found.course(3)
    with pytest.raises(ts.InputError, match="did you mean 'dv_mps'"):
        found["dv_ms"]


def test_patch_points_are_computed_once_and_only_when_asked_for():
    calls = []

    def build():
        calls.append(1)
        return PatchPoints(np.zeros((2, NODE_WIDTH)))

    (transfer,) = Transfers.of(
        "coupled", [Transfer(route="coupled", dv_mps=1.0, flight_days=2.0, build_patch_points=build)]
    )
    assert transfer.has_patch_points
    assert not calls
    assert transfer.patch_points is transfer.patch_points
    assert len(calls) == 1


def test_a_row_gives_the_transfer_back():
    transfer = Transfer(route="hohmann", dv_mps=5.0, flight_days=9.0, arrival=TransferEnd(system="sun-mars"))
    row = {name: column[0] for name, column in columns_of([transfer]).items()}
    back = Transfer.from_row(row | {"search_id": 4})
    assert (back.arrival.system, back.departure.system, back.family_number) == ("sun-mars", "", -1)
    assert repr(back) == "<hohmann transfer: 5 m/s, 9.0 days>"


def test_a_search_that_finds_nothing_keeps_the_shapes_of_its_columns():
    found = Transfers.of("coupled", [])
    assert list(found) == []
    assert found["burn_vector_mps"].shape == (0, 3)


def test_every_route_has_columns_that_are_attributes():
    assert set(ROUTE_COLUMNS) == set(get_args(Route))
    assert {name for names in ROUTE_COLUMNS.values() for name in names} <= set(COLUMNS)


def test_the_types_and_layouts_load_no_compiler():
    modules = "torusweep.transfers.results, torusweep.connecting.layout"
    script = f"import sys, {modules}; assert not {{'numba', 'scipy', 'sympy'}} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
