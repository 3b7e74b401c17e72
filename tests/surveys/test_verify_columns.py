"""`verify` names any derived column that is scaled by 1%, in a catalog whose checksums fit."""

import re
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support.catalogs import run_command
from support.tampering import with_copies
from support.toy_cluster import threaded_client

import torusweep as ts
from torusweep.atlas.verify import verify
from torusweep.catalogs.reader import Catalog
from torusweep.records import all_records
from torusweep.records.orbit import OrbitRecord

ROOT = Path(__file__).parents[2]


def orbits(family, **settings):
    return {"kind": "orbits", "family": family, "max_multiple": 0, **settings}


SURVEYS = {
    "earth-moon": (
        {"system": "earth-moon"},
        {
            "dro": orbits("dro", period=2.0),
            "elliptic": {"kind": "tori", "source": "dro", "count": 1, "mode": 0},
            "halo": orbits("halo", point=2, period=3.35),
            "mars": {
                "kind": "mmat",
                "source": "halo",
                "burns": 2,
                "epoch": "2030-01-01",
                "offset_days": [0, 7, 14, 21],
                "arcs": 4,
                "other_arcs": 10,
                "other_system": "sun-mars",
                "other_point": 1,
                "other_jacobi": 3.00019,
                "other_sphere_ratio": 1e-4,
            },
        },
    ),
    "sun-earth": (
        {"system": "sun-earth"},
        {
            "halo": orbits("halo", point=2, jacobi=3.0008),
            "free": {
                "kind": "ballistic",
                "source": "halo",
                "along": 100,
                "max_days": 300,
                "insertion_mps": 5,
            },
        },
    ),
    "planets": (
        {"system": "earth-moon"},
        {
            "arcs": {
                "kind": "lambert",
                "other_system": "sun-venus",
                "epoch": "2031-05-01",
                "offset_days": [0, 200, 400],
                "flight_days": [15, 150, 400],
            },
            "fronts": {"kind": "fronts", "source": "arcs"},
        },
    ),
    "forced": (
        {"kind": "bcr4bp", "system": "earth-moon"},
        {
            "nrho": orbits("halo", point=2, branch="south", resonance="9:2 synodic"),
            "carried": {"kind": "carry", "source": "nrho"},
            "dro": orbits("dro", period=2.0),
            "thick": {"kind": "tori", "source": "dro", "mode": "both", "count": 1},
        },
    ),
    "zonal": (
        {"kind": "zonal", "body": "earth", "hz": 0.92171116368},
        {
            "chief": orbits("pseudo-circular", period=7.2251869),
            "pair": {"kind": "formations", "source": "chief", "days": 5},
        },
    ),
}
SLOW = ("earth-moon", "released elliptic", "sun-earth", "planets", "forced", "zonal")

PERIODS = "period period_days omega0 jacobi stability periapsis apoapsis periapsis_km apoapsis_km"
ORBIT = f"{PERIODS} broucke_alpha broucke_beta"
MULTIPLIERS = "multipliers_real multipliers_imag"
SIZES = "amplitude0 amplitude1 amplitude0_km amplitude1_km box box_km"
TORUS = f"{PERIODS} {SIZES} rho1 omega1 multipliers_real exponents"
ENDS = " ".join(
    f"{end}_{name}" for end in ("departure", "arrival") for name in ("period", "phases", "time", "days")
)
CONNECTION = f"{ENDS} jacobi flight_time flight_days periapsis periapsis_km"
COSTS = "dv_mps flight_days"
CRAFT = " ".join(
    f"{craft}_{name}"
    for craft in ("chief", "deputy")
    for name in ("hz", "energy", "nodal", "sidereal", "node_drift_deg")
)

