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

MAX_CHARACTERS, DEEPEST, LARGEST_POWER = 10_000, 200, 32
DEEPEST_CALL = 10  # of functions and powers, where sympy's work can double with each level

# sympy's exact arithmetic has no bound on its time, so longer numbers than these become floats.
_EXACT, _EXACT_IN_POWER, _EXACT_OPERATIONS = 2**64, 64, 6
_NOT_REAL = "a number in it is not finite and real, or is past the limits of 1e-300 and 1e300"
_TOO_DEEP = f"it nests deeper than the limit of {DEEPEST}"

_FUNCTIONS = {name: getattr(sympy, name) for name in (*FUNCTIONS, "sqrt")} | {"abs": sympy.Abs}
_OPERATORS: dict[type, Callable[..., Any]] = {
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
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"a formula is longer than the limit of {MAX_CHARACTERS:,} characters")

    def read(node: ast.expr, depth: int, calls: int) -> Expression:
        if depth > DEEPEST:
            raise InputError(_TOO_DEEP)
        if calls > DEEPEST_CALL:
            raise InputError(f"its functions and powers nest deeper than the limit of {DEEPEST_CALL}")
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
    if len(arguments) != (wanted := 2 if name == "atan2" else 1):
        raise InputError(f"{name} takes {'two arguments' if wanted == 2 else 'one argument'}")
    return _bounded(_FUNCTIONS[name](*(map(_rounded, arguments) if name == "exp" else arguments)))


def _power(base: Expression, exponent: Expression) -> Expression:
    if exponent.is_number:
        if not abs(exponent) <= LARGEST_POWER:
            raise InputError(f"a power is over the limit of {LARGEST_POWER}")
        if (2 * float(exponent)).is_integer():
            exponent = sympy.Rational(round(2 * float(exponent)), 2)
    return _bounded(base ** _rounded(exponent))


def _rounded(exponent: Expression) -> Expression:
    long = (each for each in exponent.atoms(sympy.Rational) if max(abs(each.p), each.q) > _EXACT_IN_POWER)
    return exponent.xreplace({each: _float(each) for each in long})


def _float(number: Expression) -> Expression:
    return sympy.Float(float(number.n(20)))


@lru_cache(maxsize=2**14, typed=True)
def _bounded(formula: Expression) -> Expression:
    """`formula` with its long numbers rounded, if it is within the limits."""
    if formula.is_number:
        value = formula.n(20)
        if not (value.is_Number and value.is_finite and (not value or 1e-300 < abs(value) < 1e300)):
            raise InputError(_NOT_REAL)
        long = any(max(abs(each.p), each.q) > _EXACT for each in formula.atoms(sympy.Rational))
        return _float(value) if long or sympy.count_ops(formula) > _EXACT_OPERATIONS else formula
    parts = list(map(_bounded, formula.args))
    if formula.is_Pow and formula.exp.is_number and abs(formula.exp) > LARGEST_POWER:
        raise InputError(f"a power is over the limit of {LARGEST_POWER}")
    if isinstance(formula, sympy.Pow | sympy.exp):
        parts[-1] = _rounded(parts[-1])
    return formula if tuple(parts) == formula.args else formula.func(*parts)
