"""Symbols, and the equations of motion in a frame that turns about z. Only a cold cache imports this."""

from collections.abc import Sequence
from typing import Any

import sympy

from torusweep.kernels.equations import Equations, Expression

STATES = x, y, z, vx, vy, vz = sympy.symbols("x y z vx vy vz", real=True)
t = sympy.Symbol("t", real=True)


def symbols(names: str) -> tuple[Expression, ...]:
    return sympy.symbols(names, real=True, seq=True)


def distance(*point: Expression) -> Expression:
    return sympy.sqrt(
        sum((own - other) ** 2 for own, other in zip(STATES, (*point, 0, 0, 0)[:3], strict=False))
    )


def rotating(
    potential: Expression, pull: Sequence[Expression] = (0, 0, 0), spin: Expression = 1, **fields: Any
) -> Equations:
    """`potential` includes the centrifugal one, and `pull` is any further acceleration."""
    coriolis = 2 * spin * vy, -2 * spin * vx, 0
    terms = zip(STATES, coriolis, pull, strict=False)
    return Equations(STATES, (vx, vy, vz, *(potential.diff(q) + a + b for q, a, b in terms)), **fields)


def jacobi(potential: Expression) -> Expression:
    return 2 * potential - vx**2 - vy**2 - vz**2


def pulsating(potential: Expression, e: Expression, anomaly: Expression) -> Expression:
    """A circular problem's potential, for an elliptic one with the true anomaly as time (Szebehely 1967)."""
    return (potential + z**2 / 2) / (1 + e * sympy.cos(anomaly)) - z**2 / 2
