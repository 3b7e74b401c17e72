"""A model from the user's own equations."""

import cmath
import keyword
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field, create_model

from torusweep.errors import InputError
from torusweep.models.equilibria import equilibrium_near, field_jacobian
from torusweep.models.model import Body, Forcing, Model
from torusweep.models.settings import Configured, Strict

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations, Expression

#: The name of the forcing's angle in formulas.
PHASE = "phase"
Texts = tuple[str, ...]

_LISTS = ("positions", "velocities", "accelerations")
# Formulas are tested at arbitrary points, chosen to lie on no symmetry: these place them, and give the phase.
_TEST_SIZE = 0.3
_TEST_SPREAD = 0.1
_TEST_PHASE = 0.7
# A formula repeats after a turn of the phase if it does so to within rounding.
_PERIODIC_RELATIVE = 1e-10
_PERIODIC_ABSOLUTE = 1e-14
# The integral's rate of change may be this share of its largest term, which allows for rounding.
_CONSERVATION_TOLERANCE = 1e-9
# The test of Hamiltonian form is looser, since it rests on finite differences.
_SYMMETRY_TOLERANCE = 1e-6


@lru_cache(maxsize=64)
def _parsed_equations(
    states: Texts,
    accelerations: Texts,
    integral: str,
    parameters: Texts,
    forced_by: str | None,
    *,
    forced: bool,
) -> Callable[[], "Equations"]:
    """Make the function that gives the equations. Formulas are read at once, so that a mistake shows early."""
    import sympy

    from torusweep.kernels.equations import Equations
    from torusweep.models.formulas import parse

    names = (*states, *parameters, PHASE)
    *symbols, phase = (sympy.Symbol(name, real=True) for name in names)
    time = sympy.Dummy("time", real=True)
    frequency = sympy.Dummy("frequency", real=True)
    given = [parse(text, names) for text in accelerations]
    energy = parse(integral, names[:-1])
    used = {str(each) for formula in given for each in formula.free_symbols}
    if unused := sorted(set(parameters) - used):
        raise InputError(f"{unused[0]!r} is neither a setting nor used in the accelerations")
    if PHASE in used and not forced_by:
        raise InputError(f"{PHASE} needs a frequency, and forced_by")
    for formula in given:
        if formula.has(phase):
            _check_forcing(formula, phase, symbols[names.index(forced_by)])
    angle = phase + frequency * time if forced else sympy.S.Zero
    state_symbols = tuple(symbols[: len(states)])
    parameter_symbols = tuple(symbols[len(states) :])
    rates = (*state_symbols[len(accelerations) :], *(each.xreplace({phase: angle}) for each in given))
    if forced:
        equations = Equations(
            state_symbols, rates, (*parameter_symbols, frequency), time=time, phases=(phase,)
        )
    else:
        equations = Equations(state_symbols, rates, parameter_symbols, integral=energy)
    return lambda: equations


def _check_forcing(formula: "Expression", phase: "Expression", strength: "Expression") -> None:
    if formula.subs(strength, 0).has(phase):
        raise InputError(f"the terms in {PHASE} must vanish with {strength}, which forced_by names")
    point = {
        each: _TEST_SIZE + _TEST_SPREAD * math.sin(k)
        for k, each in enumerate(sorted(formula.free_symbols, key=str))
    }
    before, after = (formula.evalf(subs=point | {phase: _TEST_PHASE + turn}) for turn in (0, 2 * math.pi))
    if not cmath.isclose(
        complex(before), complex(after), rel_tol=_PERIODIC_RELATIVE, abs_tol=_PERIODIC_ABSOLUTE
    ):
        raise InputError(f"the accelerations must repeat when {PHASE} grows by 2π; choose a lower frequency")


