import pytest
from support.toy_stages import GARDEN, garden

from torusweep.errors import InputError
from torusweep.surveys.spec.plan import plan
from torusweep.surveys.spec.ranges import parse_range


def values(**table):
    found = parse_range(table)
    return [found[index] for index in range(found.size)]


def test_ranges_give_the_decimals_one_would_write():
    assert values(start=0.1, stop=0.5, step=0.1) == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert values(start=9, stop=0, step=-4) == [9, 5, 1]
    assert values(start=1e-9, stop=1e-6, count=4, spacing="log") == [1e-9, 1e-8, 1e-7, 1e-6]
    assert values(start=2, stop=3, count=1) == [2]


@pytest.mark.parametrize("spacing", ["linear", "log"])
def test_a_finer_range_repeats_the_old_values_exactly(spacing):
    ends = {"start": 0.0123, "stop": 0.4567, "spacing": spacing}
    assert values(count=22, **ends)[::3] == values(count=8, **ends)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("2", [(2,)]),
        ("[1, 2]", [(1, 2)]),
        ("[[1], [1, 2]]", [(1,), (1, 2)]),
        ("{start=1, stop=3, step=1}", [(1, 2, 3)]),
    ],
)
def test_a_setting_that_is_a_list_is_swept_by_a_list_of_lists(tmp_path, value, expected):
    sweep = plan(garden(tmp_path), [f"sown.skip={value}"]).survey.stages[0].sweep
    assert [settings.skip for settings in sweep] == expected


def test_tasks_are_counted_from_the_rows_of_the_source(tmp_path):
    overrides = {"model.mu": [0.1, 0.2], "sown.count": [3, 4], "stages.grown.count": [1, 5]}
    sown, grown = plan(garden(tmp_path), overrides).stages
    assert (sown.tasks, sown.rows) == (4, {"seeds": 14})
    assert (grown.tasks, grown.rows["leaves"]) == (28, 14 * 6)


def test_a_file_saved_on_windows_gives_the_same_survey(tmp_path):
    path = garden(tmp_path)
    clean = plan(path).survey.resolved()
    path.write_bytes(GARDEN.replace("\n", "\r\n").encode("utf-16"))
    assert plan(path).survey.resolved() == clean


def test_letter_case_and_stray_spaces_give_the_same_survey(tmp_path):
    text = GARDEN.replace("count = 3", 'count = {start=2, stop=3, step=1}\ncolour = "red"')
    clean = plan(garden(tmp_path, text), ["sown.start=2"]).survey.resolved()
    for word in ("model", "stages", "kind", "system", "count", "colour", "source", "stop"):
        text = text.replace(word, word.title())
    for word in ('"seeds"', '"sown"', '"red"', '"earth-moon"'):
        text = text.replace(word, word.upper().replace("-", " ")[:-1] + ' "')
    typed = garden(tmp_path, text.replace(" = ", " =\u00a0"))
    assert plan(typed, ["SOWN.Start=2"]).survey.resolved() == clean
    assert plan(typed, ["sown.count=7"]).survey.stages[0].sweep[0].count == 7


