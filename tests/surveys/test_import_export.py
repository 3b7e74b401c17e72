"""Files in and out, and surveys that start from a file or a catalog."""

import csv
import json
import shutil

import numpy as np
import pyarrow.parquet
import pytest
from distributed import Client
from scipy.integrate import solve_ivp
from support.commands import torusweep
from support.jpl import DATA

import torusweep as ts
from torusweep.atlas.verify import verify
from torusweep.orbits.ordering import along_family
from torusweep.surveys.spec.plan import plan

MODEL = {"system": "earth-moon"}
MU = ts.CR3BP(**MODEL).mu
HALOS = {"kind": "orbits", "family": "halo", "point": 2, "branch": "south", "period": [3.3, 3.35, 3.4]}
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the copies of JPL's catalog are absent")


@pytest.fixture(scope="module")
def quick():
    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "dashboard_address": "127.0.0.1:0",
        "host": "127.0.0.1",
    }
    with Client(processes=False, protocol="tcp://", **options) as client:
        yield {"client": client, "progress": False}


@pytest.fixture(scope="module")
def atlas(tmp_path_factory, quick):
    stages = {"halos": HALOS, "tori": {"kind": "tori", "source": "halos", "count": 2}}
    return ts.open_catalog(
        ts.run({"model": MODEL, "stages": stages}, tmp_path_factory.mktemp("a") / "a", **quick).path
    )


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def states_of(path):
    names = [
        name for name in table(path)[0] if name.split("_")[0] in ("time", "x", "y", "z", "vx", "vy", "vz")
    ]
    return np.array([[row[name] for name in names] for row in table(path)], float)


@pytest.mark.parametrize("form", ["csv", "json", "parquet", "jpl-csv", "jpl-json"])
def test_export_then_import_gives_the_same_orbits(atlas, tmp_path, quick, form):
    assert ts.export(atlas, "orbits", tmp_path / "file", format=form) == 3
    assert ts.import_orbits(tmp_path / "file", tmp_path / "b", **quick).ok
    again = ts.open_catalog(tmp_path / "b")
    assert again.model() == atlas.model()
    ours = atlas.query("orbits")
    theirs = again.query("orbits")
    assert (again.query("imports").file_state.values == ours.state.values).all()
    for name in ("state", "period", "jacobi", "stability", "periapsis_km"):
        np.testing.assert_allclose(theirs[name], ours[name], rtol=1e-8, atol=1e-10)
    for name in ("family", "point", "branch") if form != "jpl-csv" else ():
        assert list(theirs[name].values) == list(ours[name].values)


@needs_data
def test_a_reply_of_jpl_is_ordered_along_its_fold_and_keeps_its_values(tmp_path, quick):
    path = DATA / "jpl_api/earth-moon_halo_L2_S.json"
    imported = ts.open_catalog(ts.import_orbits(path, tmp_path / "b", **quick).path)
    orbits = imported.query("orbits")
    rows = imported.query("imports")
    jpl = np.array(json.loads(path.read_text())["data"], float)
    assert (np.diff(orbits.periapsis) > 0).all() or (np.diff(orbits.periapsis) < 0).all()
    assert (rows.file_stability.values == jpl[:, 8]).all()
    np.testing.assert_allclose(orbits.period.values[rows.orbit_id.values], jpl[:, 7], atol=1e-8)
    assert (orbits.family[0], orbits.point[0], orbits.branch[0]) == ("halo", 2, "south")
    assert verify(imported, 5).passed


@needs_data
def test_the_csv_layout_is_jpls(atlas, tmp_path):
    ts.export(atlas, "orbits", tmp_path / "f.csv", format="jpl")
    ours, theirs = (
        p.read_text().split("\n") for p in (tmp_path / "f.csv", DATA / "jpl_csv/earth-moon_dro.csv")
    )
    assert ours[0] == theirs[0]
    assert ours[-1].split(",")[-1] == theirs[-1].split(",")[-1]


@pytest.mark.parametrize(
    ("system", "name", "point"), [("earth-moon", "halo", 1), ("saturn-titan", "vertical", 2)]
)
def test_a_shuffled_family_returns_to_the_order_of_its_continuation(system, name, point):
    orbits = ts.family(ts.CR3BP.named(system), name, point=point).spaced(150)
    shuffle = np.random.default_rng(0).permutation(len(orbits))
    found = shuffle[along_family([orbits[index] for index in shuffle])]
    assert abs(np.diff(found)).max() == 1


