"""Symbols and helpers with which to write equations of motion in a frame that turns about z.

This imports sympy, so import it inside the function that writes the equations.
"""

from collections.abc import Mapping, Sequence
from typing import TypedDict, Unpack

import sympy

from torusweep.kernels.equations import Equations, Expression, Plugin, PointMass

#: The symbols of the position and the velocity, and then that of time.
STATES = x, y, z, vx, vy, vz = sympy.symbols("x y z vx vy vz", real=True)
t = sympy.Symbol("t", real=True)


class _EquationFields(TypedDict, total=False):
    parameters: tuple[Expression, ...]
    time: Expression
    integral: Expression
    origin: Mapping[Expression, Expression]
    plugins: tuple[Plugin, ...]
    point_masses: tuple[PointMass, ...]
    phases: tuple[Expression, ...]


def symbols(names: str) -> tuple[Expression, ...]:
    """Make real symbols, as for parameters.

    Parameters
    ----------
    names : str
        Their names, with spaces between.

    Returns
    -------
    tuple of Symbol
        A tuple, even for one name.
    """
    return sympy.symbols(names, real=True, seq=True)


def distance(*point: Expression) -> Expression:
    """Write the distance from a point.

    Parameters
    ----------
    *point : Expression
        Its x, y and z. Those left out are zero.

    Returns
    -------
    Expression
    """
    padded = (*point, 0, 0, 0)[:3]
    return sympy.sqrt(sum((own - other) ** 2 for own, other in zip((x, y, z), padded, strict=True)))


def rotating(
    potential: Expression,
    pull: Sequence[Expression] = (0, 0, 0),
    spin: Expression = 1,
    **fields: Unpack[_EquationFields],
) -> Equations:
    """Write the equations of motion in a frame that turns steadily about z, with Coriolis's term.

    Parameters
    ----------
    potential : Expression
        The effective potential U, centrifugal term included, whose gradient is an acceleration.
    pull : sequence of Expression, default (0, 0, 0)
        Any further acceleration.
    spin : Expression, default 1
        The rate of the frame.
    **fields
        The other fields of `Equations`, such as `parameters` and `integral`.

    Returns
    -------
    Equations
    """
    coriolis = 2 * spin * vy, -2 * spin * vx, 0
    terms = zip(STATES, coriolis, pull, strict=False)
    return Equations(STATES, (vx, vy, vz, *(potential.diff(q) + a + b for q, a, b in terms)), **fields)


def jacobi(potential: Expression) -> Expression:
    """Write the Jacobi constant, 2U - v².

    Parameters
    ----------
    potential : Expression
        The effective potential U, centrifugal term included, whose gradient is an acceleration.

    Returns
    -------
    Expression
    """
    return 2 * potential - vx**2 - vy**2 - vz**2


def pulsating(potential: Expression, e: Expression, anomaly: Expression) -> Expression:
    """Turn a circular problem's potential into that of the elliptic one, with the true anomaly as time.

    Parameters
    ----------
    potential : Expression
        The effective potential U, centrifugal term included, whose gradient is an acceleration.
    e : Expression
        The eccentricity.
    anomaly : Expression
        The true anomaly, in radians.

    Returns
    -------
    Expression

    References
    ----------
    Szebehely (1967).
    """
    return (potential + z**2 / 2) / (1 + e * sympy.cos(anomaly)) - z**2 / 2