def test_a_huge_survey_is_refused(tmp_path):
    with pytest.raises(ValueError, match="larger than the limit"):
        plan(garden(tmp_path, GARDEN + "#" * 2**22))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "count = 3",
            "cuont = 3",
            "line 6: stages.sown.cuont: unknown setting 'cuont'; did you mean 'count'?",
        ),
        ("count = 3", "count = 0", "line 6: stages.sown.count: should be greater than 0, not 0"),
        ("count = 3", "count = true", "line 6: stages.sown.count: cannot be true or false"),
        ("count = 3", "count = []", "an empty list"),
        ("count = 3", "count = [1, 1.0]", "1 is listed more than once"),
        ("count = 3", "start = nan", "should be a finite number"),
        ("count = 3", 'colour = ["red", "gren"]', "unknown colour 'gren'; did you mean 'green'?"),
        (
            "count = 3",
            "colour = red",
            "line 6: not valid TOML: invalid value in 'colour = red'; did you mean \"red\"?",
        ),
        ("count = 3", "start = \u22123", "retype the minus sign"),
        ("count = 3", "count = 3\nCount = 4", "line 7: stages.sown.Count: count is given twice"),
        ("count = 3", "Count = 0", "line 6: stages.sown.count: should be greater than 0"),
        ("count = 3", "colour = \u201cred\u201d", "retype the left double quotation mark"),
        (GARDEN, "# to do", "is empty"),
        ("count = 3", "start = 1,5", "did you mean 1.5?"),
        (
            "count = 3",
            "start = {start=1, stpo=2, count=3}",
            "line 6: stages.sown.start: unknown range key 'stpo'",
        ),
        ("count = 3", "start = {start=1, stop=2, step=-1}", "never leads from 1 to 2"),
        ("count = 3", "start = {start=0, stop=1, step=1e-30}", "the limit is 1,000,000"),
        ("count = 3", "count = 2000000", "line 7: stages.grown: this makes 2,000,001 tasks"),
        (
            '"seeds"',
            '"seed"',
            "line 5: stages.sown.kind: unknown kind of stage 'seed'; did you mean 'seeds'?",
        ),
        (
            'kind = "seeds"',
            'knid = "seeds"',
            "line 5: stages.sown.knid: unknown setting 'knid'; did you mean",
        ),
        ('"sown"', '"sawn"', "line 9: stages.grown.source: unknown stage 'sawn'; did you mean 'sown'?"),
        ('"sown"', '"grown"', "must come before"),
        ("source =", "sorce =", "did you mean 'source'?"),
        ('source = "sown"', "", 'needs a source, such as source = "sown"'),
        ('"sown"', '"sown"\nwhere = "valeu > 1"', "line 10: stages.grown.where: seeds has no column 'valeu'"),
        ('"sown"', '"sown"\nwhere = "seed > 1"', "'seed' is a row number"),
        (
            "earth-moon",
            "earth-mon",
            "line 3: model.system: unknown system 'earth-mon'; did you mean 'earth-moon'?",
        ),
        ('system = "earth-moon"', "", "line 2: model: the model needs a mass ratio"),
        (
            'system = "earth-moon"',
            "mu = [0.1, 0.45]",
            "line 4: stages.sown: seeds need a mass ratio under 0.4",
        ),
        ("[model]", "[modle]", "line 2: modle: unknown key 'modle'; did you mean 'model'?"),
        (GARDEN[GARDEN.index("[stages") :], '[[stages]]\nkind = "seeds"', "written [stages.NAME]"),
    ],
)
def test_a_mistake_gets_one_line_with_its_place(tmp_path, old, new, message):
    path = garden(tmp_path, GARDEN.replace(old, new))
    with pytest.raises(InputError) as caught:
        plan(path)
    assert str(caught.value).startswith(str(path))
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sown.cuont=1", "--set stages.sown.cuont: unknown setting 'cuont'; did you mean 'count'?"),
        ("model.mu=2", "--set model.mu: should be less than or equal to 0.5, not 2"),
        ("sawn.count=1", "did you mean 'sown'?"),
        ("stages.sawn.count=1", "did you mean 'sown'?"),
        ("count=1", "did you mean 'sown.count'?"),
        ("sown.count", "write KEY=VALUE"),
        ("sown.start.stop=3", "--set stages.sown.start: a range needs"),
    ],
)
def test_a_wrong_override_is_named(tmp_path, override, message):
    with pytest.raises(InputError) as caught:
        plan(garden(tmp_path), [override])
    assert message in str(caught.value)


def test_a_missing_file_gets_its_nearest_neighbour(tmp_path):
    garden(tmp_path)
    with pytest.raises(InputError, match=r"did you mean '.*garden\.toml'"):
        plan(tmp_path / "gardn.toml")
