"""A manifold, as the states from which its arcs start."""

import math
from copy import copy
from typing import Self, get_args

import numpy as np

from torusweep.errors import InputError, number, require_choice, whole_number
from torusweep.manifolds.arcs import Bounds, ManifoldArcs, scattered, shoot
from torusweep.manifolds.options import ALONG, AROUND, SIDE_SIGNS, ManifoldKind, ManifoldSide
from torusweep.manifolds.sections import Section
from torusweep.models.model import ForcingPhases, Model
from torusweep.numerics.fourier import grid_of
from torusweep.orbits.correction import at_energy
from torusweep.orbits.orbit import Orbit
from torusweep.tori.analysis.normal import Bundle
from torusweep.tori.torus import Torus

#: The default step-off, in Hill radii. It is 25 km for the Moon.
_STEP_OFF = 4.08e-4
#: In Hill radii. A longer straight step does not stay on the manifold.
_MAX_STEP_OFF = 0.1
#: An orbit that closes worse than this has no reliable monodromy matrix.
_MAX_CLOSURE = 1e-6
#: A stability index below this cannot be told from that of the trivial multipliers, which is 1.
_MIN_STABILITY_INDEX = 1 + 1e-6


class Manifold:
    """The unstable or the stable manifold of an orbit or a torus.

    Parameters
    ----------
    source : Orbit or Torus
        An unstable periodic orbit, or a hyperbolic 2-D torus.
    kind : {"unstable", "stable"}, default "unstable"
        Whether its arcs leave the source or approach it.
    step_off_km : float, optional
        How far from the source the arcs start at phase zero, in km. By default it is 4.08e-4 Hill radii, which is
        25 km for the Moon.

    Attributes
    ----------
    source : Orbit or Torus
        The orbit or torus.
    model : Model
        The source's model.
    kind : str
        "unstable" or "stable".
    direction : int
        The direction of time along the arcs: 1 on an unstable manifold, and -1 on a stable one.
    step_off : float
        The step-off ε, nondimensional.
    jacobi : float
        The Jacobi constant that every start is given, to undo the error of a straight step.
    multiplier : float
        The factor Λ by which an offset grows in one period, in that direction of time.
    vectors : ndarray of shape (nodes, size)
        The eigenvectors ψ at phase zero, scaled so that their positions have a root mean square of one.

    Raises
    ------
    InputError
        If the source has no such manifold, or the step-off is over a tenth of the Hill radius.

    Notes
    -----
    A point of the manifold is a row (side, phase, angle). The phase is along the orbit, as a fraction of a period.
    The point's arc is the trajectory through u(angle) + side·ε·|Λ|^-phase·ψ(angle), where u is the orbit's state or
    the torus's invariant curve. It starts after that fraction of a period, when the offset has grown to ε.

    Side 1 heads towards the smaller body at phase zero, and side -1 away. With a negative multiplier, each side runs
    on into the other. An orbit has no angle.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.CR3BP.named("earth-moon")
    >>> orbit = ts.family(model, "lyapunov", point=1, max_members=40).at(jacobi=3.15)[0]
    >>> manifold = ts.Manifold(orbit, "unstable", step_off_km=25)
    >>> arcs = manifold.arcs(20, side="towards", section=ts.Section.periapsis(model.secondary), cuts=3)
    >>> arcs.crossings.shape
    (20, 3, 6)
    >>> sorted(set(arcs.fates.tolist()))
    ['impact', 'section', 'time']
    """

    def __init__(
        self, source: Orbit | Torus, kind: ManifoldKind = "unstable", step_off_km: float | None = None
    ) -> None:
        if not isinstance(source, Orbit | Torus):
            raise InputError(f"a manifold belongs to an orbit or a torus, not to {type(source).__name__}")
        self.source = source
        self.model = source.model
        is_unstable = require_choice("kind", kind, get_args(ManifoldKind)) == "unstable"
        self.kind: ManifoldKind = "unstable" if is_unstable else "stable"
        self.direction = 1 if is_unstable else -1
        self.step_off = _step_off(self.model, step_off_km)
        self.jacobi = source.jacobi
        if isinstance(source, Torus):
            unstable, stable = source.bundles
            bundle = unstable if is_unstable else stable
            self._grid = source.grid
            self._curve = source.curve
        else:
            bundle = _orbit_bundle(source, self.direction)
            self._grid = grid_of((1,))
            self._curve = source.state[None]
        self.multiplier = bundle.multiplier**self.direction
        self._bundle_grid = bundle.grid

        centre = self.model.secondary.position
        positions = bundle.vectors[:, : len(centre)]
        to_centre = centre - self._curve[:, : len(centre)].mean(axis=0)
        inwards = float((positions @ to_centre).mean())
        size = math.sqrt((positions**2).sum(axis=1).mean())
        self.vectors = bundle.vectors * math.copysign(1 / size, inwards)

    @property
    def dimension(self) -> int:
        """The dimension of the manifold's cut with a section: 1 for an orbit, and 2 for a torus."""
        return 2 if isinstance(self.source, Torus) else 1

    @property
    def leaving_time(self) -> float:
        """About how long an arc takes to get a Hill radius from the source, nondimensional."""
        return self.time_to(self.model.hill_radius)

    def time_to(self, distance: float) -> float:
        """Estimate from the multiplier how long an arc takes to get a distance from the source.

        Parameters
        ----------
        distance : float
            The distance, nondimensional.

        Returns
        -------
        float
            The nondimensional time from the step-off. It is negative for a distance under the step-off.
        """
        return self.source.period * math.log(distance / self.step_off) / math.log(abs(self.multiplier))

    def with_jacobi(self, jacobi: float) -> Self:
        """Copy the manifold, with its starts moved to a slightly different Jacobi constant.

        Parameters
        ----------
        jacobi : float
            The Jacobi constant of the copy's starts. The source stays as it is.

        Returns
        -------
        Manifold
        """
        manifold = copy(self)
        manifold.jacobi = jacobi
        return manifold

    def at_energy(self, jacobi: float) -> "Manifold":
        """Find the same manifold of a neighbouring orbit of the family, with the same step-off and sides.

        Parameters
        ----------
        jacobi : float
            The neighbour's Jacobi constant.

        Returns
        -------
        Manifold

        Raises
        ------
        InputError
            If the source is a torus, or the neighbour has no such manifold.
        ConvergenceError
            If there is no such neighbour.
        """
        if not isinstance(self.source, Orbit):
            raise InputError("only the manifold of an orbit can be moved to another energy")
        neighbour = Manifold(at_energy(self.source, jacobi), self.kind)
        neighbour._match(self, jacobi)
        return neighbour

    def _match(self, other: "Manifold", jacobi: float) -> None:
        """Take the step-off and the orientation of another manifold, and start at exactly this Jacobi constant."""
        self.step_off = other.step_off
        self.jacobi = jacobi
        self.vectors *= np.sign((self.vectors * other.vectors).sum())

    def points(self, along: int, around: int = 1, side: ManifoldSide = "both") -> np.ndarray:
        """Make a regular grid of points on the manifold.

        Parameters
        ----------
        along : int
            The number of phases along the orbit.
        around : int, default 1
            The number of angles round a torus. An orbit ignores it.
        side : {"both", "towards", "away"}, default "both"
            The half of the manifold that heads towards the smaller body at phase zero, the other, or both.

        Returns
        -------
        ndarray of shape (n, 3)
            Rows of side, phase and angle.
        """
        chosen = require_choice("side", side, get_args(ManifoldSide))
        signs = list(SIDE_SIGNS.values()) if chosen == "both" else [SIDE_SIGNS[chosen]]
        along = whole_number("along", along)
        around = whole_number("around", around) if self.dimension > 1 else 1
        axes = (signs, np.arange(along) / along, 2 * np.pi * np.arange(around) / around)
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)

    def wrapped(self, points: np.ndarray) -> np.ndarray:
        """Name the same arcs by points whose phases are from 0 to 1.

        Parameters
        ----------
        points : ndarray of shape (n, 3)
            Rows of side, phase and angle.

        Returns
        -------
        ndarray of shape (n, 3)
            Each whole period turns the angle by the rotation angle, and with a negative multiplier changes the side.
        """
        sides, orbit_phases, angles = points.T
        periods = np.floor(orbit_phases)
        rotation = self.source.rho1 if isinstance(self.source, Torus) else 0.0
        flips = np.where((self.multiplier < 0) & (periods % 2 == 1), -1, 1)
        angles = (angles + self.direction * periods * rotation) % (2 * np.pi)
        return np.column_stack([sides * flips, orbit_phases - periods, angles])

    def phases(self, points: np.ndarray) -> np.ndarray:
        """Find the angles on the source at which arcs step off.

        Parameters
        ----------
        points : ndarray of shape (n, 3)
            Rows of side, phase and angle.

        Returns
        -------
        ndarray of shape (n, 2)
            θ0 and θ1, in radians. An orbit's θ1 is NaN.
        """
        rotation = self.source.rho1 if isinstance(self.source, Torus) else math.nan
        periods = self.direction * points[:, 1]
        return np.column_stack([2 * np.pi * periods, points[:, 2] + rotation * periods]) % (2 * np.pi)

    def bases(self, points: np.ndarray) -> np.ndarray:
        """Find the states on the source from which arcs step off.

        Parameters
        ----------
        points : ndarray of shape (n, 3)
            Rows of side, phase and angle.

        Returns
        -------
        ndarray of shape (n, size)
            The nondimensional states.
        """
        theta0, theta1 = self.phases(points).T
        if isinstance(self.source, Torus):
            return self.source.states(theta0, theta1)
        return self.source.states(theta0 / (2 * np.pi))

    def forcing_phases(self, points: np.ndarray) -> ForcingPhases:
        """Find where the model's forcing stands at each step-off.

        Parameters
        ----------
        points : ndarray of shape (n, 3)
            Rows of side, phase and angle.

        Returns
        -------
        dict
            Keywords for the model's flow. There are none if the model has no forcing.
        """
        if not isinstance(self.source, Torus):
            return {}
        return self.source.forcing_phases(points[:, 2:], self.direction * points[:, 1] * self.source.period)

    def starts(self, points: np.ndarray, *, tangents: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Compute the states at which arcs start, one step-off from the source.

        Parameters
        ----------
        points : ndarray of shape (n, 3)
            Rows of side, phase and angle.
        tangents : bool, default False
            Whether to find the states' derivatives too.

        Returns
        -------
        states : ndarray of shape (n, size)
            The nondimensional states.
        derivatives : ndarray of shape (n, size, dimension)
            With `tangents`, their derivatives by the phase and the angle, less any part along the flow.
        """
        flow = self.model.flow
        sides, orbit_phases, angles = points.T
        distinct, which = np.unique(angles, return_inverse=True)
        series = [(self._grid, self._curve), (self._bundle_grid, self.vectors)]
        base, direction = (grid.evaluate(values, distinct[:, None])[which] for grid, values in series)
        sizes = (sides * self.step_off * abs(self.multiplier) ** -orbit_phases)[:, None]
        columns = [-math.log(abs(self.multiplier)) * sizes * direction]
        if tangents and self.dimension > 1:
            base_slope, direction_slope = (
                grid.evaluate(grid.derivatives(values)[0], distinct[:, None])[which]
                for grid, values in series
            )
            columns.append(base_slope + sizes * direction_slope)
        forcing = self.forcing_phases(points * [1, 0, 1])
        flown = flow.propagate(
            base + sizes * direction,
            self.direction * orbit_phases * self.source.period,
            stm=np.stack(columns, axis=-1) if tangents else False,
            **forcing,
        )
        if forcing:  # a forced model has no Jacobi constant to restore
            return flown.states, flown.stms
        values, gradients = flow.integral(flown.states)
        newton_steps = (values - self.jacobi) / (gradients**2).sum(axis=1)
        return flown.states - gradients * newton_steps[:, None], flown.stms

    def arcs(
        self,
        along: int = ALONG,
        around: int = AROUND,
        *,
        side: ManifoldSide = "both",
        duration: float | None = None,
        section: Section | None = None,
        cuts: int = 1,
        escape: float | None = None,
        velocity_error: float = 0.0,
        draws: int = 1,
        seed: int = 0,
    ) -> ManifoldArcs:
        """Follow a grid of arcs to a section, an impact, an escape or a time limit.

        Parameters
        ----------
        along : int, default 100
            The number of phases along the orbit, on each side.
        around : int, default 16
            The number of angles round a torus. An orbit ignores it.
        side : {"both", "towards", "away"}, default "both"
            The half of the manifold that heads towards the smaller body at phase zero, the other, or both.
        duration : float, optional
            The longest time, nondimensional. By default it is enough for `cuts` crossings.
        section : Section, optional
            The section whose crossings are recorded.
        cuts : int, default 1
            The number of crossings after which an arc ends.
        escape : float, optional
            The nondimensional distance from the smaller body at which an arc ends.
        velocity_error : float, default 0.0
            The relative standard deviation of a random error in each component of the starting velocity.
        draws : int, default 1
            How many times each arc is started, with errors of its own.
        seed : int, default 0
            The seed of those errors.

        Returns
        -------
        ManifoldArcs
        """
        grid = self.points(along, around, side)
        points, errors = scattered(grid, self.model.size // 2, velocity_error, draws, seed)
        return shoot(self, points, Bounds.checked(self, section, cuts, duration, escape), errors=errors)

    def __repr__(self) -> str:
        return f"<{self.kind} manifold of {self.source!r}>"


def _step_off(model: Model, step_off_km: float | None) -> float:
    """Check a user's step-off and make it nondimensional, or give the default."""
    if step_off_km is None:
        return _STEP_OFF * model.hill_radius
    step_off = number("step_off_km", step_off_km, positive=True) / model.length_km
    if not model.has_length:
        raise InputError("step_off_km needs a model with a length_km")
    limit = _MAX_STEP_OFF * model.hill_radius
    if step_off > limit:
        raise InputError(
            f"step_off_km must be under {limit * model.length_km:.4g}, a tenth of the Hill radius, "
            "to be on the manifold"
        )
    return step_off


def _orbit_bundle(orbit: Orbit, direction: int) -> Bundle:
    """Find an orbit's eigenvector as the dominant one in that direction of time, where it is well conditioned."""
    if orbit.closure > _MAX_CLOSURE:
        raise InputError(
            f"{orbit!r} is not periodic enough to have manifolds: it closes to {orbit.closure:.0e}"
        )
    if orbit.stability < _MIN_STABILITY_INDEX or orbit.multipliers[0].imag:
        raise InputError(f"{orbit!r} has no real unstable multiplier, and so no such manifold")
    monodromy = orbit.model.flow.propagate(orbit.state, direction * orbit.period, stm=True).stms
    values, vectors = np.linalg.eig(monodromy)
    largest = np.abs(values).argmax()
    return Bundle(grid_of((1,)), vectors[:, largest].real[None], float(values[largest].real) ** direction)
