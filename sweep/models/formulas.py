"""Formulas as text. They are read node by node, and never run."""

import ast
import operator
from collections.abc import Callable, Iterable
from typing import Any

import sympy

from torusweep.errors import InputError, suggestion
from torusweep.kernels.equations import Expression
from torusweep.kernels.expressions import FUNCTIONS

MOST_CHARACTERS, DEEPEST, LARGEST_POWER = 10_000, 200, 32

_FUNCTIONS = {name: getattr(sympy, name) for name in (*FUNCTIONS, "sqrt")} | {"abs": sympy.Abs}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def text_of(formula: Any) -> str:
    """Of a sympy expression, with every digit of its numbers."""
    if not isinstance(formula, sympy.Basic):
        return str(formula)
    return str(
        formula.xreplace({each: sympy.Symbol(f"({float(each)!r})") for each in formula.atoms(sympy.Float)})
    )


def parse(text: str, names: Iterable[str]) -> Expression:
    known = {"pi": sympy.pi, "E": sympy.E} | {name: sympy.Symbol(name, real=True) for name in names}
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"a formula is longer than the limit of {MOST_CHARACTERS:,} characters")

    def read(node: ast.expr, depth: int) -> Expression:
        if depth > DEEPEST:
            raise RecursionError
        match node:
            case ast.Constant(value=int() | float() as value):
                return _bounded(sympy.sympify(+value))
            case ast.Name(id=name) if name in known:
                return known[name]
            case ast.Name(id=name):
                raise InputError(f"unknown name {name!r}; {suggestion(name, known)}")
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](read(operand, depth + 1))
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return _power(read(left, depth + 1), read(right, depth + 1))
            case ast.BinOp(op=ast.BitXor()):
                raise InputError("a power is written with **, not ^")
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](read(left, depth + 1), read(right, depth + 1))
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if name in _FUNCTIONS:
                return _bounded(_FUNCTIONS[name](*(read(each, depth + 1) for each in args)))
        raise InputError(f"only + - * / **, numbers, names and {', '.join(_FUNCTIONS)} are allowed")

    try:
        return _bounded(read(ast.parse(" ".join(text.split()), mode="eval").body, 0))
    except (RecursionError, MemoryError):
        problem = f"it nests deeper than the limit of {DEEPEST}"
    except (SyntaxError, TypeError, ValueError) as error:
        problem = getattr(error, "msg", str(error))
    raise InputError(f"cannot read the formula {text[:60]!r}: {problem}")


def _power(base: Expression, exponent: Expression) -> Expression:
    if exponent.is_number:
        if not abs(exponent) <= LARGEST_POWER:
            raise InputError(f"a power is over the limit of {LARGEST_POWER}")
        if (2 * float(exponent)).is_integer():
            exponent = sympy.Rational(round(2 * float(exponent)), 2)
    return _bounded(base**exponent)


def _bounded(formula: Expression) -> Expression:
    numbers = [formula] if formula.is_number else formula.atoms(sympy.Number)
    if formula.has(sympy.zoo, sympy.nan, sympy.I) or not all(
        n.is_real and (not n or 1e-300 < abs(n.n()) < 1e300) for n in numbers
    ):
        raise InputError("a number in it is not finite and real")
    if any(each.exp.is_number and abs(each.exp) > LARGEST_POWER for each in formula.atoms(sympy.Pow)):
        raise InputError(f"a power is over the limit of {LARGEST_POWER}")
    return formula
