"""The forced models away from the Earth and the Moon, against Newton's laws in an inertial frame."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import newton

import torusweep as ts

MU = 0.2
START = np.array([0.3, 0.9, 0.2, 0.1, -0.2, 0.05])
THIRD_BODY = {"sun_mass": 40.0, "sun_distance": 9.0, "sun_rate": 0.24, "sun_angle_deg": 50.0}
ORBIT = {"eccentricity": 0.4, "anomaly_deg": 110.0}


def turn(angle):
    return np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])


def mean_anomaly(anomaly, e):
    eccentric = np.arctan2(np.sqrt(1 - e**2) * np.sin(anomaly), e + np.cos(anomaly)) % (2 * np.pi)
    return eccentric - e * np.sin(eccentric)


def inertial(state, anomaly, e):
    """From the turning and pulsating frame, whose time is the true anomaly."""
    separation = (1 - e**2) / (1 + e * np.cos(anomaly))
    swelling = e * np.sin(anomaly) / (1 + e * np.cos(anomaly))
    velocity = state[3:] + swelling * state[:3] + np.cross([0, 0, 1], state[:3])
    return np.append(
        turn(anomaly) @ state[:3] * separation, turn(anomaly) @ velocity * np.sqrt(1 - e**2) / separation
    )


@pytest.mark.parametrize(
    ("kind", "settings"), [(ts.ER3BP, ORBIT), (ts.BCR4BP, THIRD_BODY), (ts.ECR4BP, ORBIT | THIRD_BODY)]
)
def test_a_trajectory_obeys_newtons_laws(kind, settings):
    model = kind(MU, **settings)
    duration = 1.3
    e = settings.get("eccentricity", 0.0)
    first = np.radians(settings.get("anomaly_deg", 0.0))
    times = mean_anomaly(np.array([first, first + duration]), e)

    def third_body(time):
        # It turns uniformly. Its mean angle from the primaries' line, clockwise, starts at `sun_angle_deg`.
        longitude = first - np.radians(50.0) - 0.24 * (first - times[0]) + 0.24 * (time - times[0])
        return 9.0 * turn(longitude)[:, 0]

    def rates(time, state):
        eccentric = newton(lambda angle: angle - e * np.sin(angle) - time, time, tol=1e-14)
        line = np.array([np.cos(eccentric) - e, np.sqrt(1 - e**2) * np.sin(eccentric), 0])
        mass = settings.get("sun_mass", 0.0)
        far = third_body(time)
        pulls = [
            (1 - MU, state[:3] + MU * line),
            (MU, state[:3] - (1 - MU) * line),
            (mass, state[:3] - far),
            (mass, far),
        ]
        return np.append(state[3:], sum(-gm * apart / np.linalg.norm(apart) ** 3 for gm, apart in pulls))

    expected = solve_ivp(rates, times, inertial(START, first, e), "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    end = model.flow.propagate(START, duration).states
    np.testing.assert_allclose(inertial(end, first + duration, e), expected, atol=1e-9)
    if "sun_mass" in settings:
        place = inertial(np.append(model.sun_position(duration), np.zeros(3)), first + duration, e)[:3]
        np.testing.assert_allclose(place, third_body(times[1]), atol=1e-12)


@pytest.mark.parametrize("system", [{"system": "sun-earth"}, {"system": "jupiter-europa"}, {"mu": 0.1}])
def test_only_the_earth_and_the_moon_have_a_sun_by_default(system):
    with pytest.raises(ts.InputError, match="needs sun_mass and sun_distance and sun_rate"):
        ts.BCR4BP(**system)


def test_the_default_sun_goes_round_in_a_sidereal_year():
    model = ts.BCR4BP(system="earth-moon")
    assert model.days(2 * np.pi / model.parameters["sun_rate"]) == pytest.approx(365.256, abs=2e-3)


def test_another_system_does_not_inherit_the_moons_forcing():
    assert ts.ER3BP(system="earth-moon").replace(system="sun-mars").eccentricity == 0.0934
    with pytest.raises(ts.InputError, match="needs eccentricity"):
        ts.ER3BP(system="earth-moon").replace(system="saturn-titan")
    with pytest.raises(ts.InputError, match="needs sun_mass"):
        ts.BCR4BP(system="earth-moon").replace(system="sun-earth")
