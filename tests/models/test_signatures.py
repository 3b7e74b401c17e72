"""A model's settings are its constructor's keywords, for `inspect` and for type checkers alike."""

import inspect
from typing import get_args

import pytest

import torusweep as ts
from torusweep.models.registry import MODELS
from torusweep.models.systems import PLANETS, SMALL_BODIES, SYSTEMS, PlanetName, SmallBodyName, SystemName

CLASSES = [ts.Ephemeris, *(MODELS[kind] for kind in MODELS._built_in if kind != "user")]


@pytest.mark.parametrize("model", CLASSES)
def test_the_signature_is_the_settings(model):
    settings = model.Settings.model_fields
    assert set(inspect.signature(model).parameters) == set(settings)
    assert [name for name, field in settings.items() if not field.description] == []


@pytest.mark.parametrize(
    ("names", "table"), [(SystemName, SYSTEMS), (SmallBodyName, SMALL_BODIES), (PlanetName, PLANETS)]
)
def test_the_typed_names_are_those_of_the_tables(names, table):
    assert set(get_args(names)) == set(table)


def test_a_misspelt_keyword_gets_a_suggestion():
    with pytest.raises(ts.InputError, match="body"):
        ts.Hill(bdy="phobos")
