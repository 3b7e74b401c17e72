"""LU factors with partial pivoting, a pack of columns at a time (left-looking; Golub and Van Loan 2013, 3.2).

For a few hundred unknowns this is several times as quick as LAPACK. The factors are stored by rows, padded
with the identity to a whole number of packs.
"""

from typing import Any

import numpy as np

from torusweep.kernels.cache import inlined, kernel
from torusweep.kernels.lanes import LANES, floats, offset, packs, splat, where_positive


@inlined
def _layout(count: int) -> tuple[int, int]:
    """The padded size, and the packs in a row: an odd number, lest all rows share a set of the cache."""
    blocks = -(-count // LANES)
    return blocks * LANES, blocks | 1


@inlined
def _subtract_products(rows: Any, stride: int, panel: Any, depth: int, out: Any) -> None:
    """From eight packs, subtract the first `depth` entries of as many `rows`, times the `panel`."""
    a, b, c, d, e, f, g, h = out[0], out[1], out[2], out[3], out[4], out[5], out[6], out[7]
    for k in range(depth):
        upper = panel[k]
        lower = offset(rows, k)
        a -= lower[0] * upper
        b -= lower[stride] * upper
        c -= lower[2 * stride] * upper
        d -= lower[3 * stride] * upper
        e -= lower[4 * stride] * upper
        f -= lower[5 * stride] * upper
        g -= lower[6 * stride] * upper
        h -= lower[7 * stride] * upper
    out[0], out[1], out[2], out[3], out[4], out[5], out[6], out[7] = a, b, c, d, e, f, g, h


@inlined
def _eliminate(factors: Any, size: int, panel: Any, first: int, order: np.ndarray) -> None:
    """Factorise the panel from its diagonal down. The pack after it holds the lanes' numbers."""
    entries = floats(panel)
    width = _layout(size)[1]
    for lane in range(LANES):
        top = pivot = first + lane
        largest = 0.0
        for row in range(top, size):
            if abs(entries[row * LANES + lane]) > largest:
                pivot = row
                largest = abs(entries[row * LANES + lane])
        order[top], order[pivot] = order[pivot], order[top]
        panel[top], panel[pivot] = panel[pivot], panel[top]
        one = offset(factors, top * width)
        other = offset(factors, pivot * width)
        for k in range(width):
            one[k], other[k] = other[k], one[k]
        ahead = panel[size] - lane
        inverse = 1 / entries[top * LANES + lane]
        upper = where_positive(ahead, panel[top], 0.0)
        for row in range(top + 1, size):
            ratio = entries[row * LANES + lane] * inverse
            panel[row] = where_positive(ahead * ahead, panel[row] - ratio * upper, ratio)


@kernel
def factorise(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factorise a square matrix. Gives the memory that holds the factors, and the order of their rows."""
    count = len(matrix)
    size, width = _layout(count)
    stride = width * LANES
    memory = np.empty(size * stride + (size + 2) * LANES)
    order = np.arange(size)
    factors = packs(memory)
    entries = floats(factors)
    panel = offset(factors, size * width)
    for row in range(size):
        given = count if row < count else 0
        for column in range(given):
            entries[row * stride + column] = matrix[row, column]
        for column in range(given, size):
            entries[row * stride + column] = row == column
    for lane in range(LANES):
        floats(panel)[size * LANES + lane] = lane
    for block in range(size // LANES):
        first = block * LANES
        for row in range(size):
            panel[row] = factors[row * width + block]
        for top in range(0, size, LANES):
            _subtract_products(
                offset(entries, top * stride), stride, panel, min(top, first), offset(panel, top)
            )
            for row in range(top + 1, min(top + LANES, first)):
                for k in range(top, row):
                    panel[row] -= entries[row * stride + k] * panel[k]
        _eliminate(factors, size, panel, first, order)
        for row in range(size):
            factors[row * width + block] = panel[row]
    return memory, order


@inlined
def _dot(row: Any, x: Any, blocks: Any, scratch: Any) -> float:
    total = splat(0.0)
    for block in blocks:
        total += row[block] * x[block]
    scratch[0] = total
    parts = floats(scratch)
    return ((parts[0] + parts[1]) + (parts[2] + parts[3])) + ((parts[4] + parts[5]) + (parts[6] + parts[7]))


@kernel
def substitute(memory: np.ndarray, order: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """Solve for a right-hand side, from what `factorise` returned."""
    size, width = _layout(len(order))
    stride = width * LANES
    factors = packs(memory)
    # The panel's room is free now.
    x = offset(factors, size * width)
    entries = floats(factors)
    unknowns = floats(x)
    scratch = offset(x, width)
    for row in range(size):
        value = rhs[order[row]] if order[row] < len(rhs) else 0.0
        value -= _dot(offset(factors, row * width), x, range(row // LANES), scratch)
        for k in range(row - row % LANES, row):
            value -= entries[row * stride + k] * unknowns[k]
        unknowns[row] = value
    solution = np.empty(size)
    for row in range(size - 1, -1, -1):
        beyond = row // LANES + 1
        value = unknowns[row] - _dot(offset(factors, row * width), x, range(beyond, size // LANES), scratch)
        for k in range(beyond * LANES - 1, row, -1):
            value -= entries[row * stride + k] * unknowns[k]
        solution[row] = unknowns[row] = value / entries[row * stride + row]
    return solution[: len(rhs)]
