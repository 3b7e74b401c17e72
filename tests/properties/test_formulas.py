"""Formulas, against the same trees worked out with Python's math."""

import math
import operator

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.mutations import mutations, share

from torusweep.errors import InputError
from torusweep.models.formulas import parse

POINT = {"x": 0.7, "y": -1.3}
SIGNS = {"+": operator.add, "-": operator.sub, "*": operator.mul}
#: Each is defined for any argument.
FORMS = {
    "sin({})": math.sin,
    "abs({})": abs,
    "-{}": operator.neg,
    "exp(100 / 99 * cos({}))": lambda v: math.exp(100 / 99 * math.cos(v)),
    "1 / sqrt(2 + ({})**2)": lambda v: (2 + v * v) ** -0.5,
    "(3 + abs({}))**(1 / 300)": lambda v: (3 + abs(v)) ** (1 / 300),
}


def joined(left, sign, right):
    """A tree is its text and its value."""
    return f"({left[0]} {sign} {right[0]})", SIGNS[sign](left[1], right[1])


def applied(form, tree):
    return f"({form.format(tree[0])})", FORMS[form](tree[1])


trees = st.recursive(
    st.sampled_from([*POINT.items(), ("pi", math.pi), (f"({10**30 + 1} / {10**30})", 1.0)])
    | (st.integers(0, 9) | st.floats(0.01, 9)).map(lambda v: (repr(v), v)),
    lambda inner: (
        st.builds(joined, inner, st.sampled_from(list(SIGNS)), inner)
        | st.builds(applied, st.sampled_from(list(FORMS)), inner)
    ),
    max_leaves=5,
)


def value_of(text):
    formula = parse(text, POINT)
    return float(formula.xreplace({each: POINT[each.name] for each in formula.free_symbols}))


@share(0.5)
@given(trees)
def test_a_formula_has_the_value_of_its_tree(tree):
    assert value_of(tree[0]) == pytest.approx(tree[1], rel=1e-11, abs=1e-11)


@given(
    mutations(
        "-sin(x)**2 / sqrt(1 + y * y) + 1e-3",
        [*"()*/-,.[", "**", "9**9**9", "x", "1j", "lambda:", "exp(", "/0.0"],
    )
)
def test_a_damaged_formula_is_read_or_refused(text):
    try:
        assert {str(symbol) for symbol in parse(text, "xy").free_symbols} <= {"x", "y"}
    except InputError as error:
        assert "formula" in str(error)


READ = {
    "comment": ("x  # gravity\n + y", -0.6),
    "long sum": (" - ".join(["x"] * 500), -498 * 0.7),
    "ten calls": ("abs(" * 10 + "y" + ")" * 10, 1.3),
    # Exact arithmetic would need more than a trillion digits for the first, and to factorise the second.
    "powers of a fraction": ("(" * 8 + f"{10**12 + 1}/{10**12}" + ")**32" * 8, math.exp(32**8 * 1e-12)),
    "root": (f"sqrt({'*'.join(f'({10**290 + 2 * k + 1}/{10**290})' for k in range(15))})", 1),
}


@pytest.mark.parametrize("name", READ)
def test_a_formula_within_the_limits_is_read(name):
    assert value_of(READ[name][0]) == pytest.approx(READ[name][1], rel=1e-3 if "powers" in name else 1e-12)


OVERSIZED = {
    "length": ("x" + " " * 10_000, "limit of 10,000 characters"),
    "signs": ("-" * 201 + "x", "limit of 200"),
    "brackets": ("(" * 4000 + "x" + ")" * 4000, "limit of 200"),
    "calls": ("abs(x + " * 11 + "y" + ")" * 11, "limit of 10"),
    "tower": ("x**" * 11 + "y", "limit of 10"),
    "power": ("9**9**9", "limit of 32"),
    "power of a power": ("(x**32)**2", "limit of 32"),
    "power by a logarithm": ("exp(1000000000000 * log(9))", "1e300"),
    "power by cancelling": ("(9**(1000000000000 * x))**(1 / x)", "1e300"),
    "exponentials": ("exp(exp(exp(exp(99))))", "1e300"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_a_formula_past_a_limit_is_refused(name):
    with pytest.raises(InputError, match=OVERSIZED[name][1]):
        parse(OVERSIZED[name][0], POINT)
