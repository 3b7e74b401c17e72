"""Families for any mass ratio. Closure is checked with scipy (support.references)."""

from typing import get_args

import numpy as np
import pytest
from support.references import cr3bp_flow

import torusweep as ts
from torusweep import measures
from torusweep.orbits import choices
from torusweep.orbits.continuation import ContinuationOptions
from torusweep.orbits.named import names
from torusweep.orbits.shooting import OrbitProblem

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
    assert family.end.reason in ("collision", "closure", "junction")
    assert max(orbit.closure for orbit in [*family, *family.spaced(20)]) <= 1e-8
    for orbit in family.spaced(3):
        assert np.abs(cr3bp_flow(mu, orbit.state, orbit.period) - orbit.state).max() < 1e-8
    heights = np.array([orbit.mesh.at(0.0)[0, 2] for orbit in family])
    if name == "halo":
        assert (heights[:20] > 0).all()
    else:
        assert not heights.any()
        assert family[0].state[:3] == pytest.approx(model.libration_point(point), abs=1e-3 * mu ** (1 / 3))


@pytest.mark.parametrize(("mu", "point"), [(1e-8, 1), (3.0542e-6, 1), (1.6e-8, 2)])
def test_halos_stop_at_a_collision_and_do_not_step_across_it(mu, point):
    family = ts.family(ts.CR3BP(mu), "halo", point=point)
    assert family.end.reason == "collision"
    # Beyond a collision, orbits pass the body the other way round.
    assert len({np.sign(orbit.mesh.at(0.5)[0, 4]) for orbit in family}) == 1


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
        ({"point": None}, "point=1 or point=2 or point=3"),
        ({"point": 4}, "point=1 or point=2"),
        ({"branch": "suoth"}, "did you mean 'south'"),
        ({"name": "lyapunov", "branch": "north"}, "planar"),
        ({"name": "dro"}, "no libration point"),
        ({"name": "resonant", "point": None, "branch": "2:4"}, "lowest terms"),
        ({"eccentricity": 0.3}, "resonant"),
        ({"name": "short", "point": 4, "model": ts.CR3BP(0.1)}, "Routh"),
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


def test_at_aims_at_a_users_quantity_if_it_is_a_target(halos, monkeypatch):
    monkeypatch.setitem(measures._by_result, "orbit", measures.quantities_of("orbit"))
    common = {"label": "turns", "meaning": "The period, in turns of the frame.", "of": ("orbit",)}
    common["measure"] = lambda orbit: orbit.period / (2 * np.pi)
    measures.register_quantity(ts.Quantity("frame_turns", target_of=("orbit",), **common))
    measures.register_quantity(ts.Quantity("only_a_column", **common))
    (orbit,) = halos.at(frame_turns=0.5)
    assert orbit.period == pytest.approx(np.pi, abs=1e-11)
    with pytest.raises(ts.InputError, match="unknown target 'only_a_column'"):
        halos.at(only_a_column=0.5)


def test_the_names_that_editors_offer_are_those_that_are_accepted():
    assert get_args(choices.FamilyKind) == tuple(names._VARIANTS)
    assert get_args(choices.FamilyAlias) == tuple(names._ALIASES)
    for branch in get_args(choices.FamilyBranch):
        kind = "butterfly" if branch[0] in "nsNS" else "lpo"
        assert names.family_name(kind, None, branch).branch.startswith(branch.lower())


def test_a_step_is_judged_without_any_system_having_been_built(halos):
    problem = OrbitProblem(halos[11].mesh)
    z = problem.vector(halos[11])
    assert problem.accept_step(z, halos[10]).period == halos[11].period
    assert problem.accept_step(z, halos[-1]).detail == "a periapsis changed abruptly"


def test_family_through_takes_its_options_by_either_name(halos):
    options = ContinuationOptions(max_members=2)
    assert len(ts.family_through(halos[20], options=options)) == 5
    assert len(ts.family_through(halos[20], course=options)) == 5


@pytest.mark.parametrize(
    ("state", "period", "message"), [([1, 0], 1, "state"), ([np.nan] * 6, 1, "state"), ([1] * 6, 0, "period")]
)
def test_bad_arguments_to_orbit_are_named(state, period, message):
    with pytest.raises(ts.InputError, match=message):
        ts.Orbit(MODEL, state, period)


@pytest.mark.parametrize("system", ["jupiter-europa", "saturn-enceladus"])
@pytest.mark.parametrize(
    ("name", "point", "branch"),
    [
        ("vertical", 5, None),
        ("axial", 2, "south"),
        ("dragonfly", None, None),
        ("dpo", None, None),
        ("lpo", None, "east"),
        ("resonant", None, "5:2"),
    ],
)
def test_other_families_close_in_other_systems(system, name, point, branch):
    model = ts.CR3BP.named(system)
    for orbit in ts.family(model, name, point=point, branch=branch).spaced(3):
        assert np.abs(cr3bp_flow(model.mu, orbit.state, orbit.period) - orbit.state).max() < 1e-8


@pytest.mark.parametrize("by", ["period", "jacobi"])
def test_members_are_evenly_spaced(halos, by):
    values = [getattr(orbit, by) for orbit in halos.spaced(5, [lambda orbit: orbit.period - 2.5], by)]
    assert np.diff(values) == pytest.approx(np.diff(values).mean(), abs=1e-10)


@pytest.mark.parametrize("phase", [0, 3])
def test_a_rounded_state_gives_its_family(halos, phase):
    orbit = ts.correct(MODEL, halos.at(period=3.1)[0].trajectory(10)[phase].round(5))
    assert orbit.period == pytest.approx(3.1, abs=1e-3)
    family = ts.family_through(orbit)
    assert (family.beginning.reason, family.end.reason) == ("collision", "junction")
    assert family.at(period=2.0)[0].state == pytest.approx(halos.at(period=2.0)[0].state, abs=1e-9)
    assert family[-1].jacobi == pytest.approx(halos[0].jacobi, abs=1e-8)


def test_a_guess_near_no_orbit_is_refused():
    with pytest.raises(ts.ConvergenceError, match="no periodic orbit"):
        ts.correct(MODEL, [1.5, 0.3, 0.4, 1.0, 1.0, 1.0], 1.0)


def test_a_very_unstable_family_ends_while_scipy_still_sees_it_close():
    family = ts.family(MODEL, "butterfly")
    assert family.end.reason == "closure"
    for orbit in list(family)[-3:]:
        assert np.abs(cr3bp_flow(MODEL.mu, orbit.state, orbit.period) - orbit.state).max() < 1e-8
