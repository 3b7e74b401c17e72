"""A model's sympy equations as numpy functions. Nothing here uses the compiled kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from torusweep.models.model import Model

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations, Expression

# The step of a central difference, in Hill radii: about the cube root of the rounding error.
_DIFFERENCE_STEP = 1e-5
# The relative error of a derivative that is found with that step.
_DIFFERENCE_ERROR = 1e-10


class Field:
    """The vector field of a model. States are columns, one for each arc, and are measured from `origin`.

    `phases` have a row for each forcing. `times` is one number, or one for each arc.
    """

    def __init__(self, model: Model) -> None:
        from torusweep.models.compilation import current_equations

        self.model = model
        self._formulas = _formulas(current_equations(model.equations))
        self._parameters = model.parameter_values(self._formulas.equations.parameter_names)
        #: The state from which the others are measured, so that rounding near it is small.
        self.origin = np.array(self._formulas.origin(*self._parameters), float)

    @property
    def jacobian_error(self) -> float:
        """The relative noise in the derivatives of the rates, which for a plugin are finite differences."""
        return _DIFFERENCE_ERROR if self._formulas.equations.plugins else 0.0

    def rates(self, times: float | np.ndarray, states: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """The derivatives of the states by time."""
        return self._rates(self._symbols(times, states, phases), states)

    def variations(
        self, times: np.ndarray, states: np.ndarray, phases: np.ndarray, stms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives by time of the states and of their transition matrices, of shape (states, states, arcs)."""
        outputs, slopes = self._linearised_outputs(times, states, phases)
        symbols = [times, *states, *phases, *self._parameters, *outputs]
        # A plugin's outputs count as further states, whose changes follow from those of the position.
        changes = [*stms, *(np.einsum("pa,psa->sa", slope, stms[: len(slope)]) for slope in slopes)]
        places, jacobian = self._formulas.jacobian
        result = np.zeros_like(stms)
        for (row, column), entry in zip(places, jacobian(*symbols), strict=True):
            result[row] += entry * changes[column]
        return self._rates(symbols, states), result

    def _rates(self, symbols: list[float | np.ndarray], states: np.ndarray) -> np.ndarray:
        result = np.empty_like(states)
        for index, rate in enumerate(self._formulas.rates(*symbols)):
            result[index] = rate
        return result

    def _symbols(
        self, times: float | np.ndarray, states: np.ndarray, phases: np.ndarray
    ) -> list[float | np.ndarray]:
        return [times, *states, *phases, *self._parameters, *self._outputs(times, states, phases)]

    def _outputs(
        self, times: float | np.ndarray, states: np.ndarray, phases: np.ndarray
    ) -> Sequence[np.ndarray]:
        arguments = self._formulas.arguments(times, *states, *phases, *self._parameters)
        return self.model.plugin_outputs(*arguments) if arguments else ()

    def _linearised_outputs(
        self, times: np.ndarray, states: np.ndarray, phases: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The outputs of any plugin, and their derivatives by position, which have the shape (outputs, axes, arcs)."""
        if not self._formulas.equations.plugins:
            return np.empty(0), np.empty(0)
        step = _DIFFERENCE_STEP * self.model.hill_radius
        offsets = step * np.eye(len(states))[: len(states) // 2, :, None]
        points = [states, *(states + offsets), *(states - offsets)]
        flat = self._outputs(np.tile(times, len(points)), np.hstack(points), np.tile(phases, len(points)))
        outputs = np.reshape(flat, (len(flat), len(points), -1))
        ahead, behind = np.split(outputs[:, 1:], 2, axis=1)
        return outputs[:, 0], (ahead - behind) / (2 * step)

    def integral(self, states: np.ndarray) -> np.ndarray:
        """The integral of motion of an unforced model."""
        return self._formulas.integral(*self._symbols(0.0, states, np.empty(0)))[0]


def jacobi(model: Model, states: np.ndarray) -> np.ndarray:
    """The Jacobi constant of each row of `states`, or that of the unforced parent of a forced model."""
    field = Field(model.unforced)
    with np.errstate(all="ignore"):
        return field.integral((np.atleast_2d(states) - field.origin).T)


def velocities(model: Model, states: np.ndarray) -> np.ndarray:
    """The derivative by time of each row of `states`, in an unforced model."""
    field = Field(model)
    return field.rates(0.0, (np.atleast_2d(states) - field.origin).T, np.empty(0)).T


class _Formulas:
    """Functions of the time, the states, the phases, the parameters and then the outputs of any plugin."""

    def __init__(self, equations: Equations) -> None:
        import sympy

        self.equations = equations
        origin = [equations.origin.get(state, 0) for state in equations.states]
        self._moved = {state: state + offset for state, offset in zip(equations.states, origin, strict=True)}
        time = sympy.Dummy() if equations.time is None else equations.time
        known = [time, *equations.states, *equations.phases, *equations.parameters]
        self._outputs = [each for plugin in equations.plugins for each in plugin.outputs]
        self._symbols = [*known, *self._outputs]
        self.origin = self._function(equations.parameters, origin)
        self.arguments = self._function(known, [a for plugin in equations.plugins for a in plugin.arguments])
        self.rates = self._function(self._symbols, equations.rates)

    @cached_property
    def integral(self) -> Callable[..., list]:
        """A function for the integral of motion, as a list of one."""
        return self._function(self._symbols, [self.equations.integral])

    @cached_property
    def jacobian(self) -> tuple[list[tuple[int, int]], Callable[..., list]]:
        """The row and column of each derivative of the rates that is not zero, and a function for their values."""
        import sympy

        slopes = {}
        for row, rate in enumerate(self.equations.rates):
            for column, symbol in enumerate([*self.equations.states, *self._outputs]):
                if (slope := sympy.diff(rate, symbol)) != 0:
                    slopes[row, column] = slope
        return list(slopes), self._function(self._symbols, list(slopes.values()))

    def _function(self, symbols: Sequence[Expression], formulas: Sequence[Expression]) -> Callable[..., list]:
        import sympy

        moved = [sympy.sympify(formula).xreplace(self._moved) for formula in formulas]
        # Dummies, so that no name from a catalog reaches the code that sympy writes.
        return sympy.lambdify(symbols, moved, "numpy", cse=True, dummify=True)


@cache
def _formulas(recipe: Callable[[], Equations]) -> _Formulas:
    return _Formulas(recipe())
