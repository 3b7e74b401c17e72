"""Where a catalog's bytes live. All else names them by key, such as `tori/jacobi/c.0`."""

import os
from dataclasses import dataclass
from pathlib import Path

from torusweep.catalogs.errors import CatalogError

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Store:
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


def local_path(location: Location) -> Path:
    if "://" in str(location):
        raise CatalogError(f"{location} is a URL; a catalog must be a folder on a mounted file system")
    return Path(location).expanduser()


def work_folder(path: Path) -> Path:
    """The folder beside a catalog that holds the state of its run."""
    real = path.resolve()
    return real.parent / f"{real.name}.work"


def set_aside(path: Path) -> Path:
    """Where the old catalog waits while it is replaced in two steps."""
    return work_folder(path) / "previous"


def open_store(location: Location) -> Store:
    """The store of a finished catalog."""
    path = local_path(location)
    if (path / "zarr.json").exists():
        return Store(path.absolute())
    if set_aside(path).exists():
        return Store(set_aside(path))
    if work_folder(path).is_dir() and not (path.is_dir() and any(path.iterdir())):
        raise CatalogError(f"the run that writes {path} has not finished; wait, or run it again to resume")
    if not path.exists():
        raise CatalogError(f"there is no catalog at {path}")
    return Store(path.absolute())
