"""What a model says that it can do, in place of tests of its class."""

import math

import numpy as np
import pytest

import torusweep as ts
from torusweep.models.model import Shadow

CR3BP = ts.CR3BP(system="earth-moon")
ER3BP = ts.ER3BP(system="earth-moon")
BCR4BP = ts.BCR4BP(system="earth-moon")
HILL = ts.Hill(body="phobos")
SHADED = ts.AugmentedHill(body="phobos", beta=2.0, shadow=True)
LOCKED = ts.Ellipsoid(body="phobos", frame="hill")
SPINNING = ts.Ellipsoid(body="phobos", frame="spinning")
ZONAL = ts.Zonal(body="earth", hz=0.5)
MODELS = [CR3BP, ER3BP, BCR4BP, HILL, SHADED, LOCKED, SPINNING, ZONAL]


@pytest.mark.parametrize(
    ("ask", "expected"),
    [
        (lambda model: model.is_cr3bp, [CR3BP]),
        (lambda model: model.has_primary, [CR3BP, ER3BP, BCR4BP]),
        (lambda model: model.system == "earth-moon", [CR3BP, ER3BP, BCR4BP]),
        (lambda model: math.isfinite(model.mass_ratio), [CR3BP, ER3BP, BCR4BP]),
        (lambda model: model.lagrange_points, [CR3BP, ER3BP, BCR4BP]),
        (lambda model: model.has_fourth_body, [BCR4BP]),
        (lambda model: model.fourth_body_is_sun, [BCR4BP]),
        (lambda model: model.is_in_ephemeris, [CR3BP, ER3BP, BCR4BP]),
        (lambda model: model.has_dated_forcing, [CR3BP, ER3BP, BCR4BP]),
        (lambda model: model.is_restricted_problem, [CR3BP, ER3BP, BCR4BP, HILL, SHADED]),
        (lambda model: model.is_tidally_locked(model.secondary), MODELS[:6]),
        (lambda model: model.radiation_pressure, [SHADED]),
        (lambda model: model.shadow, [SHADED]),
        (lambda model: not model.has_longitude, [ZONAL]),
        (lambda model: model.polar_momentum == 0.5, [ZONAL]),
        (lambda model: model.spatial is not model, [ZONAL]),
    ],
)
def test_each_capability_belongs_to_the_right_models(ask, expected):
    assert [model for model in MODELS if ask(model)] == expected


def test_bodies_by_role():
    assert CR3BP.body("primary").name == "Earth"
    assert not CR3BP.is_tidally_locked(CR3BP.body("primary"))
    assert CR3BP.radius_setting(CR3BP.body("primary")) == "primary_radius_km"
    assert HILL.radius_setting(HILL.body("secondary")) == "radius_km"
    with pytest.raises(ts.InputError, match="the hill model has no primary"):
        HILL.body("primary")


def test_a_fourth_body_beside_the_sun_and_a_planet_is_not_a_real_one():
    two_bodies = ts.ER3BP(system="sun-earth")
    three_bodies = ts.BCR4BP(system="sun-earth", sun_mass=1.0, sun_distance=100.0, sun_rate=0.99)
    assert two_bodies.is_in_ephemeris and two_bodies.has_dated_forcing
    assert not three_bodies.is_in_ephemeris
    assert not three_bodies.has_dated_forcing
    assert not three_bodies.fourth_body_is_sun


def test_the_defaults_of_a_model_that_lacks_a_capability():
    state = np.arange(6.0)
    assert np.array_equal(CR3BP.lift(state), state)
    assert SHADED.shadow == Shadow(SHADED.secondary.radius_km / SHADED.length_km, 0.02)
    with pytest.raises(ts.InputError, match="no fourth body"):
        CR3BP.sun_position()
    with pytest.raises(ts.InputError, match="no counterpart in three dimensions"):
        _ = ts.RotatingKepler(body="earth").spatial


def test_a_subclass_with_its_own_equations_is_no_cr3bp():
    class Other(ts.CR3BP):
        equations = staticmethod(lambda: None)

    assert not Other(0.1).is_cr3bp
