"""Targeting and optimisation. Frequencies are from Lujan (2023), and values not printed there are regression values."""

import numpy as np
import pytest
from support.references import cr3bp_jacobi
from support.tori import lujan_halo, lujan_halos, scipy_error

import torusweep as ts
from torusweep.tori.search.gradients import gradients, measure_of


@pytest.fixture(scope="module")
def start():
    return ts.torus_at(lujan_halo(1.95), 1.946982196701564, 0.590131700668313)


def test_lujans_retraction(start):
    end = ts.torus_at(start, 1.978018524093039, 0.622782717360435)
    assert end.frequencies == pytest.approx([1.978018524093039, 0.622782717360435], abs=1e-12)
    assert [round(t.jacobi, 7) for t in (start, end)] in ([3.0399595, 3.0426062], [3.0399595, 3.0426063])
    assert [round(t.multipliers[0].real, 3) for t in (start, end)] == [116.309, 110.478]


def test_the_9_2_branch_crosses_the_8_1_resonance_to_lujans_end():
    tori = ts.continue_tori(lujan_halo(4.1666), "period", 20, step=0.01)
    before, beyond = (next(t for t in tori if t.omega0 - t.omega1 < bound) for bound in (0.53, 4.1666 / 8))
    assert before.omega0 - before.omega1 > 4.1666 / 8
    end = ts.torus_at(beyond, 4.1666, 0.520461)
    assert round(end.jacobi, 6) == 3.045658 and scipy_error(end) < 1e-9


def off_the_contour(torus):
    return (torus.jacobi - 3.055460) ** 2 / 2


@pytest.mark.parametrize(
    ("constraints", "omega1", "jacobi"),
    [
        ({}, None, 3.055460),
        ({"at_most": {"omega1": 0.518223}}, None, 3.055460),
        ({"equal": {"omega0": 1.947982}}, 0.5228535, 3.055460),
        ({"equal": {"omega0": 1.947982}, "at_most": {"omega1": 0.518223}}, 0.518223, 3.0565856),
    ],
)
def test_lujans_optima_of_the_jacobi_constant(start, constraints, omega1, jacobi):
    best = ts.optimise(start, off_the_contour, **constraints)
    assert best.jacobi == pytest.approx(jacobi, abs=1e-7)
    assert best.omega1 <= constraints.get("at_most", {}).get("omega1", 1) + 1e-7
    assert omega1 is None or best.frequencies == pytest.approx([1.947982, omega1], abs=1e-7)


def test_lujans_least_unstable_torus(start):
    best = ts.optimise(start, "multiplier", at_most={"omega0": 1.884444}, at_least={"jacobi": 3.030083})
    assert (best.omega0, best.omega1, best.jacobi) == pytest.approx((1.884444, 0.5469484, 3.030083), abs=1e-7)
    assert round(best.multipliers[0].real, 3) == 115.886


def test_constraints_that_cannot_be_met(start):
    with pytest.raises(ts.UnreachableError):
        ts.optimise(start, "jacobi", equal={"omega0": 1.95}, at_least={"jacobi": 3.1})


@pytest.mark.parametrize(
    "targets",
    [
        {"jacobi": 3.05},
        {"multiplier": 200},
        {"amplitude1_km": 15000, "jacobi": 3.05},
        {"perilune_km": 30000, "omega0": 1.9},
    ],
)
@pytest.mark.parametrize("from_the_orbit", [False, True])
def test_newton_on_characteristics(start, targets, from_the_orbit):
    torus = ts.torus_at(lujan_halo(1.95) if from_the_orbit else start, **targets)
    assert {name: measure_of(name)(torus) for name in targets} == pytest.approx(targets, rel=1e-7)
    assert scipy_error(torus) < 1e-9


def test_derivatives_match_differences_between_corrected_tori(start):
    measures = [measure_of(name) for name in ("jacobi", "periapsis", "multiplier")]
    for column, change in zip(gradients(start, measures).T, 1e-4 * np.eye(2), strict=True):
        ahead, behind = (ts.torus_at(start, *(start.frequencies + side * change)) for side in (1, -1))
        assert column == pytest.approx([(m(ahead) - m(behind)) / 2e-4 for m in measures], rel=2e-3)


def test_a_target_off_the_straight_line_is_reached_along_the_orbits():
    torus = ts.torus_at(lujan_halos().at(period=3.366)[0], 1.9026778, 0.2934031)
    assert torus.omega1 == pytest.approx(0.2934031, abs=1e-12) and scipy_error(torus) < 1e-9


def test_an_nrho_given_at_perilune():
    orbit = lujan_halo(4.1666)
    low = ts.correct(orbit.model, orbit.states(0.5)[0], orbit.period)
    assert round(ts.torus_at(low, 4.1666, 0.536570).jacobi, 6) == 3.046506


def test_refining_adds_segments_where_it_must():
    torus = ts.torus_at(lujan_halos().at(period=3.366)[0], 1.86, 0.17)
    assert ts.torus_at(torus, torus.omega0, torus.omega1, tolerance=1e-12).error < 1e-12


@pytest.fixture(scope="module")
def of_phobos():
    """At this mass ratio, all Jacobi constants about the moon are within 1e-4 of 3."""
    return ts.lissajous(ts.CR3BP.named("mars-phobos"), 2, 1.0, 3.0)


def test_energy_and_distance_are_met_at_a_tiny_mass_ratio(of_phobos):
    model = of_phobos.model
    targets = {"jacobi": of_phobos.jacobi - 2e-7, "apoapsis_km": of_phobos.apoapsis_km + 0.05}
    torus = ts.torus_at(of_phobos, **targets)
    assert np.abs(cr3bp_jacobi(model.mu, torus.curve) - targets["jacobi"]).max() < 1e-10
    distances = np.linalg.norm(torus.surface(120, 120)[..., :3] - model.secondary.xyz, axis=-1)
    assert distances.max() * model.length_km == pytest.approx(targets["apoapsis_km"], rel=1e-4)


def test_an_energy_just_out_of_reach_is_not_passed_off_at_a_tiny_mass_ratio(of_phobos):
    """No motion about a libration point has a Jacobi constant above that of the point itself."""
    model = of_phobos.model
    at_rest = cr3bp_jacobi(model.mu, np.append(model.libration_point(2), np.zeros(3)))
    with pytest.raises(ts.UnreachableError):
        ts.torus_at(ts.lissajous(model, 2, 0.1, 0.3), jacobi=at_rest + 2e-8)
