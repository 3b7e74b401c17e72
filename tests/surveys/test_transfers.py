"""Surveys of transfers, end to end."""

import re
from itertools import product
from unittest.mock import MagicMock

import numpy as np
import pytest
from support.four_body import SETTINGS, SUN, E, four_body_flow
from support.surveys import command, surveyed

import torusweep as ts
from torusweep.atlas.verify import verify
from torusweep.records.checks.transfer_gaps import transfer_gaps
from torusweep.records.transfer import GAP_TOLERANCE
from torusweep.surveys.stages.transfers.fronts import Fronts


def test_ganymede_to_europa(tmp_path):
    """Canales, Howell and Fantino (2021) have 0.9433 km/s."""
    atlas = surveyed("ganymede-europa", tmp_path)
    assert float(atlas.query("transfers").dv_mps.min()) == pytest.approx(943, rel=0.01)
    assert float(atlas.query("fronts").dv_mps.min()) == float(atlas.query("transfers").dv_mps.min())
    command("plot", atlas.path, "-o", tmp_path / "a.png")


def test_routes_to_mars_and_to_venus(tmp_path):
    shared = {
        "kind": "mmat",
        "source": "halo",
        "burns": 2,
        "epoch": "2030-01-01",
        "offset_days": list(range(0, 28, 3)),
        "arcs": 10,
    }
    shared |= {"other_arcs": 20, "sphere_ratio": 2.5e-4, "other_sphere_ratio": 1e-4, "other_family": "halo"}
    mars = {"other_system": "sun-mars", "other_point": 1, "other_jacobi": 3.0001857}
    stages = {
        "halo": {"kind": "orbits", "family": "halo", "point": 2, "period": 3.35, "max_multiple": 0},
        "direct": shared | mars,
        "staged": shared | mars | {"via_jacobi": 3.0008},
        "venus": shared | {"other_system": "sun-venus", "other_point": 2, "other_jacobi": 3.0007},
        "nowhere": shared | mars | {"other_jacobi": 4.0},
    }
    atlas = surveyed({"model": {"system": "earth-moon"}, "stages": stages}, tmp_path)
    for stage, hohmann in (("direct", 5594), ("staged", 5594), ("venus", 5202)):
        rows = atlas.query("transfers", where=f"stage == {stage!r}")
        assert 0.7 * hohmann < rows.dv_mps.min() < hohmann and rows.error.max() < 1e-9
        np.testing.assert_allclose(rows.burns_mps.sum("burn"), rows.dv_mps)
    assert "no halo orbit" in atlas.query("searches", where="stage == 'nowhere'").status.item()


def test_a_coupled_transfer_is_refined_stored_and_exported(tmp_path):
    other = {"other_system": "sun-earth", "other_point": 2, "other_jacobi": 3.00075}
    stages = {
        "orbit": {"kind": "orbits", "family": "lyapunov", "point": 2, "jacobi": 3.135, "max_multiple": 0},
        "links": {"kind": "coupled", "source": "orbit", "inner_deg": 215, **other},
        "real": {"kind": "refine", "source": "links", "epoch": "2030-01-01", "sort": "dv_mps", "limit": 1},
        "late": {"kind": "refine", "source": "orbit", "epoch": "2053-10-01"},
    }
    atlas = surveyed({"model": {"system": "earth-moon"}, "stages": stages}, tmp_path)
    assert atlas.refined(0).dv_mps > 0 == atlas.query("refined", where="final").dv_mps.item()
    assert "DE421 covers" in atlas.query("refined", where="stage == 'late'").status.item()
    command("export", atlas.path, "refined", "--limit", 1, "-o", tmp_path / "a.oem")
    assert (tmp_path / "a.oem").read_text().count("META_START") == 2


