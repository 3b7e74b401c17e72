"""The gravity of a polyhedron of constant density (Werner and Scheeres 1997), for all lanes at once.

The data are the numbers of edges and of faces, and then a row for each. A row holds its vertices and the six
entries of its dyad, which is scaled by G times the density. An edge's ends with its length.
"""

from typing import Any

from torusweep.kernels import elementary, lanes
from torusweep.kernels.cache import called, inlined
from torusweep.kernels.elementary import Pack

#: The lengths of the two kinds of row.
EDGE = 13
FACE = 15
Vector = tuple[Pack, ...]


@inlined
def _dot(a: Vector, b: Vector) -> Pack:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _towards(row: Any, at: int, x: Pack, y: Pack, z: Pack) -> Vector:
    """The vector from the point to a vertex, and its length."""
    dx = row[at] - x
    dy = row[at + 1] - y
    dz = row[at + 2] - z
    return dx, dy, dz, lanes.sqrt(dx * dx + dy * dy + dz * dz)


@inlined
def _added(sums: Vector, dyad: Any, r: Vector, weight: Pack) -> Vector:
    xx, xy, xz, yy, yz, zz = dyad[0], dyad[1], dyad[2], dyad[3], dyad[4], dyad[5]
    image = (
        xx * r[0] + xy * r[1] + xz * r[2],
        xy * r[0] + yy * r[1] + yz * r[2],
        xz * r[0] + yz * r[1] + zz * r[2],
    )
    return (
        sums[0] + weight * _dot(r, image),
        sums[1] - weight * image[0], sums[2] - weight * image[1], sums[3] - weight * image[2],
        sums[4] + weight * xx, sums[5] + weight * xy, sums[6] + weight * xz,
        sums[7] + weight * yy, sums[8] + weight * yz, sums[9] + weight * zz,
    )  # fmt: skip


@called
def gravity(x: Pack, y: Pack, z: Pack, data: Any) -> Vector:
    """The potential and the acceleration, then the gradient of each."""
    edges = int(data[0])
    faces = int(data[1])
    zero = lanes.splat(0.0)
    sums = zero, zero, zero, zero, zero, zero, zero, zero, zero, zero
    for edge in range(edges):
        row = lanes.offset(data, 2 + EDGE * edge)
        a = _towards(row, 0, x, y, z)
        around = a[3] + _towards(row, 3, x, y, z)[3]
        sums = _added(sums, lanes.offset(row, 6), a, elementary.log((around + row[12]) / (around - row[12])))
    for face in range(faces):
        row = lanes.offset(data, 2 + EDGE * edges + FACE * face)
        a = _towards(row, 0, x, y, z)
        b = _towards(row, 3, x, y, z)
        c = _towards(row, 6, x, y, z)
        volume = _dot(a, (b[1] * c[2] - b[2] * c[1], b[2] * c[0] - b[0] * c[2], b[0] * c[1] - b[1] * c[0]))
        spread = a[3] * b[3] * c[3] + a[3] * _dot(b, c) + b[3] * _dot(c, a) + c[3] * _dot(a, b)
        sums = _added(sums, lanes.offset(row, 9), a, -2.0 * elementary.atan2(volume, spread))
    twice, gx, gy, gz, xx, xy, xz, yy, yz, zz = sums
    return 0.5 * twice, gx, gy, gz, gx, gy, gz, xx, xy, xz, xy, yy, yz, xz, yz, zz
