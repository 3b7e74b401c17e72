"""The discretisation of a torus, and the layout of its unknowns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid, grid_of, quick_count
from torusweep.orbits.symmetry import Signs
from torusweep.tori.forcing_angles import ForcingAngles
from torusweep.tori.solvers.linear_solver import LinearSolver
from torusweep.tori.symmetry import ReducedGrid, reduced_grid
from torusweep.tori.torus import Torus

#: On a grid this much finer, the product of two curves does not alias into the harmonics that are kept.
_OVERSAMPLING = 1.5


@dataclass(frozen=True)
class Mesh:
    """The layout of a vector of unknowns: the curves, the period, the rotation angles, and any unfolding parameters.

    The first curve is u at the nodes of `grid`. The equations are collocated at the nodes less rho/2, and the
    further curves are the shooting points of the trajectories that start there.

    Attributes
    ----------
    shape : tuple of int
        The nodes of the torus along each angle of its curve.
    segments : int
        The number of shooting segments.
    size : int
        The number of states.
    signs : tuple of float or None
        The reflection under which the torus is symmetric.
    linear_solver : LinearSolver
        The solver that the mesh is laid out for.
    forcing_angles : tuple of str
        The forcing that each angle follows.
    """

    shape: tuple[int, ...]
    segments: int
    size: int
    signs: Signs | None
    linear_solver: LinearSolver = LinearSolver.DENSE
    forcing_angles: ForcingAngles = ()

    @cached_property
    def oversampled(self) -> bool:
        """Whether the `grid` is finer than `shape`, as the flow-map solver needs. u then has no more harmonics."""
        return self.linear_solver is LinearSolver.FLOW_MAP

    @cached_property
    def grid(self) -> Grid:
        """The nodes at which a vector holds its curves."""
        if self.oversampled:
            return grid_of(tuple(quick_count(_OVERSAMPLING * n) for n in self.shape))
        return grid_of(self.shape)

    @cached_property
    def reduced(self) -> ReducedGrid:
        """The nodes of the `grid` that symmetry leaves independent."""
        return reduced_grid(self.grid, self.signs)

    @cached_property
    def first(self) -> slice:
        """Where a vector holds the first curve."""
        return slice(0, self.grid.size * self.size)

    @cached_property
    def times(self) -> slice:
        """Where a vector holds the period and the rotation angles."""
        start = self.segments * self.first.stop
        return slice(start, start + 1 + len(self.shape))

    @cached_property
    def length(self) -> int:
        """The number of unknowns."""
        if self.signs:
            # Symmetry fixes the phases, and leaves nothing to unfold.
            return self.times.stop
        return self.times.stop + 1 + len(self.shape)

    def curves(self, z: np.ndarray) -> np.ndarray:
        """A view of a vector's curves, of shape (segments, nodes, states)."""
        return z[: self.times.start].reshape(self.segments, -1, self.size)

    def vector(self, torus: Torus) -> np.ndarray:
        """The unknowns of a torus, whatever its own nodes and segments."""
        z = np.zeros(self.length)
        curves = self.curves(z)
        truncated = torus.grid.resample(torus.curve, self.shape)
        curves[0] = grid_of(self.shape).resample(truncated, self.grid.shape)
        if self.signs:
            curves[0] = (curves[0] + self.reduced.signs * curves[0, self.grid.opposite]) / 2
        if self.segments > 1:
            nodes = self.reduced.nodes
            curves[1:, nodes] = torus.shooting_points(self.grid, nodes, self.segments)
            self.reduced.mirror_segments(curves)
        z[self.times] = torus.period, *torus.rho
        return z

    def torus(self, model: Model, z: np.ndarray) -> Torus:
        """The torus that a vector of unknowns describes."""
        first, *shooting_points = self.curves(z)
        rho = z[self.times][1:]
        images = [self.grid.shift(points, rho / 2) for points in shooting_points]
        curves = [self.grid.resample(curve, self.shape) for curve in (first, *images)]
        return Torus(
            model,
            np.array(curves).reshape(self.segments, *self.shape, -1),
            z[self.times.start],
            rho,
            forcing_angles=self.forcing_angles,
            reversor=self.signs,
        )
