"""A periodic orbit, and what is measured on it."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import InputError
from torusweep.kernels import events
from torusweep.models.model import Body, Model
from torusweep.orbits.floquet import CentreMode, centre_modes, normal_modes, stability_index


class Orbit:
    """The orbit that returns to `state` after `period`. Its properties are computed on first use.

    `nodes`, where the corrector supplies them, are states at equal times round the orbit.
    """

    def __init__(
        self, model: Model, state: ArrayLike, period: float, family: str = "", nodes: np.ndarray | None = None
    ) -> None:
        self.model, self.state, self.period, self.family = (
            model,
            np.array(state, float),
            float(period),
            family,
        )
        if self.state.shape != (model.flow.size,) or not np.isfinite(self.state).all():
            raise InputError(f"an orbit's state is {model.flow.size} finite numbers, not {state!r}")
        if not 0 < self.period < math.inf:
            raise InputError(f"an orbit's period must be positive, not {period!r}")
        self.nodes = self.state[None] if nodes is None else nodes

    @property
    def omega0(self) -> float:
        return 2 * math.pi / self.period

    @cached_property
    def jacobi(self) -> float:
        return float(self.model.jacobi(self.state))

    @cached_property
    def monodromy(self) -> np.ndarray:
        """The state transition matrix over one period."""
        stms = self.model.flow.propagate(self.nodes, self.period / len(self.nodes), stm=True).stms
        return np.linalg.multi_dot([*stms[::-1], np.eye(len(self.state))])

    @cached_property
    def multipliers(self) -> np.ndarray:
        """The eigenvalues of the monodromy matrix, largest first, without the two that are always one."""
        return normal_modes(self.monodromy, self.model.flow.field(self.state), self.model.symplectic_form)[0]

    @property
    def stability(self) -> float:
        """JPL's stability index: 1 for a stable orbit."""
        return stability_index(self.multipliers)

    @cached_property
    def centre_modes(self) -> list[CentreMode]:
        """The modes from which families of tori start, by rising rotation angle `rho`."""
        return centre_modes(self.monodromy, self.model.flow.field(self.state), self.model.symplectic_form)

    @cached_property
    def closure(self) -> float:
        """How far from `state`, in the max norm, one period's integration ends."""
        return float(np.abs(self.model.flow.propagate(self.state, self.period).states - self.state).max())

    def distance_range(self, body: Body) -> tuple[float, float]:
        """The least and the greatest distance from a body's centre."""
        span = self.period / len(self.nodes)
        hits = self.model.flow.propagate(self.nodes, span, events=[events.apsis(body.position)]).hits
        distances = np.linalg.norm(np.vstack([self.nodes, hits.states])[:, :3] - body.position, axis=1)
        return float(distances.min()), float(distances.max())

    @cached_property
    def _apsides(self) -> tuple[float, float]:
        return self.distance_range(self.model.secondary)

    @property
    def periapsis(self) -> float:
        return self._apsides[0]

    @property
    def apoapsis(self) -> float:
        return self._apsides[1]

    @property
    def periapsis_km(self) -> float:
        return self.periapsis * self.model.length_km

    @property
    def apoapsis_km(self) -> float:
        return self.apoapsis * self.model.length_km

    def trajectory(self, samples: int = 200) -> np.ndarray:
        """States at `samples + 1` equal times, from 0 to the period."""
        fractions = np.linspace(0, 1, samples + 1)
        return self.model.flow.propagate(self.state, self.period, fractions=fractions).sampled_states

    def __repr__(self) -> str:
        return f"<{self.family or 'periodic'} orbit: period {self.period:.9g}, jacobi {self.jacobi:.9g}>"
