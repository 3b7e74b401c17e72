"""What every model offers to the solvers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypedDict, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from torusweep.errors import InputError, require_choice
from torusweep.models.compilation import compiled_equations, current_equations
from torusweep.models.pulsation import PulsatingFrame
from torusweep.models.surfaces import EllipsoidSurface, MeshSurface, Surface
from torusweep.models.systems import EPHEMERIS_SYSTEMS, PLANET_NUMBERS, SystemName

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations
    from torusweep.kernels.flow import Flow

#: A nondimensional state and period, from which to correct an orbit.
Guess = tuple[Sequence[float], float]
#: The part that a body plays: the smaller of two or the only one, or else the larger.
BodyRole = Literal["secondary", "primary"]
SECONDS_PER_DAY = 86400.0
METRES_PER_KM = 1000.0
# In squared Hill radii, a difference of Jacobi constant that is taken for rounding.
_SAME_ENERGY = 2e-5
# In Hill radii, the size given to a body whose own is not known.
_UNKNOWN_RADIUS = 1e-3


@dataclass(frozen=True)
class Body:
    """A body at rest in the model's frame. `Model.surface` gives its surface.

    Attributes
    ----------
    name : str
        Its name, such as "Moon".
    position : tuple of float
        The nondimensional position of its centre, with as many coordinates as the model has.
    radius_km : float, default NaN
        Its radius in km, if that is known. A body with a shape has that of a sphere of the same volume.
    gm : float, default 1.0
        Its nondimensional gravitational parameter.
    axes_km : tuple of float, default ()
        The semi-axes of an ellipsoid, or the half-extents of a `mesh`, in km. A point mass has none.
    mesh : MeshSurface, optional
        Its surface, if it is a polyhedron.
    """

    name: str
    position: tuple[float, ...]
    radius_km: float = math.nan
    gm: float = 1.0
    axes_km: tuple[float, ...] = ()
    mesh: MeshSurface | None = field(default=None, compare=False, repr=False)

    @property
    def xyz(self) -> np.ndarray:
        """The nondimensional position as three coordinates, even in a model of two."""
        return np.array([*self.position, 0.0][:3])

    @property
    def is_earth(self) -> bool:
        """Whether it is the Earth."""
        return self.name == "Earth"


@dataclass(frozen=True)
class Forcing:
    """A periodic term of the equations.

    Attributes
    ----------
    name : str
        Its name, such as "synodic".
    frequency : float
        Its nondimensional angular frequency.
    setting : str
        The setting with which it vanishes.
    """

    name: str
    frequency: float
    setting: str


@dataclass(frozen=True)
class Shadow:
    """A cylinder of shade behind the secondary, along +x.

    Attributes
    ----------
    radius : float
        Its radius, nondimensional.
    edge : float
        The width of its smoothed edge, in radii.
    """

    radius: float
    edge: float


class ForcingPhases(TypedDict, total=False):
    """The keywords that tell a flow where its forcing stands. There are none for an unforced model."""

    #: The phase of each forcing, in radians, at the start of each trajectory.
    phases: np.ndarray


class Model(PulsatingFrame, ABC):
    """Equations of motion with values for their parameters. States are positions, then velocities.

    Importing or building a model compiles nothing: that waits for the first use of `flow`. Two models are equal if
    their `spec` is. To write one, subclass `ThreeBody` or `Configured`, and see `register_model`.

    Attributes
    ----------
    kind : str
        The model's name in survey files and catalogs.
    Settings : type
        The pydantic class of its constructor's keywords, which are the keys of a survey's ``[model]`` table.
    length_km, time_s : float
        The units of length and time, in km and seconds. They are NaN where the model has no physical scale.
    size : int
        The number of components of a state, 6 or 4.
    spin : float
        The nondimensional rate at which the frame turns about z.
    eccentricity : float
        That of the orbit that the frame follows. With one, the unit of length pulsates.
    anomaly : float
        The true anomaly at time zero, in radians. With an eccentricity, time is the true anomaly less this.
    system : str or None
        The name of the pair of bodies, such as "earth-moon", if it is a named system.
    solid : bool
        Whether the field holds only outside the body, so that families end at its surface.
    paths : tuple of str
        The settings that name a file.
    is_restricted_problem : bool
        Whether the frame follows the mutual orbit of two point masses, as in the three-body and Hill problems.
    has_fourth_body : bool
        Whether a distant body, as a rule the Sun, perturbs the pair. `sun_angle` and `sun_position` locate it.
    has_longitude : bool
        False in the zonal problem, whose states (r, z, r', z') lie in a meridian plane. `lift` then restores a
        longitude, `polar_momentum` is the setting ``hz``, and `spatial` is the field in three dimensions.
    has_costly_field : bool
        Whether `plugin_outputs` is too slow to integrate many trajectories with.
    """

    kind: ClassVar[str]
    Settings: ClassVar[type[BaseModel]]

    length_km: float = math.nan
    time_s: float = math.nan
    size: int = 6
    spin: float = 1.0
    solid: ClassVar[bool] = False
    paths: ClassVar[tuple[str, ...]] = ()
    system: SystemName | None = None
    is_restricted_problem: ClassVar[bool] = False
    has_fourth_body: ClassVar[bool] = False
    has_longitude: ClassVar[bool] = True
    has_costly_field: ClassVar[bool] = False

    @classmethod
    def settings_for(cls, keys: Iterable[str]) -> type[BaseModel]:
        """Choose the class of settings, which is `Settings` unless the model takes keys of the user's choice.

        Parameters
        ----------
        keys : iterable of str
            The names of the settings that are given.

        Returns
        -------
        type
        """
        return cls.Settings

    @classmethod
    def restored(cls, **settings: Any) -> Self:
        """Make the model of a stored `spec`. It is spared any check of plausibility, so that every catalog opens.

        Parameters
        ----------
        **settings
            The entries of the spec, but for its kind.

        Returns
        -------
        Model
        """
        return cls(**settings)

    @property
    @abstractmethod
    def equations(self) -> Callable[[], "Equations"]:
        """A function that gives the equations of motion in sympy. A subclass may define it as a static method."""

    @property
    def data(self) -> np.ndarray:
        """The numbers that the equations' plugin reads, if they have one."""
        return np.empty(0)

    def plugin_outputs(self, *arguments: np.ndarray) -> Sequence[np.ndarray]:
        """Evaluate the equations' plugin without the kernels, for `verify`.

        Parameters
        ----------
        *arguments : ndarray
            The plugin's arguments, each with one entry for each point.

        Returns
        -------
        sequence of ndarray
            Each output at each point.
        """
        raise InputError(f"the {self.kind} model has compiled terms, so scipy cannot integrate it again")

    @property
    def forcing(self) -> tuple[Forcing, ...]:
        """The periodic terms, one for each of the equations' phases. That of an `eccentricity` comes first."""
        return ()

    @property
    def unforced(self) -> "Model":
        """The model that is left when all forcing vanishes."""
        return self

    def replace(self, **settings: Any) -> Self:
        """Make the same model with other settings. Another body, system or mesh brings its own constants.

        Parameters
        ----------
        **settings
            The settings to change. None restores a default.

        Returns
        -------
        Model

        Examples
        --------
        >>> import torusweep as ts
        >>> ts.ER3BP(system="earth-moon").replace(system="sun-mars").eccentricity
        0.0934
        """
        own = self.spec()
        stale = {name for key, value in settings.items() for name in self._outdated_by(key, value)}
        kept = {key: value for key, value in own.items() if key != "kind" and key not in stale}
        return self.restored(**kept | settings)

    def _outdated_by(self, key: str, value: Any) -> Iterable[str]:
        """The settings that no longer hold once this one is given."""
        return ()

    @property
    def unperturbed_limit(self) -> dict[str, Any]:
        """The settings with which this model is a simpler one."""
        return {each.setting: 0.0 for each in self.forcing}

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The value of each of the equations' parameters, by the name of its symbol."""

    def parameter_values(self, names: Sequence[str]) -> list[float]:
        """Put the `parameters` in the order in which the equations take them.

        Parameters
        ----------
        names : sequence of str
            The names of the symbols in `Equations.parameters`.

        Returns
        -------
        list of float

        Raises
        ------
        InputError
            Unless `parameters` has exactly these names.
        """
        values = self.parameters
        problems = [f"no value is given for {name!r}" for name in names if name not in values]
        problems += [f"the equations do not take {name!r}" for name in values if name not in names]
        problems += [f"two symbols are named {name!r}" for name in values if names.count(name) > 1]
        if problems:
            raise InputError(
                f"the parameters of {type(self).__name__} do not match its equations: {'; '.join(problems)}"
            )
        return [values[name] for name in names]

    @abstractmethod
    def spec(self) -> dict[str, Any]:
        """Describe the model in plain data, every constant resolved, from which an equal one can be built.

        Returns
        -------
        dict
            Its kind and its settings, as in a survey's ``[model]`` table.
        """

    @property
    @abstractmethod
    def secondary(self) -> Body:
        """The body from which periapsis and apoapsis are measured."""

    @property
    def bodies(self) -> list[Body]:
        """The bodies that trajectories can hit: the secondary, then any primary."""
        return [self.secondary]

    @property
    def has_primary(self) -> bool:
        """Whether a larger body is at rest in the frame too. In Hill's problem it is infinitely far away."""
        return len(self.bodies) > 1

    def body(self, role: BodyRole) -> Body:
        """Find a body by the part that it plays.

        Parameters
        ----------
        role : {"secondary", "primary"}
            The smaller or only body, or the larger one.

        Returns
        -------
        Body

        Raises
        ------
        InputError
            If the model has no such body.
        """
        if require_choice("body", role, get_args(BodyRole)) == "secondary":
            return self.secondary
        if not self.has_primary:
            raise InputError(f"the {self.kind} model has no primary")
        return self.bodies[1]

    def radius_setting(self, body: Body) -> str:
        """Name the setting that gives a body's radius, for a message that asks for it.

        Parameters
        ----------
        body : Body
            One of `bodies`.

        Returns
        -------
        str
        """
        return "radius_km"

    def is_tidally_locked(self, body: Body) -> bool:
        """Tell whether a body keeps its -x side to a larger one. Its longitudes then count from -x, not +x.

        Parameters
        ----------
        body : Body
            One of `bodies`.

        Returns
        -------
        bool
        """
        return body.name == self.secondary.name and not self.solid

    @property
    def mass_ratio(self) -> float:
        """The secondary's share of the mass of the pair, mu. It is NaN in a model with no primary."""
        return math.nan

    @property
    def is_cr3bp(self) -> bool:
        """Whether the equations are exactly those of the circular restricted three-body problem."""
        return False

    @property
    def fourth_body_is_sun(self) -> bool:
        """Whether there is a fourth body, and it is the Sun. It is not where the Sun is one of the pair."""
        return self.has_fourth_body and self.body("primary").name != "Sun"

    @property
    def has_dated_forcing(self) -> bool:
        """Whether the phases of any forcing are known on each date, as for the Moon and for a planet's own anomaly."""
        is_lone_planet = self.system in PLANET_NUMBERS and not self.has_fourth_body
        return self.system == "earth-moon" or is_lone_planet

    @property
    def is_in_ephemeris(self) -> bool:
        """Whether the ephemeris model has all its bodies. It has no fourth one that circles the Sun and the Earth."""
        return self.system in EPHEMERIS_SYSTEMS and (self.fourth_body_is_sun or not self.has_fourth_body)

    def require_ephemeris_system(self) -> SystemName:
        """Name the model's pair of bodies, which must both be in the ephemeris model.

        Returns
        -------
        str
            "earth-moon" or "sun-earth".

        Raises
        ------
        InputError
            For any other system, or none.
        """
        if self.system is None or self.system not in EPHEMERIS_SYSTEMS:
            raise InputError(
                f"the ephemeris takes trajectories of the Earth-Moon and Sun-Earth systems, not of {self!r}"
            )
        return self.system

    @property
    def lagrange_points(self) -> dict[str, np.ndarray]:
        """The nondimensional positions of "L1" to "L5" in a three-body or four-body model, and else nothing."""
        return {}

    @property
    def radiation_pressure(self) -> float:
        """The nondimensional acceleration of sunlight along +x, which is zero in most models."""
        return 0.0

    @property
    def shadow(self) -> Shadow | None:
        """The region in which there is no `radiation_pressure`, if the model has one."""
        return None

    @property
    def polar_momentum(self) -> float:
        """The nondimensional angular momentum about z, hz, in a model without longitude. It is NaN in others."""
        return math.nan

    @property
    def spatial(self) -> "Model":
        """The model that propagates the states of `lift`, which is this one if its states have six components."""
        if self.size != 6:
            raise InputError(f"the {self.kind} model has no counterpart in three dimensions")
        return self

    def lift(self, states: ArrayLike, longitude: ArrayLike = 0.0) -> np.ndarray:
        """Make Cartesian states of six components from the model's own.

        Parameters
        ----------
        states : array_like, shape (..., size)
            Nondimensional states.
        longitude : array_like, default 0.0
            Where to put them, in radians. Only a model without `has_longitude` reads it.

        Returns
        -------
        ndarray, shape (..., 6)
        """
        return self.to_six_state(states)

    def sun_angle(self, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)) -> np.ndarray:
        """Find the direction of the fourth body.

        Parameters
        ----------
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray
            The angle clockwise from +x, in radians.

        Raises
        ------
        InputError
            Unless the model `has_fourth_body`.
        """
        raise InputError(f"the {self.kind} model has no fourth body")

    def sun_position(self, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)) -> np.ndarray:
        """Find the position of the fourth body.

        Parameters
        ----------
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray, shape (..., 3)
            The position from the barycentre, in the frame's unit of length at that time.

        Raises
        ------
        InputError
            Unless the model `has_fourth_body`.
        """
        raise InputError(f"the {self.kind} model has no fourth body")

    def surface(self, body: Body) -> Surface:
        """Find a body's surface. One of unknown size is a sphere of 1e-3 Hill radii.

        Parameters
        ----------
        body : Body
            One of `bodies`.

        Returns
        -------
        Surface
            The surface, in the mean unit of length.
        """
        if body.mesh is not None:
            return body.mesh
        axes = np.divide(body.axes_km or [body.radius_km] * 3, self.length_km)
        return EllipsoidSurface(np.where(np.isnan(axes), _UNKNOWN_RADIUS * self.hill_radius, axes))

    def body_fixed(
        self, body: Body, states: np.ndarray, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)
    ) -> np.ndarray:
        """Measure states from a body's centre, in the axes of its surface.

        Those axes are the frame's, unless the body has a shape and rocks in an elliptic frame.

        Parameters
        ----------
        body : Body
            One of `bodies`.
        states : array_like, shape (..., size)
            Nondimensional states.
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray, shape (..., 6)
            The states, in the mean units of length and time.
        """
        relative = self.to_six_state(states) - np.append(body.xyz, np.zeros(3))
        return self.unpulsated(relative, start, phases) if self.eccentricity else relative

    def body_spin(self, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)) -> np.ndarray:
        """Find the rate at which the axes of `body_fixed` turn about z.

        Parameters
        ----------
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray
            The rate, in the mean unit of time.
        """
        return self.spin * self.anomaly_rate(start, phases)

    @property
    def hill_radius(self) -> float:
        """The nondimensional size of the region about the secondary, which sets every default distance."""
        return 1.0

    @property
    def hill_speed(self) -> float:
        """A typical nondimensional speed within the `hill_radius`."""
        return self.hill_radius

    def libration_point(self, point: int) -> np.ndarray:
        """Find an equilibrium.

        Parameters
        ----------
        point : int
            Its number, from 1.

        Returns
        -------
        ndarray
            Its nondimensional position.

        Raises
        ------
        InputError
            If the model has no such point.
        """
        raise InputError(f"the {self.kind} model has no libration points")

    def guesses(self, family: str) -> list[Guess]:
        """Propose starts for a family, if the model has a rule of its own for it.

        Parameters
        ----------
        family : str
            The family's name.

        Returns
        -------
        list of (state, period)
            Nondimensional guesses, best first. There are none if the model has no rule for the family.
        """
        return []

    @cached_property
    def symplectic_form(self) -> np.ndarray:
        """The constant matrix W with a @ W @ b = dq(a)·dp(b) - dq(b)·dp(a), for changes of state a and b."""
        # The momenta are v + spin·(-y, x, 0).
        form = np.eye(self.size, k=self.size // 2) - np.eye(self.size, k=-self.size // 2)
        form[0, 1] = -2.0 * self.spin
        form[1, 0] = 2.0 * self.spin
        return form

    @cached_property
    def flow(self) -> "Flow":
        """The compiled equations, which propagate states. The first use compiles them, or loads them from the cache."""
        from torusweep.kernels.flow import Flow
        from torusweep.kernels.forced_flow import ForcedFlow

        compiled = compiled_equations(self.equations)
        values = np.append(self.parameter_values(compiled.parameter_names), self.data)
        _require_phases(self, compiled.phase_count)
        return ForcedFlow(compiled, values) if self.forcing else Flow(compiled, values)

    def jacobi(self, states: np.ndarray) -> np.ndarray:
        """Evaluate the integral of motion. A forced model has none, and gives its unforced parent's.

        Parameters
        ----------
        states : array_like, shape (..., size)
            Nondimensional states.

        Returns
        -------
        ndarray, shape (...)
            The Jacobi constant 2U - v², or the `integral` of a `UserModel`.
        """
        return self.unforced.flow.integral(states)[0]

    def to_six_state(self, states: ArrayLike) -> np.ndarray:
        """Give states six components, as catalogs hold them. Four are taken for a plane, with zeros for z.

        Parameters
        ----------
        states : array_like, shape (..., size)
            Nondimensional states.

        Returns
        -------
        ndarray, shape (..., 6)
        """
        return np.insert(states, [2, 4], 0.0, axis=-1) if self.size == 4 else np.asarray(states)

    def from_six_state(self, states: ArrayLike) -> np.ndarray:
        """Give states the model's own number of components, undoing `to_six_state`.

        Parameters
        ----------
        states : array_like, shape (..., 6)
            Nondimensional states.

        Returns
        -------
        ndarray, shape (..., size)
        """
        return np.delete(states, [2, 5], axis=-1) if self.size == 4 else np.asarray(states)

    @property
    def speed_mps(self) -> float:
        """The unit of speed, in m/s."""
        return METRES_PER_KM * self.length_km / self.time_s

    @property
    def time_days(self) -> float:
        """The unit of time, in days."""
        return self.time_s / SECONDS_PER_DAY

    @property
    def has_length(self) -> bool:
        """Whether the unit of length is known in kilometres."""
        return math.isfinite(self.length_km)

    @property
    def has_units(self) -> bool:
        """Whether the units of both length and time are known."""
        return math.isfinite(self.length_km * self.time_s)

    def require_units(self, purpose: str) -> None:
        """Raise an `InputError` unless the units of length and time are known.

        Parameters
        ----------
        purpose : str
            What needs them, as the subject of a sentence: "a ballistic transfer".
        """
        if not self.has_units:
            raise InputError(f"{purpose} needs a model with length_km and time_s, which {self!r} lacks")

    def days(self, time: float) -> float:
        """Convert a time to days.

        Parameters
        ----------
        time : float
            The nondimensional time.

        Returns
        -------
        float
            The days, or NaN if the model has no unit of time.
        """
        return time * self.time_s / SECONDS_PER_DAY

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.spec() == other.spec()

    def __hash__(self) -> int:
        return hash((self.kind, frozenset(self.parameters.items())))

    def __getstate__(self) -> dict[str, Any]:
        # Compiled code is known by its address, which means nothing in another process.
        return {name: value for name, value in self.__dict__.items() if name != "flow"}

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({values})"


def check_equations(models: Iterable[Model]) -> None:
    """Raise the `InputError` that `flow` would, if a model does not match its equations. Nothing is compiled."""
    written: dict[Callable[[], Equations], Equations] = {}
    for model in models:
        function = model.equations
        # The models of a sweep share their equations, which sympy is slow to write.
        if function not in written:
            written[function] = current_equations(function)()
        equations = written[function]
        model.parameter_values(equations.parameter_names)
        _require_phases(model, len(equations.phases))


def _require_phases(model: Model, phase_count: int) -> None:
    if phase_count != len(model.forcing):
        raise InputError(
            f"the equations of {type(model).__name__} need one phase for each forcing, "
            f"but have {phase_count} for {len(model.forcing)}"
        )


def same_energy(model: Model, first: float, second: float) -> bool:
    """Tell whether two Jacobi constants differ by no more than rounding."""
    return abs(first - second) <= _SAME_ENERGY * model.hill_speed**2
