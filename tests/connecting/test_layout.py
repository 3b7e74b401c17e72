"""The packing of a cut's patches for a catalog."""

import numpy as np
import pytest

from torusweep.connecting.layout import PATCH_WIDTH, WAYPOINTS, bounding_boxes, pack_patches, unpack_patches
from torusweep.connecting.patches import Patches


def test_the_widths_are_those_of_stored_catalogs():
    assert (PATCH_WIDTH, WAYPOINTS) == (23, 10)


@pytest.mark.parametrize("dimension", [1, 2])
def test_packed_patches_come_back_and_lie_in_their_boxes(dimension):
    draw = np.random.default_rng(0).standard_normal
    patches = Patches(draw((5, 6)), draw((5, dimension, 6)), draw((5, 3)), draw((5, dimension)))
    table = pack_patches(patches)
    back = unpack_patches(table, dimension)
    for name in ("centres", "points", "widths"):
        np.testing.assert_array_equal(getattr(back, name), getattr(patches, name))
    np.testing.assert_allclose(back.edges, patches.edges, rtol=1e-7)
    low, high = bounding_boxes(table)
    corner = patches.centres + patches.edges.sum(axis=1) / 2
    assert ((low < corner) & (corner < high)).all()
