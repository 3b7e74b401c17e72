"""Plain GMOS (Gómez and Mondelo 2001; Olikara and Scheeres 2012) at a fixed rotation number.

Single shooting, a secant predictor, and full Newton with a dense LU. Two unfolding parameters make the
system square: they multiply the gradients of the energy and of the curve's action, and vanish at a solution.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import lapack

from benchmarks.peers.flows import StmFlow

_MAX_ITERATIONS = 8
_FORM = np.eye(6, k=3) - np.eye(6, k=-3)
_FORM[0, 1] = -2.0
_FORM[1, 0] = 2.0


class NotConverged(RuntimeError):
    pass


def _circulant(gains: np.ndarray, nodes: int) -> np.ndarray:
    return np.fft.irfft(np.fft.rfft(np.eye(nodes), axis=0) * gains[:, None], nodes, axis=0)


def shift_matrix(nodes: int, angle: float) -> np.ndarray:
    """From u(θ) to u(θ + angle) at the nodes."""
    return _circulant(np.exp(1j * angle * np.arange(nodes // 2 + 1)), nodes)


def _field(mu: float, states: np.ndarray) -> np.ndarray:
    rates = np.roll(states, 3, axis=1)
    rates[:, 3:] = states[:, :3] * [1, 1, 0] + states[:, [4, 3, 5]] * [2, -2, 0]
    for mass, x in ((1 - mu, -mu), (mu, 1 - mu)):
        away = states[:, :3] - [x, 0, 0]
        rates[:, 3:] -= mass * away * (away**2).sum(axis=1, keepdims=True) ** -1.5
    return rates


def branch(
    flow: StmFlow,
    mu: float,
    state: np.ndarray,
    period: float,
    rho: float,
    eigenvector: np.ndarray,
    nodes: int,
    steps: Iterable[float],
    tolerance: float,
) -> Iterator[tuple[np.ndarray, float]]:
    """The curve and the period after each step, whose length is the curve's root-mean-square change."""
    size = 6 * nodes
    diagonal = np.arange(6 * nodes)
    back = shift_matrix(nodes, -rho)
    derivative = _circulant(1j * np.arange(nodes // 2 + 1), nodes)
    mode = np.outer(np.exp(2j * np.pi * np.arange(nodes) / nodes), eigenvector).real
    z = np.append(np.tile(state, nodes), period)
    secant = np.append(mode, 0.0)
    matrix = np.zeros((size + 3, size + 3))
    blocks = matrix[:size, :size].reshape(nodes, 6, size)
    for step in steps:
        previous = z
        z = z + secant * (step * np.sqrt(nodes) / np.linalg.norm(secant[:-1]))
        curve = z[:-1].reshape(nodes, 6)
        tangents = np.array([_field(mu, curve), derivative @ curve])
        # Every correction is normal to the two phases and to the secant.
        matrix[size:, :size] = np.vstack([tangents.reshape(2, size), secant[:-1]])
        matrix[:size, size + 1 :] = (tangents @ _FORM).reshape(2, size).T
        for _ in range(_MAX_ITERATIONS):
            ends, stms = flow(curve, z[-1])
            residual = back @ ends - curve
            if np.abs(residual).max() <= tolerance:
                break
            np.multiply(back.repeat(6, axis=1)[:, None], stms.transpose(1, 0, 2).reshape(6, size), out=blocks)
            matrix[diagonal, diagonal] -= 1
            matrix[:size, size] = (back @ _field(mu, ends)).ravel()
            factors, pivots, _ = lapack.dgetrf(matrix.T)
            z -= lapack.dgetrs(factors, pivots, np.append(residual, np.zeros(3)), trans=1)[0][:-2]
        else:
            raise NotConverged
        secant = z - previous
        yield curve, z[-1]
