"""Where a catalog's bytes live. All else names them by key, such as `tori/jacobi/c.0`."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol
from urllib.parse import unquote

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.storage.remote import CLAIM_KEY, ObjectStore, WebStore, is_web

Location = str | os.PathLike[str]

#: How the message ends that refuses to replace something other than a catalog.
NOT_OVERWRITTEN = "so it is not overwritten; move it, or choose another output"


class Store(Protocol):
    """Bytes by key: a folder, a prefix of an object store, or a web server."""

    @property
    def root(self) -> Path | str:
        """The folder or the URL, as messages name it."""

    def get(self, key: str) -> bytes | None:
        """Read the bytes under `key`, or None if there are none."""

    def put(self, key: str, data: bytes) -> None:
        """Write the bytes under `key`."""


@dataclass(frozen=True)
class FolderStore:
    """The files under one folder."""

    root: Path

    def get(self, key: str) -> bytes | None:
        """Read the bytes under `key`, or None if there are none."""
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None
        except OSError as error:
            raise CatalogError(f"cannot read {self.root / key}: {error.strerror}") from None

    def put(self, key: str, data: bytes) -> None:
        """Write the bytes under `key`, and flush them to the disk."""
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
    """Tell whether a location lies outside the file system."""
    return bool(re.match(r"(?!file://)[A-Za-z][A-Za-z0-9+.-]*://", os.fspath(location)))


def local_path(location: Location) -> Path:
    """Turn a path or a `file://` URL into a `Path`. Any other URL raises a `CatalogError`."""
    text = os.fspath(location)
    if is_url(text):
        raise CatalogError(f"{text} is a URL, and a folder on a mounted file system is needed here")
    if re.match(r"(s3|gs|https?):/", text):  # what `Path` makes of a URL
        raise CatalogError(f"{text} is a URL that has lost a slash; give a URL as text, not as a Path")
    if text.startswith("file://"):
        text = unquote(text.removeprefix("file://"))
    return Path(text).expanduser()


@contextmanager
def explaining_path(location: object, action: Literal["read", "write"] = "read") -> Iterator[None]:
    """Raise a `CatalogError` for a catalog's path that the system cannot follow, whatever its own error is."""
    if not isinstance(location, str | os.PathLike):
        raise CatalogError(f"a catalog is named by a path or a URL, not by {location!r}")
    try:
        yield
    except CatalogError:
        raise
    except OSError as error:
        raise CatalogError(f"cannot {action} {os.fspath(location)!r}: {error.strerror}") from None
    except (RuntimeError, ValueError) as error:  # a loop of links, an unknown ~user, or a zero byte
        raise CatalogError(f"cannot {action} {os.fspath(location)!r}: {error}") from None


def path_or_url(location: Location) -> Path | str:
    """Turn a location into a `Path`, or into a URL without a trailing slash."""
    return os.fspath(location).rstrip("/") if is_url(location) else local_path(location)


def catalog_name(location: Location) -> str:
    """Take the last part of a path or a URL."""
    if is_url(location):
        without_query = os.fspath(location).partition("?")[0]
        return without_query.rstrip("/").rpartition("/")[2]
    return local_path(location).resolve().name


def check_size(store: Store, count: int, limit: int, what: str) -> None:
    """Raise a `CatalogError` if a store has more of something than its limit allows."""
    if count > limit:
        raise CatalogError(f"{store.root} has more than the limit of {limit:,} {what}")


def why_no_root(store: Store) -> str:
    """Explain why a store has no `zarr.json`."""
    if isinstance(store, FolderStore):
        return f"{store.root} is not a torusweep catalog"
    if store.get(CLAIM_KEY) is not None:
        return f"the run that writes {store.root} has not finished; wait, or run it again to resume"
    return f"there is no catalog at {store.root}"


def work_folder(path: Path) -> Path:
    """Name the folder beside a catalog that holds the state of its run."""
    real = path.resolve()
    return real.parent / f"{real.name}.work"


def set_aside(path: Path) -> Path:
    """Name the folder in which the old catalog waits while it is replaced in two steps."""
    return work_folder(path) / "previous"


def open_store(location: Location) -> Store:
    """Open the store of a finished catalog, or raise a `CatalogError` if there is none."""
    if is_url(location):
        url = os.fspath(location)
        return WebStore(url) if is_web(url) else ObjectStore(url)
    path = local_path(location)
    if (path / "zarr.json").exists():
        return FolderStore(path.absolute())
    if set_aside(path).exists():
        return FolderStore(set_aside(path))
    if work_folder(path).is_dir() and not _holds_files(path):
        raise CatalogError(f"the run that writes {path} has not finished; wait, or run it again to resume")
    if not path.exists():
        raise CatalogError(f"there is no catalog at {path}")
    return FolderStore(path.absolute())


def _holds_files(path: Path) -> bool:
    return path.is_dir() and any(path.iterdir())
