"""The CR3BP, against the hand-written equations of support.references unless a test says otherwise."""

import copy
import math

import numpy as np
import pytest
from support.references import cr3bp_field, cr3bp_jacobi

from torusweep.errors import InputError
from torusweep.models.cr3bp import CR3BP
from torusweep.models.registry import build_model

MASS_RATIOS = pytest.mark.parametrize("mu", [1e-8, 3e-6, 0.01215, 0.3, 0.5])
STATES = np.random.default_rng(0).uniform(-1.5, 1.5, (11, 6))


@MASS_RATIOS
def test_field_and_jacobi_constant(mu):
    flow = CR3BP(mu).flow
    assert np.abs(flow.field(STATES) - [cr3bp_field(mu, state) for state in STATES]).max() < 1e-13
    assert np.abs(flow.integral(STATES)[0] - cr3bp_jacobi(mu, STATES)).max() < 1e-13


@MASS_RATIOS
def test_hamiltons_equations_hold_with_minus_half_the_jacobi_constant(mu):
    model = CR3BP(mu)
    gradient = model.flow.integral(STATES)[1]
    assert np.abs(model.flow.field(STATES) @ model.symplectic_form + gradient / 2).max() < 1e-13


@MASS_RATIOS
def test_libration_points_are_equilibria_in_their_usual_places(mu):
    l1, l2, l3, l4, l5 = points = [CR3BP(mu).libration_point(k) for k in range(1, 6)]
    assert max(np.abs(cr3bp_field(mu, np.append(point, [0, 0, 0]))).max() for point in points) < 1e-14
    assert l3[0] < -mu < l1[0] < 1 - mu < l2[0] and l5[1] < 0 < l4[1]


def test_earth_moon_points_match_jpls_periodic_orbit_catalog():
    points = [CR3BP.named("earth-moon").libration_point(k)[0] for k in (1, 2, 3)]
    assert points == pytest.approx([0.836915125772357, 1.15568216544488, -1.00506264581028], abs=1e-14)


def test_the_earth_moon_time_unit_gives_the_sidereal_month():
    assert CR3BP.named("earth-moon").days(2 * math.pi) == pytest.approx(27.32, rel=2e-3)


def test_a_bare_mass_ratio_takes_units_only_from_a_system_close_to_it():
    assert CR3BP(0.012153599037880).length_km == 384400
    assert math.isnan(CR3BP(0.1).length_km)


@pytest.mark.parametrize("model", [CR3BP(0.1), CR3BP.named("mars-phobos", length_km=9000.0)])
def test_a_spec_or_a_copy_gives_an_equal_model(model):
    expected = model.jacobi(STATES)
    for twin in (build_model(model.spec()), copy.deepcopy(model)):
        assert twin == model and hash(twin) == hash(model)
        assert np.array_equal(twin.jacobi(STATES), expected)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({}, "needs a mass ratio"),
        *(({"mu": mu}, "mu must be") for mu in (0, -0.1, 0.6, math.nan, "0.1")),
        ({"system": "earth-mon"}, "did you mean 'earth-moon'"),
        ({"mu": 0.1, "length_km": -1}, "length_km"),
        ({"mu": 0.1, "lenght_km": 1}, "did you mean 'length_km'"),
        ({"kind": "crtbp"}, "did you mean 'cr3bp'"),
    ],
)
def test_bad_settings_are_named(spec, message):
    with pytest.raises(InputError, match=message):
        build_model(spec)


def test_there_is_no_sixth_point():
    with pytest.raises(InputError, match="point must be"):
        CR3BP(0.1).libration_point(6)
