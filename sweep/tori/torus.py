"""A quasi-periodic torus, and what is measured on it."""

import math
from functools import cached_property

import numpy as np

from torusweep.errors import ConvergenceError, InputError
from torusweep.numerics.fourier import grid_of, quick_count
from torusweep.orbits.floquet import stability_index
from torusweep.tori.analysis.extent import Extent, measure_extent
from torusweep.tori.analysis.fundamentals import measure_fourier_amplitudes
from torusweep.tori.analysis.lyapunov import orbit_multipliers, run_multipliers
from torusweep.tori.analysis.normal import ELLIPTIC, Bundle, NormalPlane, dominant_bundles
from torusweep.tori.geometry import TorusGeometry
from torusweep.tori.options import Normal

#: A multiplier is on the unit circle but for rounding, or else beyond this.
_HYPERBOLIC = math.exp(ELLIPTIC / 2)
#: Resolved bundles give the exponent to within this share of it.
_MAX_BUNDLE_MISMATCH = 0.02
#: A bundle needs more harmonics than its curve. It gets this many times the nodes, and at least the second number.
_BUNDLE_OVERSAMPLING = 4
_MIN_BUNDLE_NODES = 150


class Torus(TorusGeometry):
    """A quasi-periodic invariant torus, given by a curve u with flow(u(θ), period) = u(θ + rho).

    `continue_tori`, `torus_at`, `lissajous` and catalogs return these. Properties are computed on first use.

    Parameters
    ----------
    model : Model
        The equations of motion.
    curves : array_like
        Nondimensional states of shape (segments, n1, states), or (segments, n1, n2, states) for a 3-D torus. Each
        n is odd. The first curve is u at θ = 2πj/n, and the others are its images after equal parts of the period.
    period : float
        The stroboscopic time, nondimensional.
    rho : float or array_like
        The rotation of each angle of the curve in one period, in radians.
    error : float, optional
        The invariance error, nondimensional, if it is known. Otherwise it is measured on first use.
    clock : tuple of str, default ()
        Another name for `forcing_angles`.
    forcing_angles : tuple of str, default ()
        For θ0, θ1, ..., the name of the forcing whose phase it is, or "free". It is empty in an unforced model.
    reversor : tuple of float, None or "detect", default "detect"
        The signs of the reflection S with u(-θ) = S u(θ), or None to use no symmetry.
    trajectory_size : float, optional
        The size of a trajectory, nondimensional, by which steps from this torus are scaled. Otherwise it is
        measured on first use.

    Attributes
    ----------
    model : Model
        The equations of motion.
    curves : ndarray of shape (segments, nodes, states)
        The curves, with the nodes in C order.
    period : float
        The stroboscopic time, nondimensional.
    rho : ndarray
        The rotation angles, in radians.
    forcing_angles : tuple of str
        The forcing that each angle follows.
    grid : Grid
        The angles of the nodes.

    Raises
    ------
    InputError
        If the curves have the wrong shape, the period is not positive, or a forcing has no angle.

    References
    ----------
    Gómez and Mondelo (2001); Olikara and Scheeres (2012).

    Examples
    --------
    >>> import torusweep as ts
    >>> halo = ts.family(ts.CR3BP.named("earth-moon"), "halo", point=2).at(period=3.366)[0]
    >>> torus = ts.continue_tori(halo, count=5, step=0.02)[-1]
    >>> torus.normal, torus.error < 1e-9
    ('hyperbolic', True)
    >>> torus.surface(along=16, around=8).shape
    (17, 8, 6)
    >>> rebuilt = ts.Torus(torus.model, [torus.curve], torus.period, torus.rho)
    >>> round(rebuilt.omega0, 3)
    1.866
    """

    @cached_property
    def multipliers(self) -> np.ndarray:
        """The multipliers over one period, largest first. A pair whose size is unresolved is NaN.

        An unforced torus gives only those normal to it, since all others are one. A forced one gives one for each
        state. Unless the torus is a periodic orbit, the angle of a complex pair is defined only up to multiples
        of `rho`, and is that of a smooth eigenfunction.
        """
        if self.forcing_angles:
            return self._forced_multipliers()
        if self.model.size == 2 * len(self.frequencies):
            return np.empty(0, complex)
        from_cocycle = self._normal_plane().multipliers()
        return run_multipliers(self) if from_cocycle is None else from_cocycle

    def _forced_multipliers(self) -> np.ndarray:
        """The multipliers of a forced torus, with those at one put in before the stable ones."""
        found = orbit_multipliers(self) if self.grid.size == 1 else run_multipliers(self)
        # An unresolved pair is NaN, and counts as off the unit circle.
        on_the_circle = np.abs(found[: len(found) // 2]) < _HYPERBOLIC
        stable = np.count_nonzero(~on_the_circle)
        return np.insert(found, len(found) - stable, np.ones(self.model.size - len(found)))

    def _normal_plane(self) -> NormalPlane:
        if self.curve.shape[1] != 6 or len(self.rho) != 1:
            raise InputError("this needs a torus with two normal directions")
        tangents = np.stack([self.model.flow.field(self.curve), *self.grid.derivatives(self.curve)], axis=1)
        return NormalPlane(self.grid, tangents, self.stms(self.grid), self.rho1, self.model.symplectic_form)

    @cached_property
    def exponents(self) -> np.ndarray:
        """The Lyapunov exponents per nondimensional unit of time, one of each pair, largest first.

        A growth under 1e-4 in one period counts as zero. Any other is right to 1%, or is NaN for unresolved.
        """
        exponents = np.zeros(self.model.size // 2)
        sizes = np.abs(self.multipliers[: len(self.multipliers) // 2])
        exponents[: len(sizes)] = np.where(sizes < _HYPERBOLIC, 0.0, np.log(sizes)) / self.period
        return exponents

    @property
    def hyperbolic(self) -> bool:
        """Whether the torus is known to have stable and unstable manifolds."""
        return bool(self.exponents[0] > 0)

    @property
    def normal(self) -> Normal:
        """How the flow behaves normal to the torus: "hyperbolic", "elliptic", or else "unresolved"."""
        if math.isnan(self.exponents[0]):
            return "unresolved"
        return "hyperbolic" if self.hyperbolic else "elliptic"

    @cached_property
    def bundles(self) -> tuple[Bundle, Bundle]:
        """The unstable and the stable directions along the invariant curve of a hyperbolic 2-D torus."""
        if not self.hyperbolic:
            raise InputError(f"{self!r} is {self.normal}, and has no stable or unstable directions to follow")
        if len(self.rho) > 1:
            raise InputError("only a 2-D torus has its bundles worked out")
        grid = grid_of((quick_count(max(_BUNDLE_OVERSAMPLING * self.grid.size, _MIN_BUNDLE_NODES)),))
        growths = self.period * np.nan_to_num(self.exponents)
        coarse = grid if self.forcing_angles else self.grid
        found = dominant_bundles(
            coarse, self.stms(coarse), self.rho1, self.model.symplectic_form, growths[0] - growths[1], grid
        )
        if not found:
            raise ConvergenceError(
                f"the bundles of {self!r} are too weak to find, or have no consistent sign"
            )
        if abs(math.log(abs(found[0].multiplier)) / growths[0] - 1) > _MAX_BUNDLE_MISMATCH:
            raise ConvergenceError(
                f"the bundles of {self!r} turn too sharply to resolve on {grid.size} nodes"
            )
        return found

    @property
    def stability(self) -> float:
        """JPL's stability index: 1 for a stable torus, and NaN if its largest multiplier is unresolved."""
        return stability_index(self.multipliers[:1])

    @cached_property
    def extent(self) -> Extent:
        """The apsides, bounding box and amplitudes, nondimensional, which one integration gives together."""
        return measure_extent(self)

    @property
    def periapsis(self) -> float:
        """The least distance from the smaller body's centre over the whole torus, nondimensional."""
        return self.extent.periapsis

    @property
    def apoapsis(self) -> float:
        """The greatest distance from the smaller body's centre over the whole torus, nondimensional."""
        return self.extent.apoapsis

    @property
    def periapsis_km(self) -> float:
        """The least distance from the smaller body's centre over the whole torus, in km."""
        return self.periapsis * self.model.length_km

    @property
    def apoapsis_km(self) -> float:
        """The greatest distance from the smaller body's centre over the whole torus, in km."""
        return self.apoapsis * self.model.length_km

    @property
    def amplitudes(self) -> np.ndarray:
        """The mean radius in position that each angle sweeps out, from θ0 on, nondimensional (Lujan 2023)."""
        return self.extent.amplitudes

    @cached_property
    def fourier_amplitudes(self) -> np.ndarray:
        """The amplitudes of the fundamental oscillations of x, y and z, nondimensional.

        On a Lissajous orbit, those of x and z are the Ax and Az of its Lindstedt-Poincaré series (Canalias 2007).
        """
        return measure_fourier_amplitudes(self)

    @property
    def box(self) -> np.ndarray:
        """The length of the bounding box along each axis, nondimensional."""
        return self.extent.high - self.extent.low
