"""Queries, against the same expression trees worked out row by row in plain Python."""

import math
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.catalogs import TOY, toy_rows
from support.mutations import mutations, share

from torusweep.catalogs.errors import QueryError
from torusweep.catalogs.query.selection import select
from torusweep.catalogs.query.where import MAX_LENGTH, MAX_NESTING, parse_where

COLUMNS = toy_rows()
ROWS = [
    {
        name: values[k].item() if name != "hold" else values[k]
        for name, values in COLUMNS.items()
        if values.ndim == 1
    }
    for k in range(4)
]
COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, "==": operator.eq, "!=": operator.ne}
#: With Python's precedence, so that a tree is printed with only the brackets that it needs.
BINARY = {
    "or": (1, operator.or_),
    "and": (2, operator.and_),
    "+": (5, operator.add),
    "-": (5, operator.sub),
    "*": (6, operator.mul),
}


def bracketed(tree, least):
    return tree[0] if tree[1] >= least else f"({tree[0]})"


def joined(left, sign, right):
    """A tree is its text, its precedence, and its value as a function of a row."""
    rank, operation = BINARY.get(sign) or (4, COMPARISONS[sign])
    text = f"{bracketed(left, rank)} {sign} {bracketed(right, rank + 1)}"
    return text, rank, lambda row: operation(left[2](row), right[2](row))


def chained(first, steps):
    """As in `a < b <= c`."""
    terms = [first, *(term for _, term in steps)]
    text = first[0] + "".join(f" {sign} {term[0]}" for sign, term in steps)
    tests = [(COMPARISONS[sign], a[2], b[2]) for (sign, b), a in zip(steps, terms, strict=False)]
    return text, 4, lambda row: all(test(a(row), b(row)) for test, a, b in tests)


def member(item, negated, choices, brackets):
    listed = ", ".join(choice[0] for choice in choices)
    text = f"{item[0]} {'not in' if negated else 'in'} {brackets[0]}{listed}{brackets[1:]}"
    return text, 4, lambda row: any(item[2](row) == choice[2](row) for choice in choices) != negated


def divided(left, sign, right):
    """By numpy's scalars, since Python's raise where IEEE 754 gives infinity or NaN."""
    operation = {"/": operator.truediv, "%": operator.mod}[sign]

    def value(row):
        with np.errstate(all="ignore"):
            return float(operation(np.float64(left[2](row)), right[2](row)))

    return f"{bracketed(left, 6)} {sign} {bracketed(right, 7)}", 6, value


def prefixed(sign, rank, operation, inner):
    return st.builds(
        lambda tree: (sign + bracketed(tree, rank), rank, lambda row: operation(tree[2](row))), inner
    )


def column(name):
    return name, 9, lambda row: row[name]


leaves = st.sampled_from(["jacobi", "periapsis_km", "period_days", "n1"]).map(column) | (
    st.floats(0, 1e5) | st.sampled_from([3.0, 7.0, 3500.0])
).map(lambda v: (repr(v), 9, lambda row: v))
numbers = st.recursive(
    leaves,
    lambda inner: (
        st.builds(joined, inner, st.sampled_from(["+", "-", "*"]), inner)
        | st.builds(divided, inner, st.sampled_from("/%"), inner)
        | prefixed("-", 7, operator.neg, inner)
        | inner.map(lambda tree: (f"abs({tree[0]})", 9, lambda row: abs(tree[2](row))))
    ),
    max_leaves=5,
)
conditions = st.recursive(
    st.builds(joined, numbers, st.sampled_from(list(COMPARISONS)), numbers)
    | st.builds(
        chained,
        leaves,
        st.lists(st.tuples(st.sampled_from(list(COMPARISONS)), leaves), min_size=2, max_size=3),
    )
    | st.builds(
        member,
        leaves,
        st.booleans(),
        st.lists(leaves, min_size=1, max_size=3),
        st.sampled_from(["()", "[]", "(,)"]),
    )
    | st.just(column("stable"))
    | st.sampled_from(["period", "period\0", "rotation", "or 1"]).map(
        lambda w: (f"hold == '{w}'", 4, lambda row: row["hold"] == w)
    ),
    lambda inner: (
        st.builds(joined, inner, st.sampled_from(["and", "or"]), inner)
        | prefixed("not ", 3, operator.not_, inner)
    ),
    max_leaves=5,
)


@given(conditions)
def test_a_condition_means_what_it_does_in_python(tree):
    assert parse_where(tree[0], TOY)(COLUMNS).tolist() == [tree[2](row) for row in ROWS]


@share(0.5)
@given(conditions, numbers, st.none() | st.integers(0, 5))
def test_a_selection_is_filtered_then_sorted_with_nan_last_then_cut(condition, key, limit):
    values = {k: key[2](row) for k, row in enumerate(ROWS) if condition[2](row)}
    expected = sorted(
        values, key=lambda k: (math.isnan(values[k]), 0 if math.isnan(values[k]) else values[k])
    )
    found = select(
        TOY, 4, lambda name, *span: COLUMNS[name][slice(*span)], condition[0], [f"({key[0]})"], limit
    )
    assert found.rows.tolist() == expected[:limit] and found.matched == len(values)


WORDS = [*"()[],'\"*-<=.", "**", " not ", " in ", "state", "nodes", "1e999", "٣", "__import__", "9" * 5000]


@given(mutations("abs(state[2] - 1) ** 2 < n1 and hold not in ('a', \"b\") or not stable", WORDS) | st.text())
def test_any_text_is_a_condition_or_a_query_error(text):
    try:
        mask = parse_where(text, TOY)(COLUMNS)
    except QueryError as error:
        assert str(error).startswith("where: ")
    else:
        assert mask.dtype == bool and mask.shape == (4,)


@pytest.mark.parametrize(("before", "after"), [("(", ")"), ("abs(", ")"), ("-", ""), ("1 ** ", "")])
def test_nesting_is_refused_just_past_its_limit(before, after):
    def nested(depth):
        return f"{before * depth}1{after * depth} < 9"

    assert parse_where(nested(MAX_NESTING), TOY)(COLUMNS).all()
    for depth in (MAX_NESTING + 1, 1900):
        with pytest.raises(QueryError, match=f"limit of {MAX_NESTING}"):
            parse_where(nested(depth), TOY)


@pytest.mark.parametrize(("before", "after"), [("(", " in (true, true))"), ("(true == ", " == true)")])
def test_nested_comparisons_read_their_column_once(before, after):
    reads = []

    class Counted(dict):
        def __getitem__(self, name):
            assert name not in reads
            reads.append(name)
            return COLUMNS[name]

    mask = parse_where(f"{before * 30}stable{after * 30}", TOY)(Counted())
    assert mask.tolist() == COLUMNS["stable"].tolist()


def test_length_is_refused_just_past_its_limit():
    longest = ("n1" + "+1" * (MAX_LENGTH // 2 - 2) + ">0").ljust(MAX_LENGTH)
    assert parse_where(longest, TOY)(COLUMNS).all()
    with pytest.raises(QueryError, match="limit of 10,000"):
        parse_where(longest + " ", TOY)
    with pytest.raises(QueryError, match="limit of 10,000"):
        select(TOY, 0, None, None, "n1," * 4000, None)
