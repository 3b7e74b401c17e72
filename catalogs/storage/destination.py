"""Putting a finished catalog in place, so that a crash at any moment leaves the old or the new one."""

import ctypes
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.storage.metadata import read_contents
from torusweep.catalogs.storage.prefix import inspect_prefix
from torusweep.catalogs.storage.remote import ObjectStore
from torusweep.catalogs.storage.store import (
    NOT_OVERWRITTEN,
    FolderStore,
    Location,
    explaining_path,
    is_url,
    local_path,
    set_aside,
    work_folder,
)

# Linux's constants for renameat2, which Python does not wrap.
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2

_EXPECTED_FILES = {"zarr.json", ".DS_Store"}


def check_destination(path: Location) -> None:
    """Raise a `CatalogError` unless `path` is free, an empty folder, or a catalog and nothing more."""
    with explaining_path(path, "write"):
        if is_url(path):
            inspect_prefix(ObjectStore(os.fspath(path)))
        else:
            _check_folder(local_path(path))


def _check_folder(target: Path) -> None:
    try:
        above = next(parent for parent in target.resolve().parents if parent.exists())
        if not above.is_dir() or not os.access(above, os.W_OK | os.X_OK):
            raise CatalogError(f"cannot write {target}: {above} is not a writable folder")
        if os.path.ismount(target.resolve()):
            raise CatalogError(f"{target} is a mount point; choose a folder inside it")
        is_empty_folder = target.is_dir() and not any(target.iterdir())
        if target.exists() and not is_empty_folder:
            _require_only_a_catalog(target)
    except OSError as error:
        raise CatalogError(f"cannot write {target}: {error.strerror}") from None
    except StopIteration:
        raise CatalogError(f"{target} is the root of the file system; choose a folder inside it") from None


def _require_only_a_catalog(path: Path) -> None:
    try:
        contents = read_contents(FolderStore(path))
    except CatalogError as error:
        raise CatalogError(f"{error}, {NOT_OVERWRITTEN}") from None
    files = contents.object_keys()
    ours = files | {folder.as_posix() for key in files for folder in Path(key).parents}
    for entry in path.rglob("*"):
        key = entry.relative_to(path).as_posix()
        if key not in ours and entry.name not in _EXPECTED_FILES:
            raise CatalogError(f"{path} holds {key!r}, which is no part of the catalog, {NOT_OVERWRITTEN}")


class FolderDestination:
    """A staging folder that a writer fills, and that then takes the catalog's place."""

    def __init__(self, path: Location) -> None:
        self.root = local_path(path).resolve()
        self.store = FolderStore(work_folder(self.root) / "staging")

    def open(self) -> str:
        """Clear the staging folder. Returns the separator for the keys of the new chunks."""
        try:
            recover(self.root, self.store.root)
        except OSError as error:
            raise CatalogError(f"cannot clear {self.store.root}: {error.strerror}") from error
        return "."

    def install(self) -> None:
        """Put the staging folder in the catalog's place."""
        check_destination(self.root)
        try:
            install(self.store.root, self.root)
        except OSError as error:
            raise CatalogError(f"cannot move the new catalog to {self.root}: {error.strerror}") from error

    def close(self) -> None:
        """Delete the staging folder, or the old catalog that has taken its place."""
        with suppress(OSError):  # the next writer clears whatever is left
            recover(self.root, self.store.root)
            self.store.root.parent.rmdir()


def recover(path: Path, staging: Path) -> None:
    """Clear up after a writer that died or failed."""
    _discard(staging)
    previous = set_aside(path)
    if previous.exists() and not (path / "zarr.json").exists():
        previous.rename(path)
    elif previous.exists():
        previous.rename(staging)  # so that a half-deleted catalog is never taken for the old one
        _discard(staging)


def install(staging: Path, path: Path) -> None:
    """Move the catalog in `staging` to `path`. What it replaces is left for `recover` to delete."""
    for folder, _, _ in os.walk(staging):
        _sync_folder(folder)
    if not path.exists():
        staging.rename(path)
    elif not _exchange(staging, path):
        # Between these two steps, readers find the old catalog where it was set aside.
        path.rename(set_aside(path))
        staging.rename(path)
    _sync_folder(path.parent)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can. NFS and Lustre cannot."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if rename is None:
        return False
    return rename(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE) == 0


def _discard(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)


def _sync_folder(folder: Location) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        pass  # not every file system can sync a folder
