"""Where a catalog's bytes live. All else names them by key, such as `tori/jacobi/c.0`."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol
from urllib.parse import unquote

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.storage.remote import CLAIM_KEY, ObjectStore, WebStore, is_web

Location = str | os.PathLike[str]


class Store(Protocol):
    @property
    def root(self) -> Path | str: ...

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, data: bytes) -> None: ...


@dataclass(frozen=True)
class FolderStore:
    """The files under one folder."""

    root: Path

    def get(self, key: str) -> bytes | None:
        """The bytes under `key`, or None if there are none."""
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None
        except OSError as error:
            raise CatalogError(f"cannot read {self.root / key}: {error.strerror}") from None

    def put(self, key: str, data: bytes) -> None:
        path = self.root / key
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise CatalogError(f"cannot write {path}: {error.strerror}") from error


def is_url(location: Location) -> bool:
    """Whether `location` lies outside the file system."""
    return bool(re.match(r"(?!file://)[A-Za-z][A-Za-z0-9+.-]*://", os.fspath(location)))


def local_path(location: Location) -> Path:
    text = os.fspath(location)
    if is_url(text):
        raise CatalogError(f"{text} is a URL, and a folder on a mounted file system is needed here")
    if re.match(r"(s3|gs|https?):/", text):  # what `Path` makes of a URL
        raise CatalogError(f"{text} is a URL that has lost a slash; give a URL as text, not as a Path")
    return Path(unquote(text.removeprefix("file://")) if text.startswith("file://") else text).expanduser()


def path_or_url(location: Location) -> Path | str:
    return os.fspath(location).rstrip("/") if is_url(location) else local_path(location)


def catalog_name(location: Location) -> str:
    """The last part of a path or a URL."""
    if is_url(location):
        return os.fspath(location).partition("?")[0].rstrip("/").rpartition("/")[2]
    return local_path(location).resolve().name


def why_no_root(store: Store) -> str:
    """What to say of a store that has no `zarr.json`."""
    if isinstance(store, FolderStore):
        return f"{store.root} is not a torusweep catalog"
    if store.get(CLAIM_KEY) is not None:
        return f"the run that writes {store.root} has not finished; wait, or run it again to resume"
    return f"there is no catalog at {store.root}"


def work_folder(path: Path) -> Path:
    """The folder beside a catalog that holds the state of its run."""
    real = path.resolve()
    return real.parent / f"{real.name}.work"


def set_aside(path: Path) -> Path:
    """Where the old catalog waits while it is replaced in two steps."""
    return work_folder(path) / "previous"


def open_store(location: Location) -> Store:
    """The store of a finished catalog."""
    if is_url(location):
        url = os.fspath(location)
        return WebStore(url) if is_web(url) else ObjectStore(url)
    path = local_path(location)
    if (path / "zarr.json").exists():
        return FolderStore(path.absolute())
    if set_aside(path).exists():
        return FolderStore(set_aside(path))
    if work_folder(path).is_dir() and not (path.is_dir() and any(path.iterdir())):
        raise CatalogError(f"the run that writes {path} has not finished; wait, or run it again to resume")
    if not path.exists():
        raise CatalogError(f"there is no catalog at {path}")
    return FolderStore(path.absolute())
