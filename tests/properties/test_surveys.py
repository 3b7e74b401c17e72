"""The survey reader. Sweeps are checked against itertools and numpy."""

import json
import tomllib
from decimal import Decimal
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, reject
from hypothesis import strategies as st
from support.mutations import mutations

from torusweep.catalogs.bundled import survey_path
from torusweep.catalogs.errors import CatalogError
from torusweep.errors import InputError
from torusweep.surveys.spec.plan import plan
from torusweep.surveys.spec.profiles import load_profile
from torusweep.surveys.spec.ranges import parse_range
from torusweep.surveys.spec.survey import load_survey
from torusweep.surveys.spec.toml_text import MAX_BYTES, parse_file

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


@given(st.floats(1e-299, 1e299), st.floats(1e-299, 1e299), st.integers(1, 40), st.booleans())
def test_a_range_is_numpys(start, stop, count, log):
    assume(start != stop)
    found = parse_range({"start": start, "stop": stop, "count": count, "spacing": "log" if log else "linear"})
    expected = (np.geomspace if log else np.linspace)(start, stop, count)
    assert [found[k] for k in range(found.size)] == pytest.approx(expected, rel=1e-12, abs=0)


@given(st.integers(-9999, 9999), st.integers(-999, 999).filter(bool), st.integers(1, 30), st.integers(-9, 3))
def test_steps_give_the_decimals_that_one_would_type(first, step, count, power):
    def typed(digits):
        return float(Decimal(digits).scaleb(power))

    found = parse_range({"start": typed(first), "stop": typed(first + step * count), "step": typed(step)})
    assert [found[k] for k in range(found.size)] == [typed(first + step * k) for k in range(count + 1)]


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


@given(st.sampled_from([*KEYS, "name", "model", "model.mu", "model.kind", "model.system", "stages"]), values)
def test_any_value_of_any_setting_is_planned_or_refused_in_a_line(key, value):
    planned_or_refused("quickstart", {key: value})


PROFILE = 'kind = "slurm"\ncores = 4\nmemory = "2GB"\nwalltime = "00:10:00"\nmodules = ["a"]\njobs = 2\n'


@given(mutations(PROFILE, [*"[]{}=.,\"'#\n-:", "9" * 400, "true", "nan", "00:10:00"]))
def test_a_damaged_profile_is_read_or_refused_in_a_line(file, text):
    file.write_bytes(text.encode())
    try:
        assert load_profile(file).working_seconds > 0
    except (InputError, CatalogError) as error:
        assert str(file) in str(error) and "\n" not in str(error)


@given(st.text("\"'\\#=.[a\u00a0\n", max_size=12), st.sampled_from(["{}", '"""{}"""', "'''{}'''", "'{}'"]))
def test_text_in_any_quotes_is_what_tomllib_reads(text, quotes):
    written = quotes.format(json.dumps(text, ensure_ascii=False) if quotes == "{}" else text)
    document = f"a = {written}\nb = '\u00a0{'a.' * 20}'\n"
    try:
        expected = tomllib.loads(document)
    except tomllib.TOMLDecodeError:
        reject()
    assert parse_file(document + "c =\u00a01", "file")[0] == expected | {"c": 1}


OVERSIZED = {
    "bytes": ("#" * MAX_BYTES + "\n", "limit of 4,194,304 bytes"),
    "lists": (f"a = {'[' * 18}{']' * 18}", "limit of 16"),
    "many lists": (f"a = {'[' * 100_000}", "limit of 16"),
    "tables": (f"a = {'{a = ' * 5000}", "limit of 16"),
    "dotted key": ("a." * 1_000_000 + "a = 1", "limit of 16"),
    "dotted header": ("[" + "a . " * 1_000_000 + "a]", "limit of 16"),
    "digits": ("a = " + "9" * 100_000, "limit of 64 bits"),
    "bits": (f"a = {2**63}", "limit of 64 bits"),
    "keys": ("".join(f"k{k} = 1\n" for k in range(10_001)), "limit of 10,000 keys"),
    "headers": ("".join(f"[k{k}]\n" for k in range(10_001)), "limit of 10,000 keys"),
    "text": (f"a = '{'x' * 100_001}'", "limit of 100,000 characters"),
}


@pytest.mark.parametrize("name", OVERSIZED)
@pytest.mark.parametrize("load", [load_survey, load_profile])
def test_a_file_past_a_limit_is_refused(file, name, load):
    file.write_text(OVERSIZED[name][0])
    with pytest.raises((InputError, CatalogError), match=OVERSIZED[name][1]):
        load(file)


@pytest.mark.parametrize(
    "line",
    [" " * 200_000 + "?", '\\"""\n' * 50_000, "a = b" + " " * 200_000 + "?"],
    ids=["spaces", "quotes", "word"],
)
def test_a_long_mistake_is_named(file, line):
    """A pattern that backtracks takes minutes over each of these."""
    file.write_text(line)
    with pytest.raises(InputError, match="line 1: not valid TOML"):
        load_survey(file)


@pytest.mark.parametrize(("key", "limit"), [("cores", 4096), ("jobs", 10_000), ("max_jobs", 10_000)])
def test_a_profile_may_ask_for_its_limit_and_no_more(key, limit):
    assert getattr(load_profile({"kind": "slurm", key: limit}), key) == limit
    with pytest.raises(InputError, match=f"{key}: .* {limit}"):
        load_profile({"kind": "slurm", key: limit + 1})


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
        (["tori.step={start=0, stop=1e299, step=1e-299}"], "about 1e599 points .* limit is 1,000,000"),
        (["tori.count=" + "9" * 400], "limit of 64 bits"),
        (["name=" + "x" * 100_001], "limit of 100,000 characters"),
        ({"tori.count": np.broadcast_to(1, 10**12)}, "limit of 1,000,000 values"),
        (["model.mu={start=0.01, stop=0.2, count=1e6}"], "models and stages .* limit is 1,000,000"),
    ],
    ids=["lists", "key", "range", "product", "steps", "bits", "text", "array", "models"],
)
def test_a_setting_past_a_limit_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_survey("quickstart", settings)


def test_a_second_line_of_a_setting_is_not_dropped():
    with pytest.raises(InputError, match="should be a valid integer"):
        load_survey("quickstart", ["tori.count=1\nstep=2"]).stages[1].sweep[0]


def test_a_dict_that_holds_itself_is_refused():
    survey = {}
    survey["stages"] = survey
    with pytest.raises(InputError, match="limit of 16"):
        load_survey(survey)


def test_swept_dates_can_be_stored():
    survey = load_survey("mars-departures", ["baseline.epoch=[2030-01-01, 2030-02-01]"])
    assert '["2030-01-01", "2030-02-01"]' in json.dumps([stage.resolved() for stage in survey.stages])