def test_rows_that_do_not_close_are_reported_with_their_lines(atlas, tmp_path):
    good = np.append(atlas.orbit(0).state, atlas.orbit(0).period)
    rows = [
        good,
        good.round(5),
        good * [1, 1, 1, 1, 1, 1, 1.1],
        [1 - MU, 0, 0, 0, 0, 0, 1],
        ["oops", *good[1:]],
    ]
    (tmp_path / "f").write_text("x,y,z,vx,vy,vz,period\n" + "\n".join(",".join(map(str, r)) for r in rows))
    done = torusweep("import", tmp_path / "f", "-o", tmp_path / "b", "--system", "Earth-Moon")
    assert done.returncode == 1, done.stderr
    assert "line 4: rejected: it does not close" in done.stdout
    assert "line 6: unreadable: x is 'oops'" in done.stdout
    found = ts.open_catalog(tmp_path / "b").query("imports")
    assert list(found.status.values) == ["closed", "corrected", "rejected", "rejected", "unreadable"]
    assert list(found.orbit_id.values) == [0, 1, -1, -1, -1]


@pytest.mark.parametrize(
    ("columns", "given", "message"),
    [
        ("state,period", {}, "states no mass ratio"),
        (
            "state,period,mu",
            {"mu": 0.01215},
            "states the mass ratio 0.01215058560962404, and --mu is 0.01215",
        ),
        ("state,period,mu", {"system": "sun-earth"}, "that of sun-earth is"),
        ("state,period", {"system": "sun-earth", "mu": MU}, "is not that of sun-earth"),
    ],
)
def test_the_mass_ratio_is_never_guessed(atlas, tmp_path, columns, given, message):
    ts.export(atlas, "orbits", tmp_path / "f.csv", columns=columns)
    with pytest.raises(ts.InputError, match=message):
        ts.import_orbits(tmp_path / "f.csv", tmp_path / "b", **given)
    assert [path.name for path in tmp_path.iterdir()] == ["f.csv"]


def test_a_sweep_over_mu_comes_back_with_its_models(tmp_path, quick):
    survey = {
        "model": {"mu": [0.02, 0.03]},
        "stages": {"h": HALOS | {"period": [], "count": 2, "min_jacobi": 3.1}},
    }
    ts.export(ts.run(survey, tmp_path / "a", **quick).path, "orbits", tmp_path / "f.csv")
    again = ts.open_catalog(ts.import_orbits(tmp_path / "f.csv", tmp_path / "b", **quick).path)
    assert list(again.query("orbits").mu.values) == [0.02, 0.02, 0.03, 0.03]
    with pytest.raises(ts.InputError, match="--units nondimensional"):
        ts.export(again, "orbits", tmp_path / "t.csv", samples=4)


def test_a_formula_stays_text_and_comes_back(atlas, tmp_path, quick):
    formula = '=HYPERLINK("a",\n"b")'
    ts.export(atlas, "orbits", tmp_path / "f.csv", limit=1)
    ts.import_orbits(tmp_path / "f.csv", tmp_path / "b", family=formula, **quick)
    ts.export(tmp_path / "b", "orbits", tmp_path / "g.csv")
    assert "\"'=HYPERLINK" in (tmp_path / "g.csv").read_text()
    ts.import_orbits(tmp_path / "g.csv", tmp_path / "c", **quick)
    assert ts.open_catalog(tmp_path / "c").row("orbits", 0)["family"] == formula


@pytest.mark.parametrize("name", ["orbits", "tori"])
def test_inertial_trajectories_obey_newton_as_scipy_integrates_it(atlas, tmp_path, name):
    options = {"samples": 8, "revolutions": 1.25, "limit": 1, "frame": "inertial"}
    ts.export(atlas, name, tmp_path / "t.csv", units="nondimensional", **options)
    times, states = np.split(states_of(tmp_path / "t.csv"), [1], axis=1)

    def field(t, state):
        axis = np.array([np.cos(t), np.sin(t), 0])
        pulls = ((1 - MU, state[:3] + MU * axis), (MU, state[:3] - (1 - MU) * axis))
        return [*state[3:], *sum(-mass * r / np.linalg.norm(r) ** 3 for mass, r in pulls)]

    solved = solve_ivp(field, (0, times.max()), states[0], "DOP853", times.ravel(), rtol=1e-13, atol=1e-13)
    assert len(times) == 11
    np.testing.assert_allclose(states, solved.y.T, atol=1e-6)

    ts.export(atlas, name, tmp_path / "k.csv", origin="secondary", **options)
    angle = times.ravel()
    model = atlas.model()
    cos = np.cos(angle)
    sin = np.sin(angle)
    zero = 0 * angle
    moon = (1 - MU) * np.column_stack([cos, sin, zero, -sin, cos, zero])
    scales = np.repeat([model.time_s / 86400, 384400, 384400 / model.time_s], [1, 3, 3])
    np.testing.assert_allclose(
        states_of(tmp_path / "k.csv"), np.hstack([times, states - moon]) * scales, atol=1e-7
    )


