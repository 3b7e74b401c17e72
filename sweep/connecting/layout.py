"""The layouts in which connections and sampled cuts are stored. Importing this loads no compiler."""

import numpy as np

from torusweep.connecting.patches import Patches

#: The number of multiple-shooting segments on each side of the section.
SEGMENTS = 4
#: The number of a connection's waypoints. Each leg has one at both of its ends, so the section has two.
WAYPOINTS = 2 * (SEGMENTS + 1)

# A packed patch is its centre, two edges, its point on the manifold, and two widths. A segment leaves the second
# edge and the second width zero.
_CENTRE = slice(0, 6)
_EDGES = slice(6, 18)
_POINT = slice(18, 21)
_WIDTHS = slice(21, 23)
#: The number of values in a packed patch.
PATCH_WIDTH = _WIDTHS.stop

#: A cut curves away from its flat patches, so their boxes are widened by this share of an edge's largest component.
_CURVATURE_MARGIN = 0.1


def pack_patches(patches: Patches) -> np.ndarray:
    """Pack patches into rows of `PATCH_WIDTH` numbers. Edges are rounded to single precision, and so compress."""
    table = np.zeros((len(patches), PATCH_WIDTH))
    edge_values = 6 * patches.dimension
    table[:, _CENTRE] = patches.centres
    table[:, _EDGES][:, :edge_values] = patches.edges.reshape(-1, edge_values).astype(np.float32)
    table[:, _POINT] = patches.points
    table[:, _WIDTHS][:, : patches.dimension] = patches.widths
    return table


def unpack_patches(table: np.ndarray, dimension: int) -> Patches:
    """Read packed patches that have `dimension` edges each."""
    edges = table[:, _EDGES].reshape(-1, 2, 6)[:, :dimension]
    return Patches(table[:, _CENTRE], edges, table[:, _POINT], table[:, _WIDTHS][:, :dimension])


def bounding_boxes(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest corner of a box round each packed patch, with room for its curvature."""
    edges = np.abs(table[:, _EDGES].reshape(-1, 2, 6))
    reach = edges.sum(axis=1) / 2 + _CURVATURE_MARGIN * edges.max(axis=(1, 2), initial=0)[:, None]
    return table[:, _CENTRE] - reach, table[:, _CENTRE] + reach
