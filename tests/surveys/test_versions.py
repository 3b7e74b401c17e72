"""A resume never mixes the results of two versions of the code, and says why it computes again."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.toy_cluster import threaded_client
from support.toy_stages import SEEDS, Seeds, garden

import torusweep
from torusweep.atlas.workspace import workspace_of
from torusweep.catalogs.reader import Catalog
from torusweep.cluster.errors import ClusterError
from torusweep.surveys import stages
from torusweep.surveys.execution import engine, versions
from torusweep.surveys.execution.stage_code import stage_code
from torusweep.surveys.execution.status import status

STAGE = """
import functools
import numpy as np
from support.toy_stages import Seeds

SCALE = 2.0
WEIGHTS = {"a": np.ones(2)}
UNUSED = 1

class Rule:
    power = 1

    def apply(self, x):
        return x**self.power

def helper(x, offset=10):
    return SCALE * Rule().apply(x) + offset

class Mine(Seeds):
    kind = "mine"

    @staticmethod
    def run(model, inputs):
        from my_maths import shift

        assert "a" in {"a", "b", "c"}
        return {"seeds": {"value": [helper(3) * WEIGHTS["a"][0] + shift()]}}
"""


@pytest.fixture(scope="module")
def client():
    with threaded_client(threads=1) as client:
        yield client


@pytest.fixture
def define(tmp_path, monkeypatch):
    """Defines the stage as a notebook does, beside two modules of the user's."""
    (tmp_path / "my_maths.py").write_text("from my_constants import SHIFT\ndef shift(): return SHIFT\n")
    (tmp_path / "my_constants.py").write_text("SHIFT = 100\n")
    (tmp_path / "cell.py").write_text(STAGE)
    monkeypatch.syspath_prepend(tmp_path)

    def define(old="", new=""):
        assert old in STAGE
        names = {"__name__": "__main__"}
        exec(STAGE.replace(old, new), names)  # noqa: S102
        return names["Mine"]

    yield define
    for name in ("my_maths", "my_constants"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("helper(3)", "helper(4)"),
        ("+ shift()", "- shift()"),
        ("SCALE = 2.0", "SCALE = 3.0"),
        ("offset=10", "offset=11"),
        ("power = 1", "power = 2"),
        ("x**self", "x*self"),
        ("np.ones(2)", "np.zeros(2)"),
    ],
)
def test_an_edit_to_anything_that_run_reaches_changes_the_digest(define, old, new):
    assert stage_code(define(old, new)) != stage_code(define())


@pytest.mark.parametrize(
    ("old", "new"), [("UNUSED = 1", "UNUSED = 2"), ("class Mine", "# why\n\nclass Mine")]
)
def test_an_edit_elsewhere_in_the_script_does_not(define, old, new):
    assert stage_code(define(old, new)) == stage_code(define())


@pytest.mark.parametrize(
    "value",
    [
        "__import__('argparse').Namespace(scale={})",
        "__import__('datetime').date(2030, 1, {})",
        "__import__('torusweep').CR3BP(mu=0.0{})",
        "np.polynomial.Polynomial([0, {}])",
        "[None, np.sin, np.cos][{}]",
    ],
)
def test_what_an_object_of_a_library_holds_is_in_the_digest(define, value):
    first, again, second = (stage_code(define("np.ones(2)", value.format(n))) for n in (1, 1, 2))
    assert first == again != second


def test_an_edit_behind_a_decorator_changes_the_digest(define):
    plain = "def helper(x, offset=10)"
    digests = {stage_code(define(plain, f"@functools.cache\ndef helper(x, offset={n})")) for n in (1, 2)}
    assert len(digests) == 2


def test_an_edit_two_imports_away_changes_the_digest(define, tmp_path):
    before = stage_code(define())
    (tmp_path / "my_constants.py").write_text("SHIFT = 200\n")
    assert stage_code(define()) != before


@pytest.mark.usefixtures("define")
def test_the_digest_is_the_same_in_every_process(tmp_path):
    code = "import cell, torusweep.surveys.execution.stage_code as s; print(s.stage_code(cell.Mine))"
    path = os.pathsep.join([str(tmp_path), str(Path(__file__).parents[1])])
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": path, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(printed) == 1


def test_an_edited_stage_is_computed_again_and_the_run_says_why(
    define, client, tmp_path, monkeypatch, capsys
):
    survey = {"model": {"mu": 0.01}, "stages": {"mine": {"kind": "mine"}, "other": {"kind": Seeds.kind}}}

    def run(stage):
        monkeypatch.setitem(stages.STAGES._registered, "mine", stage)
        report = engine.run(survey, tmp_path / "out.zarr", client)
        return report, Catalog(report.path).row(SEEDS.name, 0)["value"]

    report, value = run(define())
    assert (report.computed, report.code_changes, value) == (2, [], 2 * 3 + 10 + 100)
    report, value = run(define("SCALE = 2.0", "SCALE = 3.0"))
    reason = "The code of the stage 'mine' has changed, so its tasks are computed again."
    assert (report.computed, report.code_changes, value) == (1, [reason], 3 * 3 + 10 + 100)
    assert reason in capsys.readouterr().err
    assert status(report.path).code_changes == [reason]
    report, _ = run(define("SCALE = 2.0", "SCALE = 3.0"))
    assert (report.computed, report.code_changes) == (0, [])


def test_an_upgrade_computes_everything_again_and_names_both_versions(client, tmp_path, monkeypatch):
    before = versions.installed_code()
    first = engine.run(garden(tmp_path), tmp_path / "out.zarr", client, progress=False)
    monkeypatch.setattr(versions, "installed_code", lambda: "torusweep 9 (code abc)")
    second = engine.run(garden(tmp_path), tmp_path / "out.zarr", client, progress=False)
    assert (second.computed, second.reused) == (first.computed, 0)
    (reason,) = second.code_changes
    assert f"had {before}, and this is torusweep 9 (code abc)" in reason


def test_results_without_a_record_of_their_code_are_explained(client, tmp_path):
    engine.run(garden(tmp_path), tmp_path / "out.zarr", client, progress=False)
    workspace = workspace_of(tmp_path / "out.zarr")
    (workspace.path / "versions.json").unlink()
    (reason,) = versions.record_versions(workspace, {"seeds": versions.version_of(Seeds)})
    assert "no record of its code" in reason


def test_a_worker_that_loaded_an_older_stage_refuses_the_task(monkeypatch):
    wanted = versions.version_of(Seeds)
    versions.require_version(Seeds, wanted)
    monkeypatch.setitem(versions._loaded, Seeds, "older")
    with pytest.raises(ClusterError, match="different code for the stage 'seeds'"):
        versions.require_version(Seeds, wanted)


def test_the_digest_of_torusweep_follows_its_numerics_and_not_its_place_or_its_plots(tmp_path):
    copy = tmp_path / "torusweep"
    shutil.copytree(torusweep.__path__[0], copy, ignore=shutil.ignore_patterns("precomputed", "__pycache__"))

    def code_after_editing(name):
        with (copy / name).open("a") as file:
            file.write("EDITED = True\n")
        script = "from torusweep.cluster.installation import installed_code; print(installed_code())"
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip()

    assert code_after_editing("plots/colors.py") == versions.installed_code()
    codes = [code_after_editing(name) for name in ("kernels/lu.py", "numerics/newton.py", "errors.py")]
    assert len({*codes, versions.installed_code()}) == 4
