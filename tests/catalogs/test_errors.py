"""A wrong path or query is an `InputError`, and still the `CatalogError` or `QueryError` that it was."""

import pickle
import traceback

import pytest
from pydantic import BaseModel, PositiveInt, ValidationError, field_validator

import torusweep as ts
from torusweep.catalogs.errors import CatalogError, QueryError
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
