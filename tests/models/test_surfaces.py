"""The geometry of meshes against that of the blocks that they enclose, and the check of a mesh's size."""

import numpy as np
import pytest
from support.meshes import BILOBED, BRICK, HORSESHOE, KLEOPATRA, Blocks, ellipsoid_mesh, obj_text

import torusweep as ts
from torusweep.models.registry import build_model

SHAPES = pytest.mark.parametrize("blocks", [BRICK, HORSESHOE, BILOBED], ids=["brick", "horseshoe", "bilobed"])
POINTS = np.random.default_rng(0).uniform(-1, 1, (300, 3)) * [140, 80, 50]


@SHAPES
def test_clearance_is_the_distance_from_the_blocks(blocks):
    model = ts.Polyhedron(**blocks.mesh(), **KLEOPATRA)
    surface = model.surface(model.secondary)
    found = surface.clearance(POINTS / model.length_km) * model.length_km
    inside = blocks.height(POINTS) < 0
    distances = np.linalg.norm(np.maximum(blocks.excess(POINTS), 0), axis=-1).min(axis=-1)
    assert 20 < inside.sum() < 280
    np.testing.assert_array_equal(found < 0, inside)
    np.testing.assert_allclose(found[~inside], distances[~inside], atol=1e-10)
    assert (surface.inner_radius == 0) == (blocks.height(np.zeros(3)) > 0)


@SHAPES
def test_altitude_is_over_the_first_block_towards_the_centre(blocks):
    model = ts.Polyhedron(**blocks.mesh(), **KLEOPATRA)
    points = np.vstack(
        [POINTS, 150 * np.eye(3), [[200, 66, 54]]]
    )  # The last meet a brick's seams and its corner.
    found = model.surface(model.secondary).altitude(points / model.length_km) * model.length_km
    steps = np.arange(0, 250, 0.1)
    for point, altitude in zip(points, found, strict=True):
        radius = np.linalg.norm(point)
        if blocks.height(point) < 0:
            expected = -steps[blocks.height(np.outer(1 + steps / radius, point)) > 0][0]
        else:
            rock = steps[(steps < radius) & (blocks.height(np.outer(1 - steps / radius, point)) < 0)]
            nearest = np.linalg.norm(np.maximum(blocks.excess(point), 0), axis=-1).min()
            expected = rock[0] if len(rock) else nearest
        assert altitude == pytest.approx(expected, abs=0.101)


def test_a_mesh_has_the_radius_of_its_volume():
    body = ts.Polyhedron(**BRICK.mesh(), **KLEOPATRA).secondary
    assert 4 / 3 * np.pi * body.radius_km**3 == pytest.approx(200 * 66 * 54)


def test_a_mesh_in_metres_is_refused_until_its_unit_is_given(tmp_path):
    path = tmp_path / "metres.obj"
    path.write_text(obj_text(**Blocks([(0, 0, 0)], (4000, 2000, 1600)).mesh()))
    with pytest.raises(ts.InputError, match=r"too large.*mesh_unit_km = 1 .*4,000 × 2,000 × 1,600 km"):
        ts.Polyhedron(path, body="toutatis")
    model = ts.Polyhedron(path, body="toutatis", mesh_unit_km=0.001)
    assert model.axes_km == pytest.approx((2, 1, 0.8))
    with pytest.raises(ts.InputError, match=r"too small.*mesh_unit_km = 1e-06"):
        model.replace(mesh_unit_km=1e-6)


def test_a_mesh_of_unit_size_is_refused_unless_the_model_has_no_units():
    vertices, faces = ellipsoid_mesh([1, 0.4, 0.4], 30)
    with pytest.raises(ts.InputError, match="too small"):
        ts.Polyhedron(vertices=vertices, faces=faces, **KLEOPATRA)
    assert ts.Polyhedron(vertices=vertices, faces=faces, gm_km3_s2=1, rate_rad_s=1).length_km == 1


def test_a_stored_model_is_rebuilt_whatever_its_density():
    stored = ts.Polyhedron(**BRICK.mesh(), **KLEOPATRA, frame="hill", eccentricity=0.1).spec()
    model = build_model(stored | {"mesh_unit_km": 1000.0})
    assert model.unforced.axes_km == pytest.approx((100_000, 33_000, 27_000))
