"""A periodic orbit, and what is measured on it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import InputError, number
from torusweep.kernels import events
from torusweep.models.contact import touches
from torusweep.models.model import Body, Model
from torusweep.orbits.floquet import CentreMode, centre_modes, normal_block, normal_modes, stability_index
from torusweep.orbits.shooting_mesh import ShootingMesh

# A state on a mirror is preferred while it closes this well, and any state on a mirror while it closes nearly so.
_CLOSES_WELL, _CLOSES = 2e-10, 1e-9
# The integrator's usual limit on steps, and further ones for each unit of time, of which a smooth orbit uses three.
_STEPS, _STEPS_PER_TIME = 100_000, 20


class Orbit:
    """The orbit that returns to `state` after `period`. Its properties are computed on first use."""

    def __init__(self, model: Model, state: ArrayLike, period: float, family: str = "") -> None:
        if model.forcing:
            raise InputError(
                "a forced model has no families of orbits; find one in model.unforced, and carry it over"
            )
        start = np.array(state, float)
        if start.shape != (model.flow.size,) or not np.isfinite(start).all():
            raise InputError(f"an orbit's state is {model.flow.size} finite numbers, not {state!r}")
        self._hold(ShootingMesh(model, number("period", period, positive=True), start[None]), family)

    @classmethod
    def from_mesh(cls, mesh: ShootingMesh, family: str = "") -> Self:
        orbit = cls.__new__(cls)
        orbit._hold(mesh, family)
        return orbit

    @classmethod
    def of_loop(cls, mesh: ShootingMesh, family: str = "") -> Self:
        """The former name of `from_mesh`."""
        return cls.from_mesh(mesh, family)

    @property
    def loop(self) -> ShootingMesh:
        """The former name of `mesh`."""
        return self.mesh

    def _hold(self, mesh: ShootingMesh, family: str) -> None:
        self.mesh, self.model, self.period, self.family = mesh, mesh.model, mesh.period, family
        #: False where the corrector has seen that it keeps well away from the bodies.
        self.passes_close = True
        self._distances: dict[str, tuple[float, float]] = {}

    @cached_property
    def _start(self) -> tuple[float, np.ndarray, float]:
        """The fraction of the loop at which `state` lies, the state, and its closure."""
        crossings, best, least = self.mesh.crossings(), None, math.inf
        rounds = (
            ([0.0], _CLOSES_WELL),
            ([f for f in crossings if f], _CLOSES),
            (self.mesh.fractions.tolist(), 0.0),
        )
        for fractions, enough in rounds if self.mesh.quarter else rounds[:1]:
            if fractions:
                states = self.mesh.at(fractions)
                for state, fraction in zip(states, fractions, strict=True):
                    state[~crossings.get(fraction, np.ones(len(state), bool))] = 0.0
                closures, worse = _closures(self.model, states, self.period)
                if best is None or worse.min() < least / 2:
                    pick, least = worse.argmin(), worse.min()
                    best = fractions[pick], states[pick], float(closures[pick])
            if least <= enough:
                break
        assert best
        return best

    @property
    def state(self) -> np.ndarray:
        """Where the family's orbits start, unless that is a pass so close that another point closes better."""
        return self._start[1] if self.mesh.quarter else self.mesh.nodes[0]

    @property
    def closure(self) -> float:
        """How far from `state`, in the max norm, one period's integration ends."""
        return self._start[2]

    @property
    def omega0(self) -> float:
        return 2 * math.pi / self.period

    @cached_property
    def jacobi(self) -> float:
        return float(self.model.jacobi(self.mesh.nodes[0]))

    @cached_property
    def monodromy(self) -> np.ndarray:
        """The state transition matrix over one period from `state`."""
        return self.model.flow.propagate(
            self.state, self.period, stm=True, max_steps=_most_steps(self.period)
        ).stms

    @cached_property
    def _at_a_node(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Multipliers are best taken far from any close pass."""
        matrix = np.linalg.multi_dot([*self.mesh.segments.stms[::-1], np.eye(self.model.flow.size)])
        return matrix, self.model.flow.field(self.mesh.nodes[0]), self.model.symplectic_form

    @cached_property
    def multipliers(self) -> np.ndarray:
        """The eigenvalues of the monodromy matrix, largest first, without the two that are always one."""
        return normal_modes(*self._at_a_node)[0]

    @cached_property
    def broucke(self) -> tuple[float, float]:
        """α and β of the multipliers' polynomial, λ⁴ + αλ³ + βλ² + αλ + 1 (Broucke 1969)."""
        block = normal_block(*self._at_a_node)[0]
        alpha = -float(np.trace(block))
        return alpha, (alpha**2 - float(np.trace(block @ block))) / 2

    @property
    def stability(self) -> float:
        """JPL's stability index: 1 for a stable orbit."""
        return stability_index(self.multipliers)

    @property
    def time_constant(self) -> float:
        """The time in which the unstable mode grows by a factor e; infinite for a stable orbit."""
        growth = math.acosh(self.stability)
        return self.period / growth if growth > 1e-6 else math.inf

    @cached_property
    def centre_modes(self) -> list[CentreMode]:
        """The modes from which families of tori start, by rising rotation angle `rho`."""
        return centre_modes(self.monodromy, self.model.flow.field(self.state), self.model.symplectic_form)

    def distance_range(self, body: Body) -> tuple[float, float]:
        """The least and the greatest distance from the centre of one of the model's bodies."""
        if body.name not in self._distances:
            mesh, apsis = self.mesh, [events.apsis(body.position)]
            hits = self.model.flow.propagate(
                mesh.nodes,
                mesh.spans * self.period,
                events=apsis,
                tolerance=1e-13,
                max_steps=_most_steps(self.period),
            ).hits
            positions = np.vstack([mesh.nodes, hits.states])[:, : len(body.position)]
            distances = np.linalg.norm(positions - body.position, axis=1)
            self._distances[body.name] = float(distances.min()), float(distances.max())
        return self._distances[body.name]

    @property
    def impacts(self) -> bool:
        """Whether it passes under the surface of a body whose size is known."""
        return any(map(self.hits, self.model.bodies))

    def hits(self, body: Body) -> bool:
        """Whether it passes under the surface of this body: its sphere, its ellipsoid or its mesh."""
        nearest = self.distance_range(body)[0]
        if not body.axes_km:
            return nearest * self.model.length_km < body.radius_km
        surface = self.model.surface(body)
        if nearest > surface.outer_radius:
            return False
        return nearest < surface.inner_radius or touches(
            self.model, body, self.mesh.nodes, self.mesh.spans * self.period
        )

    @property
    def periapsis(self) -> float:
        return self.distance_range(self.model.secondary)[0]

    @property
    def apoapsis(self) -> float:
        return self.distance_range(self.model.secondary)[1]

    @property
    def periapsis_km(self) -> float:
        return self.periapsis * self.model.length_km

    @property
    def apoapsis_km(self) -> float:
        return self.apoapsis * self.model.length_km

    def states(self, fractions: ArrayLike) -> np.ndarray:
        """The states at these fractions of the period after `state`."""
        return self.mesh.at(np.add(fractions, self._start[0] if self.mesh.quarter else 0.0))

    def trajectory(self, samples: int = 200) -> np.ndarray:
        """States at `samples + 1` equal times, from 0 to the period."""
        return self.states(np.linspace(0, 1, samples + 1))

    def __repr__(self) -> str:
        return f"<{self.family or 'periodic'} orbit: period {self.period:.9g}, jacobi {self.jacobi:.9g}>"


def _most_steps(periods: float | np.ndarray) -> int:
    """A limit that lets a very long orbit finish, such as L4's slow libration at a tiny mass ratio."""
    return _STEPS + int(_STEPS_PER_TIME * np.max(periods))


def _closures(model: Model, states: np.ndarray, periods: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each state's closure, and the worse of that and its twin's.

    A sensitive start may close by luck, but its twin a rounding error away will not.
    """
    twins = np.array([states, states * (1 + 2 * math.ulp(1.0))])
    gaps = np.abs(model.flow.propagate(twins, periods, max_steps=_most_steps(periods)).states - twins).max(
        axis=2
    )
    closures = np.nan_to_num(gaps, nan=np.inf)
    return closures[0], closures.max(axis=0)


def find_states(orbits: Sequence[Orbit]) -> None:
    """The `state` and `closure` of orbits of one family, together, wherever the usual start closes well."""
    if not orbits:
        return
    flow, periods = orbits[0].model.flow, np.array([orbit.period for orbit in orbits])
    firsts = np.array([orbit.mesh.fractions[0] for orbit in orbits])
    states = flow.propagate([orbit.mesh.nodes[0] for orbit in orbits], -firsts * periods).states
    states = np.where(orbits[0].mesh.crossings().get(0.0, True), states, 0.0)
    closures, worse = _closures(orbits[0].model, states, periods)
    for orbit, state, closure, doubt in zip(orbits, states, closures.tolist(), worse, strict=True):
        if doubt <= _CLOSES_WELL:
            orbit._start = 0.0, state, closure
