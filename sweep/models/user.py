"""A model from the user's own equations."""

import cmath
import keyword
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel, Field, PositiveFloat, create_model

from torusweep.errors import InputError
from torusweep.models.equilibria import equilibrium_near, field_jacobian
from torusweep.models.model import Body, Forcing, Model
from torusweep.models.settings import Configured, Strict

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations, Expression

_LISTS, PHASE = ("positions", "velocities", "accelerations"), "phase"
Texts = tuple[str, ...]


@lru_cache(maxsize=64)
def _recipe(
    states: Texts, accelerations: Texts, integral: str, parameters: Texts, forced_by: str | None, forced: bool
) -> Callable[[], "Equations"]:
    """Read at once, so that a mistake shows before any work."""
    import sympy

    from torusweep.kernels.equations import Equations
    from torusweep.models.formulas import parse

    names = (*states, *parameters, PHASE)
    *symbols, phase = (sympy.Symbol(name, real=True) for name in names)
    time, frequency = sympy.Dummy("time", real=True), sympy.Dummy("frequency", real=True)
    given, energy = [parse(text, names) for text in accelerations], parse(integral, names[:-1])
    used = {str(each) for formula in given for each in formula.free_symbols}
    if unused := sorted(set(parameters) - used):
        raise InputError(f"{unused[0]!r} is neither a setting nor used in the accelerations")
    if PHASE in used and not forced_by:
        raise InputError(f"{PHASE} needs a frequency, and forced_by")
    for formula in given:
        if formula.has(phase):
            _check_forcing(formula, phase, symbols[names.index(forced_by)])
    rates = [each.xreplace({phase: phase + frequency * time if forced else sympy.S.Zero}) for each in given]
    return lambda: Equations(
        states=tuple(symbols[: len(states)]),
        rates=(*symbols[len(accelerations) : len(states)], *rates),
        parameters=(*symbols[len(states) :], *(frequency,) * forced),
        time=time if forced else None,
        integral=None if forced else energy,
        phases=(phase,) if forced else (),
    )


def _check_forcing(formula: "Expression", phase: "Expression", strength: "Expression") -> None:
    if formula.subs(strength, 0).has(phase):
        raise InputError(f"the terms in {PHASE} must vanish with {strength}, which forced_by names")
    point = {each: 0.3 + 0.1 * math.sin(k) for k, each in enumerate(sorted(formula.free_symbols, key=str))}
    before, after = (formula.evalf(subs=point | {phase: 0.7 + turn}) for turn in (0, 2 * math.pi))
    if not cmath.isclose(complex(before), complex(after), rel_tol=1e-10, abs_tol=1e-14):
        raise InputError(f"the accelerations must repeat when {PHASE} grows by 2π; choose a lower frequency")


