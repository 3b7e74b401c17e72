"""The discretisation of a torus, and the layout of its unknowns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid, grid_of, quick_count
from torusweep.orbits.symmetry import Signs
from torusweep.tori.forcing_angles import ForcingAngles
from torusweep.tori.symmetry import ReducedGrid, reduced_grid
from torusweep.tori.torus import Torus

_OVERSAMPLING = 1.5


@dataclass(frozen=True)
class Mesh:
    """A vector holds the curves, the period, the rotation angles, and then any unfolding parameters.

    The first curve is u at the nodes of `grid`. The equations are collocated at the nodes less rho/2, and the
    further curves are the shooting points of the trajectories that start there. For the `fast` solver, the grid is
    finer than `shape`, but u has no more harmonics.
    """

    shape: tuple[int, ...]
    segments: int
    size: int
    signs: Signs | None
    fast: bool = False
    forcing_angles: ForcingAngles = ()

    @cached_property
    def grid(self) -> Grid:
        return grid_of(tuple(quick_count(_OVERSAMPLING * n) for n in self.shape) if self.fast else self.shape)

    @cached_property
    def half(self) -> ReducedGrid:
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
        # Symmetry fixes the phases, and leaves nothing to unfold.
        return self.times.stop + (0 if self.signs else 1 + len(self.shape))

    def curves(self, z: np.ndarray) -> np.ndarray:
        return z[: self.times.start].reshape(self.segments, -1, self.size)

    def vector(self, torus: Torus) -> np.ndarray:
        z = np.zeros(self.length)
        curves = self.curves(z)
        curves[0] = grid_of(self.shape).resample(
            torus.grid.resample(torus.curve, self.shape), self.grid.shape
        )
        if self.signs:
            curves[0] = (curves[0] + self.half.signs * curves[0, self.grid.opposite]) / 2
        if self.segments > 1:
            nodes = self.half.nodes
            curves[1:, nodes] = torus.shooting_points(self.grid, nodes, self.segments)
            self.half.mirror_segments(curves)
        z[self.times] = torus.period, *torus.rho
        return z

    def torus(self, model: Model, z: np.ndarray) -> Torus:
        (first, *others), rho = self.curves(z), z[self.times][1:]
        curves = [
            self.grid.resample(c, self.shape) for c in (first, *(self.grid.shift(c, rho / 2) for c in others))
        ]
        torus = Torus(
            model,
            np.array(curves).reshape(self.segments, *self.shape, -1),
            z[self.times.start],
            rho,
            clock=self.forcing_angles,
            reversor=self.signs,
        )
        return torus
