"""How a model states its equations. Expressions are sympy's, but this module does not import it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

#: A sympy expression, or a plain number.
Expression = Any

#: Phases travel as further states, scaled to count for nothing in the error norm.
PHASE_UNIT = 2**20


@dataclass(frozen=True)
class Plugin:
    """Terms that sympy cannot express, such as the gravity of a polyhedron.

    Attributes
    ----------
    function : str
        A numba function on packs, as "module:name". It is called with the `arguments`, then a pointer to the
        model's data. It returns a tuple: the `outputs`, then their derivatives with respect to the arguments,
        output by output.
    arguments : tuple of Expression
        What it is a function of.
    outputs : tuple of Symbol
        Its results, which the equations use like any other symbols.
    """

    function: str
    arguments: tuple[Expression, ...]
    outputs: tuple[Expression, ...]


@dataclass(frozen=True)
class PointMass:
    """A body at rest, whose pull gm/r² is among the rates.

    Attributes
    ----------
    position : tuple of Expression
        Its three coordinates, which depend on parameters alone.
    gm : Expression
        Its gravitational parameter, which depends on parameters alone.
    """

    position: tuple[Expression, Expression, Expression]
    gm: Expression


@dataclass(frozen=True)
class Equations:
    """Equations of motion, d(states)/d(time) = rates, in sympy.

    Attributes
    ----------
    states : tuple of Symbol
        The components of the state. A model's are positions, then velocities.
    rates : tuple of Expression
        The derivative of each.
    parameters : tuple of Symbol, default ()
        Constants, whose values `Model.parameters` gives by name. Changing a value compiles nothing.
    time : Symbol, optional
        The independent variable, if the rates use it.
    integral : Expression, optional
        The integral of motion, which `Model.jacobi` reports.
    origin : mapping of Symbol to Expression, default {}
        Moves the point from which some states are measured inside the integrator. Put it on the body that
        trajectories pass closest, and rounding there is relative to the distance from that body.
    plugins : tuple of Plugin, default ()
        Compiled terms.
    point_masses : tuple of PointMass, default ()
        Bodies whose close passes are regularised. The states must then be three positions and their velocities,
        and the unit of time about that of the motion far from the masses.
    phases : tuple of Symbol, default ()
        Constants in which each trajectory may differ, such as the angle of a forcing at time zero.
    """

    states: tuple[Expression, ...]
    rates: tuple[Expression, ...]
    parameters: tuple[Expression, ...] = ()
    time: Expression | None = None
    integral: Expression | None = None
    origin: Mapping[Expression, Expression] = field(default_factory=dict)
    plugins: tuple[Plugin, ...] = ()
    point_masses: tuple[PointMass, ...] = ()
    phases: tuple[Expression, ...] = ()

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the symbols in `parameters`, in their order."""
        return tuple(symbol.name for symbol in self.parameters)
