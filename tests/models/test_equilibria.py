"""Equilibria of small bodies, against Carlson's integrals in scipy, the gravity of prisms, and closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from scipy.special import elliprd
from support.meshes import BILOBED, BRICK, HORSESHOE, KLEOPATRA, Blocks, ellipsoid_mesh

import torusweep as ts

EROS = {"gm_km3_s2": 4.4621e-4, "rate_rad_s": 3.31166e-4}
HALF_AXES = {1: (-1, 0, 0), 2: (1, 0, 0), 4: (0, 1, 0), 5: (0, -1, 0)}


def point_km(model, point):
    return model.libration_point(point) * model.length_km


def balance_km(axes, axis, gm_km3_s2, rate_rad_s, frame="spinning"):
    """Where on an axis of an ellipsoid its gravity meets the frame's pull; None if that is not outside it."""
    pull = rate_rad_s**2 * (3 if frame == "hill" else 1)

    def excess(distance):
        squares = np.roll(np.square(axes) + distance**2 - axes[axis] ** 2, 2 - axis)
        return gm_km3_s2 * elliprd(*squares) - pull

    return brentq(excess, axes[axis], 1e5, xtol=1e-13) if excess(axes[axis]) > 0 else None


def test_the_points_of_eros_are_outside_its_ellipsoid():
    model = ts.Ellipsoid(axes_km=[17.2, 5.6, 5.6], **EROS)
    np.testing.assert_allclose(
        [point_km(model, 1), point_km(model, 2)], [[-19.656, 0, 0], [19.656, 0, 0]], atol=5e-4
    )


@pytest.mark.parametrize("frame", ["spinning", "hill"])
@pytest.mark.parametrize(
    "slowness", [0.3, 1, *(pytest.param(each, marks=pytest.mark.validation) for each in (0.8, 2, 100))]
)
@pytest.mark.parametrize(
    "axes", [(17.2, 5.6, 5.6), (40, 2, 2.5), (5, 20, 4), (12, 12, 3), (6, 5, 30), (9, 8.99, 8)]
)
def test_an_ellipsoid_has_carlsons_points_or_says_that_it_has_none(axes, slowness, frame):
    settings = EROS | {"rate_rad_s": EROS["rate_rad_s"] / slowness, "frame": frame}
    model = ts.Ellipsoid(axes_km=axes, **settings)
    for point in (1, 2) if frame == "hill" else HALF_AXES:
        distance = balance_km(axes, 0 if point < 3 else 1, **settings)
        if distance is None:
            with pytest.raises(ts.InputError, match=f"no point {point}: no equilibrium lies outside"):
                model.libration_point(point)
        else:
            np.testing.assert_allclose(
                point_km(model, point), distance * np.array(HALF_AXES[point]), atol=1e-8 * distance
            )


@pytest.mark.parametrize("blocks", [BRICK, HORSESHOE, BILOBED], ids=["brick", "horseshoe", "bilobed"])
@pytest.mark.parametrize(("frame", "slowness"), [("spinning", 1), ("spinning", 4), ("hill", 2)])
def test_the_points_of_a_mesh_balance_the_gravity_of_its_blocks(blocks, frame, slowness):
    rate = KLEOPATRA["rate_rad_s"] / slowness
    model = ts.Polyhedron(**blocks.mesh(), gm_km3_s2=0.31, rate_rad_s=rate, frame=frame)
    pull = rate**2 * np.array([3, 0, -1] if frame == "hill" else [1, 1, 0])
    for point in (1, 2) if frame == "hill" else HALF_AXES:
        place = point_km(model, point)
        np.testing.assert_allclose(0.31 * blocks.gravity(place), -pull * place, atol=1e-9 * rate**2 * 100)
        assert blocks.height(place) > 0
        assert place @ HALF_AXES[point] > 0.7 * np.linalg.norm(place)


@pytest.mark.parametrize("degrees", [5, 37, 44.9])
def test_the_points_turn_with_a_slender_mesh(degrees):
    rod = Blocks([(0, 0, 0)], (400, 25, 25))
    mesh = rod.mesh()
    turn = Rotation.from_euler("z", degrees, degrees=True)
    straight = ts.Polyhedron(**mesh, **KLEOPATRA)
    turned = ts.Polyhedron(vertices=turn.apply(mesh["vertices"]), faces=mesh["faces"], **KLEOPATRA)
    tip = point_km(straight, 2)
    assert tip[0] > 200
    assert 0.31 * rod.gravity(tip)[0] == pytest.approx(-(KLEOPATRA["rate_rad_s"] ** 2) * tip[0])
    for point in HALF_AXES:
        np.testing.assert_allclose(point_km(turned, point), turn.apply(point_km(straight, point)), atol=1e-6)


def test_a_fine_mesh_has_nearly_the_points_of_its_ellipsoid():
    vertices, faces = ellipsoid_mesh([17.2, 5.6, 5.6], 600)
    model = ts.Polyhedron(vertices=vertices, faces=faces, **EROS)
    np.testing.assert_allclose(point_km(model, 1), [-19.656, 0, 0], atol=0.06)


def test_a_mesh_that_spins_too_fast_has_no_point():
    model = ts.Polyhedron(**BRICK.mesh(), gm_km3_s2=0.31, rate_rad_s=3e-3)
    with pytest.raises(ts.InputError, match="none outside it at all"):
        ts.family(model, "vertical", point=2)


@pytest.mark.parametrize("beta", [0.0, 1e-3, 30.0, 1e4])
def test_the_points_of_hills_problem_balance_the_radiation(beta):
    model = ts.AugmentedHill(beta=beta)
    for point, bracket in ((1, (-1e5, -1e-6)), (2, (1e-6, 1))):
        x = brentq(lambda x: 3 * x + beta - x / abs(x) ** 3, *bracket, xtol=1e-15)
        np.testing.assert_allclose(model.libration_point(point), [x, 0, 0], rtol=1e-10)
