"""Virtual environments for peers whose requirements must not mix with ours."""

import os
import subprocess
import sys
import venv
from pathlib import Path

import platformdirs


def python_with(package: str, version: str) -> Path:
    """The interpreter of an environment in the user's cache folder, which is made on first use."""
    home = (
        Path(os.environ.get("TORUSWEEP_CACHE") or platformdirs.user_cache_dir("torusweep"))
        / "peers"
        / package
    )
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(home, with_pip=True, symlinks=os.name != "nt")
    subprocess.run(
        [python, "-m", "pip", "install", "--quiet", f"{package}=={version}"], stdout=sys.stderr, check=True
    )
    return python
