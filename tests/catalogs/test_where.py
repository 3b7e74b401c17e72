"""The expression language, on the four rows of the toy table."""

import numpy as np
import pytest
from support.catalogs import TOY, toy_rows

from torusweep.catalogs.errors import QueryError
from torusweep.catalogs.query.where import parse_where


def matches(text):
    return np.flatnonzero(parse_where(text, TOY)({"torus": np.arange(4), **toy_rows()})).tolist()


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("perilune_km > 3_000", [1, 2, 3]),
        ("3 < jacobi <= 3.1", [0]),
        ("hold = 'period' OR stable and jacobi > 3.2", [1, 3]),
        ("not (stable or isnan(jacobi))", [1]),
        ("jacobi != 3", [0, 2, 3]),
        ("hold not in ('rotation', \"period\",)", [2]),
        ("torus in [1, 3] and n1 % 2 == 1", [3]),
        ("abs(state[1] - 7) < 1e-9", [1]),
        ("-2**2 == -4 and 2**3**2 == 512 and 8 - 4 - 2 == 2 and 1 + 2 * 3 == 7", [0, 1, 2, 3]),
        ("1 / n1 == inf", [1]),
        ("9**9**9**9 < pi", []),
        pytest.param("+".join(["n1"] * 3000) + " == 3000", [3], id="long sum"),
    ],
)
def test_meaning(text, rows):
    assert matches(text) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stable and jacoby > 3", "no column 'jacoby' at position 12; did you mean 'jacobi'?"),
        ("sqr(jacobi) > 1", "unknown function 'sqr' at position 1; did you mean 'sqrt'?"),
        ("stable adn stable", "'adn' at position 8; did you mean 'and'?"),
        ("hold == rotation", "position 9; text goes in quotes"),
        ("stable && stable", "position 8; write 'and'"),
        ("hold == 'period", "position 9; the quote is never closed"),
        ("jacobi >", "unexpected end at position 9"),
        ("(stable", "expected ')'"),
        ("jacobi > '3'", "cannot compare"),
        ("jacobi", "not a condition"),
        ("state > 1", "as in state[0]"),
        ("state[6] > 1", "index from 0 to 5"),
        ("jacobi == nan", "isnan(COLUMN)"),
        pytest.param("(" * 4000 + "stable" + ")" * 4000, "nesting deeper", id="brackets"),
        pytest.param("-" * 9000 + "1 < 2", "nesting deeper", id="signs"),
        pytest.param("stable or " * 2000, "more than the limit", id="length"),
    ],
)
def test_a_mistake_gets_one_line(text, message):
    with pytest.raises(QueryError) as caught:
        matches(text)
    assert message in str(caught.value)
    assert str(caught.value).isprintable()


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "__import__('pathlib').Path('made').touch()",
        "jacobi.__class__ == 1",
        "(lambda: true)()",
        "[x for x in (1, 2)]",
        "stable; stable",
        "stable\0\x1b[2J",
    ],
)
def test_python_is_not_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(QueryError, match="at position"):
        matches(text)
    assert not list(tmp_path.iterdir())


def test_any_jumble_of_words_is_answered_or_refused():
    words = [
        "jacobi",
        "hold",
        "stable",
        "state",
        "abs",
        "in",
        "not",
        "and",
        "'a'",
        "1",
        "**",
        "==",
        *"()[],-<",
    ]
    random = np.random.default_rng(0)
    answered = 0
    for _ in range(3000):
        try:
            matches(" ".join(random.choice(words, random.integers(1, 7))))
        except QueryError:
            continue
        answered += 1
    assert 0 < answered < 3000
