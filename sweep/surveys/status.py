"""The state of a run, as any shell can read it."""

import hashlib
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from platformdirs import user_state_path

from torusweep.catalogs.store import catalog_name, is_url, local_path, work_folder
from torusweep.cluster.workspace import Workspace
from torusweep.surveys.progress import Progress


@dataclass(frozen=True)
class _UrlWorkspace(Workspace):
    """Its lock also claims the prefix, against writers that have another workspace."""

    url: str = field(kw_only=True)

    @contextmanager
    def locked(self, *args: Any, **options: Any) -> Iterator[Any]:
        from torusweep.catalogs.prefix import reserved

        with super().locked(*args, **options) as held:
            owner = self.path / "owner"
            if not owner.exists() or not owner.read_text():
                owner.write_text(uuid.uuid4().hex)
            with reserved(self.url, owner.read_text()):
                yield held


def workspace_of(catalog: str | os.PathLike[str]) -> Workspace:
    """The folder `<catalog>.work` beside a catalog. That of a URL is in `$TORUSWEEP_WORK_DIR`."""
    if not is_url(catalog):
        return Workspace(work_folder(local_path(catalog)))
    url = os.fspath(catalog).rstrip("/")
    home = Path(os.environ.get("TORUSWEEP_WORK_DIR") or user_state_path("torusweep")).expanduser()
    name = re.sub(r"[^\w.-]", "_", catalog_name(url), flags=re.ASCII)[:64]
    digest = hashlib.sha256(os.fsencode(url)).hexdigest()[:12]
    return _UrlWorkspace(home.resolve() / f"{name}-{digest}.work", url=url)


def status(catalog: str | os.PathLike[str]) -> Progress | None:
    """The progress of the latest run that wrote to `catalog`, if it left any record."""
    workspace = workspace_of(catalog)
    record = workspace.read_status()
    if record is None:
        return None
    progress = Progress(**{name: record[name] for name in Progress.__dataclass_fields__ if name in record})
    if not progress.running or workspace.is_locked():
        return progress
    if workspace.read_status() != record:  # it ended just now
        return status(catalog)
    return replace(
        progress, state="stopped", message=f"process {record['pid']} on {record['host']} was killed"
    )
