"""Targets that no survey bundles, and the phase that a transfer needs."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.ephemeris import SUN, de421
from support.references import cr3bp_flow, cr3bp_solution

import torusweep as ts
from torusweep.transfers.coupled import find_transfers
from torusweep.transfers.coupling import Coupling
from torusweep.transfers.gateways import patched_gateway, sphere_radius
from torusweep.transfers.leg_pair import LegPair

URANUS = 5.793951e6


def lyapunov(model, point, depth):
    """Its Jacobi constant is `depth` squared Hill speeds below its point's."""
    jacobi = model.jacobi(np.append(model.libration_point(point), np.zeros(3))) - depth * model.hill_speed**2
    return ts.family(model, "lyapunov", point=point, until=lambda o: o.jacobi < jacobi).at(jacobi=jacobi)[0]


@pytest.fixture(scope="module")
def moons():
    """Titania and Oberon."""
    return [
        lyapunov(ts.CR3BP(mu, length_km=km, time_s=(km**3 / URANUS) ** 0.5), point, 1.0)
        for mu, km, point in ((3.9168e-5, 435_910.0, 2), (3.5436e-5, 583_520.0, 1))
    ]


def about_uranus(model, state, angle, seconds):
    """By scipy, from a state of a rotating frame at this angle."""
    place = state[0] + model.mu + 1j * state[1]
    velocity = (state[3] + 1j * state[4] + 1j * place) / model.time_s
    start = np.array([place, velocity]) * model.length_km * np.exp(1j * angle)
    return solve_ivp(
        lambda _, y: [y[1], -URANUS * y[0] / abs(y[0]) ** 3],
        seconds,
        start,
        "DOP853",
        dense_output=True,
        rtol=1e-10,
    ).sol


def test_titania_reaches_oberon_if_that_is_ahead_by_the_phase_error(moons):
    angles = (10.0, 70.0)
    found = ts.mmat(*moons, offset_days=3, arcs=20, planes_deg=[(0, 0, each) for each in angles])
    row, (one, other) = found["dv_mps"].argmin(), (each.model for each in moons)
    assert found["dv_mps"][row] < 1e3 * ts.hohmann(one.length_km, other.length_km, URANUS)[0]

    arcs = patched_gateway(moons[0], "unstable", 20, sphere_radius(one, 5e-4)).columns
    leaving = 86400 * (3 + arcs["days"][(arcs["state"] == found["departure_state"][row]).all(axis=1)].item())
    between = found["flight_days"][row] - found["departure_days"][row] - found["arrival_days"][row]
    times = np.linspace(leaving, leaving + 86400 * between, 200_001)
    first = about_uranus(
        one, found["departure_state"][row], np.radians(angles[0]) + leaving / one.time_s, times[[0, -1]]
    )
    ahead = np.radians(angles[1] + found["phase_error_deg"][row]) + times[-1] / other.time_s
    apart = np.abs(
        first(times) - about_uranus(other, found["arrival_state"][row], ahead, times[[-1, 0]])(times)
    )
    # The two systems' values of the planet's GM differ by the moons' own.
    assert apart[0].min() < 200
    assert 1e3 * apart[1, apart[0].argmin()] == pytest.approx(found["dv_mps"][row], abs=1)


def test_a_date_gives_the_same_transfers_however_it_is_written():
    ends = [lyapunov(ts.CR3BP.named(name), point, 0.5) for name, point in (("sun-earth", 2), ("sun-mars", 1))]
    one, other = (
        ts.mmat(*ends, burns=2, arcs=6, sphere_ratios=2e-4, epoch=epoch, offset_days=days)
        for epoch, days in (("2030-01-01 TDB", 200), ("2030-07-20 TDB", 0))
    )
    assert len(one) > 3
    for name in ("dv_mps", "phase_error_deg"):
        np.testing.assert_allclose(one[name], other[name], atol=1e-6)


@pytest.mark.parametrize(
    "wrong", [{"arcs": (1, 2, 3)}, {"offset_days": "soon"}, {"planes_deg": ((1, 2), None)}]
)
def test_wrong_arguments_are_named(moons, wrong):
    with pytest.raises(ts.InputError, match=next(iter(wrong)).split("s_")[0]):
        ts.mmat(*moons, **wrong)


def planet_of_de421(number, julian_dates):
    """From the Sun, in km and km/s, in the axes of the ICRF."""
    with de421() as kernel:
        position, velocity = np.subtract(
            *(kernel[0, k].compute_and_differentiate(julian_dates) for k in (number, 10))
        )
    return position.T, velocity.T / 86400


def test_a_row_with_no_phase_error_still_misses_mars_and_says_by_how_much():
    ends = [lyapunov(ts.CR3BP.named(name), point, 0.5) for name, point in (("sun-earth", 2), ("sun-mars", 1))]
    found = ts.mmat(
        *ends, burns=2, arcs=6, sphere_ratios=2e-4, epoch="2030-01-01", offset_days=range(0, 780, 20)
    )
    on_conics = found["flight_days"] - found["departure_days"] - found["arrival_days"]
    earth = np.linalg.norm(planet_of_de421(3, found["exit_jd"])[0], axis=1)
    mars = np.linalg.norm(planet_of_de421(4, found["exit_jd"] + on_conics)[0], axis=1)
    circle = ends[1].model.length_km
    by_cosines = np.sqrt(
        mars**2 + circle**2 - 2 * mars * circle * np.cos(np.radians(found["phase_error_deg"]))
    )
    # ERFA's series is good to some tens of thousands of kilometres.
    np.testing.assert_allclose(found["arrival_miss_km"], by_cosines, atol=6e4)
    np.testing.assert_allclose(found["departure_miss_km"], np.abs(earth - ends[0].model.length_km), atol=6e4)
    assert 1e6 < found["arrival_miss_km"][np.abs(found["phase_error_deg"]).argmin()] < 2.5e7