def test_other_sources_are_refined_at_toml_dates(tmp_path):
    (tmp_path / "a.toml").write_text(
        """
        model = { system = "earth-moon" }
        [stages]
        first = { kind = "orbits", family = "lyapunov", point = 1, jacobi = 3.14, max_multiple = 0 }
        second = { kind = "orbits", family = "lyapunov", point = 2, jacobi = 3.14, max_multiple = 0 }
        out = { kind = "cuts", source = "first", manifold = "unstable" }
        back = { kind = "cuts", source = "second", manifold = "stable" }
        link = { kind = "connections", departure = "out", arrival = "back" }
        torus = { kind = "lissajous", point = 2, amplitude_x_km = 2000, amplitude_z_km = 4000 }
        a = { kind = "refine", source = "link", limit = 1, epoch = 2030-01-01 }
        c = { kind = "refine", source = "first", days = 5, epoch = 2030-02-01T08:00:00+02:00 }
        b = { kind = "refine", source = "torus", days = 15, phases = [1, 2], epoch = 2030-03-01T06:00:00 }
        """
    )
    atlas = surveyed(tmp_path / "a.toml", tmp_path)
    epochs = [each[:16] for each in atlas.query("refined").epoch.values]
    assert epochs == ["2030-01-01T00:01", "2030-02-01T06:01", "2030-03-01T06:01"]
    command("export", atlas.path, "refined", "--where", "stage == 'b'", "-o", tmp_path / "a.oem")
    assert "START_TIME = 2030-03-01T06:00:00.000" in (tmp_path / "a.oem").read_text()


def test_verify_flies_coupled_transfers_and_counts_what_it_cannot(tmp_path):
    other = {
        "kind": "coupled",
        "source": "orbit",
        "other_system": "sun-earth",
        "other_point": 2,
        "other_jacobi": 3.00075,
    }
    stages = {
        "orbit": {"kind": "orbits", "family": "lyapunov", "point": 2, "jacobi": 3.135, "max_multiple": 0},
        "out": other | {"inner_deg": [215, 240]},
        "back": other | {"moon_deg": -55, "reverse": True},
        "mars": {
            "kind": "mmat",
            "source": "orbit",
            "burns": 2,
            "arcs": 4,
            "offset_days": [0, 7, 14, 21],
            "other_system": "sun-mars",
            "other_point": 1,
            "other_jacobi": 3.00019,
            "other_sphere_ratio": 1e-4,
        },
    }
    atlas = surveyed({"model": {"system": "earth-moon"}, "stages": stages}, tmp_path)
    result = verify(atlas.path, None)
    assert result.passed and result.tables["transfers"].matched == 6
    assert result.unchecked["transfers"] == atlas.count("transfers") - 6 > 0
    row = atlas.row("transfers", 0)
    for name in ("dv_mps", "arrival_days", "departure_state"):
        assert (
            transfer_gaps(atlas.model(0), [row | {name: row[name] + 0.01}], atlas.attributes) > GAP_TOLERANCE
        )


def test_scipy_flies_a_ballistic_transfer_from_its_perigee():
    model = ts.ECR4BP(eccentricity=E, **SETTINGS, **SUN)
    halos = ts.family(
        model.unforced, "halo", point=2, branch="south", until=lambda orbit: orbit.period < 1.45
    )
    found = ts.ballistic_transfers(
        ts.carry(halos.at(period=ts.resonant_period(model, "9:2 synodic"))[0], model), 90, 10
    )
    row = len(found) // 2
    assert len(found) > 3 and found["flight_days"].min() > 90 and found["flight_days"].max() <= 200
    anomaly, sun_angle = np.radians([found["anomaly_deg"][row], found["sun_angle_deg"][row]])
    first = model.true_anomaly(np.linspace(0, -50, 500_001), [anomaly])
    days = model.days(model.mean_anomaly(anomaly) - model.mean_anomaly(first))
    duration = np.interp(found["flight_days"][row], days, first) - anomaly
    end = four_body_flow(found["arrival_state"][row], anomaly, sun_angle, duration)
    radius = (
        np.linalg.norm(end[:3] + np.array([model.mu, 0, 0]))
        * model.length_km
        * model.pulsation_factor(anomaly + duration)
    )
    assert radius - 6371 == pytest.approx(found["altitude_km"][row], abs=5)
    stored = {name: values[row] for name, values in found.columns.items()}
    right, wrong = transfer_gaps(
        model, [stored, stored | {"sun_angle_deg": stored["sun_angle_deg"] + 0.01}], {}
    )
    assert right < GAP_TOLERANCE < wrong