#: A catalog, a table, a condition that picks the row to alter, and the columns to scale.
CASES = [
    (
        "released",
        "orbits",
        "family == 'halo'",
        f"{ORBIT} {MULTIPLIERS} time_constant time_constant_days centre_rho",
    ),
    ("released", "bifurcations", None, ORBIT),
    ("released", "tori", None, TORUS),
    ("earth-moon", "tori", "normal == 'elliptic'", f"stability {MULTIPLIERS}"),
    ("released", "manifolds", None, "jacobi multiplier"),
    ("released", "arcs", "abs(departure_time) > 0", "jacobi state time time_days departure_days"),
    ("released", "crossings", None, "jacobi state time time_days"),
    (
        "released",
        "impacts",
        None,
        "jacobi time time_days longitude_deg speed_mps angle_deg",
    ),
    ("released", "connections", None, CONNECTION),
    (
        "torus-connections",
        "near_misses",
        None,
        f"{CONNECTION} dv dv_mps departure_amplitude1_km arrival_amplitude1_km",
    ),
    (
        "released",
        "transfers",
        None,
        f"{COSTS} departure_days arrival_days departure_jacobi arrival_jacobi sun_angle_deg",
    ),
    (
        "earth-moon",
        "transfers",
        None,
        f"{COSTS} burns_mps departure_jacobi arrival_jacobi epoch_jd phase_error_deg departure_miss_km arrival_miss_km",
    ),
    ("sun-earth", "transfers", None, f"{COSTS} arrival_jacobi altitude_km launch_mps"),
    ("released", "fronts", None, f"{COSTS} departure_jacobi share"),
    ("released", "refined", None, "flight_days closest_earth_km closest_moon_km"),
    ("planets", "transfers", "route == 'lambert'", f"{COSTS} burns_mps epoch_jd"),
    ("planets", "transfers", "route == 'hohmann'", COSTS),
    ("planets", "fronts", "route == 'lambert'", f"{COSTS} share"),
    ("forced", "tori", "n1 == 1", f"{MULTIPLIERS} exponents stability amplitude0 box periapsis"),
    ("released elliptic", "tori", None, TORUS),
    ("forced", "tori", "n2 > 1", f"{PERIODS} {SIZES} rho1 rho2 omega1 omega2"),
    ("zonal", "orbits", None, f"{ORBIT} {MULTIPLIERS} centre_rho"),
    ("zonal", "formations", None, f"{CRAFT} chief_anomalistic first_separation_km"),
]


@pytest.fixture(scope="module")
def catalogs(tmp_path_factory):
    """A function from a name to its catalog, which is made on first use."""
    folder = tmp_path_factory.mktemp("sound")

    @cache
    def catalog(name):
        if name.startswith("released"):
            zipfile.ZipFile(ROOT / "tests" / "fixtures" / "format-1.zip").extractall(folder)
            return Catalog(folder / ("cr3bp" if name == "released" else "forced"))
        if name not in SURVEYS:
            return Catalog(name)
        model, stages = SURVEYS[name]
        with threaded_client(1) as client:
            assert ts.run({"model": model, "stages": stages}, folder / name, client, progress=False).ok
        return Catalog(folder / name)

    return catalog


@pytest.fixture(scope="module")
def examine(tmp_path_factory):
    """A function that verifies a row and an altered copy for each change. It returns the copies' mismatches."""

    def mismatches(catalog, table, index, changes):
        path = tmp_path_factory.mktemp("altered") / "a.zarr"
        copy, rows = with_copies(catalog, path, table, index, changes)
        row = catalog.table(table).dimension
        result = verify(copy, None, table=table, where=f"{row} == {index} or {row} >= {rows[0]}")
        found = result.columns[table].mismatches
        assert [each for each in found if each.row == index] == []
        assert not result.passed
        return [{each.column: each for each in found if each.row == number} for number in rows]

    return mismatches


@pytest.fixture(scope="module")
def scaled(catalogs, examine):
    """A function from a case to its row, and the mismatches when each column is scaled."""

    @cache
    def outcome(name, table, where, columns):
        catalog = catalogs(name)
        index = int(catalog.select(table, where).rows[0])
        row = catalog.row(table, index)
        changes = [{column: 1.01 * row[column]} for column in columns.split()]
        return row, dict(zip(columns.split(), examine(catalog, table, index, changes), strict=True))

    return outcome


