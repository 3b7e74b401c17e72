"""Branches of tori. Errors are measured with scipy's integrator."""

import numpy as np
import pytest
from support.tori import lujan_halo, lujan_halos, scipy_error

import torusweep as ts
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.resonance import irrationality
from torusweep.tori.solvers.problem import problem_at


def test_the_branch_of_the_manual():
    tori = ts.continue_tori(lujan_halos().at(period=3.366)[0], hold="rotation", count=100, nodes=41)
    assert len(tori) == 100 and tori.end.reason == "count"
    assert {torus.curve.shape for torus in tori} == {(41, 6)}
    assert (np.diff([torus.amplitudes[1] for torus in tori[::10]]) > 0).all()
    assert max(scipy_error(tori[0]), scipy_error(tori[-1])) < 1e-9


@pytest.mark.parametrize("omega0", [1.95, 3.9])
@pytest.mark.parametrize(
    ("hold", "name"), [("rotation", "rho1"), ("period",) * 2, ("omega1",) * 2, ("jacobi",) * 2]
)
def test_a_hold_keeps_the_value_of_the_orbit(omega0, hold, name):
    orbit = lujan_halo(omega0)
    rho = orbit.centre_modes[0].rho
    expected = {"rho1": rho, "period": orbit.period, "omega1": rho / orbit.period, "jacobi": orbit.jacobi}[
        name
    ]
    tori = ts.continue_tori(orbit, hold, 8, step=0.02)
    assert [getattr(torus, name) for torus in tori] == pytest.approx([expected] * 8, abs=1e-10)
    assert scipy_error(tori[-1]) < 1e-9


def test_any_slope():
    orbit = lujan_halo(1.95)
    last = ts.continue_tori(orbit, "slope", 8, slope=-0.7, step=0.02)[-1]
    rise = last.omega1 - orbit.centre_modes[0].rho / orbit.period
    assert rise / (last.omega0 - orbit.omega0) == pytest.approx(-0.7, abs=1e-7)


def test_the_error_falls_spectrally_with_the_node_count():
    """Trigonometric interpolation of an analytic curve converges geometrically."""
    counts = np.array([9, 13, 17, 21])
    tori = [
        ts.torus_at(lujan_halo(1.95), 1.93, 0.44, nodes=int(n), tolerance=10.0 ** (1.5 - n / 1.9))
        for n in counts
    ]
    rates = -np.diff(np.log10([scipy_error(torus, 30) for torus in tori])) / np.diff(counts)
    assert rates.min() > 0.3 and rates.max() < 2 * rates.min()


def test_the_reported_error_is_the_true_one():
    torus = ts.torus_at(lujan_halo(1.95), 1.93, 0.44, nodes=15, tolerance=1e-3)
    assert torus.error == pytest.approx(scipy_error(torus, 100), rel=0.3)


@pytest.mark.parametrize("segments", [1, 3, 4])
def test_a_start_with_no_symmetry_reaches_the_same_torus(segments):
    orbit = lujan_halo(1.95)
    moved = ts.Orbit(orbit.model, orbit.trajectory(10)[1], orbit.period)
    for start in (orbit, moved):
        last = ts.continue_tori(start, "period", 8, step=0.02, segments=segments)[-1]
        assert scipy_error(last) < 1e-9
        same = ts.torus_at(orbit, last.omega0, last.omega1)
        assert last.jacobi == pytest.approx(same.jacobi, abs=1e-9)
        assert last.stability == pytest.approx(same.stability, rel=1e-6)


def test_segments_are_added_and_kept_where_one_curve_cannot_hold_the_tolerance():
    lyapunov = ts.family(ts.CR3BP.named("earth-moon"), "lyapunov", point=1).at(jacobi=3.18)[0]
    last = ts.continue_tori(lyapunov, "jacobi", 5, tolerance=6e-13)[-1]
    assert last.segments > 1 and last.error < 6e-13
    assert scipy_error(last) < 4e-12


def test_a_branch_crosses_a_resonance_gap_that_stops_plain_continuation():
    """Lujan (2023) reports that this branch runs on to 3:1."""
    plain, crossing = (
        ts.continue_tori(lujan_halo(1.868404), "period", 200, step=0.02, max_nodes=95, avoid_resonances=avoid)
        for avoid in (False, True)
    )
    assert plain[-1].rho1 < 2 * np.pi / 4 < crossing[-1].rho1 < 2 * np.pi / 3
    assert crossing.gaps_crossed and not plain.gaps_crossed
    assert crossing.hops == crossing.gaps_crossed
    assert crossing.end.reason == "resonance" and "3:1" in crossing.end.detail
    assert scipy_error(crossing[-1]) < 1e-9


