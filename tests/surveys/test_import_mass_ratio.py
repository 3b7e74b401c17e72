"""The mass ratio of an import is the file's, however the file words it."""

import json

import pytest
from support.toy_cluster import threaded_client

import torusweep as ts
from torusweep.catalogs.files.orbit_files import read_orbit_file

# Sun-Earth L1 halos, at a mass ratio without the Moon's mass: x, z, vy and the period.
MU = 3.003480593992993e-6
HALOS = [
    (0.989275282777107, 0.005330887958133432, 0.011966125216761995, 3.03385089093062),
    (0.9896912268655033, 0.0071409522792640475, 0.013416839037296152, 3.002146231715076),
    (0.9903597569183515, 0.00909252690541865, 0.014685194390342366, 2.930047884569366),
]


@pytest.fixture
def table(tmp_path):
    def write(heading="MassParameter", title="", value=MU):
        rows = [f"{value!r},1,{period!r},{x!r},0,{z!r},0,{vy!r},0" for x, z, vy, period in HALOS]
        header = f"{heading},LagrangePoint,Period,Rx,Ry,Rz,Vx,Vy,Vz"
        (tmp_path / "halos.csv").write_text("\n".join([title, header, *rows]))
        return tmp_path / "halos.csv"

    return write


def test_the_orbits_kept_are_the_files_own(table, tmp_path):
    with threaded_client(threads=1) as client:
        ts.import_orbits(table(), tmp_path / "out.zarr", client=client, progress=False)
    atlas = ts.open_catalog(tmp_path / "out.zarr")
    orbits = atlas.query("orbits")
    assert orbits.period.values == pytest.approx([3.033851, 3.002146, 2.930048], abs=1e-6)
    assert (set(orbits.mu.values), set(orbits.point.values)) == ({MU}, {1})
    assert set(atlas.query("imports").status.values) == {"closed"}


@pytest.mark.parametrize(
    "heading", ["MassParameter", "mass_parameter", "Mass parameter (μ)", "mass ratio mu", "µ", "MU [-]"]
)
def test_usual_headings_state_the_mass_ratio(table, heading):
    assert read_orbit_file(table(heading)).mass_ratios == [MU]


def test_so_does_a_key_of_a_json_file(tmp_path):
    content = {"MassParameter": MU, "LagrangePoint": 2, "data": [{"state": [1, 0, 0, 0, 1, 0], "period": 3}]}
    (tmp_path / "f.json").write_text(json.dumps(content))
    (entry,) = read_orbit_file(tmp_path / "f.json").entries
    assert (entry.mu, entry.label[1]) == (MU, "2")


@pytest.mark.parametrize(
    ("heading", "title"),
    [
        ("MassParameter", ""),
        ("mu_SE", ""),
        ("System mass ratio", ""),
        ("n", "# Sun-Earth halos, mu = 3.00348e-6"),
        ("n", "Mass parameter: 3.0034806D-06"),
        ("n", "# mu = 3.00348 x 10^-6"),
        ("n", "# μ = 3.00348×10⁻⁶"),
    ],
)
def test_a_system_that_contradicts_the_file_is_refused(table, tmp_path, heading, title):
    with pytest.raises(ts.InputError, match=r"mass ratio 3\.00348"):
        ts.import_orbits(table(heading, title), tmp_path / "out.zarr", system="sun-earth")


def test_a_comment_below_the_table_is_a_mention_too(table):
    path = table("n")
    path.write_text(path.read_text() + "\n# computed with mu = 3.00348e-6\n")
    (mention,) = read_orbit_file(path).mentions
    assert (mention.place, mention.value) == ("line 6", 3.00348e-6)


def test_a_mention_is_offered_and_not_taken(table, tmp_path):
    with pytest.raises(ts.InputError, match=r"the column 'mu_SE' has 3\.00348.*give it as --mu"):
        ts.import_orbits(table("mu_SE"), tmp_path / "out.zarr")


@pytest.mark.parametrize(
    ("title", "agrees"), [("mu = 3e-6", True), ("μ=3.0034e-6", True), ("mu: 3.04e-6", False)]
)
def test_a_mention_must_agree_only_in_the_digits_that_it_has(table, title, agrees):
    (mention,) = read_orbit_file(table("n", title)).mentions
    assert mention.agrees_with(MU) == agrees


@pytest.mark.parametrize(("heading", "value"), [("multiplier", 0.2), ("mu_moon", 4902.8), ("mass", 0.3)])
def test_other_numbers_are_no_mention(table, heading, value):
    assert read_orbit_file(table(heading, "Maximum 0.25", value)).mentions == ()
