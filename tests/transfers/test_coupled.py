"""Canalias (2007), chapter 5. Its Jacobi constants are larger by mu(1 - mu), and its angles start half a turn on."""

from functools import cache

import numpy as np
import pytest
from support.ephemeris import gaps, moon_distances
from support.references import cr3bp_flow, cr3bp_jacobi

import torusweep as ts

OUTER = ts.CR3BP(3.040423398444176e-6, system="sun-earth", time_s=365.25 * 86400 / (2 * np.pi))
INNER = ts.CR3BP(0.01215058191870689, system="earth-moon", time_s=27.3216 * 86400 / (2 * np.pi))


@cache
def lyapunov(model, jacobi):
    return ts.family(model, "lyapunov", point=2, max_members=40).at(
        jacobi=jacobi - model.mu * (1 - model.mu)
    )[0]


@pytest.mark.parametrize(
    ("angle", "costs"),
    [(30, (3.76, 21.67)), (60, (29.06, 51.62)), (90, (62.08, 92.27)), (120, (110.34, 152.99))],
)
def test_canalias_table_5_3_both_ways(angle, costs):
    ends = lyapunov(INNER, 3.145), lyapunov(OUTER, 3.00075)
    np.testing.assert_allclose(ts.coupled_transfers(*ends, inner_deg=180 + angle)["dv_mps"], costs, atol=0.05)
    np.testing.assert_allclose(
        ts.coupled_transfers(*ends[::-1], inner_deg=180 - angle)["dv_mps"], costs, atol=0.05
    )


def test_scipy_follows_both_legs_to_the_section():
    found = ts.coupled_transfers(lyapunov(INNER, 3.145), lyapunov(OUTER, 3.00075), inner_deg=240)
    inner = cr3bp_flow(INNER.mu, found["departure_state"][0], found["departure_days"][0] / INNER.days(1))
    outer = cr3bp_flow(OUTER.mu, found["arrival_state"][0], -found["arrival_days"][0] / OUTER.days(1))
    place, turn = inner[0] + 1j * inner[1], np.exp(1j * np.radians(30))
    velocity = (
        (inner[3] + 1j * inner[4] + 1j * place) * INNER.speed_mps
        - 1e3j * place * INNER.length_km / OUTER.time_s
    ) * turn
    assert (
        abs(place * turn * INNER.length_km - (outer[0] - 1 + OUTER.mu + 1j * outer[1]) * OUTER.length_km)
        < 0.5
    )
    assert abs(velocity - (outer[3] + 1j * outer[4]) * OUTER.speed_mps) == pytest.approx(
        found["dv_mps"][0], abs=1e-3
    )


@pytest.mark.parametrize(
    ("angle", "outer", "inner", "left"),
    [(60, 3.00079, 3.160590, 0.01), (90, 3.00081, 3.153145, 0.01), (30, 3.00076, 3.154980, 0.10)],
)
def test_canalias_zero_cost_rows(angle, outer, inner, left):
    """The thesis prints amplitudes. Their energies, and the m/s that their rounding leaves, are regression values."""
    arrival = lyapunov(OUTER, outer)
    assert ts.coupled_transfers(lyapunov(INNER, inner), arrival, inner_deg=180 + angle)["dv_mps"][
        0
    ] == pytest.approx(left, abs=0.05)
    found = ts.zero_cost_transfers(lyapunov(INNER, inner - 0.002), arrival, inner_deg=180 + angle)
    assert (
        np.abs(found["departure_jacobi"] + INNER.mu * (1 - INNER.mu) - inner).min() < 2e-4
        and found["dv_mps"].max() < 1e-3
    )


def test_a_family_of_zero_cost_changes_both_energies():
    found = ts.zero_cost_transfers(lyapunov(INNER, 3.16), lyapunov(OUTER, 3.00079), inner_deg=240, members=2)
    own = found["family_number"] == 0
    assert own.sum() == 5 and found["dv_mps"].max() < 1e-3
    assert all((np.diff(found[f"{end}_jacobi"][own]) != 0).all() for end in ("departure", "arrival"))


def test_a_transfer_is_refined_to_zero_cost_and_keeps_its_ends():
    found = ts.coupled_transfers(lyapunov(INNER, 3.145), lyapunov(OUTER, 3.00075), inner_deg=210)
    first, *_, last = steps = ts.refine(found[0], "2030-01-01")
    assert (np.diff([step.dv_mps for step in steps]) < 0).all() and last.dv_mps == 0
    assert gaps(first)[1].max() == pytest.approx(first.dv_mps, abs=1e-3)
    position, velocity = gaps(last)
    assert position < 1e-3 and velocity.max() < 1e-4
    days = last.model.days(last.times)
    assert moon_distances(last)[days < days[0] + 30].max() < 1e5
    far = np.linalg.norm(last.nodes[days > days[-1] - 300, :3], axis=1) * last.model.length_km
    assert far.min() > 1.0e6 and far.max() < 2.1e6


@pytest.mark.parametrize(("inner", "outer"), [("earth-moon", "sun-mars"), ("jupiter-europa", "sun-earth")])
def test_a_moon_is_not_coupled_to_another_planet(inner, outer):
    ends = [
        ts.family(ts.CR3BP.named(name), "lyapunov", point=2, max_members=3)[-1] for name in (inner, outer)
    ]
    with pytest.raises(ts.InputError, match="the inner system must be the outer one's smaller body"):
        ts.coupled_transfers(*ends, inner_deg=215)


def test_the_tally_counts_arcs_that_hit_a_body():
    """With an Earth ten times too large, the manifold's own arcs say how many end on it."""
    outer = OUTER.replace(secondary_radius_km=63_710)
    arrival = lyapunov(outer, 3.00075)
    arcs = ts.Manifold(arrival, "stable").arcs(
        300, side="towards", section=ts.Section.angle(outer.secondary, 270)
    )
    found = ts.coupled_transfers(lyapunov(INNER, 3.145), arrival, inner_deg=240)
    assert found.tally["arcs"] == 600
    assert found.tally["impacts"] == (arcs.fates == "impact").sum() > 0


def test_scipy_finds_no_burn_on_a_free_transfer_of_other_systems():
    """A heavier moon of a lighter planet, inwards. The units are arbitrary."""
    outer = ts.CR3BP(2e-6, length_km=2e8, time_s=7e6)
    inner = ts.CR3BP(0.015, length_km=4.5e5, time_s=7e6 * np.sqrt((4.5e5 / 2e8) ** 3 / 2e-6))
    found = ts.zero_cost_transfers(lyapunov(outer, 3.00058), lyapunov(inner, 3.17), inner_deg=120)
    far = cr3bp_flow(outer.mu, found["departure_state"][0], found["departure_days"][0] / outer.days(1))
    near = cr3bp_flow(inner.mu, found["arrival_state"][0], -found["arrival_days"][0] / inner.days(1))
    inertial = []
    for model, state, centre, angle in ((outer, far, 1 - outer.mu, 0), (inner, near, 0, 90 - 120)):
        place = state[0] - centre + 1j * state[1]
        velocity = state[3] + 1j * state[4] + 1j * place
        inertial.append(
            np.exp(1j * np.radians(angle)) * np.array([place * model.length_km, velocity * model.speed_mps])
        )
    assert (np.abs(inertial[0] - inertial[1]) < [0.5, 1e-3]).all()
    assert cr3bp_jacobi(inner.mu, near) == pytest.approx(found["arrival_jacobi"][0], abs=1e-9)