class UserModel(Configured):
    """A conservative mechanical system with two or three degrees of freedom.

    Formulas are sympy's, or text. `integral` is any multiple of the energy, and is what `jacobi` reports.
    Further keywords are parameters. `equilibrium` is a guess at a point of rest, and `scale` the size of the
    motions of interest.

    With a `frequency`, accelerations may use the angle `phase`, in terms that vanish with the parameter `forced_by`.
    """

    kind = "user"
    spin = 0.0

    class Settings(Strict):
        positions: Texts = Field(min_length=2, max_length=3)
        velocities: Texts
        accelerations: Texts
        integral: str
        equilibrium: tuple[float, ...] = ()
        scale: PositiveFloat = 1.0
        frequency: PositiveFloat | None = None
        forced_by: str | None = None

    @classmethod
    def settings_for(cls, keys: Iterable[str]) -> type[BaseModel]:
        return _with_parameters(tuple(sorted(set(keys) - {"kind", *cls.Settings.model_fields})))

    def __init__(self, parameters: Mapping[Any, float] | None = None, **settings: Any) -> None:
        from torusweep.models.formulas import text_of

        if not isinstance(parameters, Mapping | None):
            raise InputError(f"parameters are a dict of names and values, not {parameters!r}")
        settings |= {str(name): value for name, value in (parameters or {}).items()}
        settings |= {
            key: list(map(text_of, settings[key]))
            for key in _LISTS
            if np.iterable(settings.get(key)) and not isinstance(settings[key], str)
        }
        settings |= {
            key: text_of(settings[key]) for key in ("integral", "forced_by") if settings.get(key) is not None
        }
        super().__init__(**settings)
        given = self.settings
        self.size, states = 2 * len(given.positions), (*given.positions, *given.velocities)
        if {len(given.velocities), len(given.accelerations), len(given.equilibrium or given.positions)} != {
            self.size // 2
        }:
            raise InputError(
                "each position needs one velocity, one acceleration and one number in equilibrium"
            )
        names = tuple(name for name in type(given).model_fields if name not in self.Settings.model_fields)
        _checked_names((*states, *names, PHASE))
        if (given.frequency or given.forced_by) and given.forced_by not in names:
            raise InputError("frequency goes with forced_by, which names a parameter")
        if given.forced_by and not given.frequency and getattr(given, given.forced_by):
            raise InputError(f"{given.forced_by} forces the model, and so needs a frequency")
        forced = bool(given.frequency)
        self._equations = _recipe(states, given.accelerations, given.integral, names, given.forced_by, forced)
        self._parameters = (*names, *("frequency",) * forced)

    @property
    def equations(self) -> Callable[[], "Equations"]:
        return self._equations

    @property
    def parameters(self) -> dict[str, float]:
        return self._values(*self._parameters)

    @property
    def forcing(self) -> tuple[Forcing, ...]:
        given = self.settings
        return (Forcing(PHASE, given.frequency, given.forced_by),) if given.frequency else ()

    @cached_property
    def unforced(self) -> Model:
        return self.replace(frequency=None, **self.unperturbed_limit) if self.forcing else self

    @property
    def secondary(self) -> Body:
        return Body("origin", (0.0,) * (self.size // 2))

    @property
    def bodies(self) -> list[Body]:
        return []

    @property
    def hill_radius(self) -> float:
        return self.settings.scale

    def libration_point(self, point: int) -> np.ndarray:
        if point != 1 or not self.settings.equilibrium:
            raise InputError("this model has one point, 1, and only if it is given an equilibrium")
        return equilibrium_near(self.unforced, self.settings.equilibrium)

    @cached_property
    def symplectic_form(self) -> np.ndarray:
        """From the masses, which the integral holds, and the gyroscopic terms. Both must be constant."""
        model, half = self.unforced, self.size // 2
        states = self.hill_radius * 0.3 * np.sin(np.arange(1, 4 * self.size + 1) ** 2).reshape(4, -1)
        states[:, :half] += self.settings.equilibrium or 0.0
        rates, gradients = model.flow.field(states), model.flow.integral(states)[1]
        if not np.abs((rates * gradients).sum(axis=1)).max() <= 1e-9 * np.abs(rates * gradients).max():
            raise InputError("the integral is not conserved by these accelerations")
        pushed = model.flow.integral(states[0] + np.eye(self.size)[half:])[1]
        masses = (pushed - gradients[0])[:, half:]
        masses /= masses[0, 0]
        gyroscopic = masses @ field_jacobian(model, states[0])[half:, half:]
        form = np.block([[(gyroscopic.T - gyroscopic) / 2, masses], [-masses, 0 * masses]])
        for product in (form @ field_jacobian(model, state) for state in states):
            if not np.abs(product - product.T).max() <= 1e-6 * np.abs(product).max():
                raise InputError(
                    "the equations must be Hamiltonian, with constant masses and gyroscopic terms"
                )
        return form

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.settings.model_dump(),)


def _rebuilt(settings: dict[str, Any]) -> UserModel:
    return UserModel(**settings)


def _checked_names(names: Sequence[str]) -> Sequence[str]:
    for name in names:
        if not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.ASCII) or keyword.iskeyword(name):
            raise InputError(
                f"{name!r} cannot be a name in a formula; use letters and digits, and no word of Python's"
            )
        if names.count(name) > 1:
            raise InputError(f"the name {name!r} is used twice")
    return names


@lru_cache(maxsize=64)
def _with_parameters(names: Texts) -> type[BaseModel]:
    if taken := [
        name
        for name in _checked_names(names)
        if hasattr(BaseModel, name) or name in ("body", "stage", "model_id", "parameters")
    ]:
        raise InputError(f"a parameter cannot be named {taken[0]!r}")
    fields: dict[str, Any] = dict.fromkeys(names, (float, ...))
    return create_model("Settings", __base__=UserModel.Settings, **fields)
