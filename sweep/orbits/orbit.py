"""A periodic orbit, and what is measured on it."""

import math
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import InputError, number
from torusweep.kernels import events
from torusweep.models.contact import touches
from torusweep.models.model import Body, Model
from torusweep.orbits.floquet import CentreMode, centre_modes, normal_block, normal_modes, stability_index
from torusweep.orbits.initial_state import InitialState, choose_initial_state, step_limit
from torusweep.orbits.shooting_mesh import ShootingMesh

# A smaller logarithm of the largest multiplier is rounding, in a stable orbit.
_MIN_GROWTH = 1e-6
# For the integration that finds apsides. A distance is stationary there, so it needs less than full precision.
_APSIS_TOLERANCE = 1e-13


class Orbit:
    """A periodic orbit: the trajectory that returns to `state` after `period`.

    The constructor takes the state on trust. `correct` finds an orbit from a guess, and `family` finds many
    by name. Properties are computed on first use.

    Parameters
    ----------
    model : Model
        A model with no forcing, such as a `CR3BP`.
    state : array_like of shape (6,) or (4,)
        Any state of the orbit: position, then velocity, nondimensional, in the model's rotating frame.
    period : float
        The period, nondimensional.
    family : str, default ""
        A label for the orbit. It is not checked.

    Attributes
    ----------
    model : Model
        The model whose equations it solves.
    period : float
        The period, nondimensional.
    family : str
        The name of its family, if it has one.
    mesh : ShootingMesh
        The states at the patch points of multiple shooting, from which all others are integrated.
    passes_close : bool
        False where the corrector has seen that it keeps well away from the bodies.

    Raises
    ------
    InputError
        If the model is forced, the state is not finite or of the wrong size, or the period is not positive.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.CR3BP.named("earth-moon")
    >>> orbit = ts.Orbit(model, [1.17375971, 0, -0.07838423, 0, -0.18362832, 0], 3.36335918)
    >>> round(orbit.jacobi, 4), round(orbit.stability), round(orbit.periapsis_km)
    (3.1268, 381, 47096)
    >>> orbit.trajectory(100).shape
    (101, 6)
    """

    def __init__(self, model: Model, state: ArrayLike, period: float, family: str = "") -> None:
        if model.forcing:
            raise InputError(
                "a forced model has no families of orbits; find one in model.unforced, "
                "and continue it into this model with ts.carry"
            )
        start = np.array(state, float)
        if start.shape != (model.flow.size,) or not np.isfinite(start).all():
            raise InputError(f"an orbit's state is {model.flow.size} finite numbers, not {state!r}")
        self._initialise(ShootingMesh(model, number("period", period, positive=True), start[None]), family)

    @classmethod
    def from_mesh(
        cls,
        mesh: ShootingMesh,
        family: str = "",
        *,
        passes_close: bool = True,
        initial_state: InitialState | None = None,
    ) -> Self:
        """Make the orbit that a multiple-shooting mesh describes.

        Parameters
        ----------
        mesh : ShootingMesh
            The model, the period and the states at the patch points.
        family : str, default ""
            A label for the orbit.
        passes_close : bool, default True
            False if the orbit is known to keep well away from the bodies.
        initial_state : InitialState, optional
            Its `state` and `closure`, if they are known. Otherwise they are found on first use.

        Returns
        -------
        Orbit
            The orbit, which is not corrected.
        """
        orbit = cls.__new__(cls)
        orbit._initialise(mesh, family, passes_close=passes_close, initial_state=initial_state)
        return orbit

    def _initialise(
        self,
        mesh: ShootingMesh,
        family: str,
        *,
        passes_close: bool = True,
        initial_state: InitialState | None = None,
    ) -> None:
        self.mesh = mesh
        self.model = mesh.model
        self.period = mesh.period
        self.family = family
        self.passes_close = passes_close
        self._given_start = initial_state
        self._distances: dict[str, tuple[float, float]] = {}

    @cached_property
    def _start(self) -> InitialState:
        return self._given_start or choose_initial_state(self.mesh)

    @property
    def state(self) -> np.ndarray:
        """The initial state, nondimensional.

        It is where the family's orbits start, unless that is a pass so close that another point closes better.
        """
        return self._start.state if self.mesh.quarter else self.mesh.nodes[0]

    @property
    def closure(self) -> float:
        """How far from `state` one period's integration ends, in the max norm, nondimensional."""
        return self._start.closure

    @property
    def omega0(self) -> float:
        """The frequency, 2π over the period, nondimensional."""
        return 2 * math.pi / self.period

    @cached_property
    def jacobi(self) -> float:
        """The Jacobi constant, or the model's own integral of motion, nondimensional."""
        return float(self.model.jacobi(self.mesh.nodes[0]))

    @cached_property
    def monodromy(self) -> np.ndarray:
        """The state transition matrix over one period from `state`, nondimensional."""
        return self.model.flow.propagate(
            self.state, self.period, stm=True, max_steps=step_limit(self.period)
        ).stms

    @cached_property
    def _linearisation_at_a_node(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The monodromy matrix, the field and the symplectic form at the first node.

        Multipliers are best taken there, far from any close pass.
        """
        matrix = np.linalg.multi_dot([*self.mesh.segments.stms[::-1], np.eye(self.model.flow.size)])
        return matrix, self.model.flow.field(self.mesh.nodes[0]), self.model.symplectic_form

    @cached_property
    def multipliers(self) -> np.ndarray:
        """The eigenvalues of the monodromy matrix, largest first, without the two that are always one."""
        return normal_modes(*self._linearisation_at_a_node)[0]

    @cached_property
    def broucke(self) -> tuple[float, float]:
        """The coefficients α and β of the multipliers' polynomial, λ⁴ + αλ³ + βλ² + αλ + 1 (Broucke 1969)."""
        block = normal_block(*self._linearisation_at_a_node)[0]
        alpha = -float(np.trace(block))
        return alpha, (alpha**2 - float(np.trace(block @ block))) / 2

    @property
    def stability(self) -> float:
        """JPL's stability index, (|λ| + 1/|λ|)/2 of the largest multiplier, which is 1 for a stable orbit."""
        return stability_index(self.multipliers)

    @property
    def time_constant(self) -> float:
        """The nondimensional time in which the unstable mode grows by a factor e; infinite for a stable orbit."""
        growth = math.acosh(self.stability)
        return self.period / growth if growth > _MIN_GROWTH else math.inf

    @cached_property
    def centre_modes(self) -> list[CentreMode]:
        """The modes from which families of tori start, by rising rotation angle `rho`."""
        return centre_modes(self.monodromy, self.model.flow.field(self.state), self.model.symplectic_form)

    def distance_range(self, body: Body) -> tuple[float, float]:
        """Find the least and the greatest distance from the centre of a body.

        Parameters
        ----------
        body : Body
            One of `model.bodies`.

        Returns
        -------
        least, greatest : float
            The distances, nondimensional.
        """
        if body.name not in self._distances:
            apsides = self.model.flow.propagate(
                self.mesh.nodes,
                self.mesh.durations,
                events=[events.apsis(body.position)],
                tolerance=_APSIS_TOLERANCE,
                max_steps=step_limit(self.period),
            ).hits
            positions = np.vstack([self.mesh.nodes, apsides.states])[:, : len(body.position)]
            distances = np.linalg.norm(positions - body.position, axis=1)
            self._distances[body.name] = float(distances.min()), float(distances.max())
        return self._distances[body.name]

    @property
    def impacts(self) -> bool:
        """Whether the orbit passes under the surface of a body whose size is known."""
        return any(map(self.hits, self.model.bodies))

    def hits(self, body: Body) -> bool:
        """Tell whether the orbit passes under the surface of a body: its sphere, its ellipsoid or its mesh.

        Parameters
        ----------
        body : Body
            One of `model.bodies`.

        Returns
        -------
        bool
            False too if the body's size is not known.
        """
        nearest = self.distance_range(body)[0]
        if not body.axes_km:
            return nearest * self.model.length_km < body.radius_km
        surface = self.model.surface(body)
        if nearest > surface.outer_radius:
            return False
        return nearest < surface.inner_radius or touches(
            self.model, body, self.mesh.nodes, self.mesh.durations
        )

    @property
    def periapsis(self) -> float:
        """The least distance from the centre of the smaller body, nondimensional."""
        return self.distance_range(self.model.secondary)[0]

    @property
    def apoapsis(self) -> float:
        """The greatest distance from the centre of the smaller body, nondimensional."""
        return self.distance_range(self.model.secondary)[1]

    @property
    def periapsis_km(self) -> float:
        """The least distance from the centre of the smaller body, in km; NaN in a model with no length."""
        return self.periapsis * self.model.length_km

    @property
    def apoapsis_km(self) -> float:
        """The greatest distance from the centre of the smaller body, in km; NaN in a model with no length."""
        return self.apoapsis * self.model.length_km

    def states(self, fractions: ArrayLike) -> np.ndarray:
        """Compute the states at given phases of the orbit.

        Parameters
        ----------
        fractions : array_like
            Times after `state`, as fractions of the period. They may lie outside 0 to 1.

        Returns
        -------
        ndarray of shape (n, 6) or (n, 4)
            A nondimensional state for each fraction.
        """
        origin = self._start.fraction if self.mesh.quarter else 0.0
        return self.mesh.at(np.add(fractions, origin))

    def trajectory(self, samples: int = 200) -> np.ndarray:
        """Sample one period of the orbit at equal times, from `state` back to it.

        Parameters
        ----------
        samples : int, default 200
            The number of intervals of time.

        Returns
        -------
        ndarray of shape (samples + 1, 6) or (samples + 1, 4)
            The states, nondimensional.
        """
        return self.states(np.linspace(0, 1, samples + 1))

    def __repr__(self) -> str:
        return f"<{self.family or 'periodic'} orbit: period {self.period:.9g}, jacobi {self.jacobi:.9g}>"
