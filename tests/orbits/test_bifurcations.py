"""Bifurcations. Values are Richmond's (2024), printed or from the tables, unless a test says otherwise."""

from functools import cache

import numpy as np
import pytest
from support.references import cr3bp_flow, cr3bp_monodromy
from support.toy_cluster import threaded_client

import torusweep as ts

MODEL = ts.CR3BP(0.012150584269940356)


@cache
def bifurcations(name, point, kind):
    return [each for each in ts.family(MODEL, name, point=point).bifurcations() if each.kind == kind]


@pytest.mark.parametrize(
    ("point", "index", "jacobi", "period"),
    [(1, 0, 3.174351943, 2.7429941), (2, 0, 3.152118894, 3.4155309), (2, 1, 3.013767515, 4.3105091)],
)
def test_the_lyapunov_families_fork_where_richmond_has_them(point, index, jacobi, period):
    orbit = bifurcations("lyapunov", point, "tangent")[index].orbit
    assert (round(orbit.jacobi, 9), round(orbit.period, 7)) == (jacobi, period)


def test_two_pairs_meet_on_the_unit_circle_at_a_hopf_point():
    """By scipy's variational equations."""
    orbit = bifurcations("halo", 1, "hopf")[0].orbit
    values = np.linalg.eigvals(cr3bp_monodromy(MODEL.mu, orbit.state, orbit.period))
    first, second = values[values.imag > 0.01]
    assert abs(first - second) < 1e-3 and abs(abs(first) - 1) < 1e-3


def test_switching_breaks_the_mirror_to_reach_l4_and_l5():
    families = bifurcations("halo", 1, "tangent")[0].families()
    assert sorted(np.sign(family[-1].trajectory(50)[:, 1].mean()) for family in families) == [-1, 1]
    assert families[0][-1].jacobi == pytest.approx(ts.family(MODEL, "axial", point=4)[0].jacobi, abs=1e-7)


@pytest.mark.parametrize("multiple", [3, 4])
def test_each_period_multiple_gives_two_new_families(multiple):
    bifurcation = next(
        f for f in bifurcations("halo", 2, "period-m") if f.multiple == multiple and f.orbit.stability < 3
    )
    one, other = (family[8] for family in bifurcation.families())
    for orbit in (one, other):
        assert orbit.period == pytest.approx(multiple * bifurcation.orbit.period, rel=0.05)
        assert np.abs(orbit.states(1 / multiple) - orbit.state).max() > 1e-3
        assert np.abs(cr3bp_flow(MODEL.mu, orbit.state, orbit.period) - orbit.state).max() < 1e-7
    assert abs(one.periapsis - other.periapsis) > 1e-5


def test_tracked_multipliers_move_little_from_member_to_member():
    family = ts.family(MODEL, "halo", point=2)
    stable = [orbit.stability < 1 + 1e-9 and orbit.period < 1.3 for orbit in family]
    assert sum(stable) > 5 and np.abs(np.diff(family.multipliers[stable], axis=0)).max() < 0.8


def test_a_survey_follows_the_tree(tmp_path):
    stage = {
        "kind": "orbits",
        "family": "lyapunov",
        "point": 1,
        "count": 3,
        "max_multiple": 1,
        "depth": 1,
        "min_jacobi": 3.0,
    }
    with threaded_client(1) as client:
        ts.run(
            {"model": {"mu": MODEL.mu}, "stages": {"tree": stage}},
            tmp_path / "t.zarr",
            client,
            progress=False,
        )
    atlas = ts.open_catalog(tmp_path / "t.zarr")
    children = atlas.query("families", where="depth == 1")
    parents = atlas.query("bifurcations").sel(bifurcation=children.parent_id.values)
    assert parents.jacobi.values.round(6).tolist() == [3.174352, 3.174352, 3.021392, 3.021392]
    assert (children.members == 3).all()
