"""sympy expressions as straight-line code on packs."""

import cmath
from collections.abc import Sequence
from functools import cache
from zlib import crc32

import sympy

from torusweep.kernels.equations import Expression

_FUNCTIONS = {"Abs": "fabs"} | {
    name: name
    for name in ["sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "log"]
}


@cache
def _sample(expression: Expression) -> complex:
    point = {s: sympy.Float(0.1 + crc32(s.name.encode()) / 2**33) for s in expression.free_symbols}
    return complex(expression.xreplace(point))


def are_equal(a: Expression, b: Expression) -> bool:
    """Whether expansion shows two expressions to be one. A numerical sample rules most pairs out first."""
    return cmath.isclose(_sample(a), _sample(b)) and sympy.expand(a - b) == 0


def assignments(expressions: Sequence[Expression], prefix: str) -> tuple[list[str], list[str]]:
    """Lines that compute the shared subexpressions, and the code of each expression in terms of them."""
    roots: dict[Expression, Expression] = {}

    def through_root(power: Expression) -> Expression:
        # One square root and one division then serve every half-integer power of a base.
        return roots.setdefault(power.base, sympy.Symbol(f"{prefix}root{len(roots)}")) ** (-2 * power.exp)

    def is_inverse_root(node: Expression) -> bool:
        return bool(node.is_Pow and node.exp.is_Rational and node.exp.q == 2 and node.exp < 0)

    rewritten = [sympy.sympify(e).replace(is_inverse_root, through_root) for e in expressions]
    lines = [f"{symbol} = 1.0 / lanes.sqrt({code(base)})" for base, symbol in roots.items()]
    shared, results = sympy.cse(rewritten, sympy.numbered_symbols(prefix))
    lines += [f"{symbol} = {code(value)}" for symbol, value in shared]
    return lines, [f"lanes.splat({code(e)})" if e.is_number else code(e) for e in results]


def code(node: Expression) -> str:
    if node.is_Symbol:
        return str(node)
    if node.is_number:
        return f"({float(node)!r})"
    if node.is_Add:
        return "(" + " + ".join(map(code, node.args)) + ")"
    if node.is_Mul:
        if node.args[0] == -1:
            return f"(-{code(-node)})"
        return "(" + " * ".join(map(code, node.args)) + ")"
    if node.is_Pow:
        return _power(code(node.base), node.exp)
    name = type(node).__name__
    if name == "sign":
        return f"lanes.copysign(1.0, {code(node.args[0])})"
    if name not in _FUNCTIONS:
        raise ValueError(f"cannot compile {name} in {node}; the functions known are {', '.join(_FUNCTIONS)}")
    return f"lanes.{_FUNCTIONS[name]}({', '.join(map(code, node.args))})"


def _power(base: str, exponent: Expression) -> str:
    if not (exponent.is_Rational and exponent.q <= 2):
        return f"lanes.power({base}, {code(exponent)})"
    if exponent.q == 2:
        return _power(f"lanes.sqrt({base})", 2 * exponent)
    if exponent < 0:
        return f"(1.0 / {_power(base, -exponent)})"
    if exponent == 1:
        return base
    # Multiplying by the square each time lets LLVM share r², r³ and r⁵.
    square = f"({base} * {base})"
    return square if exponent == 2 else f"({_power(base, exponent - 2)} * {square})"