class UserModel(Configured):
    """A conservative mechanical system with two or three degrees of freedom, from the user's formulas.

    Names and formulas are sympy's, or text, and are in any units. The system must be Hamiltonian, with constant
    masses and gyroscopic terms. A catalog holds the formulas, so it needs no code of the user's to open.

    Parameters
    ----------
    parameters : mapping, optional
        The value of each parameter in the formulas, by its symbol or its name.
    positions : sequence of Symbol or str, no default
        The two or three coordinates.
    velocities : sequence of Symbol or str, no default
        The rate of each coordinate.
    accelerations : sequence of Expression or str, no default
        A formula for the rate of each velocity.
    integral : Expression or str, no default
        Any multiple of the energy, which `jacobi` reports.
    equilibrium : array_like, default ()
        A guess at a position of rest, which is point 1.
    scale : float, default 1.0
        The size of the motions of interest, in the coordinates' unit.
    frequency : float, optional
        The rate of the angle `phase`, which accelerations may then use, in terms of period 2π.
    forced_by : Symbol or str, optional
        The parameter with which all terms in `phase` vanish.
    **values : float
        Parameters again, as keywords.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.UserModel(
    ...     positions=["x", "y"],
    ...     velocities=["u", "v"],
    ...     accelerations=["-x - 2*k*x*y", "-y - k*(x**2 - y**2)"],
    ...     integral="(u**2 + v**2 + x**2 + y**2)/2 + k*(x**2*y - y**3/3)",
    ...     k=1.0,
    ... )
    >>> model.size, model.parameters
    (4, {'k': 1.0})
    """

    kind = "user"
    spin = 0.0

    class Settings(Strict):
        """The settings of `UserModel`, but for the parameters of its formulas."""

        positions: Texts = Field(
            min_length=2, max_length=3, description="The names of two or three coordinates."
        )
        velocities: Texts = Field(description="The name of each coordinate's rate.")
        accelerations: Texts = Field(description="A formula for the rate of each velocity.")
        integral: str = Field(description="A formula for any multiple of the energy, which `jacobi` reports.")
        equilibrium: tuple[float, ...] = Field(
            (), description="A guess at a position of rest, which is point 1."
        )
        scale: float = Field(
            1.0, gt=0, description="The size of the motions of interest, in the coordinates' unit."
        )
        frequency: float | None = Field(
            None, gt=0, description="The rate of the angle `phase`, which accelerations may then use."
        )
        forced_by: str | None = Field(
            None, description="The parameter with which all terms in `phase` vanish."
        )

    @classmethod
    def settings_for(cls, keys: Iterable[str]) -> type[BaseModel]:
        """Make a class of settings that has a number for each key that `Settings` lacks.

        Parameters
        ----------
        keys : iterable of str
            The names of the settings that are given.

        Returns
        -------
        type
        """
        return _with_parameters(tuple(sorted(set(keys) - {"kind", *cls.Settings.model_fields})))

    def __init__(
        self,
        parameters: Mapping["Expression", float] | None = None,
        *,
        positions: Iterable["Expression"] | None = None,
        velocities: Iterable["Expression"] | None = None,
        accelerations: Iterable["Expression"] | None = None,
        integral: "Expression | None" = None,
        equilibrium: ArrayLike = (),
        scale: float = 1.0,
        frequency: float | None = None,
        forced_by: "Expression | None" = None,
        **values: float,
    ) -> None:
        if not isinstance(parameters, Mapping | None):
            raise InputError(f"parameters are a dict of names and values, not {parameters!r}")
        settings = {
            "positions": positions,
            "velocities": velocities,
            "accelerations": accelerations,
            "integral": integral,
            "equilibrium": equilibrium,
            "scale": scale,
            "frequency": frequency,
            "forced_by": forced_by,
            **values,
            **{str(name): value for name, value in (parameters or {}).items()},
        }
        super().__init__(**_with_formulas_as_text(settings))
        given = self.settings
        self.size = 2 * len(given.positions)
        one_each = (given.velocities, given.accelerations, given.equilibrium or given.positions)
        if any(len(each) != len(given.positions) for each in one_each):
            raise InputError(
                "each position needs one velocity, one acceleration and one number in equilibrium"
            )
        states = (*given.positions, *given.velocities)
        names = tuple(name for name in type(given).model_fields if name not in self.Settings.model_fields)
        _check_names((*states, *names, PHASE))
        if (given.frequency or given.forced_by) and given.forced_by not in names:
            raise InputError("frequency goes with forced_by, which names a parameter")
        if given.forced_by and not given.frequency and getattr(given, given.forced_by):
            raise InputError(f"{given.forced_by} forces the model, and so needs a frequency")
        forced = bool(given.frequency)
        self._equations = _parsed_equations(
            states, given.accelerations, given.integral, names, given.forced_by, forced=forced
        )
        self._parameter_names = (*names, "frequency") if forced else names

    @property
    def equations(self) -> Callable[[], "Equations"]:
        """The function that gives the equations of motion."""
        return self._equations

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters of the formulas, and any `frequency`, by name."""
        return self._values(*self._parameter_names)

    @property
    def forcing(self) -> tuple[Forcing, ...]:
        """The forcing named "phase", if the model has a `frequency`."""
        given = self.settings
        return (Forcing(PHASE, given.frequency, given.forced_by),) if given.frequency else ()

    @cached_property
    def unforced(self) -> Model:
        """The model that is left with no frequency, and with `forced_by` zero."""
        return self.replace(frequency=None, **self.unperturbed_limit) if self.forcing else self

    @property
    def secondary(self) -> Body:
        """The origin, from which distances are measured."""
        return Body("origin", (0.0,) * (self.size // 2))

    @property
    def bodies(self) -> list[Body]:
        """The bodies that trajectories can hit, of which there are none."""
        return []

    @property
    def hill_radius(self) -> float:
        """The size of the motions of interest, `scale`."""
        return self.settings.scale

    def libration_point(self, point: int) -> np.ndarray:
        """Find the position of rest near the guess `equilibrium`.

        Parameters
        ----------
        point : int
            1, which is the only point.

        Returns
        -------
        ndarray
            Its nondimensional position.

        Raises
        ------
        InputError
            If the model has no such point.
        """
        if point != 1 or not self.settings.equilibrium:
            raise InputError("this model has one point, 1, and only if it is given an equilibrium")
        return equilibrium_near(self.unforced, self.settings.equilibrium)

    @cached_property
    def symplectic_form(self) -> np.ndarray:
        """The symplectic form, from the masses in the integral and the gyroscopic terms. Both must be constant."""
        model = self.unforced
        half = self.size // 2
        states = self.hill_radius * _TEST_SIZE * np.sin(np.arange(1, 4 * self.size + 1) ** 2).reshape(4, -1)
        states[:, :half] += self.settings.equilibrium or 0.0
        rates = model.flow.field(states)
        gradients = model.flow.integral(states)[1]
        if (
            not np.abs((rates * gradients).sum(axis=1)).max()
            <= _CONSERVATION_TOLERANCE * np.abs(rates * gradients).max()
        ):
            raise InputError("the integral is not conserved by these accelerations")
        pushed = model.flow.integral(states[0] + np.eye(self.size)[half:])[1]
        masses = (pushed - gradients[0])[:, half:]
        masses /= masses[0, 0]
        gyroscopic = masses @ field_jacobian(model, states[0])[half:, half:]
        form = np.block([[(gyroscopic.T - gyroscopic) / 2, masses], [-masses, 0 * masses]])
        for product in (form @ field_jacobian(model, state) for state in states):
            if not np.abs(product - product.T).max() <= _SYMMETRY_TOLERANCE * np.abs(product).max():
                raise InputError(
                    "the equations must be Hamiltonian, with constant masses and gyroscopic terms"
                )
        return form

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.settings.model_dump(),)


def _rebuilt(settings: dict[str, Any]) -> UserModel:
    return UserModel(**settings)


def _with_formulas_as_text(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Write out sympy's expressions. Anything of the wrong shape is left for pydantic to refuse."""
    from torusweep.models.formulas import text_of

    written = dict(settings)
    for key in _LISTS:
        if np.iterable(settings[key]) and not isinstance(settings[key], str):
            written[key] = [text_of(each) for each in settings[key]]
    for key in ("integral", "forced_by"):
        if settings[key] is not None:
            written[key] = text_of(settings[key])
    return written


def _check_names(names: Sequence[str]) -> None:
    for name in names:
        if not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.ASCII) or keyword.iskeyword(name):
            raise InputError(
                f"{name!r} cannot be a name in a formula; use letters and digits, and no word of Python's"
            )
        if names.count(name) > 1:
            raise InputError(f"the name {name!r} is used twice")


@lru_cache(maxsize=64)
def _with_parameters(names: Texts) -> type[BaseModel]:
    _check_names(names)
    for name in names:
        if hasattr(BaseModel, name) or name in ("body", "stage", "model_id", "parameters"):
            raise InputError(f"a parameter cannot be named {name!r}")
    fields: dict[str, Any] = dict.fromkeys(names, (float, ...))
    return create_model("Settings", __base__=UserModel.Settings, **fields)
