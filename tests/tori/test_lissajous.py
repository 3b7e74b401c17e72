"""The amplitudes of Lissajous orbits, against a Fourier fit to a trajectory that scipy integrates."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.references import cr3bp_field

import torusweep as ts
from torusweep.tori.options import TOLERANCE
from torusweep.tori.search.gradients import measure_of

SUN_EARTH = ts.CR3BP(3.040423398444176e-6, system="sun-earth")
EARTH_MOON = ts.CR3BP(0.01215058191870689, system="earth-moon")
SYSTEMS = {
    "sun-earth": SUN_EARTH,
    "earth-moon": EARTH_MOON,
    "mars-phobos": ts.CR3BP.named("mars-phobos"),
    "pluto-charon": ts.CR3BP(0.1085, length_km=19_596.0),
}
validation = pytest.mark.validation


def trajectory(torus, periods):
    """Times and positions by scipy. An unstable trajectory must be put back on the torus after each period."""
    times = np.linspace(0, torus.period, 25)
    arcs = []
    for period in periods:
        start, end = (torus.states(0.0, torus.rho1 * count) for count in (period, period + 1))
        arc = solve_ivp(
            lambda _, y: cr3bp_field(torus.model.mu, y),
            times[[0, -1]],
            start,
            "DOP853",
            times,
            rtol=1e-13,
            atol=1e-15,
        ).y.T
        # The tolerance holds for each segment, and a whole period magnifies it a thousandfold.
        assert np.abs(arc[-1] - end).max() < 1e3 * TOLERANCE
        arcs.append(arc[:-1, :3])
    return np.add.outer(periods * torus.period, times[:-1]).ravel(), np.vstack(arcs)


def natural_frequencies(torus):
    """The in-plane one and the vertical one. They are close, and the first is the greater."""
    beat = min(torus.omega1, torus.omega0 - torus.omega1)
    is_flat = torus.omega1 < torus.omega0 / 2
    return (torus.omega0, torus.omega0 - beat) if is_flat else (torus.omega0 + beat, torus.omega0)


def fitted_amplitudes_km(torus, order=9):
    """The terms of x at ω and of z at ν, in a least-squares fit over one beat of the two."""
    omega, nu = natural_frequencies(torus)
    periods = np.unique(np.linspace(0, torus.omega0 / (omega - nu), 2 * order + 5).astype(int))
    times, positions = trajectory(torus, periods)
    amplitudes = []
    for axis, fundamental in ((0, (1, 0)), (2, (0, 1))):
        # By the mirror in the plane, x has only even multiples of ν, and z only odd ones.
        terms = [
            (p, q)
            for q in range(fundamental[1], order + 1, 2)
            for p in range(-order if q > 0 else 0, order + 1)
            if abs(p + q) <= 7
        ]
        angles = np.outer(times, np.array(terms) @ [omega, nu])
        basis = np.hstack([np.cos(angles), np.sin(angles)])
        values = positions[:, axis] - positions[:, axis].mean()
        coefficients = np.linalg.lstsq(basis, values)[0]
        assert np.std(basis @ coefficients - values) < 1e-2 * np.std(values)
        amplitudes.append(np.hypot(*coefficients.reshape(2, -1)[:, terms.index(fundamental)]))
    return np.array(amplitudes) * torus.model.length_km


@pytest.mark.parametrize(
    ("system", "point", "amplitudes"),
    [
        ("sun-earth", 2, (50_000, 51_000)),
        ("sun-earth", 1, (100, 400_000)),
        ("earth-moon", 1, (5000, 800)),
        ("earth-moon", 2, (6560.7, 20_000)),
        pytest.param("sun-earth", 1, (150_000, 10), marks=validation),
        pytest.param("sun-earth", 1, (120_000, 120_000), marks=validation),
        pytest.param("sun-earth", 1, (10, 10), marks=validation),
        pytest.param("sun-earth", 2, (100_072, 320_000), marks=validation),
        pytest.param("sun-earth", 2, (175_638, 90_458.9), marks=validation),
        pytest.param("sun-earth", 2, (230_000, 200_000), marks=validation),
        pytest.param("earth-moon", 1, (3000, 3001), marks=validation),
        pytest.param("earth-moon", 1, (1000, 50_000), marks=validation),
        pytest.param("earth-moon", 2, (9000, 2000), marks=validation),
        pytest.param("earth-moon", 2, (8000, 7999), marks=validation),
        pytest.param("earth-moon", 3, (20_000, 30_000), marks=validation),
        pytest.param("mars-phobos", 1, (1, 2), marks=validation),
        pytest.param("pluto-charon", 2, (500, 1500), marks=validation),
    ],
)
def test_the_amplitudes_are_those_of_a_fit(system, point, amplitudes):
    torus = ts.lissajous(SYSTEMS[system], point, *amplitudes)
    np.testing.assert_allclose(fitted_amplitudes_km(torus), amplitudes, rtol=2e-4)
    centre = torus.surface(8, 8)[:-1, :, :3].mean(axis=(0, 1))
    distances = [np.linalg.norm(centre - torus.model.libration_point(each)) for each in range(1, 6)]
    assert np.argmin(distances) + 1 == point


@pytest.mark.parametrize(
    ("model", "amplitudes", "jacobi", "frequencies"),
    [
        (EARTH_MOON, (6560.7, 20_000), pytest.approx(3.156957, abs=1e-6), (1.863749, 1.783417)),
        (SUN_EARTH, (100_072, 320_000), pytest.approx(3.0008607, abs=1e-7), (2.052085, 1.978975)),
        # Canalias (2007) gives 3.00085 with mu added, and these amplitudes in units of the distance to L2.
        (
            SUN_EARTH,
            (0.117628 * 1507683.3, 0.04 * 1507683.3),
            pytest.approx(3.00085 - SUN_EARTH.mu, abs=1e-8),
            (2.036023, 1.994381),
        ),
    ],
)
def test_the_energies_and_frequencies_of_canaliass_orbits(model, amplitudes, jacobi, frequencies):
    """The thesis prints the last energy. The rest are regression values."""
    torus = ts.lissajous(model, 2, *amplitudes)
    assert torus.jacobi == jacobi
    np.testing.assert_allclose(natural_frequencies(torus), frequencies, atol=2e-6)


@validation
def test_a_small_orbit_in_hills_problem_has_the_linear_frequencies():
    """They are √(2√7 - 1) and 2 (Hénon 1969)."""
    model = ts.Hill(body="bennu")
    torus = ts.lissajous(model, 2, 1e-4 * model.length_km, 2e-4 * model.length_km)
    np.testing.assert_allclose(natural_frequencies(torus), [np.sqrt(2 * np.sqrt(7) - 1), 2], atol=1e-6)


@pytest.mark.parametrize("from_the_orbit", [False, True])
def test_torus_at_takes_the_same_amplitudes(from_the_orbit):
    start = ts.lissajous(EARTH_MOON, 1, 2000, 15_000)
    if from_the_orbit:
        start = ts.family(EARTH_MOON, "vertical", point=1, until=lambda orbit: orbit.jacobi < start.jacobi)[
            -1
        ]
    torus = ts.torus_at(start, amplitude_x_km=3000, amplitude_z_km=18_000)
    np.testing.assert_allclose(fitted_amplitudes_km(torus), (3000, 18_000), rtol=2e-4)


def test_optimise_takes_the_same_amplitudes():
    """The energy rises with each amplitude, so the least is at the corner of the bounds."""
    bounds = {"amplitude_x_km": 60_000, "amplitude_z_km": 200_000}
    torus = ts.optimise(ts.lissajous(SUN_EARTH, 2, 70_000, 220_000), "jacobi", maximise=True, at_least=bounds)
    np.testing.assert_allclose(fitted_amplitudes_km(torus), list(bounds.values()), rtol=2e-4)


def test_the_amplitudes_of_a_thin_quasi_nrho_are_its_orbits():
    """Its close pass needs hundreds of samples. The reference is a quadrature along scipy's orbit."""
    orbit = ts.family(EARTH_MOON, "halo", point=2, until=lambda orbit: orbit.period < 1.45).at(period=1.51)[0]

    def rates(time, y):
        wave = np.exp(2j * np.pi * time / orbit.period) * 2 / orbit.period
        return [*cr3bp_field(EARTH_MOON.mu, y[:6].real), y[0] * wave, y[2] * wave]

    start = np.append(orbit.state, [0j, 0j])
    terms = solve_ivp(rates, (0, orbit.period), start, "DOP853", rtol=1e-11, atol=1e-12).y[6:, -1]
    torus = ts.continue_tori(orbit, count=1, step=2e-4)[0]
    found = [measure_of(f"amplitude_{axis}_km")(torus) for axis in "xz"]
    np.testing.assert_allclose(found, np.abs(terms) * EARTH_MOON.length_km, rtol=1e-4)


def test_beyond_the_family_the_error_says_how_far_it_got():
    """With Az small, it ends at the halo bifurcation, whose Lyapunov orbit has an Ax of about 11,900 km."""
    with pytest.raises(ts.UnreachableError, match=r"followed to \(1[12]\d\d\d\.?\d*, "):
        ts.lissajous(EARTH_MOON, 2, 16_000, 1000)
