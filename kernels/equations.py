"""How a model states its equations. Expressions are sympy's, but this module does not import it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Expression = Any

#: Phases travel as further states, scaled to count for nothing in the error norm.
PHASE_UNIT = 2**20


@dataclass(frozen=True)
class Plugin:
    """Terms that sympy cannot express, such as the gravity of a polyhedron.

    `function` names a numba function on packs, as "module:name". It is called with the `arguments`, then
    a pointer to the model's data, and returns a tuple: the `outputs`, then their derivatives with respect
    to the arguments, output by output. The equations use the output symbols like any others.
    """

    function: str
    arguments: tuple[Expression, ...]
    outputs: tuple[Expression, ...]


@dataclass(frozen=True)
class PointMass:
    """A body at rest, whose pull gm/r² is among the rates. Both fields depend on parameters alone."""

    position: tuple[Expression, Expression, Expression]
    gm: Expression


@dataclass(frozen=True)
class Equations:
    """d(states)/d(time) = rates.

    `origin` moves the point from which some states are measured inside the integrator. Put it on the
    body that trajectories pass closest, and rounding there is relative to the distance from that body.

    Close passes of the `point_masses` are regularised. The states must then be three positions and their
    velocities, and the unit of time about that of the motion far from the masses.

    `phases` are constants in which each trajectory may differ, such as the angle of a forcing at time zero.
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