def test_a_cheaper_row_on_circles_does_not_beat_a_lambert_arc():
    rows = {
        "route": np.array(["direct", "staged", "lambert", "lambert"]),
        "arrival_system": np.array(["sun-mars", "sun-mars", "sun-mars", "sun-venus"]),
        "dv_mps": np.array([4000.0, 4500, 6000, 5000]),
        "flight_days": np.array([200.0, 250, 300, 150]),
    }
    source = MagicMock()
    source.__len__.return_value = 4
    source.columns = lambda *names: {name: rows.get(name, np.zeros(4)) for name in names}
    (task,) = Fronts().split(None, {"source": source})
    fronts = Fronts.run(None, task.inputs)["fronts"]
    places = dict(zip(fronts["dv_mps"], zip(fronts["rank"], fronts["best"], strict=True), strict=True))
    assert places == {4000: (1, True), 4500: (2, False), 6000: (1, True), 5000: (1, True)}


@pytest.mark.validation
def test_fronts_rank_only_like_with_like(tmp_path):
    baseline = {
        "kind": "lambert",
        "epoch": "2030-01-01",
        "offset_days": [0, 300, 380],
        "flight_days": [150, 200, 300],
    }
    stages = {
        "orbit": {"kind": "lissajous", "point": 2, "amplitude_x_km": 100_000, "amplitude_z_km": 50_000},
        "arcs": {"kind": "mmat", "source": "orbit", "burns": 2, "arcs": 9, "other_arcs": 6}
        | {"other_system": "sun-mars", "other_point": 1, "other_jacobi": 3.00019, "other_sphere_ratio": 1e-4},
        "mars": baseline | {"other_system": "sun-mars"},
        "venus": baseline | {"other_system": "sun-venus"},
        "fronts": {"kind": "fronts", "source": ["arcs", "mars", "venus"]},
    }
    atlas = surveyed({"model": {"system": "sun-earth"}, "stages": stages}, tmp_path)
    names = ["route", "arrival_system", "dv_mps", "flight_days"]
    transfers = atlas.read("transfers", atlas.select("transfers").rows, names)
    fronts = atlas.read(
        "fronts", atlas.select("fronts").rows, [*names, "dated", "rank", "best", "departure_point"]
    )
    assert (fronts["dated"] == (fronts["route"] == "lambert")).all()
    assert set(fronts["departure_point"][fronts["route"] == "patched"]) == {2}
    for target, dated in product(("sun-mars", "sun-venus"), (False, True)):
        rivals = (transfers["arrival_system"] == target) & ((transfers["route"] == "lambert") == dated)
        points = set(zip(transfers["dv_mps"][rivals], transfers["flight_days"][rivals], strict=True))
        unbeaten = {p for p in points if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in points)}
        own = (fronts["arrival_system"] == target) & (fronts["dated"] == dated)
        best = own & fronts["best"]
        assert set(zip(fronts["dv_mps"][best], fronts["flight_days"][best], strict=True)) == unbeaten
        assert set(fronts["rank"][own]) == set(range(1, len(set(fronts["route"][own])) + 1))
    summary = "\n".join(Fronts.summarize(atlas, "fronts"))
    assert re.search(r"1\. lambert from planet to sun-mars: .* \(true dates, ranked apart\)", summary)
    assert re.search(r"patched from L2 lissajous to sun-mars: .* \(planets on circles", summary)
    command("plot", atlas.path, "--kind", "fronts", "-o", tmp_path / "a.png")
