"""The symmetries of a model that change signs, and those of an orbit."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from torusweep.models.model import Model

#: The sign by which a symmetry multiplies each component of a state.
Signs = tuple[float, ...]

#: A corrected orbit that is this near to a symmetry, relative to its size, has it.
SYMMETRY_TOLERANCE = 1e-7
# Nodes that all lie at an equilibrium have no size, and are symmetric to within this rounding.
_STATE_ROUNDING = 1e-14
# The field is tested at this many states, scattered by this much of their size so that none lies on a mirror,
_TEST_STATES = 4
_TEST_SCATTER = 0.01
# and at an arbitrary time other than zero, about which a forcing could be symmetric by accident.
_TEST_TIME = 0.3
# A true symmetry of the field holds to this relative rounding.
_FIELD_ROUNDING = 1e-13


class Symmetry(NamedTuple):
    """The symmetry x(time·t + T/2 if `halfway`) = signs·x(t) of an orbit, where `time` is 1 or -1."""

    signs: Signs
    time: int
    halfway: bool

    @property
    def is_mirror(self) -> bool:
        """Whether it reverses time, so that the orbit crosses its fixed set at right angles twice a period."""
        return self.time < 0

    @property
    def first_crossing(self) -> float:
        """The fraction of the period at which the orbit first crosses this mirror."""
        return 0.25 if self.halfway else 0.0

    def image(self, nodes: np.ndarray) -> np.ndarray:
        """Apply it to states along the first axis, at times that both reversal and half a period permute."""
        shift = len(nodes) // 2 if self.halfway else 0
        return np.roll(nodes[:: self.time], shift, axis=0) * self.signs


def sign_changes(model: Model, near: np.ndarray, time: int) -> list[Signs]:
    """Find the changes of sign that keep the flow, or with `time` = -1 reverse it, round the state `near`."""
    size = len(near)
    # The sines of squares are irregular, and the same in every run.
    scatter = np.sin(np.arange(1, _TEST_STATES * size + 1) ** 2).reshape(_TEST_STATES, size)
    scale = np.abs(near).max() or 1.0
    states = near + _TEST_SCATTER * scale * scatter
    position_signs = np.array(list(product((1.0, -1.0), repeat=size // 2)))
    candidates = np.hstack([position_signs, time * position_signs])[:, None]
    rates = model.flow.field(states, _TEST_TIME)
    image_rates = model.flow.field(candidates * states, _TEST_TIME * time)
    mismatch = np.abs(image_rates - time * candidates * rates).max(axis=(1, 2))
    kept = candidates[mismatch <= _FIELD_ROUNDING * np.abs(rates).max(), 0].tolist()
    return [tuple(signs) for signs in kept if min(signs) < 0]


def symmetries_of(
    model: Model, *arrays: np.ndarray, tolerance: float = SYMMETRY_TOLERANCE
) -> tuple[Symmetry, ...]:
    """Find the symmetries that all the arrays of nodes share, each to `tolerance` of its own spread."""

    def holds(symmetry: Symmetry, nodes: np.ndarray) -> bool:
        mismatch = np.abs(symmetry.image(nodes) - nodes).max()
        return mismatch <= tolerance * np.ptp(nodes, axis=0).max() + _STATE_ROUNDING

    candidates = [
        Symmetry(signs, time, halfway)
        for time in (-1, 1)
        for signs in sign_changes(model, arrays[0][0], time)
        for halfway in (False, True)
    ]
    return tuple(symmetry for symmetry in candidates if all(holds(symmetry, nodes) for nodes in arrays))


@cache
def symmetric_basis(symmetries: tuple[Symmetry, ...], count: int, size: int) -> np.ndarray:
    """Build columns of zeros and signs that span `count` symmetric nodes, followed by one for the period."""
    columns = np.eye(count * size).reshape(count, size, -1).swapaxes(1, 2)
    for symmetry in symmetries:
        columns = columns + symmetry.image(columns)
    matrix = np.sign(columns.swapaxes(1, 2).reshape(count * size, -1))
    # Components that are images of each other give the same column. Only the first is kept.
    leading = (np.abs(matrix).argmax(axis=0) == np.arange(count * size)) & matrix.any(axis=0)
    basis = np.pad(matrix[:, leading], ((0, 1), (0, 1)))
    basis[-1, -1] = 1.0
    return basis
