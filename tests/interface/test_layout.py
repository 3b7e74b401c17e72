"""The rules of docs/architecture.md that import-linter cannot see."""

import ast
from collections import Counter
from pathlib import Path

import pytest

from torusweep.models.registry import MODELS
from torusweep.records import RECORDS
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


@pytest.mark.parametrize(
    "place",
    ["plots", "explorer", "cli", "atlas/verify.py", "atlas/exporting.py", "atlas/trajectories.py"],
)
def test_what_shows_results_names_no_table(place):
    tables = set(RECORDS._built_in)
    tables |= {table.name for kind in STAGES._built_in for table in stage_class(kind).tables}
    named = [
        f"{path.name}:{node.lineno} {node.value}"
        for path in modules(f"sweep/{place}")
        for node in nodes(path)
        if isinstance(node, ast.Constant) and node.value in tables
    ]
    assert named == []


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