def test_the_command_filters_sorts_and_keeps_units(atlas, tmp_path):
    options = ("--where", "period > 3.32", "--sort", "-period", "--columns", "period,periapsis_km,state")
    assert torusweep("export", atlas.path, "orbits", "-o", tmp_path / "f.parquet", *options).returncode == 0
    written = pyarrow.parquet.read_table(tmp_path / "f.parquet")
    assert written["period"].to_pylist() == pytest.approx([3.4, 3.35])
    assert written.schema.field("periapsis_km").metadata == {b"units": b"km"}


@pytest.mark.parametrize("options", [{}, {"samples": 2}])
@pytest.mark.parametrize("ending", ["csv", "json", "parquet"])
def test_no_rows_give_a_file_with_none(atlas, tmp_path, ending, options):
    path = tmp_path / f"f.{ending}"
    assert ts.export(atlas, "tori", path, where="period < 0", **options) == 0
    readers = {
        "csv": table,
        "json": lambda p: json.loads(p.read_text()),
        "parquet": pyarrow.parquet.read_table,
    }
    assert len(readers[ending](path)) == 0


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("orbits", {"columns": "perod"}, "did you mean 'period'"),
        ("orbits", {"samples": 10**9}, "limit of 50,000,000"),
        ("orbits", {"frame": "inertial"}, "need --samples"),
        ("tori", {"format": "jpl"}, "hold periodic orbits"),
    ],
)
def test_a_refused_export_leaves_the_old_file(atlas, tmp_path, name, options, message):
    (tmp_path / "f.csv").write_text("old")
    with pytest.raises(ValueError, match=message):
        ts.export(atlas, name, tmp_path / "f.csv", **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_file_seeds_tori_and_its_content_names_the_tasks(atlas, tmp_path, quick):
    first = tmp_path / "first"
    second = tmp_path / "second"
    ts.export(atlas, "orbits", first / "f.csv", limit=2)
    (first / "s.toml").write_text(
        '[model]\nsystem = "earth-moon"\n[stages.given]\nkind = "file_orbits"\nfile = "f.csv"\n'
        '[stages.tori]\nkind = "tori"\nsource = "given"\ncount = 2\n'
    )
    ts.run(first / "s.toml", tmp_path / "b", **quick)
    found = ts.open_catalog(tmp_path / "b").query("tori")
    np.testing.assert_allclose(found.rho1, atlas.query("tori", limit=4).rho1, rtol=1e-6)
    shutil.move(first, second)
    assert ts.run(second / "s.toml", tmp_path / "b", **quick).computed == 0
    ts.export(atlas, "orbits", second / "f.csv")
    assert ts.run(second / "s.toml", tmp_path / "b", **quick).rows["tori"] == 6
    with pytest.raises(ts.InputError, match=r"f\.csv, line 2: the mass ratio is"):
        plan(second / "s.toml", {"model.mu": 0.0122})


@pytest.mark.parametrize("name", ["orbits", "tori"])
def test_a_catalog_seeds_tori(atlas, tmp_path, quick, name):
    taken = {"kind": f"catalog_{name}", "catalog": atlas.path, "where": "period > 3.38", "limit": 1}
    survey = {"model": MODEL, "stages": {"old": taken, "new": {"kind": "tori", "source": "old", "count": 2}}}
    assert ts.run(survey, tmp_path / "b", **quick).ok
    result = ts.open_catalog(tmp_path / "b")
    original = atlas.row(name, atlas.select(name, "period > 3.38").rows[0])
    copy = result.row(name, 0)
    for key in ("period", "stability", "state" if name == "orbits" else "nodes"):
        assert np.array_equal(copy[key], original[key])
    assert result.select("tori", "stage == 'new'").matched == 2
    assert verify(result, 2).passed
    moved = shutil.copytree(atlas.path, tmp_path / "moved")
    assert ts.run(survey, tmp_path / "b", overrides={"old.catalog": moved}, **quick).computed == 0
    with pytest.raises(ts.InputError, match="would replace this input"):
        ts.run(survey, atlas.path, **quick)
    with pytest.raises(ts.InputError, match=r"was computed with mu = 0\.01215"):
        plan(survey, {"model.mu": 0.02})
