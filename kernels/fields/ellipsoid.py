"""The gravity of a uniform triaxial ellipsoid of unit GM, by Carlson's (1995) integrals."""

from typing import Any

from torusweep.kernels import lanes
from torusweep.kernels.cache import called, inlined
from torusweep.kernels.elementary import TINY, Pack

# Fixed, so that all lanes do the same. They reach rounding for any elongation that the model accepts.
_NEWTON_STEPS = 8
_DUPLICATIONS = 6


@inlined
def _rd_series(x: Pack, y: Pack, z: Pack) -> Pack:
    """RD(x, y, z) for nearly equal arguments."""
    inverse = 5.0 / (x + y + 3.0 * z)
    dx = 1.0 - x * inverse
    dy = 1.0 - y * inverse
    dz = 1.0 - z * inverse
    product = dx * dy
    square = dz * dz
    e2 = product - 6.0 * square
    e3 = (3.0 * product - 8.0 * square) * dz
    e4 = 3.0 * (product - square) * square
    e5 = product * square * dz
    series = 1.0 - 3 / 14 * e2 + 1 / 6 * e3 + 9 / 88 * e2 * e2 - 3 / 22 * e4 - 9 / 52 * e2 * e3 + 3 / 26 * e5
    return series * inverse * lanes.sqrt(inverse)


@called
def gravity(x: Pack, y: Pack, z: Pack, data: Any) -> tuple[Pack, ...]:
    """The potential and the acceleration, then the gradient of each. `data` are the squared semi-axes."""
    xx = x * x
    yy = y * y
    zz = z * z
    # The confocal ellipsoid through the point. From below, Newton's method on 1/sum rises to it steadily.
    shift = xx + yy + zz - max(data[0], data[1], data[2])
    for _ in range(_NEWTON_STEPS):
        shift = lanes.where_positive(shift, shift, 0.0)
        ia = 1.0 / (data[0] + shift)
        ib = 1.0 / (data[1] + shift)
        ic = 1.0 / (data[2] + shift)
        total = xx * ia + yy * ib + zz * ic
        shift += total * (total - 1.0) / (xx * ia * ia + yy * ib * ib + zz * ic * ic + TINY)
    shift = lanes.where_positive(shift, shift, 0.0)
    # Split into six statements, these make LLVM fuse other products, which changes the last bits.
    a, b, c = data[0] + shift, data[1] + shift, data[2] + shift
    nx, ny, nz = x / a, y / b, z / c
    outside = lanes.where_positive(shift, 3.0 / (lanes.sqrt(a * b * c) * (nx * nx + ny * ny + nz * nz)), 0.0)

    da = db = dc = lanes.splat(0.0)
    weight = 1.0
    for _ in range(_DUPLICATIONS):
        ra = lanes.sqrt(a)
        rb = lanes.sqrt(b)
        rc = lanes.sqrt(c)
        mixed = ra * rb + rb * rc + rc * ra
        a += mixed
        b += mixed
        c += mixed
        da += weight / (ra * a)
        db += weight / (rb * b)
        dc += weight / (rc * c)
        a = 0.25 * a
        b = 0.25 * b
        c = 0.25 * c
        weight = 0.25 * weight
    da = 3.0 * da + weight * _rd_series(b, c, a)
    db = 3.0 * db + weight * _rd_series(c, a, b)
    dc = 3.0 * dc + weight * _rd_series(a, b, c)
    potential = 0.5 * (
        (data[0] + shift - xx) * da + (data[1] + shift - yy) * db + (data[2] + shift - zz) * dc
    )
    gx = -x * da
    gy = -y * db
    gz = -z * dc
    xy = outside * nx * ny
    xz = outside * nx * nz
    yz = outside * ny * nz
    return (
        potential, gx, gy, gz, gx, gy, gz,
        outside * nx * nx - da, xy, xz, xy, outside * ny * ny - db, yz, xz, yz, outside * nz * nz - dc,
    )  # fmt: skip
