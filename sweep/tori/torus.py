"""A quasi-periodic torus, and what is measured on it."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.numerics.fourier import Grid, grid_of, quick_count
from torusweep.orbits.floquet import stability_index
from torusweep.orbits.symmetry import Signs
from torusweep.tori.analysis.extent import Extent, measure_extent
from torusweep.tori.analysis.lyapunov import orbit_multipliers, run_multipliers
from torusweep.tori.analysis.normal import ELLIPTIC, Bundle, NormalPlane, dominant_bundles
from torusweep.tori.forcing_angles import FREE, ForcingAngles, forcing_phases, segment_times
from torusweep.tori.invariance import invariance_error
from torusweep.tori.symmetry import half_of, reversor_of

#: A multiplier is on the unit circle but for rounding, or else beyond this.
_HYPERBOLIC = math.exp(ELLIPTIC / 2)
#: Resolved bundles give the exponent to within this share of it.
_BUNDLE_MISMATCH = 0.02


class Torus:
    """The torus with flow(u(θ), period) = u(θ + rho). Its properties are computed on first use.

    `curves` has shape (segments, n1, states), or (segments, n1, n2, states) for a 3-D torus. The first is u at
    θ = 2πj/n, and the others are its images after equal parts of the period. In a forced model, the `forcing_angles`
    names the forcing that each angle follows.
    """

    def __init__(
        self,
        model: Model,
        curves: ArrayLike,
        period: float,
        rho: ArrayLike,
        error: float | None = None,
        clock: ForcingAngles = (),
    ) -> None:
        forcing_angles = clock
        self.model, self.period, self.rho = model, float(period), np.array(rho, float).ravel()
        array = np.array(curves, float)
        if array.ndim != len(self.rho) + 2 or array.shape[-1] != model.flow.size:
            raise InputError(f"curves of shape {array.shape} are not (segments, nodes..., {model.flow.size})")
        if not all(n % 2 for n in array.shape[1:-1]):
            raise InputError(f"a torus needs an odd number of nodes on each angle, not {array.shape[1:-1]}")
        if not 0 < self.period < math.inf:
            raise InputError(f"a torus's period must be positive, not {period!r}")
        if sorted(name for name in forcing_angles if name != FREE) != sorted(
            each.name for each in model.forcing
        ):
            raise InputError(
                f"a torus of {model!r} has one angle for each forcing, and not the clock {clock!r}"
            )
        self.forcing_angles = tuple(forcing_angles)
        self.grid = grid_of(array.shape[1:-1])
        #: Shape (segments, nodes, states), with the nodes in C order.
        self.curves = array.reshape(len(array), self.grid.size, -1)
        #: The curve's derivatives by the period and the rotation angles, once `reaching.slopes` has found them.
        self.slopes: np.ndarray | None = None
        if error is not None:
            self.error = error

    @property
    def clock(self) -> ForcingAngles:
        """The `forcing_angles`, under the name that the constructor and catalogs give them."""
        return self.forcing_angles

    @property
    def curve(self) -> np.ndarray:
        """The invariant curve, one row a node."""
        return self.curves[0]

    @property
    def segments(self) -> int:
        return len(self.curves)

    @property
    def rho1(self) -> float:
        return float(self.rho[0])

    @property
    def frequencies(self) -> np.ndarray:
        return np.array([2 * math.pi, *self.rho.tolist()]) / self.period

    @property
    def omega0(self) -> float:
        return 2 * math.pi / self.period

    @property
    def omega1(self) -> float:
        return self.rho1 / self.period

    @cached_property
    def jacobi(self) -> float:
        return float(self.model.jacobi(self.curve).mean())

    @cached_property
    def error(self) -> float:
        """The largest invariance defect, in the max norm, at points between the nodes."""
        probes = np.outer([0.25, 0.75, 1.25, 1.75], self.grid.midpoints)
        return max(
            invariance_error(
                self.model, self.forcing_angles, self.grid, self.curves, self.period, self.rho, by
            )
            for by in probes
        )

    def forcing_phases(self, angles: np.ndarray, times: ArrayLike = 0.0) -> dict[str, Any]:
        """The flow's keywords, these `times` after the first curve's points at `angles`."""
        return forcing_phases(self.model, self.forcing_angles, angles, times)

    def stms(self, grid: Grid) -> np.ndarray:
        """The transition matrix over the whole period, at each node of a grid, as well as that resolves it."""
        curves = [self.grid.resample(curve, grid.shape) for curve in self.curves]
        propagate = partial(self.model.flow.propagate, stm=True, tolerance=1e-11, stm_tolerance=1e-9)
        if self.reversor and self.segments == 1 and not self.forcing_angles:
            half = half_of(grid, self.reversor)
            own = propagate(grid.shift(curves[0], -self.rho / 2)[half.nodes], self.period).stms
            mirrors = half.backwards(own, self.model.symplectic_form) * half.signs
            return grid.shift(half.spread(own, mirrors), self.rho / 2)
        when = self.forcing_phases(grid.angles, segment_times(self.period, self.segments))
        whole, *later = propagate(curves, self.period / self.segments, **when).stms
        for stm in later:
            whole = stm @ whole
        return whole

    def _normal_plane(self) -> NormalPlane:
        if self.curve.shape[1] != 6 or len(self.rho) != 1:
            raise InputError("this needs a torus with two normal directions")
        tangents = np.stack([self.model.flow.field(self.curve), *self.grid.derivatives(self.curve)], axis=1)
        return NormalPlane(self.grid, tangents, self.stms(self.grid), self.rho1, self.model.symplectic_form)

    @cached_property
    def multipliers(self) -> np.ndarray:
        """The multipliers over one period, largest first. A pair whose size is unresolved is NaN.

        An unforced torus gives only those normal to it, since all others are one. A forced one gives one for each
        state. Unless the torus is a periodic orbit, the angle of a complex pair is defined only up to multiples
        of `rho`, and is that of a smooth eigenfunction.
        """
        size = self.model.size
        if self.forcing_angles:
            found = orbit_multipliers(self) if self.grid.size == 1 else run_multipliers(self)
            stable = np.count_nonzero(~(np.abs(found[: len(found) // 2]) < _HYPERBOLIC))
            return np.insert(found, len(found) - stable, np.ones(size - len(found)))
        if size == 2 * len(self.frequencies):
            return np.empty(0, complex)
        plain = self._normal_plane().multipliers()
        return run_multipliers(self) if plain is None else plain

    @cached_property
    def exponents(self) -> np.ndarray:
        """The Lyapunov exponents for each unit of time, one of each pair, largest first.

        A growth under 1e-4 in one period counts as zero. Any other is right to 1%, or is NaN for unresolved.
        """
        exponents = np.zeros(self.model.size // 2)
        sizes = np.abs(self.multipliers[: len(self.multipliers) // 2])
        exponents[: len(sizes)] = np.where(sizes < _HYPERBOLIC, 0.0, np.log(sizes)) / self.period
        return exponents

    @property
    def hyperbolic(self) -> bool:
        """Whether it is known to have stable and unstable manifolds."""
        return bool(self.exponents[0] > 0)

    @property
    def normal(self) -> str:
        """How the flow behaves normal to it: "hyperbolic", "elliptic", or "unresolved" if that cannot be told."""
        if math.isnan(self.exponents[0]):
            return "unresolved"
        return "hyperbolic" if self.hyperbolic else "elliptic"

    @cached_property
    def bundles(self) -> tuple[Bundle, Bundle]:
        """The unstable and the stable directions along the invariant curve."""
        if not self.hyperbolic:
            raise InputError(f"{self!r} is {self.normal}, and has no stable or unstable directions to follow")
        if len(self.rho) > 1:
            raise InputError("only a 2-D torus has its bundles worked out")
        grid = grid_of((quick_count(max(4 * self.grid.size, 150)),))
        growths = self.period * np.nan_to_num(self.exponents)
        coarse = grid if self.forcing_angles else self.grid
        found = dominant_bundles(
            coarse, self.stms(coarse), self.rho1, self.model.symplectic_form, growths[0] - growths[1], grid
        )
        if not found:
            raise ConvergenceError(
                f"the bundles of {self!r} are too weak to find, or have no consistent sign"
            )
        if abs(math.log(abs(found[0].multiplier)) / growths[0] - 1) > _BUNDLE_MISMATCH:
            raise ConvergenceError(
                f"the bundles of {self!r} turn too sharply to resolve on {grid.size} nodes"
            )
        return found

    @property
    def stability(self) -> float:
        """JPL's stability index: 1 for a stable torus, and NaN if its largest multiplier is unresolved."""
        return stability_index(self.multipliers[:1])

    @cached_property
    def reversor(self) -> Signs | None:
        """The S with u(-θ) = S u(θ), if there is one."""
        return reversor_of(self.model, self.grid, self.curve)

    @cached_property
    def loop_size(self) -> float:
        """The root-mean-square size of a trajectory over one period. Only a scale, so a neighbour's will do."""
        return float(
            np.sqrt(self.flowed(np.zeros((16, len(self.rho))), np.arange(16) / 16).var(axis=0).sum())
        )

    @cached_property
    def extent(self) -> Extent:
        return measure_extent(self)

    @property
    def periapsis(self) -> float:
        return self.extent.periapsis

    @property
    def apoapsis(self) -> float:
        return self.extent.apoapsis

    @property
    def periapsis_km(self) -> float:
        return self.periapsis * self.model.length_km

    @property
    def apoapsis_km(self) -> float:
        return self.apoapsis * self.model.length_km

    @property
    def amplitudes(self) -> np.ndarray:
        """The mean radius, in position, that each angle sweeps out, starting with the angle along the flow."""
        return self.extent.amplitudes

    @property
    def box(self) -> np.ndarray:
        """The extent along each axis."""
        return self.extent.high - self.extent.low

    def shooting_points(self, grid: Grid, nodes: np.ndarray, parts: int) -> np.ndarray:
        """As `flowed`, from some `nodes` of a grid less rho/2, to the joints of equal `parts` of the period."""
        shift, span = -self.rho / 2, self.period / self.segments
        segments, rests = np.divmod(np.arange(1, parts) * self.segments, parts)
        points = np.empty((parts - 1, len(nodes), self.curves.shape[-1]))
        for segment in set(segments.tolist()):
            starts = self.grid.resample(self.grid.shift(self.curves[segment], shift), grid.shape)[nodes]
            points[segments == segment] = starts
            if (later := (segments == segment) & (rests > 0)).any():
                when = (
                    self.forcing_phases(grid.angles[nodes] + shift, segment * span)
                    if self.forcing_angles
                    else {}
                )
                last = rests[later][-1]
                arcs = self.model.flow.propagate(
                    starts, span * last / parts, fractions=rests[later] / last, **when
                )
                points[later] = arcs.sampled_states.swapaxes(0, 1)
        return points

    def flowed(self, angles: np.ndarray, fractions: ArrayLike) -> np.ndarray:
        """The images of u at `angles`, of shape (points, axes), after `fractions` of the period, 0 to 1."""
        parts = np.broadcast_to(np.asarray(fractions) * self.segments, len(angles))
        segment = np.minimum((parts + 1e-12).astype(int), self.segments - 1)
        starts = np.empty((len(angles), self.curves.shape[-1]))
        for index in np.unique(segment):
            starts[segment == index] = self.grid.evaluate(self.curves[index], angles[segment == index])
        span = self.period / self.segments
        return self.model.flow.propagate(
            starts, (parts - segment) * span, **self.forcing_phases(angles, segment * span)
        ).states

    def states(self, *angles: ArrayLike) -> np.ndarray:
        """The states at angles θ0, θ1, ..., which the flow advances uniformly at the `frequencies`."""
        if len(angles) != 1 + len(self.rho):
            raise InputError(f"this torus has {1 + len(self.rho)} angles, not {len(angles)}")
        table = np.stack(np.broadcast_arrays(*angles), axis=-1)
        rows = table.reshape(-1, len(angles))
        fractions = rows[:, 0] / (2 * math.pi) % 1
        return self.flowed(rows[:, 1:] - np.outer(fractions, self.rho), fractions).reshape(
            *table.shape[:-1], self.model.size
        )

    def surface(self, along: int = 64, around: int = 32) -> np.ndarray:
        """States of shape (along + 1, around, 6), over θ0 from 0 to 2π and θ1, with any further angle zero."""
        theta0 = np.linspace(0, 2 * math.pi, along + 1)[:, None]
        return self.states(theta0, 2 * math.pi * np.arange(around) / around, *np.zeros(len(self.rho) - 1))

    def __repr__(self) -> str:
        frequencies = ", ".join(f"omega{k} {value:.9g}" for k, value in enumerate(self.frequencies))
        nodes = "×".join(map(str, self.grid.shape))
        return f"<torus: {frequencies}, jacobi {self.jacobi:.9g}, {nodes} nodes, error {self.error:.1e}>"
