"""A task as bytes, the worker's side of it, and its rows as bytes. Nothing here is a pickle."""

import hashlib
import json
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from torusweep import __version__
from torusweep.catalogs.schema import Rows, Table
from torusweep.catalogs.writer import complete_rows
from torusweep.cluster.errors import ClusterError
from torusweep.errors import require_choice
from torusweep.models.model import Model
from torusweep.models.registry import build_model
from torusweep.surveys.stage import Stage

_LENGTH_BYTES = 8


def canonical(value: Any) -> str:
    """JSON that is the same for equal values."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), default=_as_json)


def payload(stage: type[Stage], model: Model, inputs: Mapping[str, Any]) -> bytes:
    """All that a result depends on. The tables count, since results hold their columns."""
    task = {"kind": stage.kind, "revision": stage.revision, "model": model.spec(), "inputs": inputs}
    return canonical(task | {"tables": _layout(stage)}).encode()


def inputs_of(payload: bytes) -> dict[str, Any]:
    return json.loads(payload)["inputs"]


def compute(stage: type[Stage], driver_version: str, payload: bytes) -> bytes:
    """What a worker runs. Rows that do not fit their table fail the task, not the catalog."""
    task = json.loads(payload)
    if (driver_version, task["revision"], task["tables"]) != (__version__, stage.revision, _layout(stage)):
        raise ClusterError(
            f"a worker has torusweep {__version__} with revision {stage.revision} of {stage.kind!r}, and the "
            f"driver {driver_version} with revision {task['revision']}; install the same code on both"
        )
    given = stage.run(_model(canonical(task["model"])), task["inputs"])
    tables = {table.name: table for table in stage.tables}
    result = {}
    for name, rows in given.items():
        require_choice("table", name, tables)
        result[name] = {key: v for key, v in complete_rows(tables[name], rows).items() if key in rows}
    for name, rows in result.items():
        for column in tables[name].columns:
            if column.refers_to and column.name in rows:
                target = column.refers_to
                count = row_count(tables[target], result[target]) if target in result else 0
                if np.any((rows[column.name] < -1) | (rows[column.name] >= count)):
                    raise IndexError(f"{name}.{column.name} points outside the task's {count} {target}")
    return encode(result)


def row_count(table: Table, rows: Rows) -> int:
    return next((len(rows[column.name]) for column in table.columns if column.name in rows), 0)


def encode(result: Mapping[str, Rows]) -> bytes:
    """The length of a JSON header, the header, then the arrays."""
    arrays = [
        (table, name, values.astype(str) if values.dtype == object else values)
        for table, rows in result.items()
        for name, values in rows.items()
    ]
    header = json.dumps([(table, name, a.dtype.str, a.shape) for table, name, a in arrays]).encode()
    return b"".join([len(header).to_bytes(_LENGTH_BYTES), header, *(a.tobytes() for _, _, a in arrays)])


def decode(data: bytes) -> dict[str, Rows]:
    offset = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES])
    result: dict[str, Rows] = {}
    for table, name, dtype, shape in json.loads(data[_LENGTH_BYTES:offset]):
        values = np.frombuffer(data, dtype, math.prod(shape), offset)
        result.setdefault(table, {})[name] = values.reshape(shape).copy()
        offset += values.nbytes
    return result


@lru_cache(maxsize=16)
def _model(spec: str) -> Model:
    return build_model(json.loads(spec))


@lru_cache
def _layout(stage: type[Stage]) -> str:
    """A digest of the names, types and shapes of a stage's columns."""
    layout = [
        (table.name, column.name, column.dtype, column.shape, column.refers_to)
        for table in stage.tables
        for column in (*table.columns, *(ragged.column for ragged in table.ragged))
    ]
    return hashlib.sha256(canonical(layout).encode()).hexdigest()[:16]


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a task's inputs must be JSON or arrays, not {type(value).__name__}")
