"""The `torusweep` command in a process of its own, with the toy stages installed."""

import os
import signal
import subprocess
import sys
from pathlib import Path

COMMAND = [sys.executable, "-m", "torusweep"]


def install_toy_stages(folder, monkeypatch):
    """As a package with entry points, which batch jobs find too."""
    package = folder / "toys-1.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Name: toys\nVersion: 1\n")
    points = "".join(f"{name.lower()} = support.toy_stages:{name}\n" for name in ("Seeds", "Grow", "Pairs"))
    (package / "entry_points.txt").write_text(f"[torusweep.stages]\n{points}")
    monkeypatch.setenv("PYTHONPATH", f"{folder}{os.pathsep}{Path(__file__).parents[1]}", prepend=os.pathsep)


def torusweep(*arguments):
    return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, timeout=300)


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A shell's background job ignores Ctrl-C, and so would the command.
    options.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    return subprocess.Popen([*COMMAND, *arguments], text=True, start_new_session=True, **pipes, **options)
