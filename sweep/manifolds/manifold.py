"""A manifold, as the states from which its arcs start."""

import math
from typing import Any

import numpy as np

from torusweep.errors import InputError, number, require_choice, whole_number
from torusweep.manifolds.arcs import Bounds, ManifoldArcs, scattered, shoot
from torusweep.manifolds.sections import Section
from torusweep.numerics.fourier import grid_of
from torusweep.orbits.orbit import Orbit
from torusweep.tori.analysis.normal import Bundle
from torusweep.tori.torus import Torus

KINDS, SIDES = ("unstable", "stable"), ("both", "towards", "away")
# In Hill radii: 25 km for the Moon.
_STEP_OFF = 4.08e-4


class Manifold:
    """The unstable or the stable manifold of an orbit or a torus.

    A point of it is a row (side, lap, angle). Its arc is the trajectory through u(angle) +
    side·ε·Λ^-lap·ψ(angle), where ψ is the bundle and Λ the larger multiplier's size, and it starts after that
    fraction of a period, when the offset has grown to the step-off ε. Side 1 heads towards the smaller body at
    phase zero. With a negative multiplier each side runs on into the other. An orbit has no angle.
    """

    def __init__(
        self, source: Orbit | Torus, kind: str = "unstable", step_off_km: float | None = None
    ) -> None:
        if not isinstance(source, Orbit | Torus):
            raise InputError(f"a manifold belongs to an orbit or a torus, not to {type(source).__name__}")
        self.source, self.model, self.kind = source, source.model, require_choice("kind", kind, KINDS)
        #: Time runs forwards on an unstable manifold, and backwards on a stable one.
        self.direction = 1 if self.kind == "unstable" else -1
        self.step_off = _STEP_OFF * self.model.hill_radius
        if step_off_km is not None:
            self.step_off = number("step_off_km", step_off_km, positive=True) / self.model.length_km
            if math.isnan(self.step_off):
                raise InputError("step_off_km needs a model with a length_km")
            if self.step_off > 0.1 * self.model.hill_radius:
                limit = 0.1 * self.model.hill_radius * self.model.length_km
                raise InputError(
                    f"step_off_km must be under {limit:.4g}, a tenth of the Hill radius, to be on the manifold"
                )
        #: The Jacobi constant that every start is given, to undo the error of a straight step.
        self.jacobi = source.jacobi
        if isinstance(source, Torus):
            bundle, self._grid, self._curve = source.bundles[self.kind == "stable"], source.grid, source.curve
        else:
            bundle, self._grid, self._curve = (
                _orbit_bundle(source, self.direction),
                grid_of((1,)),
                source.state[None],
            )
        self.multiplier, self._bundle_grid = bundle.multiplier**self.direction, bundle.grid
        centre = self.model.secondary.position
        positions = bundle.vectors[:, : len(centre)]
        inwards = float((positions @ (centre - self._curve[:, : len(centre)].mean(axis=0))).mean())
        self.vectors = bundle.vectors * math.copysign(
            1 / math.sqrt((positions**2).sum(axis=1).mean()), inwards
        )

    @property
    def dimension(self) -> int:
        """Of its cut with a section: 1 for an orbit, and 2 for a torus."""
        return 1 + isinstance(self.source, Torus)

    @property
    def leaving_time(self) -> float:
        """About how long an arc takes to get a Hill radius away."""
        return self.time_to(self.model.hill_radius)

    def time_to(self, distance: float) -> float:
        return self.source.period * math.log(distance / self.step_off) / math.log(abs(self.multiplier))

    def points(self, along: int, around: int = 1, side: str = "both") -> np.ndarray:
        """A regular grid, with `around` angles on a torus."""
        signs = {"both": (1, -1), "towards": (1,), "away": (-1,)}[require_choice("side", side, SIDES)]
        along, around = (
            whole_number("along", along),
            whole_number("around", around) if self.dimension > 1 else 1,
        )
        axes = (signs, np.arange(along) / along, 2 * np.pi * np.arange(around) / around)
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)

    def wrapped(self, points: np.ndarray) -> np.ndarray:
        """The same points, with laps from 0 to 1."""
        sides, laps, angles = points.T
        whole = np.floor(laps)
        turn = self.source.rho1 if isinstance(self.source, Torus) else 0.0
        flips = np.where((self.multiplier < 0) & (whole % 2 == 1), -1, 1)
        return np.column_stack(
            [sides * flips, laps - whole, (angles + self.direction * whole * turn) % (2 * np.pi)]
        )

    def phases(self, points: np.ndarray) -> np.ndarray:
        """The angles θ0 and θ1 on the source at which each arc steps off. An orbit's θ1 is NaN."""
        turn = self.source.rho1 if isinstance(self.source, Torus) else math.nan
        laps = self.direction * points[:, 1]
        return np.column_stack([2 * np.pi * laps, points[:, 2] + turn * laps]) % (2 * np.pi)

    def bases(self, points: np.ndarray) -> np.ndarray:
        """The states on the source from which they step off."""
        theta0, theta1 = self.phases(points).T
        return (
            self.source.states(theta0, theta1)
            if isinstance(self.source, Torus)
            else self.source.states(theta0 / (2 * np.pi))
        )

    def forcing_phases(self, points: np.ndarray) -> dict[str, Any]:
        """The flow's keywords at each step-off."""
        if not isinstance(self.source, Torus):
            return {}
        return self.source.forcing_phases(points[:, 2:], self.direction * points[:, 1] * self.source.period)

    def starts(self, points: np.ndarray, tangents: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The states that step off. With `tangents`, also their derivatives by lap and angle, but for any along
        the flow."""
        flow, (sides, laps, angles) = self.model.flow, points.T
        distinct, which = np.unique(angles, return_inverse=True)
        functions = [(self._grid, self._curve), (self._bundle_grid, self.vectors)]
        base, direction = (grid.evaluate(values, distinct[:, None])[which] for grid, values in functions)
        sizes = (sides * self.step_off * abs(self.multiplier) ** -laps)[:, None]
        columns = [-math.log(abs(self.multiplier)) * sizes * direction]
        if tangents and self.dimension > 1:
            along, turning = (g.evaluate(g.derivatives(v)[0], distinct[:, None])[which] for g, v in functions)
            columns.append(along + sizes * turning)
        stm = np.stack(columns, axis=-1) if tangents else False
        when = self.forcing_phases(points * [1, 0, 1])
        arcs = flow.propagate(
            base + sizes * direction, self.direction * laps * self.source.period, stm=stm, **when
        )
        if when:
            return arcs.states, arcs.stms
        values, gradients = flow.integral(arcs.states)
        return arcs.states - gradients * ((values - self.jacobi) / (gradients**2).sum(axis=1))[
            :, None
        ], arcs.stms

    def arcs(
        self,
        along: int = 100,
        around: int = 16,
        *,
        side: str = "both",
        duration: float | None = None,
        section: Section | None = None,
        cuts: int = 1,
        escape: float | None = None,
        velocity_error: float = 0.0,
        draws: int = 1,
        seed: int = 0,
    ) -> ManifoldArcs:
        """Follow a grid of arcs until the `cuts`-th crossing of a section, an impact, or an `escape` this far
        from the smaller body. `duration` is the longest time, by default enough for that many crossings. Each
        arc starts `draws` times, with each component of its velocity wrong by a relative `velocity_error`, one
        standard deviation."""
        points, errors = scattered(
            self.points(along, around, side), self.model.size // 2, velocity_error, draws, seed
        )
        return shoot(self, points, Bounds.checked(self, section, cuts, duration, escape), errors=errors)

    def __repr__(self) -> str:
        return f"<{self.kind} manifold of {self.source!r}>"


def _orbit_bundle(orbit: Orbit, direction: int) -> Bundle:
    """Each direction is the dominant one of the flow its own way, where it is well conditioned."""
    if orbit.closure > 1e-6:
        raise InputError(
            f"{orbit!r} is not periodic enough to have manifolds: it closes to {orbit.closure:.0e}"
        )
    if orbit.stability < 1 + 1e-6 or orbit.multipliers[0].imag:
        raise InputError(f"{orbit!r} has no real unstable multiplier, and so no such manifold")
    values, vectors = np.linalg.eig(
        orbit.model.flow.propagate(orbit.state, direction * orbit.period, stm=True).stms
    )
    largest = np.abs(values).argmax()
    return Bundle(grid_of((1,)), vectors[:, largest].real[None], float(values[largest].real) ** direction)
