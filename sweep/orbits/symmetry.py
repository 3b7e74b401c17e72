"""The symmetries of a model that change signs, and those of an orbit."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from torusweep.models.model import Model

Signs = tuple[float, ...]


class Symmetry(NamedTuple):
    """x(time·t + T/2 if `halfway`) = signs·x(t), where `time` is 1 or -1."""

    signs: Signs
    time: int
    halfway: bool

    def image(self, nodes: np.ndarray) -> np.ndarray:
        """Of states along the first axis, at times that both reversal and half a period permute."""
        return np.roll(nodes[:: self.time], self.halfway * len(nodes) // 2, axis=0) * self.signs


def sign_changes(model: Model, near: np.ndarray, time: int) -> list[Signs]:
    """Those that keep the flow, or with `time` = -1 reverse it, as tested at states scattered round `near`."""
    size = len(near)
    states = near + 0.01 * (np.abs(near).max() or 1.0) * np.sin(np.arange(1, 4 * size + 1) ** 2).reshape(
        4, size
    )
    halves = np.array(list(product((1.0, -1.0), repeat=size // 2)))
    candidates = np.hstack([halves, time * halves])[:, None]
    rates = model.flow.field(states, 0.3)
    mismatch = np.abs(model.flow.field(candidates * states, 0.3 * time) - time * candidates * rates).max(
        axis=(1, 2)
    )
    kept = candidates[mismatch <= 1e-13 * np.abs(rates).max(), 0].tolist()
    return [tuple(signs) for signs in kept if min(signs) < 0]


def symmetries_of(model: Model, *arrays: np.ndarray, tolerance: float = 1e-7) -> tuple[Symmetry, ...]:
    """Those shared by all the arrays of nodes, each to `tolerance` of its own spread."""
    candidates = [
        Symmetry(signs, time, halfway)
        for time in (-1, 1)
        for signs in sign_changes(model, arrays[0][0], time)
        for halfway in (False, True)
    ]
    return tuple(
        symmetry
        for symmetry in candidates
        if all(
            np.abs(symmetry.image(a) - a).max() <= tolerance * np.ptp(a, axis=0).max() + 1e-14 for a in arrays
        )
    )


@cache
def symmetric_basis(symmetries: tuple[Symmetry, ...], count: int, size: int) -> np.ndarray:
    """Columns of zeros and signs that span the symmetric nodes, followed by one for the period."""
    columns = np.eye(count * size).reshape(count, size, -1).swapaxes(1, 2)
    for symmetry in symmetries:
        columns = columns + symmetry.image(columns)
    matrix = np.sign(columns.swapaxes(1, 2).reshape(count * size, -1))
    leading = (np.abs(matrix).argmax(axis=0) == np.arange(count * size)) & matrix.any(axis=0)
    basis = np.pad(matrix[:, leading], ((0, 1), (0, 1)))
    basis[-1, -1] = 1.0
    return basis
