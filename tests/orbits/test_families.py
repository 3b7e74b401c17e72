"""Families for any mass ratio. Closure is checked with scipy (support.references)."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.references import cr3bp_flow

import torusweep as ts

JPL = Path(__file__).parents[3] / "shared/data/jpl_api"
MODEL = ts.CR3BP.named("earth-moon")


@pytest.fixture(scope="module")
def halos():
    return ts.family(MODEL, "halo", point=2)


@pytest.mark.parametrize("mu", [1e-8, 1.6e-8, 3.0542e-6, 1e-3, 0.01215, 0.1, 0.5])
@pytest.mark.parametrize("point", [1, 2])
@pytest.mark.parametrize("name", ["lyapunov", "halo"])
def test_a_family_closes_from_its_start_to_a_clear_end(name, point, mu):
    model = ts.CR3BP(mu)
    family = ts.family(model, name, point=point)
    assert family.end.reason in ("collision", "closure", "planar")
    assert max(orbit.closure for orbit in [*family, *family.spaced(20)]) <= 1e-8
    for orbit in family.spaced(3):
        assert np.abs(cr3bp_flow(mu, orbit.state, orbit.period) - orbit.state).max() < 1e-8
    heights = np.array([orbit.state[2] for orbit in family])
    if name == "halo":
        assert (heights > 0).all()
    else:
        assert not heights.any()
        assert family[0].state[:3] == pytest.approx(model.libration_point(point), abs=1e-3 * mu ** (1 / 3))


@pytest.mark.parametrize(("mu", "point"), [(1e-8, 1), (3.0542e-6, 1), (1.6e-8, 2)])
def test_halos_stop_at_a_collision_and_do_not_step_across_it(mu, point):
    family = ts.family(ts.CR3BP(mu), "halo", point=point)
    assert family.end.reason == "collision"
    # Beyond a collision, orbits pass the body the other way round.
    assert len({np.sign(orbit.trajectory(2)[1, 4]) for orbit in family}) == 1


def test_the_earth_moon_l1_lyapunov_family_ends_where_closure_is_lost():
    assert ts.family(MODEL, "lyapunov", point=1).end.reason == "closure"


@pytest.mark.parametrize(
    "file",
    ["earth-moon_halo_L1_N", "earth-moon_halo_L2_N", "earth-moon_lyapunov_L1", "earth-moon_lyapunov_L2"],
)
def test_families_match_jpls_catalog(file):
    if not JPL.is_dir():
        pytest.skip(f"JPL's periodic-orbit catalog is not in {JPL}")
    table = json.loads((JPL / f"{file}.json").read_text())
    family = ts.family(MODEL, table["family"], point=int(table["libration_point"]))
    for jacobi, period, stability in np.array(table["data"], float)[:-1:25, 6:]:
        orbit = min(family.at(jacobi=jacobi), key=lambda orbit: abs(orbit.period - period))
        assert orbit.period == pytest.approx(period, abs=1e-8)
        assert orbit.stability == pytest.approx(stability, rel=1e-3)


def test_south_is_the_mirror_image_of_north(halos):
    (south,) = ts.family(MODEL, "halo", point=2, branch="south").at(period=3.0)
    assert south.state * [1, 1, -1, 1, 1, -1] == pytest.approx(halos.at(period=3.0)[0].state, abs=1e-11)


def test_at_finds_both_sides_of_a_fold_and_nothing_beyond_it(halos):
    # The Jacobi constant of these halos has its minimum at 3.01518.
    first, second = halos.at(jacobi=3.0152)
    assert first.period > second.period + 1e-3
    assert [first.jacobi, second.jacobi] == pytest.approx([3.0152, 3.0152], abs=1e-12)
    assert halos.at(jacobi=3.015) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "hallo"}, "did you mean 'halo'"),
        ({"point": None}, "point=1 or point=2"),
        ({"point": 4}, "point=1 or point=2"),
        ({"branch": "suoth"}, "did you mean 'south'"),
        ({"name": "lyapunov", "branch": "north"}, "planar"),
        ({"model": 0.01}, "CR3BP"),
    ],
)
def test_bad_arguments_to_family_are_named(arguments, message):
    with pytest.raises(ts.InputError, match=message):
        ts.family(**{"model": MODEL, "name": "halo", "point": 2, **arguments})


@pytest.mark.parametrize("arguments", [{}, {"period": 3, "jacobi": 3}, {"period": np.nan}, {"period": "3"}])
def test_bad_arguments_to_at_are_named(halos, arguments):
    with pytest.raises(ts.InputError, match="period"):
        halos.at(**arguments)


@pytest.mark.parametrize(
    ("state", "period", "message"), [([1, 0], 1, "state"), ([np.nan] * 6, 1, "state"), ([1] * 6, 0, "period")]
)
def test_bad_arguments_to_orbit_are_named(state, period, message):
    with pytest.raises(ts.InputError, match=message):
        ts.Orbit(MODEL, state, period)
