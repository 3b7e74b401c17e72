"""A task as bytes, the worker's side of it, and its rows as bytes. Nothing here is a pickle."""

import json
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from torusweep.atlas.extensions import Extensions
from torusweep.catalogs.schema import Rows, Table
from torusweep.catalogs.writer import complete_rows
from torusweep.errors import require_choice
from torusweep.models.model import Model
from torusweep.models.registry import build_model, model_class
from torusweep.surveys.execution.versions import Version, require_version
from torusweep.surveys.stage import Stage

#: The size of the integer that gives the length of a result's header.
_LENGTH_BYTES = 8
#: The models that a worker keeps, with their compiled flows. Tasks of one model tend to come together.
_CACHED_MODELS = 16


def canonical(value: Any) -> str:
    """Write JSON that is the same for equal values."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), default=_as_json)


def payload(kind: str, version: Version, model: Model, inputs: Mapping[str, Any]) -> bytes:
    """Pack all that a task's result depends on. The hash of these bytes names the result."""
    return canonical(
        {"kind": kind, "version": vars(version), "model": model.spec(), "inputs": inputs}
    ).encode()


def inputs_of(payload: bytes) -> dict[str, Any]:
    """Unpack the `Task.inputs` that a payload holds."""
    return json.loads(payload)["inputs"]


def compute(stage: type[Stage], extensions: Extensions, payload: bytes) -> bytes:
    """Compute one task, on a worker. Rows that do not fit their table fail the task, not the catalog."""
    task = json.loads(payload)
    require_version(stage, Version(**task["version"]))
    extensions.install()
    model = _model(model_class(task["model"]["kind"]), canonical(task["model"]))
    given = stage.run(model, task["inputs"])
    tables = {table.name: table for table in stage.tables}
    result = {}
    for name, rows in given.items():
        require_choice("table", name, tables)
        typed = complete_rows(tables[name], rows)
        result[name] = {column: values for column, values in typed.items() if column in rows}
    _check_references(tables, result)
    return encode(result)


def _check_references(tables: Mapping[str, Table], result: Mapping[str, Rows]) -> None:
    for name, rows in result.items():
        for column in tables[name].columns:
            if column.refers_to and column.name in rows:
                target = column.refers_to
                count = row_count(tables[target], result[target]) if target in result else 0
                if np.any((rows[column.name] < -1) | (rows[column.name] >= count)):
                    raise IndexError(f"{name}.{column.name} points outside the task's {count} {target}")


def row_count(table: Table, rows: Rows) -> int:
    """Count the rows in a batch, which may lack any of the table's columns."""
    return next((len(rows[column.name]) for column in table.columns if column.name in rows), 0)


def encode(result: Mapping[str, Rows]) -> bytes:
    """Pack a task's rows: the length of a JSON header, the header, then the arrays."""
    arrays = [
        (table, name, values.astype(str) if values.dtype == object else values)
        for table, rows in result.items()
        for name, values in rows.items()
    ]
    layout = [(table, name, values.dtype.str, values.shape) for table, name, values in arrays]
    header = json.dumps(layout).encode()
    contents = [values.tobytes() for _, _, values in arrays]
    return b"".join([len(header).to_bytes(_LENGTH_BYTES), header, *contents])


def decode(data: bytes) -> dict[str, Rows]:
    """Unpack what `encode` gave."""
    offset = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES])
    result: dict[str, Rows] = {}
    for table, name, dtype, shape in json.loads(data[_LENGTH_BYTES:offset]):
        values = np.frombuffer(data, dtype, math.prod(shape), offset)
        result.setdefault(table, {})[name] = values.reshape(shape).copy()
        offset += values.nbytes
    return result


@lru_cache(maxsize=_CACHED_MODELS)
def _model(model_type: type[Model], spec: str) -> Model:
    """Build a model once. Its class is part of the cache's key, since a notebook may define its kind again."""
    return build_model(json.loads(spec))


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a task's inputs must be JSON or arrays, not {type(value).__name__}")
