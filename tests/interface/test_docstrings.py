"""The public docstrings are whole, in NumPy's style, and their examples run."""

import doctest
import enum
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString
from pydantic import BaseModel
from support import public_api

import torusweep as ts
from torusweep.models.registry import MODELS
from torusweep.surveys.stages import STAGES, stage_class

TOP_LEVEL = public_api.top_level()
MEMBERS = public_api.members()
#: Openings that need the docstring above them.
FRAGMENT = re.compile(r"(The same\b|And |Of |As `|Its |Their |Within |Likewise|See )")
MAIN_NAMES = [
    *("CR3BP", "family", "correct", "Orbit", "Family", "continue_tori", "Torus", "torus_at", "lissajous"),
    *("Manifold", "open_catalog", "export", "RowStage", "Quantity"),
]
ROOT = Path(__file__).parents[2]


def faults(thing, *, is_property=False):
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text:
        return ["it has no docstring"]
    sections = NumpyDocString(text)
    summary = " ".join(sections["Summary"])
    found = []
    if FRAGMENT.match(summary) or not summary.endswith((".", "?")) or len(summary.split()) < 3:
        found.append(f"{summary!r} does not stand alone")
    if is_property or (inspect.isclass(thing) and issubclass(thing, enum.Enum)):
        return found
    entries = sections["Parameters"] + sections["Other Parameters"]
    described = {name.strip(" *\\"): entry for entry in entries for name in entry.name.split(",")}
    parameters = public_api.parameters(thing)
    unknown = described.keys() - {each.name for each in parameters}
    if unknown and not any(each.kind is each.VAR_KEYWORD for each in parameters):
        found.append(f"there are no parameters {sorted(unknown)}")
    if inspect.isclass(thing):
        # The fields of a result are made by torusweep, so its reader needs no defaults.
        attributes = {name.strip() for entry in sections["Attributes"] for name in entry.name.split(",")}
        parameters = [each for each in parameters if each.name not in attributes and each.name[0] != "_"]
    for each in parameters:
        entry = described.get(each.name)
        if entry is None or not entry.desc:
            found.append(f"{each.name} is not described")
        elif each.default is not each.empty and not re.search("default|optional", entry.type):
            found.append(f"the default of {each.name} is not given")
    if inspect.isfunction(thing):
        returns_something = thing.__annotations__.get("return") not in (None, "None")
        if returns_something and not (sections["Returns"] or sections["Yields"]):
            found.append("the result is not described")
    return found


def test_every_public_function_and_class_is_described():
    found = {name: faults(thing) for name, thing in TOP_LEVEL.items()}
    assert {name: each for name, each in found.items() if each} == {}


def test_every_public_method_and_property_is_described():
    found = {name: faults(thing, is_property=is_property) for name, (thing, is_property) in MEMBERS.items()}
    assert {name: each for name, each in found.items() if each} == {}


def test_the_check_finds_each_kind_of_fault():
    def careless(size, count=3) -> int:
        """Of the series.

        Parameters
        ----------
        count : int
            How many.
        step : float
            How far.
        """

    assert faults(careless) == [
        "'Of the series.' does not stand alone",
        "there are no parameters ['step']",
        "size is not described",
        "the default of count is not given",
        "the result is not described",
    ]


def test_the_main_names_have_examples():
    assert [name for name in MAIN_NAMES if ">>>" not in getattr(ts, name).__doc__] == []


def test_every_setting_has_a_description():
    owners = [stage_class(kind) for kind in STAGES._built_in]
    owners += [MODELS[kind].Settings for kind in MODELS._built_in]
    owners.append(ts.Profile)
    assert all(issubclass(owner, BaseModel) for owner in owners)
    bare = [
        f"{owner.__qualname__}.{name}"
        for owner in owners
        for name, field in owner.model_fields.items()
        if not field.description
    ]
    assert bare == []


def modules_with_examples():
    for package in ("catalogs", "cluster", "kernels", "sweep"):
        for path in sorted((ROOT / package).rglob("*.py")):
            if ">>> " in path.read_text(encoding="utf-8"):
                parts = path.relative_to(ROOT).with_suffix("").parts
                inner = [part for part in parts if part not in ("sweep", "__init__")]
                yield ".".join(["torusweep", *inner])


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_the_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    outcome = doctest.testmod(import_module(module), optionflags=flags, verbose=False)
    assert outcome.attempted
    assert not outcome.failed
