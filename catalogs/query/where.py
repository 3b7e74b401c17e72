"""Query expressions. They are parsed and type-checked against a table, and never run as code."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from torusweep.catalogs.errors import QueryError
from torusweep.catalogs.query.tokens import Token, tokenize
from torusweep.catalogs.schema import Column, Table
from torusweep.catalogs.wording import closest_choice, suggestion

#: In characters. Expressions also come from the explorer's requests, so their cost is bounded.
MAX_LENGTH = 10_000
#: The parser recurses through a dozen calls for each level, and must stay within Python's stack.
MAX_NESTING = 32

# The types of an expression, as messages name them.
NUMBER = "a number"
TEXT = "text"
CONDITION = "a condition"

_KINDS = {"float64": NUMBER, "int64": NUMBER, "str": TEXT, "bool": CONDITION}
_EQUALITIES = {"==": operator.eq, "=": operator.eq, "!=": operator.ne}
_COMPARISONS = _EQUALITIES | {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SUMS = {"+": np.add, "-": np.subtract}
_PRODUCTS = {"*": np.multiply, "/": np.divide, "%": np.mod}
_FUNCTIONS: dict[str, tuple[np.ufunc, str]] = {
    "abs": (np.abs, NUMBER),
    "sqrt": (np.sqrt, NUMBER),
    "log10": (np.log10, NUMBER),
    "isnan": (np.isnan, CONDITION),
}
_CONSTANTS = {"pi": math.pi, "inf": math.inf}


@dataclass(frozen=True)
class _Term:
    kind: str
    start: Token
    value: Callable[[Mapping[str, np.ndarray]], Any]


@dataclass(frozen=True)
class Expression:
    """A parsed expression, which gives one value for each row when it is called on a batch of rows.

    It reads only `columns`, by their own names and not by their aliases.
    """

    kind: str
    columns: tuple[str, ...]
    _term: _Term

    def __call__(self, rows: Mapping[str, np.ndarray]) -> np.ndarray:
        """Evaluate the formula on a batch of rows, giving one value for each."""
        with np.errstate(all="ignore"):
            values = np.asarray(self._term.value(rows), object if self.kind == TEXT else None)
        if values.ndim:
            return values
        any_column = next(iter(rows.values()), ())
        return np.full(len(any_column), values)


def parse_expression(text: str, table: Table, role: str = "expression") -> Expression:
    """Parse an expression of any type. The message of an error begins with `role`."""
    try:
        if not isinstance(text, str):
            raise QueryError(f"expected text, not {type(text).__name__}")
        if len(text) > MAX_LENGTH:
            raise QueryError(f"{len(text):,} characters are more than the limit of {MAX_LENGTH:,}")
        return _Parser(text, table).parse()
    except QueryError as error:
        raise QueryError(f"{role}: {error}") from None


def parse_where(text: str, table: Table) -> Expression:
    """Parse a condition on the rows of a table."""
    expression = parse_expression(text, table, "where")
    if expression.kind != CONDITION:
        raise QueryError(f"where: {text!r} is {expression.kind}, not a condition; compare it with something")
    return expression


def _require(kind: str, term: _Term, by: Token) -> _Term:
    if term.kind != kind:
        raise term.start.error(f"{by.word!r} needs {kind}, but finds {term.kind} in {term.start.word!r}")
    return term


def _comparison(left: _Term, sign: Token, right: _Term) -> Callable[[Any, Any], Any]:
    if left.kind != right.kind:
        problem = f"cannot compare {left.start.word!r} ({left.kind}) with {right.start.word!r} ({right.kind})"
        raise sign.error(problem, "only text goes in quotes" if TEXT in (left.kind, right.kind) else "")
    if sign.word not in _EQUALITIES and sign.word in _COMPARISONS:
        _require(NUMBER, left, sign)
    return _COMPARISONS.get(sign.word, operator.eq)


def _apply(function: np.ufunc, kind: str, start: Token, term: _Term) -> _Term:
    return _Term(kind, start, lambda rows: function(term.value(rows)))


def _constant(kind: str, token: Token, value: object) -> _Term:
    return _Term(kind, token, lambda rows: value)


class _Parser:
    """A recursive-descent parser, from the loosest operator to the tightest, with Python's precedence."""

    def __init__(self, text: str, table: Table) -> None:
        self.tokens = tokenize(text)[::-1]  # a stack, with the next token on top
        self.table = table
        self.columns: list[str] = []  # in the order of their latest mention
        self.depth = 0

    def parse(self) -> Expression:
        """Parse the whole text."""
        term = self.disjunction()
        left_over = self.tokens[-1]
        if left_over.kind != "end":
            keyword = closest_choice(left_over.word, ("and", "or", "not", "in"))
            hint = f"did you mean {keyword!r}?" if keyword else "expected an operator or the end"
            raise left_over.unexpected(hint)
        return Expression(term.kind, tuple(self.columns), term)

    def accept(self, *words: str) -> Token | None:
        """Take the next token if it is one of these symbols."""
        following = self.tokens[-1]
        if following.kind == "symbol" and following.word in words:
            return self.tokens.pop()
        return None

    def expect(self, *words: str) -> Token:
        """Take the next token, which must be one of these symbols."""
        if token := self.accept(*words):
            return token
        raise self.tokens[-1].unexpected(f"expected {words[0]!r}")

    def nested(self, rule: Callable[[], _Term]) -> _Term:
        """Apply a rule one level deeper, within the limit on nesting."""
        if self.depth == MAX_NESTING:
            raise self.tokens[-1].error(f"nesting deeper than the limit of {MAX_NESTING}")
        self.depth += 1
        term = rule()
        self.depth -= 1
        return term

    def chain(self, operations: Mapping[str, np.ufunc], kind: str, operand: Callable[[], _Term]) -> _Term:
        """Parse left-associative operators. A loop applies them, so a long chain needs no deep stack."""
        first = operand()
        steps = []
        while sign := self.accept(*operations):
            _require(kind, first, sign)
            steps.append((operations[sign.word], _require(kind, operand(), sign)))

        def value(rows: Mapping[str, np.ndarray]) -> Any:
            result = first.value(rows)
            for operation, term in steps:
                result = operation(result, term.value(rows))
            return result

        return _Term(kind, first.start, value) if steps else first

    def disjunction(self) -> _Term:
        """Parse `a or b`."""
        return self.chain({"or": np.logical_or}, CONDITION, self.conjunction)

    def conjunction(self) -> _Term:
        """Parse `a and b`."""
        return self.chain({"and": np.logical_and}, CONDITION, self.negation)

    def negation(self) -> _Term:
        """Parse `not a`."""
        if word := self.accept("not"):
            operand = _require(CONDITION, self.nested(self.negation), word)
            return _apply(np.logical_not, CONDITION, word, operand)
        return self.comparison()

    def comparison(self) -> _Term:
        """Parse a chain of comparisons, such as `3 < jacobi < 3.1`.

        Here and in `membership` each operand is computed once, or nesting would multiply the work.
        """
        terms = [self.sum()]
        tests = []
        if word := self.accept("in", "not"):
            return self.membership(terms[0], word)
        while sign := self.accept(*_COMPARISONS):
            terms.append(self.sum())
            tests.append(_comparison(terms[-2], sign, terms[-1]))

        def value(rows: Mapping[str, np.ndarray]) -> Any:
            pairs = pairwise(term.value(rows) for term in terms)
            return reduce(np.logical_and, (test(*pair) for test, pair in zip(tests, pairs, strict=True)))

        return _Term(CONDITION, terms[0].start, value) if tests else terms[0]

    def membership(self, item: _Term, word: Token) -> _Term:
        """Parse the rest of `a in (b, c)` or of `a not in (b, c)`, after its first keyword."""
        sign = self.expect("in") if word.word == "not" else word
        closing = ")" if self.expect("(", "[").word == "(" else "]"
        members: list[_Term] = []
        while not members or (self.accept(",") and self.tokens[-1].word != closing):
            members.append(self.nested(self.sum))
            _comparison(item, sign, members[-1])
        self.expect(closing)

        def value(rows: Mapping[str, np.ndarray]) -> Any:
            sought = item.value(rows)
            found = reduce(np.logical_or, (sought == member.value(rows) for member in members))
            return np.logical_not(found) if word.word == "not" else found

        return _Term(CONDITION, item.start, value)

    def sum(self) -> _Term:
        """Parse `a + b` and `a - b`."""
        return self.chain(_SUMS, NUMBER, self.product)

    def product(self) -> _Term:
        """Parse `a * b`, `a / b` and `a % b`."""
        return self.chain(_PRODUCTS, NUMBER, self.power)

    def power(self) -> _Term:
        """Parse a sign, and `a ** b`."""
        if sign := self.accept("-", "+"):
            function = np.negative if sign.word == "-" else np.positive
            return _apply(function, NUMBER, sign, _require(NUMBER, self.nested(self.power), sign))
        base = self.atom()
        if sign := self.accept("**"):
            _require(NUMBER, base, sign)
            exponent = _require(NUMBER, self.nested(self.power), sign)
            return _Term(NUMBER, base.start, lambda rows: np.power(base.value(rows), exponent.value(rows)))
        return base

    def atom(self) -> _Term:
        """Parse a constant, a column, a call, or an expression in parentheses."""
        if self.accept("("):
            term = self.nested(self.disjunction)
            self.expect(")")
            return term
        token = self.tokens.pop()
        if token.kind == "number":
            return _constant(NUMBER, token, float(token.word))
        if token.kind == "text":
            return _constant(TEXT, token, np.array(token.word[1:-1], object))
        if token.word in ("true", "false"):
            return _constant(CONDITION, token, token.word == "true")
        if token.kind != "name":
            raise token.unexpected("expected a column, a number or quoted text")
        if self.accept("("):
            return self.call(token)
        if token.word in self.table.by_name:
            return self.column(token, self.table.by_name[token.word])
        if token.word in _CONSTANTS:
            return _constant(NUMBER, token, _CONSTANTS[token.word])
        hint = suggestion(token.word, self.table.by_name)
        if token.word.lower() in ("nan", "null", "none"):
            hint = "test for a missing number with isnan(COLUMN)"
        elif self.columns and self.table.by_name[self.columns[-1]].dtype == "str":
            hint = f"text goes in quotes; otherwise, {hint}"
        raise token.error(f"{self.table.name} has no column {token.word!r}", hint)

    def call(self, name: Token) -> _Term:
        """Parse the argument of a function, after its opening parenthesis."""
        if name.word not in _FUNCTIONS:
            raise name.error(f"unknown function {name.word!r}", suggestion(name.word, _FUNCTIONS))
        argument = _require(NUMBER, self.nested(self.disjunction), name)
        self.expect(")")
        return _apply(*_FUNCTIONS[name.word], name, argument)

    def column(self, token: Token, column: Column) -> _Term:
        """Parse the indices that follow a column's name, and note that the column must be read."""
        index: list[int] = []
        while len(index) < len(column.shape):
            openers = ("[", ",") if index else ("[",)  # both [0][1] and [0, 1] are allowed
            if not self.accept(*openers):
                break
            size = column.shape[len(index)]
            number = self.tokens.pop()
            if not number.word.isdecimal() or float(number.word) >= size:
                raise number.unexpected(f"{token.word} takes an index from 0 to {size - 1}")
            index.append(int(float(number.word)))
            if len(index) == len(column.shape) or self.tokens[-1].word != ",":
                self.expect("]")
        if len(index) < len(column.shape):
            example = token.word + "[0]" * len(column.shape)
            raise token.error(f"{token.word!r} holds several values", f"choose one, as in {example}")
        if column.name in self.columns:
            self.columns.remove(column.name)
        self.columns.append(column.name)
        kind = _KINDS[column.dtype]
        key: tuple[slice | int, ...] = (slice(None), *index)
        dtype = float if kind == NUMBER else None  # integers would overflow silently
        return _Term(kind, token, lambda rows: np.asarray(rows[column.name], dtype)[key])
