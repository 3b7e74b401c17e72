"""A torus as a surface in state space: its curves, its frequencies, and the states at any angles."""

import math
from functools import cached_property, partial
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import InputError
from torusweep.models.model import ForcingPhases, Model
from torusweep.numerics.fourier import Grid, grid_of
from torusweep.orbits.symmetry import Signs
from torusweep.tori.forcing_angles import FREE, ForcingAngles, forcing_phases, segment_times
from torusweep.tori.invariance import invariance_error
from torusweep.tori.symmetry import reduced_grid, reversor_of

#: Where the error of a bare curve is probed, in half cells from each node: evenly, and never on a node or a midpoint.
_ERROR_PROBES = (0.25, 0.75, 1.25, 1.75)
#: The tolerances of states and of transition matrices for stability, which needs fewer digits than the curve.
_STATE_TOLERANCE = 1e-11
_STM_TOLERANCE = 1e-9
#: A trajectory's size is only a scale, so few samples of a period will do.
_SIZE_SAMPLES = 16
#: A point this close before a joint, in segments, is taken from the next curve: it is there but for rounding.
_JOINT_ROUNDING = 1e-12


class TorusGeometry:
    """The part of a `Torus` that needs no analysis. That class documents the constructor."""

    def __init__(
        self,
        model: Model,
        curves: ArrayLike,
        period: float,
        rho: ArrayLike,
        error: float | None = None,
        clock: ForcingAngles = (),
        *,
        forcing_angles: ForcingAngles = (),
        reversor: Signs | Literal["detect"] | None = "detect",
        trajectory_size: float | None = None,
    ) -> None:
        if clock and forcing_angles:
            raise InputError("clock is another name for forcing_angles; give only one of them")
        self.model = model
        self.period = float(period)
        self.rho = np.array(rho, float).ravel()
        self.forcing_angles = tuple(forcing_angles or clock)
        array = np.array(curves, float)
        _check_shape(array.shape, len(self.rho), model)
        if not 0 < self.period < math.inf:
            raise InputError(f"a torus's period must be positive, not {period!r}")
        _check_forcing_angles(self.forcing_angles, model)
        self.grid = grid_of(array.shape[1:-1])
        self.curves = array.reshape(len(array), self.grid.size, -1)
        self._error = error
        self._reversor = reversor
        self._trajectory_size = trajectory_size

    def copy(
        self, *, segments: int | None = None, error: float | None = None, trajectory_size: float | None = None
    ) -> Self:
        """Copy the torus and its symmetry, but nothing else that was measured on it.

        Parameters
        ----------
        segments : int, optional
            1 keeps only the invariant curve. By default all the `curves` are kept.
        error, trajectory_size : float, optional
            The copy's, nondimensional, if they are known. Otherwise they are measured on first use.

        Returns
        -------
        Torus
            The copy.
        """
        if segments not in (None, 1, self.segments):
            raise InputError(f"a copy keeps one curve or all {self.segments}, not {segments!r}")
        curves = self.curves[:segments]
        return type(self)(
            self.model,
            curves.reshape(len(curves), *self.grid.shape, -1),
            self.period,
            self.rho,
            error,
            forcing_angles=self.forcing_angles,
            reversor=self._reversor,
            trajectory_size=trajectory_size,
        )

    @property
    def clock(self) -> ForcingAngles:
        """Another name for `forcing_angles`, and that of their column in a catalog."""
        return self.forcing_angles

    @property
    def curve(self) -> np.ndarray:
        """The invariant curve, as nondimensional states of shape (nodes, states)."""
        return self.curves[0]

    @property
    def segments(self) -> int:
        """The number of shooting segments, each of which starts on one of the `curves`."""
        return len(self.curves)

    @property
    def rho1(self) -> float:
        """The first rotation angle, in radians."""
        return float(self.rho[0])

    @property
    def frequencies(self) -> np.ndarray:
        """The frequencies ω0, ω1, ..., in radians per nondimensional unit of time."""
        return np.array([2 * math.pi, *self.rho.tolist()]) / self.period

    @property
    def omega0(self) -> float:
        """The frequency along the flow, 2π/period, nondimensional."""
        return 2 * math.pi / self.period

    @property
    def omega1(self) -> float:
        """The frequency round the invariant curve, rho1/period, nondimensional."""
        return self.rho1 / self.period

    @cached_property
    def jacobi(self) -> float:
        """The Jacobi constant, as a mean over the nodes. A forced torus gives that of the unforced model."""
        return float(self.model.jacobi(self.curve).mean())

    @property
    def error(self) -> float:
        """The largest invariance defect between the nodes, in the max norm of nondimensional states.

        A torus from a solver or a catalog has the error that the solver measured. That is one probe in each cell of
        the solver's grid, midway between the collocation points, which are the nodes less rho/2. A torus built
        from bare curves has no known collocation points, so it is probed four times in each cell, on first use.
        The two figures differ a little for the same curve.
        """
        if self._error is None:
            self._error = max(
                invariance_error(
                    self.model, self.forcing_angles, self.grid, self.curves, self.period, self.rho, offset
                )
                for offset in np.outer(_ERROR_PROBES, self.grid.midpoints)
            )
        return self._error

    @property
    def known_error(self) -> float | None:
        """The `error` if it was given or has been measured, and otherwise None. This integrates nothing."""
        return self._error

    @property
    def reversor(self) -> Signs | None:
        """The signs of the reflection S with u(-θ) = S u(θ), or None if there is none."""
        if self._reversor == "detect":
            self._reversor = reversor_of(self.model, self.grid, self.curve)
        return self._reversor

    @property
    def trajectory_size(self) -> float:
        """The root-mean-square size of a trajectory over one period, nondimensional.

        It is only a scale, so the tori of a branch share that of the branch's start.
        """
        if self._trajectory_size is None:
            angles = np.zeros((_SIZE_SAMPLES, len(self.rho)))
            self._trajectory_size = size_of(self.flowed(angles, np.arange(_SIZE_SAMPLES) / _SIZE_SAMPLES))
        return self._trajectory_size

    def forcing_phases(self, angles: np.ndarray, times: ArrayLike = 0.0) -> ForcingPhases:
        """Give the phases of the forcing along trajectories that leave the invariant curve.

        Parameters
        ----------
        angles : ndarray of shape (points, axes)
            Where they leave it: θ1, ..., in radians.
        times : array_like, default 0.0
            The time since then, nondimensional.

        Returns
        -------
        ForcingPhases
            Keywords for the model's flow. There are none in an unforced model.
        """
        return forcing_phases(self.model, self.forcing_angles, angles, times)

    def stms(self, grid: Grid) -> np.ndarray:
        """Compute the state transition matrix over the whole period, from each node of a grid.

        Parameters
        ----------
        grid : Grid
            The angles on the invariant curve, such as the torus's own `grid`. A symmetric torus integrates half
            of them and interpolates, so its matrices are as accurate as this grid resolves them.

        Returns
        -------
        ndarray of shape (nodes, states, states)
            The matrices, nondimensional.
        """
        curves = [self.grid.resample(curve, grid.shape) for curve in self.curves]
        propagate = partial(
            self.model.flow.propagate, stm=True, tolerance=_STATE_TOLERANCE, stm_tolerance=_STM_TOLERANCE
        )
        if self.reversor and self.segments == 1 and not self.forcing_angles:
            reduced = reduced_grid(grid, self.reversor)
            own = propagate(grid.shift(curves[0], -self.rho / 2)[reduced.nodes], self.period).stms
            mirrored = reduced.reflected_inverses(own, self.model.symplectic_form) * reduced.signs
            return grid.shift(reduced.expand(own, mirrored), self.rho / 2)
        forcing = self.forcing_phases(grid.angles, segment_times(self.period, self.segments))
        whole, *later = propagate(curves, self.period / self.segments, **forcing).stms
        for stm in later:
            whole = stm @ whole
        return whole

    def shooting_points(self, grid: Grid, nodes: np.ndarray, parts: int) -> np.ndarray:
        """Follow trajectories from the collocation points to the joints of equal parts of the period.

        Parameters
        ----------
        grid : Grid
            The collocation points are its angles less rho/2.
        nodes : ndarray of int
            The indices of the points to follow.
        parts : int
            The number of parts.

        Returns
        -------
        ndarray of shape (parts - 1, nodes, states)
            The states at the joints, nondimensional.
        """
        shift = -self.rho / 2
        span = self.period / self.segments
        # Each joint lies `remainders / parts` of the way along one of the torus's own segments.
        segments, remainders = np.divmod(np.arange(1, parts) * self.segments, parts)
        points = np.empty((parts - 1, len(nodes), self.curves.shape[-1]))
        for segment in set(segments.tolist()):
            starts = self.grid.resample(self.grid.shift(self.curves[segment], shift), grid.shape)[nodes]
            points[segments == segment] = starts
            later = (segments == segment) & (remainders > 0)
            if not later.any():
                continue
            forcing: ForcingPhases = {}
            if self.forcing_angles:
                forcing = self.forcing_phases(grid.angles[nodes] + shift, segment * span)
            last = remainders[later][-1]
            arcs = self.model.flow.propagate(
                starts, span * last / parts, fractions=remainders[later] / last, **forcing
            )
            points[later] = arcs.sampled_states.swapaxes(0, 1)
        return points

    def flowed(self, angles: np.ndarray, fractions: ArrayLike) -> np.ndarray:
        """Follow points of the invariant curve for part of a period.

        Parameters
        ----------
        angles : ndarray of shape (points, axes)
            The points' angles θ1, ..., in radians.
        fractions : array_like
            The share of the period, from 0 to 1: one for all, or one for each point.

        Returns
        -------
        ndarray of shape (points, states)
            The states reached, nondimensional.
        """
        parts = np.broadcast_to(np.asarray(fractions) * self.segments, len(angles))
        segment = np.minimum((parts + _JOINT_ROUNDING).astype(int), self.segments - 1)
        starts = np.empty((len(angles), self.curves.shape[-1]))
        for index in np.unique(segment):
            starts[segment == index] = self.grid.evaluate(self.curves[index], angles[segment == index])
        span = self.period / self.segments
        forcing = self.forcing_phases(angles, segment * span)
        return self.model.flow.propagate(starts, (parts - segment) * span, **forcing).states

    def states(self, *angles: ArrayLike) -> np.ndarray:
        """Compute the states at any angles, which the flow advances uniformly at the `frequencies`.

        Parameters
        ----------
        *angles : array_like
            θ0, θ1, ..., in radians: one for each frequency. They are broadcast together.

        Returns
        -------
        ndarray
            Nondimensional states, along one more axis than the angles have.

        Raises
        ------
        InputError
            If the number of angles is not the torus's dimension.
        """
        if len(angles) != 1 + len(self.rho):
            raise InputError(f"this torus has {1 + len(self.rho)} angles, not {len(angles)}")
        table = np.stack(np.broadcast_arrays(*angles), axis=-1)
        rows = table.reshape(-1, len(angles))
        fractions = rows[:, 0] / (2 * math.pi) % 1
        states = self.flowed(rows[:, 1:] - np.outer(fractions, self.rho), fractions)
        return states.reshape(*table.shape[:-1], self.model.size)

    def surface(self, along: int = 64, around: int = 32) -> np.ndarray:
        """Compute the states on a regular grid of θ0 and θ1, with any further angle zero.

        Parameters
        ----------
        along : int, default 64
            The number of intervals in θ0. Both 0 and 2π are included.
        around : int, default 32
            The number of values of θ1, from 0 and short of 2π.

        Returns
        -------
        ndarray of shape (along + 1, around, states)
            Nondimensional states.
        """
        theta0 = np.linspace(0, 2 * math.pi, along + 1)[:, None]
        theta1 = 2 * math.pi * np.arange(around) / around
        return self.states(theta0, theta1, *np.zeros(len(self.rho) - 1))

    def __repr__(self) -> str:
        frequencies = ", ".join(f"omega{k} {value:.9g}" for k, value in enumerate(self.frequencies))
        nodes = "×".join(map(str, self.grid.shape))
        return f"<torus: {frequencies}, jacobi {self.jacobi:.9g}, {nodes} nodes, error {self.error:.1e}>"


def size_of(states: np.ndarray) -> float:
    """The root-mean-square distance of states from their mean."""
    return float(np.sqrt(states.var(axis=0).sum()))


def _check_shape(shape: tuple[int, ...], axes: int, model: Model) -> None:
    if len(shape) != axes + 2 or shape[-1] != model.flow.size:
        raise InputError(f"curves of shape {shape} are not (segments, nodes..., {model.flow.size})")
    if not all(n % 2 for n in shape[1:-1]):
        raise InputError(f"a torus needs an odd number of nodes on each angle, not {shape[1:-1]}")


def _check_forcing_angles(forcing_angles: ForcingAngles, model: Model) -> None:
    named = sorted(name for name in forcing_angles if name != FREE)
    if named != sorted(each.name for each in model.forcing):
        raise InputError(
            f"a torus of {model!r} has one angle for each forcing, and not the forcing angles {forcing_angles!r}"
        )
