"""Formulas as text. They are read node by node, and never run."""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import sympy

from torusweep.errors import InputError, suggestion
from torusweep.kernels.equations import Expression
from torusweep.kernels.generation.expressions import FUNCTIONS

#: Limits on a formula, which bound the time that sympy spends on text from a file.
MAX_CHARACTERS = 10_000
MAX_DEPTH = 200
MAX_POWER = 32
#: The nesting of functions and powers, where sympy's work can double with each level.
MAX_CALL_DEPTH = 10

# sympy's exact arithmetic has no bound on its time, so longer numbers than these become floats.
_EXACT = 2**64
_EXACT_IN_POWER = 64
_EXACT_OPERATIONS = 6
# Numbers are evaluated to more digits than a float holds, and must lie well within a float's range.
_DIGITS = 20
_MIN_MAGNITUDE = 1e-300
_MAX_MAGNITUDE = 1e300
_NOT_REAL = "a number in it is not finite and real, or is past the limits of 1e-300 and 1e300"
_TOO_DEEP = f"it nests deeper than the limit of {MAX_DEPTH}"

_FUNCTIONS = {name: getattr(sympy, name) for name in (*FUNCTIONS, "sqrt")} | {"abs": sympy.Abs}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def text_of(formula: Any) -> str:
    """Write a sympy expression as text, with every digit of its numbers."""
    if not isinstance(formula, sympy.Basic):
        return str(formula)
    return str(
        formula.xreplace({each: sympy.Symbol(f"({float(each)!r})") for each in formula.atoms(sympy.Float)})
    )


def parse(text: str, names: Iterable[str]) -> Expression:
    """Read a formula in these names as a sympy expression, or raise an `InputError`."""
    known = {"pi": sympy.pi, "E": sympy.E} | {name: sympy.Symbol(name, real=True) for name in names}
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"a formula is longer than the limit of {MAX_CHARACTERS:,} characters")

    def read(node: ast.expr, depth: int, calls: int) -> Expression:
        if depth > MAX_DEPTH:
            raise InputError(_TOO_DEEP)
        if calls > MAX_CALL_DEPTH:
            raise InputError(f"its functions and powers nest deeper than the limit of {MAX_CALL_DEPTH}")
        match node:
            case ast.Constant(value=int() | float() as value):
                return _bounded(sympy.sympify(+value))
            case ast.Name(id=name) if name in known:
                return known[name]
            case ast.Name(id=name):
                raise InputError(f"unknown name {name!r}; {suggestion(name, known)}")
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](read(operand, depth + 1, calls))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return _bounded(
                    sympy.Add(*(sign * read(term, depth + 1, calls) for sign, term in _terms(node)))
                )
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return _power(read(left, depth + 1, calls + 1), read(right, depth + 1, calls + 1))
            case ast.BinOp(op=ast.BitXor()):
                raise InputError("a power is written with **, not ^")
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _bounded(
                    _OPERATORS[type(op)](read(left, depth + 1, calls), read(right, depth + 1, calls))
                )
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if name in _FUNCTIONS:
                return _call(name, [read(each, depth + 1, calls + 1) for each in args])
        raise InputError(f"only + - * / **, numbers, names and {', '.join(_FUNCTIONS)} are allowed")

    try:
        with warnings.catch_warnings(action="error", category=SyntaxWarning):
            tree = ast.parse(" ".join(re.sub("#.*", "", text).split()), mode="eval")
        return read(tree.body, 0, 0)
    except (RecursionError, MemoryError):
        problem = _TOO_DEEP
    except ArithmeticError:
        problem = _NOT_REAL
    except (SyntaxError, TypeError, ValueError) as error:
        problem = getattr(error, "msg", str(error)).replace("too many nested parentheses", _TOO_DEEP)
    raise InputError(f"cannot read the formula {text[:60]!r}: {problem}")


def _terms(node: ast.expr) -> list[tuple[int, ast.expr]]:
    """The signed terms of a sum, which Python nests one inside the next."""
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        terms.append((1 if isinstance(node.op, ast.Add) else -1, node.right))
        node = node.left
    return [(1, node), *reversed(terms)]


def _call(name: str, arguments: list[Expression]) -> Expression:
    wanted = 2 if name == "atan2" else 1
    if len(arguments) != wanted:
        raise InputError(f"{name} takes {'two arguments' if wanted == 2 else 'one argument'}")
    if name == "exp":
        arguments = [_rounded(each) for each in arguments]
    return _bounded(_FUNCTIONS[name](*arguments))


def _power(base: Expression, exponent: Expression) -> Expression:
    if exponent.is_number:
        if not abs(exponent) <= MAX_POWER:
            raise InputError(f"a power is over the limit of {MAX_POWER}")
        if (2 * float(exponent)).is_integer():
            exponent = sympy.Rational(round(2 * float(exponent)), 2)
    return _bounded(base ** _rounded(exponent))


def _rounded(exponent: Expression) -> Expression:
    long = (each for each in exponent.atoms(sympy.Rational) if max(abs(each.p), each.q) > _EXACT_IN_POWER)
    return exponent.xreplace({each: _float(each) for each in long})


def _float(number: Expression) -> Expression:
    return sympy.Float(float(number.n(_DIGITS)))


@lru_cache(maxsize=2**14, typed=True)
def _bounded(formula: Expression) -> Expression:
    """Round the long numbers of a formula, and raise an `InputError` if it is past the limits."""
    if formula.is_number:
        value = formula.n(_DIGITS)
        if not (value.is_Number and value.is_finite):
            raise InputError(_NOT_REAL)
        if value and not _MIN_MAGNITUDE < abs(value) < _MAX_MAGNITUDE:
            raise InputError(_NOT_REAL)
        long = any(max(abs(each.p), each.q) > _EXACT for each in formula.atoms(sympy.Rational))
        return _float(value) if long or sympy.count_ops(formula) > _EXACT_OPERATIONS else formula
    parts = list(map(_bounded, formula.args))
    if formula.is_Pow and formula.exp.is_number and abs(formula.exp) > MAX_POWER:
        raise InputError(f"a power is over the limit of {MAX_POWER}")
    if isinstance(formula, sympy.Pow | sympy.exp):
        parts[-1] = _rounded(parts[-1])
    return formula if tuple(parts) == formula.args else formula.func(*parts)
