"""The state of a run, as any shell can read it."""

import os
from dataclasses import fields, replace

from torusweep.atlas.workspace import workspace_of
from torusweep.surveys.execution.progress import Progress


def status(catalog: str | os.PathLike[str]) -> Progress | None:
    """Read the progress of the latest run that wrote to `catalog`, or None if it left no record."""
    workspace = workspace_of(catalog)
    record = workspace.read_status()
    if record is None:
        return None
    names = [field.name for field in fields(Progress)]
    progress = Progress(**{name: record[name] for name in names if name in record})
    if not progress.running or workspace.is_locked():
        return progress
    if workspace.read_status() != record:  # it ended just now
        return status(catalog)
    return replace(
        progress, state="stopped", message=f"process {record['pid']} on {record['host']} was killed"
    )