@pytest.mark.parametrize(
    ("case", "column"),
    [
        pytest.param(
            case,
            column,
            id=f"{case[0]}-{case[1]}-{column}",
            marks=pytest.mark.validation if case[0] in SLOW else (),
        )
        for case in CASES
        for column in case[3].split()
    ],
)
def test_a_column_scaled_by_one_percent_is_named_with_its_right_value(scaled, case, column):
    row, mismatches = scaled(*case)
    found = mismatches[column][column]
    right = row[column] if found.component is None else row[column][found.component]
    assert found.stored == pytest.approx(1.01 * right, rel=1e-12)
    assert found.recomputed == pytest.approx(right, rel=4e-3)


def test_every_number_is_scaled_by_a_test_or_named_in_the_manual_as_not_checked():
    checked = {record.table.name: record.table for record in all_records() if record.check()}
    manual = (ROOT / "docs" / "queries.md").read_text().split("### Not checked")[1]
    named = set(re.findall(r"`(\w+)`", manual))
    # The gaps test what a row's trajectory is made from, and `test_other_alterations` the last few.
    otherwise = {"state", "start", "waypoints", "forcing_phases", "departure_state", "arrival_state", "burn"}
    otherwise |= {
        "burn_vector_mps",
        "anomaly_deg",
        "chief_state",
        "deputy_state",
        "latitude_deg",
        "inclination_deg",
    }
    for table, schema in checked.items():
        alike = {"connections": "near_misses"}.get(table, table)
        tested = {column for case in CASES if case[1] == alike for column in case[3].split()}
        tested |= {"dv_mps"} if table == "refined" else set()
        numbers = {column.name for column in schema.columns if column.dtype == "float64"}
        assert numbers - tested - otherwise - named == set(), table


@pytest.mark.parametrize(
    ("table", "changes"),
    [
        ("orbits", {"impact": True}),
        ("tori", {"normal": "elliptic"}),
        ("connections", {"loops": 3, "kind": "homoclinic", "arrival_point": 3, "dv_mps": 0.01}),
        ("impacts", {"latitude_deg": 0.01, "inclination_deg": 0.01, "theta0": 0.01, "body": "Earth"}),
        ("fronts", {"rank": 2, "epoch": "2030-01-01"}),
        ("refined", {"dv_mps": 0.01}),
    ],
)
def test_other_alterations(catalogs, examine, table, changes):
    """Counts, flags, texts, and numbers that are zero in this catalog."""
    found = examine(catalogs("released"), table, 0, [{name: value} for name, value in changes.items()])
    assert [name in each for name, each in zip(changes, found, strict=True)] == [True] * len(changes)


def test_stability_is_held_to_the_flow_and_not_only_to_the_other_columns(catalogs, examine):
    """Each row is given all the stability columns of a neighbour, or of a torus 2% more unstable."""
    catalog = catalogs("released")
    names = (
        "stability",
        "multipliers_real",
        "multipliers_imag",
        "broucke_alpha",
        "broucke_beta",
        "centre_rho",
    )
    other = catalog.row("orbits", 1)
    assert "stability" in examine(catalog, "orbits", 0, [{name: other[name] for name in names}])[0]

    torus = catalog.row("tori", 0)
    multipliers = torus["multipliers_real"] * [1.02, 1 / 1.02, 1, 1]
    growth = np.log(abs(multipliers[0]))
    change = {"multipliers_real": multipliers, "stability": np.cosh(growth)}
    change["exponents"] = [growth / torus["period"], 0, 0]
    assert examine(catalog, "tori", 0, [change])[0].keys() == change.keys()


@pytest.mark.parametrize(("name", "kind"), [("released", "orbit"), ("torus-connections", "torus")])
def test_an_end_must_lie_on_the_source_that_it_names(catalogs, examine, name, kind):
    """The other source has the same energy, and the row is given its period and amplitude too."""
    catalog = catalogs(name)
    row = catalog.row("connections", 0)
    table = {"orbit": "orbits", "torus": "tori"}[kind]
    changes = []
    for end in ("departure", "arrival"):
        where = f"abs(jacobi - {row['jacobi']}) < 1e-6 and {kind} != {row[f'{end}_{kind}_id']}"
        index = catalog.select(table, where, sort=f"abs(period - {row[f'{end}_period']})").rows[0]
        other = catalog.row(table, index)
        labels = {
            "period": other["period"],
            "amplitude1_km": other.get("amplitude1_km", np.nan),
            f"{kind}_id": index,
        }
        changes.append({f"{end}_{label}": value for label, value in labels.items()})
    changes.append({f"arrival_{kind}_id": 10**6})
    departure, arrival, absent = examine(catalog, "connections", 0, changes)
    assert "the departure is not on the manifold of its source" in departure[f"departure_{kind}_id"].remark
    assert "the arrival is not on the manifold of its source" in arrival[f"arrival_{kind}_id"].remark
    assert f"arrival_{kind}_id" in absent