@pytest.mark.parametrize(
    ("ends", "numbers", "days"), [(("mars", "venus"), (4, 2), 250), (("earth", "mars"), (3, 4), 400)]
)
@pytest.mark.validation
def test_lambert_transfers_join_the_planets_of_de421(ends, numbers, days):
    found = ts.lambert_transfers(*(f"sun-{name}" for name in ends), "2033-02-01 TDB", days, offset_days=30)
    assert found["epoch_jd"].item() == 2463629.5 + 30
    start, own_velocity = planet_of_de421(numbers[0], found["epoch_jd"].item())
    end, their_velocity = planet_of_de421(numbers[1], found["epoch_jd"].item() + days)
    velocities = ts.lambert(start, end, days * 86400, SUN)
    burns = 1e3 * np.linalg.norm(np.subtract(velocities, [own_velocity, their_velocity]), axis=1)
    np.testing.assert_allclose(found["burns_mps"][0], [0, *burns], atol=15)
    assert found["dv_mps"].item() == pytest.approx(burns.sum(), abs=20)


def axes_of(position, velocity):
    """As columns: outwards, ahead, and along the angular momentum."""
    normal = np.cross(position, velocity)
    axes = np.column_stack([position, np.cross(normal, position), normal])
    return axes / np.linalg.norm(axes, axis=0)


def test_scipy_flies_a_direct_departure_through_both_systems():
    moon, earth = ts.CR3BP.named("earth-moon"), ts.CR3BP.named("sun-earth")
    ends = lyapunov(moon, 2, 1.0), lyapunov(ts.CR3BP.named("sun-venus"), 2, 0.5)
    found = ts.mmat(
        *ends, burns=2, arcs=6, sphere_ratios=2e-4, epoch="2036-03-01", offset_days=range(0, 28, 4)
    )
    row = {
        name: values[(found["exit_jd"] - found["epoch_jd"]).argmin()]
        for name, values in found.columns.items()
    }
    # The arc leaves away from the Moon, and changes systems at Laplace's radius of the Moon against the Sun.
    start = ts.Manifold(ends[0]).starts(np.array([[-1, row["departure_phases"][0] / (2 * np.pi), 0]]))[0][0]
    radius = (moon.mu * earth.mu) ** 0.4 * earth.length_km / moon.length_km
    radius = max(radius, 1.2 * ends[0].apoapsis)
    lunar = cr3bp_solution(
        moon.mu, start, 8, lambda _, y: np.linalg.norm(y[:3] - moon.secondary.xyz) - radius
    )
    position, velocity = lunar.y_events[0][0].reshape(2, 3)
    date = row["epoch_jd"] + moon.days(lunar.t_events[0][0])
    with de421() as kernel:
        turn = axes_of(*planet_of_de421(3, date)).T @ axes_of(*kernel[3, 301].compute_and_differentiate(date))
    velocity = turn @ (velocity + np.cross([0, 0, 1], position)) * moon.speed_mps / earth.speed_mps
    position = turn @ position * moon.length_km / earth.length_km
    state = np.append(position + earth.secondary.xyz, velocity - np.cross([0, 0, 1], position))
    end = cr3bp_flow(earth.mu, state, (row["exit_jd"] - date) / earth.days(1))
    # ERFA's directions are good to some arcseconds, which the flight magnifies.
    assert np.linalg.norm((end - row["departure_state"])[:3]) * earth.length_km < 5000
    assert np.linalg.norm((end - row["departure_state"])[3:]) * earth.speed_mps < 1


@pytest.mark.validation
def test_a_staged_departure_waits_on_its_orbit_from_where_the_coupled_transfer_ends():
    earth = ts.CR3BP.named("sun-earth")
    start = ts.family(ts.CR3BP.named("earth-moon"), "halo", point=2, max_members=20).at(period=3.35)[0]
    end = lyapunov(ts.CR3BP.named("sun-mars"), 1, 0.5)
    via = ts.family(earth, "halo", point=2, max_members=8).at(jacobi=3.0008)[0]
    found = ts.mmat(
        start,
        end,
        via=via,
        burns=2,
        arcs=6,
        sphere_ratios=2e-4,
        epoch="2030-01-01",
        offset_days=range(0, 28, 3),
    )
    assert set(found["route"]) == {"staged"}
    for index in (0, -1):
        row = {name: values[index] for name, values in found.columns.items()}
        coupling = Coupling.on_date(start.model, earth, (row["epoch_jd"] - 2451545.0) * 86400)
        first_leg = find_transfers(LegPair.of(start, via, coupling, 270.0), 24)
        cheapest = first_leg["dv_mps"].argmin()
        assert row["burns_mps"][0] == pytest.approx(first_leg["dv_mps"][cheapest], abs=0.01)
        # scipy flies back from the sphere of influence to the day on which the first leg arrives.
        days = row["exit_jd"] - row["epoch_jd"] - first_leg["arrival_days"][cheapest]
        back = cr3bp_flow(earth.mu, row["departure_state"], -days / earth.days(1))
        # The two differ by the first leg's step-off.
        apart_km = np.linalg.norm((back - first_leg["arrival_state"][cheapest])[:3]) * earth.length_km
        assert apart_km == pytest.approx(ts.Manifold(via).step_off * earth.length_km, rel=0.7)
        assert row["departure_days"] == pytest.approx(first_leg["flight_days"][cheapest] + days, abs=1e-3)
