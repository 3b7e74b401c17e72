"""The state of a run, as any shell can read it."""

import os
from dataclasses import replace

from torusweep.atlas.workspace import workspace_of
from torusweep.surveys.execution.progress import Progress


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
