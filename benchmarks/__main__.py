"""`python -m benchmarks [names]`: run benchmarks on one core, and exit with 1 if any misses its target."""

import argparse
import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

_CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()


def _use_one_thread() -> None:
    """Must come before numpy is imported. Child processes inherit it."""
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"


def main() -> int:
    _use_one_thread()
    from benchmarks.harness import note, table

    found = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = {name: import_module(f"benchmarks.{name}") for name in found if not name.startswith("_")}
    known = [name for name, module in modules.items() if hasattr(module, "run")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; by default, all")
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"unknown benchmark {unknown[0]!r}; choose from {', '.join(known)}")
    results = []
    for name in names:
        note(f"{name}:")
        if _CORES:
            os.sched_setaffinity(0, _CORES if getattr(modules[name], "PARALLEL", False) else {max(_CORES)})
        results += modules[name].run()
    print(table(results))
    return int(any(result.missed for result in results))


if __name__ == "__main__":
    sys.exit(main())
