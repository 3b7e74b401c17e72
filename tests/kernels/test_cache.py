"""The cache of compiled code, seen from new processes. They solve x' = -x, whose solution is exp(-t)."""

import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import torusweep.kernels

SCRIPT = """
import json, sys
from torusweep.kernels import cache
from torusweep.kernels.integration import integrator
from torusweep.kernels.compiler import compile_equations
from torusweep.kernels.equations import Equations
from torusweep.kernels.flow import Flow

def decay():
    import sympy
    x, rate = sympy.symbols("x rate")
    return Equations((x,), (-rate * x,), (rate,))

compiled = compile_equations(decay)
x = Flow(compiled, [1.0]).propagate([1.0], 1.0).states[0]
print(json.dumps({
    "x": x,
    "parameters": compiled.parameter_names,
    "source": cache.__file__,
    "sympy": "sympy" in sys.modules,
    "compiled_integrator": bool(integrator.integrate.stats.cache_misses),
    "compiled_step": not compiled.step.cache_hits,
}))
"""


def start(install, cache, *arguments):
    environment = {**os.environ, "TORUSWEEP_CACHE": str(cache), "PYTHONPATH": str(install)}
    # Python's own bytecode is simply skipped on a read-only install, but root could write it.
    command = [sys.executable, "-B", *(arguments or [install / "solve.py"])]
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def finish(process):
    try:
        output, errors = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output, errors


def solved(process):
    report = json.loads(finish(process)[0])
    assert report["x"] == pytest.approx(math.exp(-1), abs=1e-14)
    assert report["parameters"] == ["rate"]
    return report


def listing(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.fixture
def install(tmp_path):
    """A read-only copy of the kernels."""
    root = tmp_path / "install"
    source = Path(torusweep.kernels.__file__).parent
    shutil.copytree(source, root / "torusweep/kernels", ignore=shutil.ignore_patterns("__pycache__"))
    (root / "torusweep/__init__.py").touch()
    (root / "solve.py").write_text(SCRIPT)
    paths = [root, *root.rglob("*")]
    for path in paths:
        path.chmod(0o555)
    yield root
    for path in paths:
        path.chmod(0o755)


@pytest.mark.slow
def test_workers_on_a_read_only_install_share_one_compilation(install, tmp_path):
    # One test for the cache's whole life, because a cold start is slow.
    cache = tmp_path / "cache"
    before = listing(install)
    reports = [solved(process) for process in [start(install, cache) for _ in range(4)]]
    assert all(Path(report["source"]).is_relative_to(install) for report in reports)
    for work in ("sympy", "compiled_integrator", "compiled_step"):
        assert sum(report[work] for report in reports) == 1, work

    warm = solved(start(install, cache))
    assert not (warm["sympy"] or warm["compiled_integrator"] or warm["compiled_step"])

    (damaged,) = cache.rglob("*.step-*.nbc")
    damaged.write_bytes(damaged.read_bytes()[:100])
    repaired = solved(start(install, cache))
    assert repaired["compiled_step"] and not repaired["compiled_integrator"]
    assert listing(install) == before


def test_a_cache_that_cannot_be_written_warns_and_uses_a_temporary_folder(install, tmp_path):
    (tmp_path / "file").touch()
    code = "from torusweep.kernels.cache import directory as d; (d() / 'probe').touch(); print(d())"
    output, errors = finish(start(install, tmp_path / "file/cache", "-c", code))
    assert "set TORUSWEEP_CACHE to a writable folder" in errors
    assert not Path(output.strip()).exists()
