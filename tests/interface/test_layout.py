"""The rules of docs/architecture.md that import-linter cannot see."""

import ast
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

from torusweep.models.registry import MODELS
from torusweep.records import RECORDS, record_of
from torusweep.records.failures import FAILURES
from torusweep.surveys.stages import STAGES, stage_class

ROOT = Path(__file__).parents[2]
MAX_MODULES_IN_A_FOLDER = 20


def modules(*folders):
    paths = [ROOT / folder for folder in folders]
    return [file for path in paths for file in ([path] if path.is_file() else sorted(path.rglob("*.py")))]


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def test_no_folder_has_too_many_modules():
    files = modules("sweep", "kernels", "catalogs", "cluster")
    counts = Counter(str(path.parent.relative_to(ROOT)) for path in files if path.stem != "__init__")
    assert {folder: count for folder, count in counts.items() if count > MAX_MODULES_IN_A_FOLDER} == {}


def module_name(path):
    return ".".join(("torusweep", *path.relative_to(ROOT / "sweep").with_suffix("").parts))


def imports(path):
    """The full name of all that a module imports, at its top or within its functions."""
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def is_within(name, module):
    return f"{name}.".startswith(f"{module}.")


@cache
def modules_of_one_kind():
    """The figures that the records name, and the helpers that only those import."""
    records = [record_of(table) for table in RECORDS._built_in]
    places = [view.draw for record in records for view in record.views.values()]
    places += [record.row_figure for record in records]
    figures = {place.partition(":")[0] for place in places if isinstance(place, str)}
    imported = {module_name(path): set(imports(path)) for path in modules("sweep")}
    helpers = set()
    for module in map(module_name, modules("sweep/plots")):
        users = {user for user, names in imported.items() if any(is_within(name, module) for name in names)}
        if users and users <= figures:
            helpers.add(module)
    return figures | helpers


@cache
def modules_with_tables():
    """The modules of `records` that define a table."""
    return {
        module_name(path)
        for path in modules("sweep/records")
        for node in nodes(path)
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Table"
    }


@pytest.mark.parametrize(
    "place",
    ["plots", "explorer", "cli", "atlas/verify.py", "atlas/exporting.py", "atlas/trajectories.py"],
)
def test_what_shows_results_names_no_table(place):
    tables = {FAILURES.name, *RECORDS._built_in}
    tables |= {table.name for kind in STAGES._built_in for table in stage_class(kind).tables}
    generic = [path for path in modules(f"sweep/{place}") if module_name(path) not in modules_of_one_kind()]
    named = [
        f"{path.name}:{node.lineno} {node.value}"
        for path in generic
        for node in nodes(path)
        if isinstance(node, ast.Constant) and node.value in tables
    ]
    imported = [
        f"{path.name} {name}"
        for path in generic
        for name in imports(path)
        if any(is_within(name, module) for module in modules_with_tables())
    ]
    assert generic
    assert named == []
    assert imported == []


def test_nothing_outside_the_models_tests_the_class_of_a_model():
    classes = {base.__name__ for kind in MODELS._built_in for base in MODELS[kind].__mro__}
    classes -= {"Model", "ABC", "object"}
    tests = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in modules("sweep")
        if not path.is_relative_to(ROOT / "sweep" / "models")
        for node in nodes(path)
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") == "isinstance"
        and classes & {name.id for name in ast.walk(node.args[1]) if isinstance(name, ast.Name)}
    ]
    assert tests == []