def test_one_orbit_in_two_rows_is_one_source(catalogs, tmp_path):
    """As when two stages have found it."""
    catalog = catalogs("planar-connections")
    index = int(catalog.select("connections", "kind == 'homoclinic' and departure_orbit_id >= 0").rows[0])
    orbit = catalog.row("connections", index)["arrival_orbit_id"]
    changes = [
        {"arrival_orbit_id": catalog.count("orbits"), "kind": each} for each in ("homoclinic", "heteroclinic")
    ]
    copy, rows = with_copies(catalog, tmp_path / "a.zarr", "connections", index, changes, {"orbits": orbit})
    result = verify(copy, None, table="connections", where=f"connection >= {rows[0]}")
    found = [(each.row, each.column, each.recomputed) for each in result.columns["connections"].mismatches]
    assert found == [(rows[1], "kind", "homoclinic")]


def test_a_sensitive_row_is_not_failed_for_the_steps_that_it_shared(catalogs, monkeypatch):
    def gaps(record, model, rows, attributes):
        return np.array([row["tolerance"] * (3.0 if len(rows) > 1 else 0.5) for row in rows])

    monkeypatch.setattr(OrbitRecord, "segment_gaps", gaps)
    measured = verify(catalogs("released"), 2, table="orbits").tables["orbits"]
    assert measured.errors.tolist() == (0.5 * measured.tolerances).tolist()


def test_a_true_trajectory_that_misses_its_orbits_fails_with_or_without_their_rows(catalogs, examine):
    """The state on the section is nudged, and flown both ways by the compiled integrator, so every gap closes."""
    catalog = catalogs("released")
    row = catalog.row("connections", 0)
    flow = ts.CR3BP.named("earth-moon").flow
    state = row["state"] + [0, 2e-8, 0, 0, 0, 0]
    before, after = (
        flow.propagate(state, time, fractions=np.linspace(0, 1, 5)).sampled_states
        for time in (-row["departure_time"], row["arrival_time"])
    )
    moved = {"state": state, "waypoints": np.vstack([before[::-1], after])}
    unlinked = {"departure_orbit_id": -1, "arrival_orbit_id": -1}
    longer = {"arrival_period": 1.01 * row["arrival_period"]}
    found = examine(catalog, "connections", 0, [moved, moved | unlinked, unlinked, unlinked | longer])
    assert found[0].keys() >= {"departure_orbit_id", "arrival_orbit_id"}
    assert "not on the manifold of an orbit of its energy" in found[1]["waypoints"].remark
    assert found[2] == {}
    assert found[3]["arrival_period"].recomputed == pytest.approx(row["arrival_period"], rel=1e-6)


def test_the_command_names_the_fault_and_its_remedy(catalogs, tmp_path, monkeypatch, capsys):
    catalog = catalogs("released")
    right = catalog.row("tori", 0)["apoapsis_km"]
    with_copies(catalog, tmp_path / "a.zarr", "tori", 0, [{"apoapsis_km": 1.01 * right}])
    status, out, _ = run_command(monkeypatch, capsys, "verify", tmp_path / "a.zarr", "--table", "tori")
    assert status == 1
    assert "tori: 3 of 3 checked, 1 failed" in out
    assert (
        f"  tori row 2: apoapsis_km is stored as {1.01 * right:.10g}, and recomputed as {right:.10g}" in out
    )
    assert f"torusweep recompute {tmp_path / 'a.zarr'} -o NEW" in out
