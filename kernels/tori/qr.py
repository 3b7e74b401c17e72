"""Vectors carried along a long product of matrices, and kept orthonormal (Benettin and others 1980)."""

import math

import numpy as np

from torusweep.kernels.cache import inlined, kernel


@inlined
def _orthonormalise(vectors: np.ndarray, triangle: np.ndarray) -> None:
    """Gram and Schmidt's method on the rows, in place. Column j of `triangle` gets the parts of row j."""
    count, size = vectors.shape
    for j in range(count):
        for i in range(j):
            triangle[i, j] = 0.0
        # One pass leaves vectors that were nearly parallel short of orthogonal.
        for _ in range(2):
            for i in range(j):
                overlap = 0.0
                for k in range(size):
                    overlap += vectors[i, k] * vectors[j, k]
                for k in range(size):
                    vectors[j, k] -= overlap * vectors[i, k]
                triangle[i, j] += overlap
        square = 0.0
        for k in range(size):
            square += vectors[j, k] ** 2
        triangle[j, j] = math.sqrt(square)
        for k in range(size):
            vectors[j, k] /= triangle[j, j]


@inlined
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            total = 0.0
            for k in range(len(right)):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@kernel
def follow_frame(matrices: np.ndarray, excluded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The orthonormal frame after each period, as rows, and the triangular matrix that the period adds.

    `matrices[period]` are the factors of that period's transition matrix, earliest first. At the period's end the
    frame is made normal to the rows of `excluded[period]`, and it spans the rest of the space.
    """
    periods, factors, size, _ = matrices.shape
    skipped = excluded.shape[1]
    count = size - skipped
    frames = np.empty((periods, count, size))
    triangles = np.empty((periods, count, count))
    frame = np.empty((count, size))
    for row in range(count):
        for k in range(size):
            frame[row, k] = math.sin((row * size + k + 1.0) ** 2)
    vectors = np.empty((size, size))
    images = vectors[skipped:]
    whole_triangle = np.zeros((size, size))
    triangle = whole_triangle[skipped:, skipped:]
    earlier = np.empty((count, count))
    for period in range(periods):
        for factor in range(factors):
            _multiply(frame, matrices[period, factor].T, images)
            if factor < factors - 1:
                _orthonormalise(images, triangle)
            else:
                _copy(excluded[period], vectors)
                _orthonormalise(vectors, whole_triangle)
            if factor == 0:
                _copy(triangle, triangles[period])
            else:
                _copy(triangles[period], earlier)
                _multiply(triangle, earlier, triangles[period])
            _copy(images, frame)
        _copy(frame, frames[period])
    return frames, triangles


@inlined
def _copy(rows: np.ndarray, out: np.ndarray) -> None:
    # A loop compiles far more quickly than an assignment of slices.
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            out[i, j] = rows[i, j]


@kernel
def running_products(matrices: np.ndarray) -> np.ndarray:
    """The product of the first one, two, three and more of the matrices, with the latest on the left."""
    products = matrices.copy()
    for index in range(1, len(matrices)):
        _multiply(matrices[index], products[index - 1], products[index])
    return products
