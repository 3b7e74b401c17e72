"""Which code computes a stage's tasks. It is part of their keys, so results of two versions never mix."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields

from torusweep.atlas.extensions import Extensions, is_from_outside
from torusweep.cluster.errors import ClusterError
from torusweep.cluster.installation import DIGEST_DIGITS, installed_code
from torusweep.cluster.workspace import Workspace
from torusweep.models.model import Model
from torusweep.records import RECORDS
from torusweep.surveys.execution.stage_code import extension_code, is_imported_by_workers, stage_code
from torusweep.surveys.stage import Stage

# The digest of each outside stage's code as this process loaded it. The files may have changed since.
_loaded: dict[type[Stage], str] = {}
_FIELDS_IN_WORDS = {"tables": "layout of the tables", "extensions": "model, record or quantity"}


@dataclass(frozen=True)
class Version:
    """All that a task's result depends on, besides its model and its inputs."""

    torusweep: str
    code: str
    data: str
    revision: int
    tables: str
    #: The digest of the users' models, records and quantities that the stage needs.
    extensions: str = ""


def extensions_of(stage: type[Stage], models: Iterable[Model]) -> Extensions:
    """Collect the definitions from outside torusweep that the tasks of a stage need, in these models."""
    source_tables = [name for names in stage.sources.values() for name in names]
    sources = [RECORDS[name].table for name in source_tables if name in RECORDS]
    kinds = [model.kind for model in models]
    return Extensions.needed_for(kinds, (*stage.tables, *sources), runs_outside_code=is_from_outside(stage))


def version_of(stage: type[Stage], models: Iterable[Model] = ()) -> Version:
    """Find the version of a stage in these models, which the driver then asks of its workers."""
    digests = stage_code(stage)
    _loaded[stage] = digests.code  # for workers that are threads of this process
    return Version(
        torusweep=installed_code(),
        code=digests.code,
        data=digests.data,
        revision=stage.revision,
        tables=_layout(stage),
        extensions=extension_code(extensions_of(stage, models), stage),
    )


def require_version(stage: type[Stage], wanted: Version) -> None:
    """On a worker, refuse a task that the driver keyed for other code."""
    if installed_code() != wanted.torusweep:
        raise ClusterError(
            f"a worker has {installed_code()}, and the driver {wanted.torusweep}; "
            "install the same code on both, and restart whichever has run since before the change"
        )
    if not is_imported_by_workers(stage):
        return
    if stage not in _loaded:
        _loaded[stage] = stage_code(stage).code
    if (_loaded[stage], stage.revision, _layout(stage)) != (wanted.code, wanted.revision, wanted.tables):
        raise ClusterError(
            f"a worker and the driver have different code for the stage {stage.kind!r}; install the same "
            f"{stage.__module__} on both, and restart whichever has run since before the change"
        )


def record_versions(workspace: Workspace, versions: Mapping[str, Version]) -> list[str]:
    """Keep the version of each kind of stage for the next run, and say what has changed since the last.

    Returns a sentence for each reason why finished tasks cannot be reused.
    """
    earlier = workspace.read_versions()
    present = {kind: asdict(version) for kind, version in versions.items()}
    workspace.write_versions(earlier | present)
    if not any(workspace.results.glob("*.log")):
        return []
    if not earlier:
        return [
            "The last run left no record of its code, as before version 0.2, so its tasks are computed again."
        ]
    reasons = (_reason(kind, earlier[kind], present[kind]) for kind in present if kind in earlier)
    return list(dict.fromkeys(filter(None, reasons)))


def _reason(kind: str, before: dict[str, object], now: dict[str, object]) -> str:
    changed = [field.name for field in fields(Version) if before.get(field.name) != now[field.name]]
    if not changed:
        return ""
    if "torusweep" in changed:
        return (
            f"The last run had {before.get('torusweep')}, and this is {now['torusweep']}, "
            "so its tasks are computed again."
        )
    what = _FIELDS_IN_WORDS.get(changed[0], changed[0])
    return f"The {what} of the stage {kind!r} has changed, so its tasks are computed again."


def _layout(stage: type[Stage]) -> str:
    """Hash the names, types and shapes of a stage's columns."""
    layout = [
        (table.name, column.name, column.dtype, column.shape, column.refers_to)
        for table in stage.tables
        for column in (*table.columns, *(ragged.column for ragged in table.ragged))
    ]
    return hashlib.sha256(json.dumps(layout).encode()).hexdigest()[:DIGEST_DIGITS]
