"""Type checkers see the public interface, and importing it loads nothing."""

import ast
import inspect
import re
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import get_overloads

import pytest
from support import public_api

import torusweep as ts
from torusweep.models.registry import MODELS
from torusweep.surveys.stages import stage_class

ROOT = Path(__file__).parents[2]

#: Each line that should be refused ends in the code of mypy's error.
PROGRAM = """
    import torusweep as ts

    model = ts.CR3BP(system="earth-moon")
    halos = ts.family(model, "halo", point=2, branch="south")
    (orbit,) = halos.at(period=3.3)
    branch = ts.continue_tori(orbit, hold="period", count=3)
    days: float = model.days(branch[0].period)
    torus: ts.Torus = ts.open_catalog("l2-quasi-halo").torus(0)
    phobos: ts.Model = ts.Hill(body="phobos")
    elliptic: ts.ER3BP = ts.ER3BP.named("earth-moon", eccentricity=0.01)
    names: list[str] = ts.__all__

    ts.famly(model, "halo")  # attr-defined
    ts.Hill(bdy="phobos")  # call-overload
    ts.CR3BP.named("earth-moon", lenght_km=3)  # call-arg
    ts.export("a.zarr", "tori", "a.csv", samples=9, frme="inertial")  # arg-type
    ts.continue_tori("x")  # arg-type
    ts.continue_tori(orbit, hold="perod")  # arg-type
    ts.continue_tori(orbit, cuont=3)  # call-arg
    ts.family(model, "halo", point=2, branch="suoth")  # call-overload
    ts.export("a.zarr", "tori", "a.csv", samples=9, frame="inertal")  # arg-type
    branch[0].omega3  # attr-defined
    name: str = orbit.period  # assignment
"""


@pytest.mark.slow
def test_mypy_refuses_wrong_names_and_arguments_and_nothing_else(tmp_path):
    lines = textwrap.dedent(PROGRAM).splitlines()
    (tmp_path / "program.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--config-file=", "--cache-dir=cache", "program.py"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    found = re.findall(r"^program\.py:(\d+): error: .*\[([\w-]+)\]$", printed, re.MULTILINE)
    expected = [(str(number), line.split("# ")[1]) for number, line in enumerate(lines, 1) if "# " in line]
    assert found == expected, printed


def test_the_stub_lists_every_public_name():
    stub = ast.parse((ROOT / "sweep" / "__init__.pyi").read_text(encoding="utf-8"))
    (listed,) = [statement.value for statement in stub.body if isinstance(statement, ast.Assign)]
    assert sorted(ast.literal_eval(listed)) == ts.__all__


@pytest.mark.parametrize(
    "model", [ts.Ephemeris, *(MODELS[kind] for kind in MODELS._built_in if kind != "user")]
)
def test_the_keywords_that_editors_see_are_a_models_settings(model):
    (written,) = get_overloads(model.__init__)
    _, *parameters = inspect.signature(written).parameters.values()
    fields = model.Settings.model_fields
    assert {each.name for each in parameters} == set(fields)
    for each in parameters:
        field = fields[each.name]
        if each.kind is each.KEYWORD_ONLY:
            assert each.default == (each.empty if field.is_required() else field.default), each.name


def test_import_orbits_takes_every_setting_of_its_stage():
    assert set(stage_class("file_orbits").model_fields) <= set(inspect.signature(ts.import_orbits).parameters)


def test_no_keyword_is_hidden_from_editors_in_a_typed_dict():
    functions = [
        *public_api.top_level().values(),
        *(function for function, _ in public_api.members().values()),
    ]
    signatures = [each.__init__ if inspect.isclass(each) else each for each in functions]
    annotations = {each: getattr(each, "__annotations__", {}) for each in signatures}
    assert [each for each, hints in annotations.items() if re.search(r"Unpack\[|\*<class", str(hints))] == []


def test_importing_the_package_loads_none_of_it():
    code = "import sys, torusweep; print([name for name in sys.modules if name.startswith(('torusweep.', 'numpy'))])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_name_that_is_not_public_is_an_attribute_error():
    with pytest.raises(AttributeError, match="famly"):
        ts.famly  # noqa: B018


def test_the_types_that_public_functions_return_are_exported():
    files = [
        path
        for package in ("sweep", "catalogs", "cluster", "kernels")
        for path in (ROOT / package).rglob("*.py")
    ]
    sources = "\n".join(path.read_text(encoding="utf-8") for path in files)
    our_classes = set(re.findall(r"^class ([A-Z]\w+)", sources, re.MULTILINE))
    functions = {name: thing for name, thing in public_api.top_level().items() if inspect.isfunction(thing)}
    hidden = {}
    for name, function in functions.items():
        returned = function.__annotations__["return"]
        assert str(returned) not in ("Any", "typing.Any"), name
        if missing := set(re.findall(r"\w+", str(returned))) & our_classes - set(ts.__all__):
            hidden[name] = missing
    assert hidden == {}


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: ts.open_catalog("no-such-catalog.zarr"),
        lambda: ts.open_catalog(__file__),
        lambda: ts.open_catalog("l2-quasi-halo").query("toris"),
        lambda: ts.open_catalog("l2-quasi-halo").query("tori", where="jacobi >"),
        lambda: ts.open_catalog("l2-quasi-halo").query("tori", sort="jacoby"),
        lambda: ts.open_catalog("l2-quasi-halo").torus(10**9),
    ],
)
def test_an_error_about_a_query_or_a_path_is_an_input_error_and_a_catalog_error(mistake):
    with pytest.raises(ts.InputError) as caught:
        mistake()
    assert isinstance(caught.value, ts.CatalogError)
    assert isinstance(caught.value, ValueError)