def test_a_shrinking_branch_stops_at_its_orbit():
    orbit = lujan_halo(1.95)
    start = ts.continue_tori(orbit, "period", 6, step=0.02)[-1]
    tori = ts.continue_tori(start, "period", 100, direction=-1, step=0.02)
    assert tori.end.reason == "collapse"
    assert (np.diff([torus.amplitudes[1] for torus in tori]) < 0).all()
    assert tori[-1].jacobi == pytest.approx(orbit.jacobi, abs=1e-6)


def test_too_few_nodes_end_a_branch_and_it_is_filled_to_the_count():
    tori = ts.continue_tori(lujan_halo(1.95), count=40, nodes=11)
    assert len(tori) == 40 and tori.end.reason == "tolerance"
    assert (np.diff([torus.omega0 for torus in tori]) < 0).all()
    assert scipy_error(tori[-1]) < 1e-9


@pytest.mark.parametrize("system", ["sun-earth", "mars-phobos", "saturn-titan"])
def test_other_systems(system):
    halos = ts.family(ts.CR3BP.named(system), "halo", point=1)
    tori = ts.continue_tori(halos[3], "jacobi", 12, step=0.02)
    assert len(tori) == 12 and scipy_error(tori[-1]) < 1e-9


def test_the_golden_mean_is_the_most_irrational():
    """Its Diophantine constant is (3 - √5)/2 (Hurwitz 1891 gives the limit, 1/√5)."""
    turns = np.array([[(np.sqrt(5) - 1) / 2], [1 / 3], [1 / 3 + 3.3e-5]])
    assert irrationality(2 * np.pi * turns, 40) == pytest.approx(
        [(3 - np.sqrt(5)) / 2, 0, 9 * 3.3e-5], abs=1e-12
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hold": "rotaton"}, "did you mean 'rotation'"),
        ({"hold": "slope"}, "needs a number for slope"),
        ({"slope": 1.0}, "slope goes with"),
        ({"nodes": 40}, "odd"),
        ({"count": 0}, "count"),
        ({"mode": 1}, "mode must be 0"),
        ({"step": float("nan")}, "step"),
        ({"tolerance": 0}, "tolerance"),
        ({"direction": -1}, "direction"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ts.InputError, match=message):
        ts.continue_tori(lujan_halo(1.95), **arguments)


def test_an_orbit_with_no_centre_mode():
    with pytest.raises(ts.InputError, match="no centre mode"):
        ts.continue_tori(lujan_halo(2.277))


def test_frequencies_with_no_torus():
    with pytest.raises(ts.ConvergenceError, match="other side") as caught:
        ts.torus_at(lujan_halo(1.95), 1.96, 0.40)
    assert np.hypot(*(caught.value.nearest.frequencies - [1.96, 0.40])) < 0.03


def test_a_torus_is_refined_at_its_own_frequencies():
    rough = ts.continue_tori(lujan_halo(1.95), count=10, tolerance=1e-3, step=0.02)[-1]
    fine = ts.torus_at(rough, np.array(rough.omega0), np.array(rough.omega1), tolerance=1e-10)
    assert scipy_error(fine) < 1e-10 < 1e-6 < scipy_error(rough)
    assert fine.frequencies == pytest.approx(rough.frequencies, abs=1e-13)


def test_a_crossing_by_reflection_stays_among_the_quasi_halos():
    # From here, a long reflection at the 2:1 resonance would land on a circle twenty units out.
    tori = ts.continue_tori(lujan_halo(2.20521227), "period", 70, step=0.0125, max_nodes=225)
    assert len(tori) > 50 and all(3.0 < torus.jacobi < 3.1 for torus in tori)


def test_a_periodic_orbit_is_no_invariant_curve():
    # Any stretch of an orbit turns it by a steady angle, so it solves the equations.
    orbit = lujan_halo(1.95)
    false = ts.Torus(orbit.model, orbit.states(np.arange(61) / 61)[None], 0.3 * orbit.period, 0.6 * np.pi)
    assert false.error < 1e-6
    problem = problem_at(false, [], Accuracy(tolerance=1e-5))
    assert "periodic orbit" in problem.accept_step(problem.vector(false), false).detail
