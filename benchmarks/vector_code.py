"""The share of vector instructions in the arithmetic of the CR3BP's Runge-Kutta steps."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import Result

TARGET = 0.99

# numba keeps the assembly only of what it has just compiled, hence a new process with an empty cache.
_SCRIPT = """
import pathlib, sys
import torusweep as ts
from torusweep.kernels.compiler import compile_equations
compiled = compile_equations(ts.CR3BP.equations)
for name in ("step", "tangent_step"):
    pathlib.Path(sys.argv[1], name + ".s").write_text(getattr(compiled, name)._library.get_asm_str())
"""

# x86-64, then AArch64.
_X86 = r"v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d*)"
_ARM = r"f(?:add|sub|mul|div|sqrt|ml[as]|n?madd|n?msub)"
_VECTOR = re.compile(rf"^\s*(?:{_X86}pd\s|{_ARM}(?:\.2d|\s+[vz]\d))", re.MULTILINE)
_SCALAR = re.compile(rf"^\s*(?:{_X86}sd\s|{_ARM}\s+d\d)", re.MULTILINE)


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "TORUSWEEP_CACHE": folder}
        subprocess.run([sys.executable, "-c", _SCRIPT, folder], env=environment, check=True)
        return [_count(name, Path(folder, f"{name}.s").read_text()) for name in ("step", "tangent_step")]


def _count(name: str, assembly: str) -> Result:
    vector = len(_VECTOR.findall(assembly))
    scalar = len(_SCALAR.findall(assembly))
    bits = 512 if "%zmm" in assembly else 256 if "%ymm" in assembly else 128
    share = vector / max(vector + scalar, 1)
    return Result(
        f"Vector share of `{name}`", f"{vector} vector, {bits}-bit", f"{scalar} scalar", share, TARGET
    )
