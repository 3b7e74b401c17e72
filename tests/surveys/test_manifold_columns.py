"""Every column of manifolds, connections and maps, by scipy's flights at Enceladus, whose mass ratio is 2e-7."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support.references import cr3bp_flow, cr3bp_jacobi, cr3bp_monodromy, cr3bp_solution
from support.toy_cluster import threaded_client

import torusweep as ts

pytestmark = pytest.mark.validation

MU = 1.901109735892602e-7
LENGTH_KM = 238040.0
RADIUS_KM = 60.0
TIME_S = (LENGTH_KM**3 / 3.7931213e7) ** 0.5
DAYS = TIME_S / 86400
SPEED_MPS = 1e3 * LENGTH_KM / TIME_S
HILL = (MU / 3) ** (1 / 3)
MOON = np.array([1 - MU, 0, 0, 0, 0, 0])
JACOBI = 3.000132
ORBITS = {"kind": "orbits", "point": [1, 2], "jacobi": JACOBI, "max_period": 3.6, "max_multiple": 0}
PAIRS = {"departure": "cuts", "arrival": "cuts"}
ARCS = {
    "kind": "manifolds",
    "along": 6,
    "around": 2,
    "section": "periapsis",
    "cuts": 2,
    "step_off_km": 0.1,
    "threshold": 5e-5,
}
STAGES = {
    "planar": ORBITS | {"family": "lyapunov"},
    "again": ORBITS | {"family": "lyapunov", "point": 1, "max_period": 3.7},
    "vertical": ORBITS | {"family": "vertical", "point": 2},
    "tori": {"kind": "tori", "source": "vertical", "count": 2, "hold": "jacobi", "step": 0.1},
    "maps": {"kind": "maps", "source": "tori", "along": 6, "around": 4},
    "arcs": ARCS | {"source": "vertical"},
    "landers": {
        "kind": "manifolds",
        "source": "vertical",
        "section": "none",
        "side": "towards",
        "duration": 6,
        "velocity_error": 1.0,
    },
    "torus_arcs": ARCS | {"source": "tori"},
    "cuts": {"kind": "cuts", "source": "planar", "cuts": 2},
    "cuts_again": {"kind": "cuts", "source": "again", "cuts": 2},
    "links": {"kind": "connections", "max_dv_mps": 20, **PAIRS},
    "twins": {"kind": "connections", "departure": "cuts_again", "arrival": "cuts", "cuts": [1, 2]},
    "family": {
        "kind": "connection_families",
        "departure_where": "point == 1",
        "arrival_where": "point == 2",
        "cuts": [2, 2],
        "max_members": 3,
        **PAIRS,
    },
}


@pytest.fixture(scope="module")
def atlas(tmp_path_factory):
    path = tmp_path_factory.mktemp("columns") / "out.zarr"
    # A smaller moon leaves room for connections.
    model = {"system": "saturn-enceladus", "secondary_radius_km": RADIUS_KM}
    with threaded_client(1) as client:
        assert ts.run({"model": model, "stages": STAGES}, path, client, progress=False).ok
    return ts.open_catalog(path)


def some(atlas, table, where=None, count=4):
    """Read up to `count` rows, evenly spread among those that match."""
    rows = atlas.select(table, where).rows
    assert len(rows)
    return [
        atlas.row(table, row)
        for row in np.unique(np.quantile(rows, np.linspace(0, 1, count), method="lower"))
    ]


def on_source(atlas, orbit_id, torus_id, theta0, theta1):
    if torus_id >= 0:
        return atlas.torus(torus_id).states(theta0, theta1)
    orbit = atlas.row("orbits", orbit_id)
    return cr3bp_flow(MU, orbit["state"], orbit["period"] * theta0 / (2 * np.pi))


def radial_rate(_, state):
    return (state - MOON)[:3] @ state[3:]


def test_manifolds(atlas):
    for row in some(atlas, "manifolds", "stage == 'arcs'"):
        orbit = atlas.row("orbits", row["orbit_id"])
        multipliers = np.linalg.eigvals(cr3bp_monodromy(MU, orbit["state"], orbit["period"]))
        assert row["multiplier"] == pytest.approx(max(multipliers, key=abs).real, rel=1e-6)
        assert (row["jacobi"], row["step_off"], row["members"]) == pytest.approx(
            (JACOBI, 0.1 / LENGTH_KM, 12), rel=1e-11
        )


def test_arcs(atlas):
    for row in some(atlas, "arcs", "stage != 'landers'", count=8):
        base = on_source(atlas, *(row[name] for name in ("orbit_id", "torus_id", "theta0", "theta1")))
        offset = (row["start"] - base)[:3] * LENGTH_KM
        assert 0.07 < np.linalg.norm(offset) < 0.15
        assert row["side"] == ("towards" if offset[0] < 0 else "away")
        assert (row["time"] > 0) == (row["manifold"] == "unstable")
        assert cr3bp_jacobi(MU, row["start"]) == pytest.approx(row["jacobi"], abs=1e-13)
        np.testing.assert_allclose(cr3bp_flow(MU, row["start"], row["time"]), row["state"], atol=1e-7)
        assert (row["time_days"], row["departure_days"]) == pytest.approx(
            (row["time"] * DAYS, row["departure_time"] * DAYS), nan_ok=True
        )


def test_departure_times(atlas):
    for row in some(atlas, "arcs", "abs(departure_time) > 0 and stage != 'landers'", 3):
        base = on_source(atlas, *(row[name] for name in ("orbit_id", "torus_id", "theta0", "theta1")))
        starts = np.array([row["start"], base])

        def excess(time, starts=starts):
            changes = (cr3bp_flow(MU, starts, time)[:, :3] ** 2 - starts[:, :3] ** 2).sum(axis=1) / 2
            return abs(changes[0] - changes[1]) - 5e-5

        assert row["departure_time"] == pytest.approx(
            brentq(excess, 1e-3, 1.1 * row["departure_time"], xtol=1e-5), abs=1e-3
        )


def test_crossings(atlas):
    for row in some(atlas, "crossings"):
        arc = atlas.row("arcs", row["arc_id"])
        flight = cr3bp_solution(MU, arc["start"], 1.001 * row["time"], radial_rate)
        hits = zip(flight.t_events[0], flight.y_events[0], strict=True)
        periapses = [(t, y) for t, y in hits if radial_rate(0, cr3bp_flow(MU, y, 1e-4)) > 0]
        assert len(periapses) == row["cut"]
        np.testing.assert_allclose(np.hstack(periapses[-1]), [row["time"], *row["state"]], atol=1e-6)
        assert row["time_days"] == pytest.approx(row["time"] * DAYS)
        assert all(row[name] == arc[name] for name in ("side", "manifold", "jacobi", "orbit_id", "torus_id"))


def test_impacts(atlas):
    for row in some(atlas, "impacts"):
        start = atlas.row("arcs", row["arc_id"])["start"]
        flight = cr3bp_solution(
            MU,
            start,
            1.001 * row["time"],
            lambda _, y: np.linalg.norm((y - MOON)[:3]) - RADIUS_KM / LENGTH_KM,
        )
        r, v = np.split(flight.y_events[0][0] - MOON, 2)
        up = r / np.linalg.norm(r)
        momentum = np.cross(r, v + np.cross([0, 0, 1], r))
        expected = {
            "time_days": flight.t_events[0][0] * DAYS,
            "latitude_deg": np.degrees(np.arcsin(up[2])),
            "longitude_deg": np.angle(-complex(*r[:2]), deg=True),
            "speed_mps": np.linalg.norm(v) * SPEED_MPS,
            "angle_deg": np.degrees(np.arcsin(abs(up @ v) / np.linalg.norm(v))),
            "inclination_deg": np.degrees(np.arccos(momentum[2] / np.linalg.norm(momentum))),
        }
        assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-3)
        assert row["body"] == "Enceladus"


def test_maps(atlas):
    summary = atlas.row("maps", 1)
    points = atlas.query("map_points", where="map_id == 1")
    torus = atlas.torus(summary["torus_id"])
    theta0 = points.theta0.values
    theta1 = points.theta1.values
    times = theta0 / torus.omega0
    starts = torus.states(0.0, theta1 - torus.omega1 * times)
    r, v = np.split([cr3bp_flow(MU, *flight) for flight in zip(starts, times, strict=True)] - MOON, 2, axis=1)
    distances = np.linalg.norm(r, axis=1)
    altitudes = distances * LENGTH_KM - RADIUS_KM
    latitudes = np.degrees(np.arcsin(r[:, 2] / distances))
    across = np.sqrt((v**2).sum(axis=1) - ((r * v).sum(axis=1) / distances) ** 2)
    np.testing.assert_allclose(points.altitude_km, altitudes, atol=1e-2)
    np.testing.assert_allclose(points.latitude_deg, latitudes, atol=1e-3)
    np.testing.assert_allclose(
        points.ground_speed_mps, across * SPEED_MPS * RADIUS_KM / (distances * LENGTH_KM), rtol=1e-3
    )
    assert summary["min_altitude_km"] == pytest.approx(altitudes.min(), abs=1e-2)
    assert summary["max_latitude_deg"] == pytest.approx(np.abs(latitudes).max(), abs=1e-3)
    assert [summary[f"eclipse_patches{whose}"] for whose in ("", "_secondary", "_primary")] == [-1] * 3


def test_cuts_pass_through_the_crossings_of_their_arcs(atlas):
    for row in some(atlas, "cuts", "cut == 1 and stage == 'cuts'"):
        manifold = ts.Manifold(atlas.orbit(row["orbit_id"]), row["manifold"])
        patch = row["patches"][row["patch_count"] // 3]
        start = manifold.starts(patch[None, 18:21])[0][0]
        flight = cr3bp_solution(MU, start, 6 * manifold.direction, lambda _, y: y[0] - MOON[0])
        r, v = np.split((flight.y_events[0][0] - MOON) / HILL, 2)
        place = np.append(r, v / np.sqrt(1 + v @ v / 4))
        np.testing.assert_allclose(patch[:6], place, atol=2e-3)
        assert (row["low"] - 1e-9 <= place).all() and (place <= row["high"] + 1e-9).all()


@pytest.mark.parametrize("table", ["connections", "near_misses"])
def test_connections(atlas, table):
    for row in some(atlas, table, "stage == 'links'"):
        before, after = row["waypoints"][4:6]
        crossings = 1
        distances = []
        for end, state, sign in (("departure", before, -1), ("arrival", after, 1)):
            orbit = atlas.row("orbits", row[f"{end}_orbit_id"])
            flight = cr3bp_solution(MU, state, sign * row[f"{end}_time"], radial_rate)
            offset = (flight.y[:, -1] - on_source(atlas, row[f"{end}_orbit_id"], -1, *row[f"{end}_phases"]))[
                :3
            ]
            assert 0.5 < np.linalg.norm(offset) / (4.08e-4 * HILL) < 4
            assert row[f"{end}_side"] == ("towards" if offset @ (MOON - orbit["state"])[:3] > 0 else "away")
            assert np.count_nonzero(np.diff(flight.y[0, 1:] > MOON[0])) == row[f"{end}_cut"] - 1
            assert all(row[f"{end}_{name}"] == orbit[name] for name in ("family", "point", "period"))
            assert row[f"{end}_days"] == pytest.approx(row[f"{end}_time"] * DAYS)
            crossings += row[f"{end}_cut"] - 1
            distances += [np.linalg.norm((y - MOON)[:3]) for y in (*flight.y_events[0], state)]
        burn = np.linalg.norm(after - before)
        assert (row["dv"], row["dv_mps"] / SPEED_MPS) == pytest.approx((burn, burn), abs=1e-9)
        assert (row["periapsis"], row["periapsis_km"] / LENGTH_KM) == pytest.approx(
            [min(distances)] * 2, rel=1e-7
        )
        assert row["periapsis_km"] > RADIUS_KM
        assert row["loops"] == crossings // 2
        assert row["jacobi"] == pytest.approx(cr3bp_jacobi(MU, row["state"]), abs=1e-13)
        assert row["flight_days"] == pytest.approx(row["departure_days"] + row["arrival_days"])
        assert (row["kind"] == "homoclinic") == (row["departure_point"] == row["arrival_point"])


def test_a_connection_is_homoclinic_though_two_stages_found_its_orbit(atlas):
    rows = atlas.query("connections", where="stage == 'twins' and arrival_point == 1")
    assert (rows.departure_orbit_id != rows.arrival_orbit_id).all()
    assert set(rows.kind.values) == {"homoclinic"}


def test_connection_families(atlas):
    family = atlas.row("connection_families", 0)
    members = some(atlas, "connections", "connection_family_id == 0", count=100)
    energies = [cr3bp_jacobi(MU, row["state"]) for row in members]
    assert (family["members"], family["folds"]) == (len(members), sum(row["fold"] for row in members))
    assert (family["min_jacobi"], family["max_jacobi"]) == pytest.approx(
        (min(energies), max(energies)), abs=1e-13
    )
    assert family["min_jacobi"] < JACOBI < family["max_jacobi"]
    # The last member leaves the orbit of its own energy, which the catalog does not hold.
    last = members[-1]
    orbits = ts.family(atlas.model(0), "lyapunov", point=1, until=lambda orbit: orbit.period > 3.6)
    (orbit,) = orbits.at(jacobi=energies[-1])
    assert last["departure_period"] == pytest.approx(orbit.period, abs=1e-7)
    reached = cr3bp_flow(MU, last["state"], -last["departure_time"])
    base = cr3bp_flow(MU, orbit.state, orbit.period * last["departure_phases"][0] / (2 * np.pi))
    assert 0.5 < np.linalg.norm((reached - base)[:3]) / (4.08e-4 * HILL) < 4
