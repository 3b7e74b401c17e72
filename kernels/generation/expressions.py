"""sympy expressions as straight-line code on packs."""

from collections.abc import Sequence
from functools import cache
from zlib import crc32

import sympy

from torusweep.kernels.equations import Expression

# Two expressions are compared with this many digits, at this many points, and are equal if they agree so nearly.
_DIGITS = 60
_SAMPLE_POINTS = 3
_SAME_VALUE = 1e-40
# Coordinates of those points run from here to one more, so that they have either sign.
_MIN_COORDINATE = -0.4

#: The code of each function that equations may use, by its name in sympy.
FUNCTIONS = {
    **{name: f"elementary.{name}" for name in ["sin", "cos", "atan2"]},
    **{
        name: f"lanes.{name}"
        for name in ["tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log"]
    },
    "Abs": "lanes.fabs",
}


@cache
def _sample(expression: Expression, seed: int) -> Expression:
    """Evaluate an expression at a pseudo-random point. Shared parts are worked out once."""
    if expression.is_Symbol:
        return sympy.Float(crc32(f"{seed}{expression.name}".encode()) / 2**32 + _MIN_COORDINATE, _DIGITS)
    if not expression.args:
        return expression if expression.is_Integer else expression.n(_DIGITS)
    return expression.func(*(_sample(each, seed) for each in expression.args))


def are_equal(a: Expression, b: Expression) -> bool:
    """Tell whether two expressions agree to many digits at a few points.

    With kinks that is no proof, and they must expand alike too.
    """
    for seed in range(_SAMPLE_POINTS):
        first, second = (_sample(each, seed).n(_DIGITS) for each in (a, b))
        if not (first.is_finite and second.is_finite and abs(first - second) <= _SAME_VALUE * abs(first)):
            return a == b
    return not sympy.Tuple(a, b).has(sympy.Abs, sympy.sign) or sympy.expand(a - b) == 0


def listed(expression: Expression, known: list[Expression]) -> Expression:
    """Add an expression to those to compute, unless it is zero or there in another form."""
    for each in (sympy.S.Zero, *known):
        if are_equal(expression, each):
            return each
    known.append(expression)
    return expression


def assignments(expressions: Sequence[Expression], prefix: str) -> tuple[list[str], list[str]]:
    """Lines that compute the shared subexpressions, and the code of each expression in terms of them."""
    roots: dict[Expression, Expression] = {}

    def through_root(power: Expression) -> Expression:
        # One inverse root then serves every half-integer power of a base.
        return roots.setdefault(power.base, sympy.Symbol(f"{prefix}root{len(roots)}")) ** (-2 * power.exp)

    def is_inverse_root(node: Expression) -> bool:
        return bool(node.is_Pow and node.exp.is_Rational and node.exp.q == 2 and node.exp < 0)

    rewritten = [sympy.sympify(e).replace(is_inverse_root, through_root) for e in expressions]
    lines = [f"{symbol} = lanes.inverse_sqrt({code(base)})" for base, symbol in roots.items()]
    shared, results = sympy.cse(rewritten, sympy.numbered_symbols(prefix))
    lines += [f"{symbol} = {code(value)}" for symbol, value in shared]
    return lines, [f"lanes.splat({code(e)})" if e.is_number else code(e) for e in results]


def dot(weights: Sequence[str], terms: Sequence[str]) -> str:
    """Write the code of a sum of products."""
    if not terms:
        return "lanes.splat(0.0)"
    return f"lanes.dot(({', '.join(weights)},), ({', '.join(terms)},))"


def code(node: Expression) -> str:
    """Write the code of an expression."""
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
    if name not in FUNCTIONS:
        raise ValueError(f"cannot compile {name} in {node}; the functions known are {', '.join(FUNCTIONS)}")
    return f"{FUNCTIONS[name]}({', '.join(f'lanes.splat({code(each)})' for each in node.args)})"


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
