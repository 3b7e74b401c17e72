"""Tori that others have published."""

import json

import numpy as np
import pytest
from support.jpl import DATA
from support.tori import interpolate, lujan_halo, scipy_error

import torusweep as ts

PUBLIC_TORUS = DATA / "tori/earth-moon_quasi_nrho.json"
MOON_RADIUS = 0.00452


@pytest.mark.parametrize(
    ("halo", "omega0", "omega1", "jacobi"),
    [
        (1.883586, 1.753081, 0.207659, 3.056899),
        (2.403176, 2.341753, 1.308604, 3.010736),
        (3.232268, 3.232268, 2.564819, 3.020008),
        (4.1666, 4.1666, 0.536570, 3.046506),
        (4.1666, 4.1666, 0.536327, 3.046493),
        (4.1666, 4.1666, 0.534878, 3.046415),
        (4.1666, 4.1666, 0.5346046, 3.046400),
    ],
)
def test_lujan_2023_jacobi_constants(halo, omega0, omega1, jacobi):
    torus = ts.torus_at(lujan_halo(halo), omega0=omega0, omega1=omega1)
    assert round(torus.jacobi, 6) == jacobi
    assert torus.omega0 == pytest.approx(omega0, abs=1e-11)
    assert min(abs(torus.omega1 - omega1), abs(omega0 - torus.omega1 - omega1)) < 1e-11
    assert scipy_error(torus) < 1e-9


def test_lujan_2023_tori_on_either_side_of_the_lunar_surface():
    above, below = (ts.torus_at(lujan_halo(4.1666), 4.1666, omega1) for omega1 in (0.534878, 0.5346046))
    assert below.periapsis < MOON_RADIUS < above.periapsis
    assert (below.periapsis_km, above.periapsis_km) == pytest.approx((1716, 1745), abs=1)


@pytest.mark.skipif(
    not PUBLIC_TORUS.exists(), reason="TORUSWEEP_REFERENCE_DATA names no copy of the public torus"
)
def test_public_quasi_nrho():
    """The torus in GMOS/orbits.mat of the repository shin091602/susumu_julia_library."""
    data = json.loads(PUBLIC_TORUS.read_text())
    period = data["stroboscopic_time"]
    rho = float(np.ravel(data["rotation_angle"])[0])
    theirs = np.array(data["curves"][0])
    model = ts.CR3BP(mu=data["mu"])
    halos = ts.family(model, "halo", point=2, branch="south" if theirs[0, 2] < 0 else "north")
    torus = ts.torus_at(halos.at(period=period)[0], 2 * np.pi / period, rho % (2 * np.pi) / period)
    assert torus.jacobi == pytest.approx(model.jacobi(theirs).mean(), abs=1e-9)

    from scipy.optimize import least_squares

    # Their curve is another section of the same surface.
    for point in theirs[::6]:
        angles = np.linspace(0, 2 * np.pi, 64)
        near = angles[np.linalg.norm(interpolate(torus.curve, angles) - point, axis=1).argmin()]
        fit = least_squares(
            lambda a, point=point: torus.states(*a) - point,
            [0.0, near],
            diff_step=None,
            xtol=1e-14,
            gtol=None,
            jac="3-point",
        )
        assert np.abs(fit.fun).max() < 1e-7
