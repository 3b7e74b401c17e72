"""A wrong path or query is an `InputError`, and still the `CatalogError` or `QueryError` that it was."""

import errno
import pickle
import traceback
from pathlib import Path

import pytest
from pydantic import BaseModel, PositiveInt, ValidationError, field_validator

import torusweep as ts
from torusweep.catalogs.errors import CatalogError, QueryError
from torusweep.catalogs.reader import Catalog
from torusweep.errors import SettingProblem, suggestion


def test_the_errors_of_catalogs_are_input_errors():
    assert QueryError.__mro__[:4] == (QueryError, CatalogError, ts.InputError, ValueError)


@pytest.mark.parametrize(
    ("kind", "shown"),
    [
        (ts.InputError, "torusweep.errors.InputError"),
        (CatalogError, "torusweep.catalogs.errors.CatalogError"),
        (QueryError, "torusweep.catalogs.errors.QueryError"),
    ],
)
def test_an_error_keeps_its_name_on_the_way_from_a_worker(kind, shown):
    received = pickle.loads(pickle.dumps(kind("why")))  # noqa: S301
    assert type(received) is kind
    assert traceback.format_exception_only(received) == [f"{shown}: why\n"]


@pytest.mark.parametrize(
    ("word", "choices", "hint"),
    [
        (" Perod", ["period", "jacobi"], "did you mean 'period'?"),
        ("l1", ["L1", "L2"], "did you mean 'L1'?"),
        (3, ["a", "A"], "choose from a, A"),
        ("tori", [], "there are none"),
    ],
)
def test_a_spelling_hint(word, choices, hint):
    assert suggestion(word, choices) == hint


class Settings(BaseModel):
    count: PositiveInt

    @field_validator("count")
    @classmethod
    def _odd(cls, count):
        if count % 2 == 0:
            raise ValueError("should be odd")
        return count


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "is required"),
        ({"count": -1}, "should be greater than 0, not -1"),
        ({"count": 2}, "should be odd"),
    ],
)
def test_the_message_about_a_setting(given, message):
    with pytest.raises(ValidationError) as caught:
        Settings(**given)
    problem = SettingProblem.first_of(caught.value)
    assert (problem.name, problem.message) == ("count", message)


@pytest.fixture
def not_catalogs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("file").write_text("text")
    Path("empty").mkdir()
    Path("broken").mkdir()
    Path("broken/zarr.json").write_text("{")
    Path("loop").symlink_to("loop")


@pytest.mark.usefixtures("not_catalogs")
@pytest.mark.parametrize(
    "path",
    [
        "missing",
        "file",
        "file/below",
        "empty",
        "broken",
        "loop",
        "long" * 100,
        "a\0b",
        "~no-such-user/a",
        None,
        b"a",
    ],
)
def test_a_wrong_path_is_a_catalog_error(path):
    with pytest.raises(CatalogError) as caught:
        ts.open_catalog(path)
    assert str(caught.value).isprintable()


@pytest.mark.usefixtures("not_catalogs")
@pytest.mark.parametrize(
    "path", ["file", "file/below", "broken", "long" * 100, "a\0b", "~no-such-user/a", None, b"a"]
)
def test_a_wrong_output_is_a_catalog_error(path):
    with pytest.raises(CatalogError) as caught:
        ts.run("quickstart", path)
    assert str(caught.value).isprintable()


@pytest.mark.usefixtures("not_catalogs")
@pytest.mark.parametrize("path", ["missing", "loop", "long" * 100, "a\0b", "~no-such-user/a", None])
def test_cancelling_a_wrong_path_is_an_input_error(path):
    with pytest.raises(ts.InputError):
        ts.cancel(path)


def test_an_unreadable_folder_is_a_catalog_error(tmp_path, monkeypatch):
    def forbidden(*_, **__):  # permissions would not hold back a test that runs as root
        raise PermissionError(errno.EACCES, "Permission denied")

    with (
        monkeypatch.context() as patch,
        pytest.raises(CatalogError, match=r"cannot read .*Permission denied"),
    ):
        patch.setattr(Path, "exists", forbidden)
        Catalog(tmp_path)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("count", ["orbit"], "did you mean 'orbits'"),
        ("query", [["orbits"]], "has no table"),
        ("query", ["orbits", "perod > 1"], "where: orbits has no column 'perod'"),
        ("query", ["orbits", 3], "where: expected text"),
        ("query", ["orbits", None, "perod"], "did you mean 'period'"),
        ("query", ["orbits", None, 3], "expected the names of columns"),
        ("select", ["orbits", None, "-perod"], "sort: orbits has no column 'perod' at position 2"),
        ("select", ["orbits", None, 3], "expected the names of columns"),
        ("select", ["orbits", None, None, -1], "limit must be"),
        ("describe", ["orbits", 3], "columns: expected text"),
        ("row", ["orbits", 12600], "no row 12600; its rows are 0 to 12599"),
        ("row", ["failures", 0], "it is empty"),
        ("read", ["orbits", [0, -1], "period"], "no row -1"),
        ("read", ["orbits", [12600, 0], "period"], "no row 12600"),
        ("read", ["orbits", [0.5], "period"], "whole numbers"),
        ("read", ["orbits", [True], "period"], "whole numbers"),
    ],
)
def test_a_wrong_query_is_a_query_error(method, arguments, message):
    with pytest.raises(QueryError, match=message):
        getattr(Catalog("earth-moon-periodic"), method)(*arguments)
