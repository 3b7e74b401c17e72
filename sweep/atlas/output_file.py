"""A file that an export writes whole or not at all."""

import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import is_url, local_path
from torusweep.errors import InputError

STANDARD_OUTPUT = "-"


@contextmanager
def output_file(file: str | os.PathLike[str], source: Catalog, *, binary: bool = False) -> Iterator[Any]:
    """Open a stream whose contents replace `file` once they are whole. It may not lie inside `source`."""
    if file == STANDARD_OUTPUT:
        yield sys.stdout.buffer if binary else sys.stdout
        return
    path = local_path(file)
    if path.is_dir():
        raise InputError(f"{file} is a folder; name a file")
    if not is_url(source.path) and path.resolve().is_relative_to(Path(source.path).resolve()):
        raise InputError(f"{file} lies inside the catalog; choose another place")

    def opened(target: Path) -> IO[Any]:
        return target.open("wb") if binary else target.open("w", encoding="utf-8", newline="")

    if path.exists() and not path.is_file():  # a pipe or a device
        with opened(path) as out:
            yield out
        return
    path = path.resolve()
    draft = path.with_name(f".torusweep-{secrets.token_hex(8)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with opened(draft) as out:
                yield out
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise OSError(f"cannot write {file}: {error.strerror or error}") from None
