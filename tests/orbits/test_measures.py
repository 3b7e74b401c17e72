"""What is measured on orbits and families, far from the Earth-Moon system, against scipy (support.references)."""

import math
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from support.references import cr3bp_field, cr3bp_flow, cr3bp_jacobi, cr3bp_monodromy, cr3bp_solution
from support.surveys import surveyed
from support.toy_cluster import threaded_client

import torusweep as ts

ENCELADUS = ts.CR3BP.named("saturn-enceladus")


@cache
def family(mu, name, point=None, branch=None):
    return ts.family(ts.CR3BP(mu), name, point=point, branch=branch)


def multipliers(mu, state, period):
    """The four that are not always one."""
    values = np.linalg.eigvals(cr3bp_monodromy(mu, state, period))
    return np.array(sorted(values, key=lambda value: abs(value - 1))[2:])


def apsides(mu, state, period):
    body = np.array([1 - mu, 0, 0])
    solution = cr3bp_solution(mu, state, 1.001 * period, lambda _, y: (y[:3] - body) @ y[3:])
    distances = np.linalg.norm(solution.y_events[0][:, :3] - body, axis=1)
    return distances.min(), distances.max()


def assert_same_set(ours, theirs, tolerance):
    assert np.abs(ours[:, None] / theirs - 1).min(axis=0).max() < tolerance


@pytest.mark.parametrize("mu", [1e-9, 3e-6, 0.2, 0.5])
def test_libration_points_are_at_rest_and_in_their_places(mu):
    model = ts.CR3BP(mu)
    states = np.array([[*model.libration_point(point), 0, 0, 0] for point in range(1, 6)])
    assert np.abs([cr3bp_field(mu, state) for state in states]).max() < 1e-14
    l1, l2, l3, l4, l5 = states
    assert l3[0] < model.primary.position[0] < l1[0] < model.secondary.position[0] < l2[0]
    assert l4[1] == -l5[1] > 0
    assert model.jacobi(states) == pytest.approx(cr3bp_jacobi(mu, states), abs=1e-14)


def test_the_units_of_a_system_give_its_observed_period():
    """Enceladus goes round Saturn in 1.370218 days. Saturn's flattening accounts for 0.1%."""
    assert ENCELADUS.days(2 * math.pi) == pytest.approx(1.370218, rel=2e-3)
    assert ENCELADUS.speed_mps == pytest.approx(12630, rel=2e-3)


