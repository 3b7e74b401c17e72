"""The survey reader. Sweeps are checked against itertools and numpy."""

import json
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.mutations import mutations

from torusweep.catalogs.bundled import survey_path
from torusweep.catalogs.errors import CatalogError
from torusweep.errors import InputError
from torusweep.models.formulas import parse
from torusweep.surveys.document import MAX_BYTES
from torusweep.surveys.plan import plan
from torusweep.surveys.ranges import parse_range
from torusweep.surveys.survey import load_survey

SURVEY = """description = {description}
[model]
system = "earth-moon"
[stages.halos]
kind = "orbits"
family = "halo"
point = 2
[stages.tori]
kind = "tori"
source = "halos"
hold = {holds}
count = {counts}
step = {steps}
"""
QUICKSTART = survey_path("quickstart").read_text()
values = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.dates()
    | st.sampled_from(["", "halo", "halos", "tori", "a\0"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["start", "stop", "count", "step", "spacing"]), inner, max_size=4)
    ),
    max_leaves=6,
)


def some(elements):
    return st.lists(elements, min_size=1, max_size=3, unique=True)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("surveys") / "survey.toml"


@given(
    description=st.text(st.characters(exclude_categories=["Cs", "Cc"])),
    holds=some(st.sampled_from(["rotation", "period", "jacobi"])),
    counts=some(st.integers(1, 999)),
    steps=some(st.floats(1e-6, 0.1)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", " \t\n\n", " # a comment\n"]),
)
def test_a_survey_sweeps_its_product_however_it_is_saved(
    file, description, holds, counts, steps, encoding, newline
):
    quoted = json.dumps(description, ensure_ascii=False)
    text = SURVEY.format(description=quoted, holds=holds, counts=counts, steps=steps)
    file.write_bytes(text.replace("\n", newline).encode(encoding))
    survey = load_survey(file)
    assert survey.description == description
    assert [(p.hold, p.count, p.step) for p in survey.stages[1].sweep] == list(product(holds, counts, steps))


@given(st.floats(1e-9, 1e9), st.floats(1.001, 1e6), st.integers(1, 40), st.booleans())
def test_a_range_is_numpys(start, ratio, count, log):
    found = parse_range(
        {"start": start, "stop": start * ratio, "count": count, "spacing": "log" if log else "linear"}
    )
    expected = (np.geomspace if log else np.linspace)(start, start * ratio, count)
    assert [found[k] for k in range(found.size)] == pytest.approx(expected, rel=1e-12)


def planned_or_refused(*arguments):
    try:
        assert plan(*arguments).stages
    except (InputError, CatalogError) as error:
        assert str(error) and "\n" not in str(error)


@given(mutations(QUICKSTART, [*"[]{}=.,\"'#\n-", '"""', "nan", "true", "[stages]", "1979-05-27", "9" * 5000]))
def test_a_damaged_survey_is_planned_or_refused_in_a_line(file, text):
    file.write_bytes(text.encode())
    planned_or_refused(file)


KEYS = [
    f"{s.name}.{key}"
    for s in load_survey("quickstart").stages
    for key in ("kind", "where", *s.cls.model_fields, *s.cls.sources)
]


@settings(max_examples=300)
@given(st.sampled_from([*KEYS, "name", "model", "model.mu", "model.kind", "model.system", "stages"]), values)
def test_any_value_of_any_setting_is_planned_or_refused_in_a_line(key, value):
    planned_or_refused("quickstart", {key: value})


@given(
    mutations(
        "-sin(x)**2 / sqrt(1 + y * y) + 1e-3", [*"()*/-,.[", "**", "9**9**9", "x", "1j", "lambda:", "exp("]
    )
)
def test_a_damaged_formula_is_read_or_refused(text):
    try:
        assert {str(symbol) for symbol in parse(text, "xy").free_symbols} <= {"x", "y"}
    except InputError as error:
        assert "formula" in str(error)


OVERSIZED = {
    "bytes": ("#" * MAX_BYTES + "\n", "limit of 4,194,304 bytes"),
    "lists": (f"a = {'[' * 18}{']' * 18}", "limit of 16"),
    "many lists": (f"a = {'[' * 100_000}", "limit of 16"),
    "tables": (f"a = {'{a = ' * 100_000}", "limit of 16"),
    "dotted key": ("a." * 1_000_000 + "a = 1", "limit of 16"),
    "dotted header": ("[" + "a . " * 1_000_000 + "a]", "limit of 16"),
    "digits": ("a = " + "9" * 100_000, "too many digits"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_a_file_past_a_limit_is_refused(file, name):
    file.write_text(OVERSIZED[name][0])
    with pytest.raises((InputError, CatalogError), match=OVERSIZED[name][1]):
        load_survey(file)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["tori.count=" + "[" * 5000], "limit of 16"),
        (["tori" + ".a" * 5000 + "=1"], "limit of 16"),
        (["tori.step={start=0.1, stop=0.2, count=1e12}"], "limit is 1,000,000"),
        (
            ["tori.step={start=0.1, stop=0.2, count=2000}", "tori.count={start=1, stop=2000, step=1}"],
            "limit is 1,000,000",
        ),
    ],
    ids=["lists", "key", "range", "product"],
)
def test_a_setting_past_a_limit_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_survey("quickstart", settings)


def test_a_dict_that_holds_itself_is_refused():
    survey = {}
    survey["stages"] = survey
    with pytest.raises(InputError, match="limit of 16"):
        load_survey(survey)


def test_swept_dates_can_be_stored():
    survey = load_survey("mars-departures", ["baseline.epoch=[2030-01-01, 2030-02-01]"])
    assert '["2030-01-01", "2030-02-01"]' in json.dumps([stage.resolved() for stage in survey.stages])
