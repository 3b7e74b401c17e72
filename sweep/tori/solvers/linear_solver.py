"""The choice of linear solver for Newton's method on a torus."""

import math
from enum import Enum

#: The nodes of a symmetric 2-D and 3-D torus at which the flow-map solver overtakes the dense one.
_MAX_DENSE_NODES_2D = 170
_MAX_DENSE_NODES_3D = 200


class LinearSolver(Enum):
    """How the condensed Jacobian of a curve with N nodes is inverted."""

    #: By an LU factorisation, in N³. It serves every torus.
    DENSE = "dense"
    #: Harmonic by harmonic, in N log N (after Haro and Mondelo 2021), on an oversampled grid. It needs a frame of
    #: tangents and hyperbolic bundles, which an elliptic 2-D torus lacks. That shows only once it is tried.
    FLOW_MAP = "flow map"


def quickest_solver(shape: tuple[int, ...], *, symmetric: bool, forced: bool) -> LinearSolver:
    """The solver to try first on a torus with these node counts."""
    if forced:
        return LinearSolver.DENSE
    nodes = math.prod(shape)
    if not symmetric:
        # It has the unknowns of a symmetric torus with twice the nodes.
        nodes *= 2
    limit = _MAX_DENSE_NODES_2D if len(shape) == 1 else _MAX_DENSE_NODES_3D
    return LinearSolver.FLOW_MAP if nodes > limit else LinearSolver.DENSE