@pytest.mark.parametrize(
    ("mu", "name", "point", "period"),
    [
        (1e-9, "halo", 2, 2.0),
        pytest.param(1e-9, "vertical", 1, 4.0, marks=pytest.mark.validation),
        pytest.param(1e-6, "butterfly", None, 3.6, marks=pytest.mark.validation),
        (0.4, "axial", 2, None),
        (0.5, "dro", None, 1.0),
    ],
)
def test_the_attributes_of_an_orbit(mu, name, point, period):
    members = family(mu, name, point)
    orbit = members.at(period=period)[0] if period else members[len(members) // 2]
    theirs = multipliers(mu, orbit.state, orbit.period)
    largest = np.abs(theirs).max()
    assert orbit.jacobi == pytest.approx(cr3bp_jacobi(mu, orbit.state), abs=1e-12)
    assert orbit.omega0 * orbit.period == pytest.approx(2 * math.pi)
    assert_same_set(orbit.multipliers, theirs, 1e-5)
    assert orbit.broucke == pytest.approx(np.poly(theirs)[1:3].real, rel=1e-5)
    assert orbit.stability == pytest.approx((largest + 1 / largest) / 2, rel=1e-6)
    growth = math.log(largest) / orbit.period
    assert 1 / orbit.time_constant == pytest.approx(growth, abs=1e-5)
    assert (orbit.periapsis, orbit.apoapsis) == pytest.approx(
        apsides(mu, orbit.state, orbit.period), rel=1e-7
    )
    later = cr3bp_flow(mu, orbit.state, 0.3 * orbit.period)
    assert orbit.states(0.3)[0] == pytest.approx(later, abs=1e-10)
    assert orbit.trajectory(10)[3] == pytest.approx(later, abs=1e-10)
    monodromy = cr3bp_monodromy(mu, orbit.state, orbit.period)
    assert orbit.monodromy == pytest.approx(monodromy, abs=1e-6 * np.abs(monodromy).max())
    assert 2 * len(orbit.centre_modes) == (np.abs(np.abs(theirs) - 1) < 1e-5).sum()
    for mode in orbit.centre_modes:
        assert monodromy @ mode.vector == pytest.approx(np.exp(1j * mode.rho) * mode.vector, abs=1e-5)


def test_at_where_and_spaced_for_a_tiny_mass():
    mu = 1e-9
    halos = family(mu, "halo", 1)
    (orbit,) = halos.at(omega0=3.0)
    assert orbit.period == pytest.approx(2 * math.pi / 3, abs=1e-11)
    twins = halos.at(jacobi=orbit.jacobi)
    assert len(twins) == 2 and twins[0].period > twins[1].period + 0.1
    assert [cr3bp_jacobi(mu, each.state) for each in twins] == pytest.approx([orbit.jacobi] * 2, abs=1e-14)
    (low,) = halos.where(lambda each: each.periapsis - 1e-5)
    assert apsides(mu, low.state, low.period)[0] == pytest.approx(1e-5, rel=1e-7)
    bounds = [lambda each: each.period - 2, lambda each: 3 - each.period]
    periods = [each.period for each in halos.spaced(4, bounds, by="period")]
    assert periods == pytest.approx([2.875, 2.625, 2.375, 2.125], abs=1e-9)
    assert_same_set(halos.multipliers[20], multipliers(mu, halos[20].state, halos[20].period), 1e-5)


@pytest.mark.parametrize(
    ("mu", "name", "point", "branch", "share"),
    [
        (1e-9, "halo", 2, None, 0.5),
        pytest.param(1e-6, "butterfly", None, None, 0.1, marks=pytest.mark.validation),
        (0.5, "vertical", 2, None, 0.3),
        (3e-6, "resonant", None, "3:1", 0.7),
        (1e-9, "short", 4, None, 0.3),
    ],
)
def test_correct_finds_the_period_of_a_rough_state(mu, name, point, branch, share):
    members = family(mu, name, point, branch)
    orbit = members[int(share * len(members))]
    error = 1e-6 * np.ptp(orbit.trajectory(), axis=0).max()
    found = ts.correct(orbit.model, orbit.states(0.1)[0] + error * np.array([1, -1, 0, 1, 1, 0]))
    assert found.period == pytest.approx(orbit.period, rel=1e-4)
    assert (found.periapsis, found.apoapsis) == pytest.approx((orbit.periapsis, orbit.apoapsis), rel=1e-3)
    assert cr3bp_flow(mu, found.state, found.period) == pytest.approx(found.state, abs=1e-10)


@pytest.mark.parametrize(("mu", "name", "point"), [(1e-9, "halo", 3), (1e-9, "axial", 1), (0.4, "axial", 2)])
def test_the_family_through_any_phase_of_an_orbit_is_its_own(mu, name, point):
    members = family(mu, name, point)
    orbit = members[len(members) // 2]
    other = members[len(members) // 4]
    again = ts.family_through(ts.correct(orbit.model, orbit.states(0.17)[0], orbit.period))
    (twin,) = again.at(jacobi=other.jacobi)
    expected = apsides(mu, other.state, other.period)
    assert apsides(mu, twin.state, twin.period) == pytest.approx(expected, rel=1e-4)
    assert "junction" in (again.beginning.reason, again.end.reason)
    assert again[0].mesh.crossings(), "the family has lost its mirror"


def test_family_through_names_a_state_given_for_an_orbit():
    with pytest.raises(ts.InputError, match="takes an orbit"):
        ts.family_through([1.17, 0, 0, 0, -0.18, 0])


def test_resonant_periods_are_shares_of_the_months():
    """The mean synodic month is 29.5306 days. The unit of time is 0.1% longer than the mean sidereal month gives."""
    model = ts.BCR4BP.named("earth-moon")
    assert model.days(ts.resonant_period(model, "9:2 synodic")) == pytest.approx(29.5306 * 2 / 9, rel=3e-3)
    elliptic = ts.ER3BP(0.3, eccentricity=0.1)
    assert ts.resonant_period(elliptic, "2:5 sidereal") == pytest.approx(5 * math.pi)


@pytest.mark.parametrize(("mu", "point"), [(1e-8, 2), pytest.param(0.05, 1, marks=pytest.mark.validation)])
def test_each_bifurcation_has_the_multipliers_of_its_kind(mu, point):
    halos = family(mu, "halo", point)
    found = [each for each in halos.bifurcations(3) if each.orbit.periapsis > 0.01 * halos[0].periapsis]
    assert {"period-doubling", "period-m", "fold" if point == 2 else "hopf"} <= {each.kind for each in found}
    for each in found:
        values = multipliers(mu, each.orbit.state, each.orbit.period)
        if each.kind == "hopf":
            first, second = values[values.imag > 0]
            assert abs(first - second) < 1e-2 and abs(abs(first) - 1) < 1e-2
            continue
        assert np.abs(values - np.exp(2j * math.pi * float(each.turn))).min() < 2e-2
        assert each.multiple == {"fold": 0, "tangent": 1, "period-doubling": 2, "period-m": 3}[each.kind]
    energies = np.diff([cr3bp_jacobi(mu, orbit.state) for orbit in halos])
    assert sum(each.kind == "fold" for each in found) == sum(a * b < 0 for a, b in pairwise(energies))


@pytest.mark.parametrize("mu", [pytest.param(3e-6, marks=pytest.mark.validation), 1e-9])
def test_the_bifurcations_of_kepler_ellipses_are_where_they_are_for_a_larger_mass(mu):
    """They move by terms in mu. At 2e-4, scipy shows that a pair of multipliers leaves the circle at each."""
    ours, larger = (family(each, "lyapunov", 3).bifurcations(1) for each in (mu, 2e-4))
    assert [each.kind for each in ours] == ["tangent"] * 3
    energies = [each.orbit.jacobi for each in larger]
    assert [each.orbit.jacobi for each in ours] == pytest.approx(energies, abs=3e-4)
    for jacobi in energies:
        sides = [family(2e-4, "lyapunov", 3).at(jacobi=jacobi + change)[0] for change in (-0.02, 0.02)]
        counts = []
        for orbit in sides:
            monodromy = cr3bp_monodromy(2e-4, orbit.state, orbit.period)
            planar = np.trace(monodromy) - monodromy[2, 2] - monodromy[5, 5] - 2
            counts.append(int(planar > 2) + int(monodromy[2, 5] * monodromy[5, 2] > 0))
        assert abs(counts[0] - counts[1]) == 1


@pytest.mark.validation
def test_the_columns_of_a_survey_at_enceladus(tmp_path):
    stages = {
        "halos": {
            "kind": "orbits",
            "family": "halo",
            "point": 1,
            "branch": "S",
            "count": 5,
            "max_multiple": 3,
        },
        "absent": {"kind": "orbits", "family": "resonant", "branch": "1:1", "eccentricity": 1e-9},
    }
    with threaded_client(1) as client:
        ts.run(
            {"model": {"system": "saturn-enceladus"}, "stages": stages},
            tmp_path / "a.zarr",
            client,
            progress=False,
        )
    atlas = ts.open_catalog(tmp_path / "a.zarr")
    families = atlas.query("families", where="family == 'halo'")
    assert (families.point.item(), families.branch.item(), families.members.item()) == (1, "south", 5)
    assert (families.end_reason.item(), families.depth.item(), families.missing.item()) == (
        "collision",
        0,
        "",
    )
    absent = atlas.query("families", where="family == 'resonant'")
    assert (absent.end_reason.item(), absent.members.item()) == ("not_found", 0)
    assert "try another eccentricity" in absent.missing.item()

    mu = ENCELADUS.mu
    kilometres = 238040.0
    days = math.sqrt(238040.0**3 / 3.7931213e7) / 86400
    impacts = []
    for table, dimension in (("orbits", "orbit"), ("bifurcations", "bifurcation")):
        rows = atlas.query(table)
        for index in range(min(rows.sizes[dimension], 5)):
            row = rows.isel({dimension: index})
            state = row.state.values
            period = row.period.item()
            theirs = multipliers(mu, state, period)
            largest = np.abs(theirs).max()
            near, far = apsides(mu, state, period)
            # At a fold four multipliers are near one, and only their polynomial is well determined.
            _, alpha, beta, _, _ = np.polydiv(np.poly(cr3bp_monodromy(mu, state, period)), [1, -2, 1])[0]
            expected = {
                "family_id": families.family_row.item(),
                "period_days": period * days,
                "omega0": 2 * math.pi / period,
                "stability": (largest + 1 / largest) / 2,
                "broucke_alpha": alpha,
                "broucke_beta": beta,
                "periapsis_km": near * kilometres,
                "apoapsis_km": far * kilometres,
            }
            assert {name: row[name].item() for name in expected} == pytest.approx(expected, rel=1e-4)
            assert row.jacobi.item() == pytest.approx(cr3bp_jacobi(mu, state), abs=1e-12)
            if table == "bifurcations":
                root = np.exp(2j * math.pi * row.winding.item() / max(row.multiple.item(), 1))
                assert np.abs(theirs - root).min() < 2e-2
                continue
            assert_same_set(row.multipliers_real.values + 1j * row.multipliers_imag.values, theirs, 1e-4)
            assert period / row.time_constant.item() == pytest.approx(math.log(largest), abs=1e-4)
            assert row.time_constant_days.item() == pytest.approx(row.time_constant.item() * days)
            angles = row.centre_rho.values[np.isfinite(row.centre_rho.values)]
            assert 2 * len(angles) == (np.abs(np.abs(theirs) - 1) < 1e-5).sum()
            assert all(np.abs(theirs - np.exp(1j * angle)).min() < 1e-4 for angle in angles)
            assert np.abs(cr3bp_flow(mu, state, period) - state).max() < row.error.item() + 1e-10
            assert row.impact.item() == (near * kilometres < 252.1)
            impacts.append(row.impact.item())
    assert set(impacts) == {True, False}


def test_rounding_at_a_close_pass_does_not_drop_a_centre_mode():
    """This 2:3 resonant orbit starts 0.028 from the larger body, and a modulus comes out 1e-6 from one."""
    model = ts.CR3BP.named("earth-moon")
    orbit = ts.Orbit(model, [-0.04032567271125753, 0, 0, 0, -8.300911590471653, 0], 18.868787196577404)
    theirs = multipliers(model.mu, cr3bp_flow(model.mu, orbit.state, 1.0), orbit.period)
    ours = np.exp(1j * np.array([mode.rho for mode in orbit.centre_modes]))
    assert_same_set(np.append(ours, ours.conj()), theirs, 1e-3)


def test_a_quadruplet_just_off_the_circle_has_no_centre_mode():
    halos = family(0.01215, "halo", 1)
    hopf = next(each for each in halos.bifurcations(1) if each.kind == "hopf")
    sides = [halos.path.member_at(hopf.arclength + change) for change in (-1e-8, 1e-8)]
    for orbit in sides:
        off = np.abs(np.abs(multipliers(0.01215, orbit.state, orbit.period)) - 1).max()
        assert off < 1e-3
        assert len(orbit.centre_modes) == (0 if off > 1e-5 else 2)
    assert {len(orbit.centre_modes) for orbit in sides} == {0, 2}


@pytest.mark.validation
def test_a_very_long_orbit_finishes_its_period():
    """At mu = 1e-9, L4's slow libration lasts 12,000 turns. Szebehely (1967) gives both frequencies."""
    mu = 1e-9
    orbit = ts.family(ts.CR3BP(mu), "longp", point=4, max_members=2)[0]
    root = np.sqrt(1 - 27 * mu * (1 - mu))
    assert orbit.omega0 == pytest.approx(np.sqrt((1 - root) / 2), rel=1e-3)
    assert orbit.closure < 1e-8
    # In a whole period, a small step across the plane turns by the vertical frequency, which is one.
    assert orbit.monodromy[2, 2] == pytest.approx(np.cos(orbit.period), abs=1e-3)


@pytest.mark.validation
def test_a_survey_stores_why_a_family_begins_where_it_does(tmp_path):
    """Sun-Jupiter 3:2 begins with the last circle that is nearer to it than to the 2:1 resonance."""
    stages = {"hilda": {"kind": "orbits", "family": "resonant", "branch": "3:2", "max_multiple": 0}}
    atlas = surveyed({"model": {"mu": 9.537e-4}, "stages": stages}, tmp_path)
    assert atlas.row("families", 0)["start_reason"] == "strayed"
    first = atlas.row("orbits", 0)
    radii = np.linalg.norm(cr3bp_solution(9.537e-4, first["state"], first["period"]).y[:2], axis=0)
    assert 0.9 < radii.min() / radii.max() < 1
    assert first["period"] / (2 * np.pi) == pytest.approx(1.55, abs=0.05)
