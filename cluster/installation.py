"""A digest of the installed source of torusweep, by which processes and runs tell whether they share it."""

import hashlib
import pkgutil
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from pathlib import Path

#: Short enough to quote in a message. It only has to tell a few versions of the code apart.
DIGEST_DIGITS = 12

# These only show results, so an edit to them outdates none.
_PRESENTATION = {"cli", "explorer", "plots"}
# An editable install may keep these outside the package's own folder.
_KEPT_APART = {"catalogs", "cluster", "kernels"}


def source_digest(files: Iterable[Path], root: Path) -> str:
    """Hash the contents of files and their names below `root`, wherever that folder lies."""
    digest = hashlib.sha256()
    for name, path in sorted((path.relative_to(root).as_posix(), path) for path in files):
        # A checkout on Windows holds the same code with other line endings.
        content = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(f"{name}\0{len(content)}\0".encode() + content)
    return digest.hexdigest()[:DIGEST_DIGITS]


def python_files(folder: Path) -> list[Path]:
    """List the modules in and below a folder, without the backups and locks that editors leave there."""
    return [
        path
        for path in folder.rglob("*.py")
        if path.is_file() and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]


@cache
def installed_code() -> str:
    """Word the version and the digest of all of torusweep that can change a result.

    The files are read once, so a process that outlives an upgrade still reports the code that it loaded.
    """
    package = import_module("torusweep")
    root = Path(package.__path__[0])
    parts = {part.name for part in pkgutil.iter_modules([str(root)]) if part.ispkg}
    digests = [source_digest(root.glob("[!.]*.py"), root)]
    for part in sorted((parts | _KEPT_APART) - _PRESENTATION):
        folder = Path(import_module(f"torusweep.{part}").__path__[0])
        digests.append(source_digest(python_files(folder), folder))
    digest = hashlib.sha256(" ".join(digests).encode()).hexdigest()[:DIGEST_DIGITS]
    return f"torusweep {package.__version__} (code {digest})"
