"""The gravity of a uniform triaxial ellipsoid of unit GM, by Carlson's (1995) integrals."""

from typing import Any

from torusweep.kernels import lanes
from torusweep.kernels.cache import called, inlined
from torusweep.kernels.elementary import Pack

_NEWTON_STEPS, _DUPLICATIONS = 8, 6


@inlined
def _rd_series(x: Pack, y: Pack, z: Pack) -> Pack:
    """RD(x, y, z) for nearly equal arguments."""
    inverse = 5.0 / (x + y + 3.0 * z)
    dx, dy, dz = 1.0 - x * inverse, 1.0 - y * inverse, 1.0 - z * inverse
    product, square = dx * dy, dz * dz
    e2, e3 = product - 6.0 * square, (3.0 * product - 8.0 * square) * dz
    e4, e5 = 3.0 * (product - square) * square, product * square * dz
    series = 1.0 - 3 / 14 * e2 + 1 / 6 * e3 + 9 / 88 * e2 * e2 - 3 / 22 * e4 - 9 / 52 * e2 * e3 + 3 / 26 * e5
    return series * inverse * lanes.sqrt(inverse)


@called
def gravity(x: Pack, y: Pack, z: Pack, data: Any) -> tuple[Pack, ...]:
    """The potential and the acceleration, then the gradient of each. `data` are the squared semi-axes."""
    xx, yy, zz = x * x, y * y, z * z
    # The confocal ellipsoid through the point. From below, Newton's method on 1/sum rises to it steadily.
    shift = xx + yy + zz - max(data[0], data[1], data[2])
    for _ in range(_NEWTON_STEPS):
        shift = lanes.where_positive(shift, shift, 0.0)
        ia, ib, ic = 1.0 / (data[0] + shift), 1.0 / (data[1] + shift), 1.0 / (data[2] + shift)
        total = xx * ia + yy * ib + zz * ic
        shift += total * (total - 1.0) / (xx * ia * ia + yy * ib * ib + zz * ic * ic + 1e-300)
    shift = lanes.where_positive(shift, shift, 0.0)
    a, b, c = data[0] + shift, data[1] + shift, data[2] + shift
    nx, ny, nz = x / a, y / b, z / c
    outside = lanes.where_positive(shift, 3.0 / (lanes.sqrt(a * b * c) * (nx * nx + ny * ny + nz * nz)), 0.0)

    da = db = dc = lanes.splat(0.0)
    weight = 1.0
    for _ in range(_DUPLICATIONS):
        ra, rb, rc = lanes.sqrt(a), lanes.sqrt(b), lanes.sqrt(c)
        mixed = ra * rb + rb * rc + rc * ra
        a, b, c = a + mixed, b + mixed, c + mixed
        da, db, dc = da + weight / (ra * a), db + weight / (rb * b), dc + weight / (rc * c)
        a, b, c, weight = 0.25 * a, 0.25 * b, 0.25 * c, 0.25 * weight
    da = 3.0 * da + weight * _rd_series(b, c, a)
    db = 3.0 * db + weight * _rd_series(c, a, b)
    dc = 3.0 * dc + weight * _rd_series(a, b, c)
    potential = 0.5 * (
        (data[0] + shift - xx) * da + (data[1] + shift - yy) * db + (data[2] + shift - zz) * dc
    )
    gx, gy, gz = -x * da, -y * db, -z * dc
    xy, xz, yz = outside * nx * ny, outside * nx * nz, outside * ny * nz
    return (
        potential, gx, gy, gz, gx, gy, gz,
        outside * nx * nx - da, xy, xz, xy, outside * ny * ny - db, yz, xz, yz, outside * nz * nz - dc,
    )  # fmt: skip
