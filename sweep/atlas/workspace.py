"""Where the working state of a catalog lies, with the lock that keeps it to one writer."""

import hashlib
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from platformdirs import user_state_path

from torusweep.catalogs.storage.store import catalog_name, is_url, local_path, work_folder
from torusweep.cluster.workspace import Workspace


@dataclass(frozen=True)
class _UrlWorkspace(Workspace):
    """The workspace of a URL. Its lock also reserves the prefix, against writers that have another workspace."""

    url: str = field(kw_only=True)

    @contextmanager
    def locked(self, *args: Any, **options: Any) -> Iterator[Any]:
        """Hold the local lock, and the lease on the object store."""
        from torusweep.catalogs.storage.prefix import reserved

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
