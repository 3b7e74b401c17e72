"""The root `zarr.json`: attributes, schema, checksums and every array's metadata, in one read."""

import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.json_outline import outline
from torusweep.catalogs.schema import FORMAT_VERSION, Table, table_as_json
from torusweep.catalogs.storage.arrays import CHUNK_VALUES, StoredArray
from torusweep.catalogs.storage.store import FolderStore, Store, check_size, why_no_root

# A catalog may come from anywhere. These limits bound the time and the memory that opening one can take.
MAX_BYTES = 512 * 2**20
MAX_NESTING = 32
MAX_TABLES = 100
MAX_COLUMNS = 1_000

_SCHEMA = "torusweep_schema"
_CHECKSUMS = "torusweep_checksums"
_GROUP = {"zarr_format": 3, "node_type": "group"}
_NON_FINITE = [{"float": word} for word in ("nan", "inf", "-inf")]


@dataclass
class Contents:
    """All that a catalog holds, short of its chunks. `arrays` is keyed by table, then by name."""

    attributes: dict[str, Any]
    tables: dict[str, Table]
    arrays: dict[str, dict[str, StoredArray]]

    @classmethod
    def empty(cls, store: Store, tables: Iterable[Table], attributes: Mapping[str, Any]) -> "Contents":
        """Lay out tables that have no rows yet."""
        contents = cls(dict(attributes), {}, {})
        for table in tables:
            if contents.tables.setdefault(table.name, table) != table:
                raise CatalogError(f"two different tables are named {table.name!r}")
            along = [(column, table.dimension) for column in table.stored_columns]
            along += [(ragged.column, ragged.dimension) for ragged in table.ragged]
            check_size(store, len(contents.tables), MAX_TABLES, "tables")
            check_size(store, len(table.columns) + len(table.ragged), MAX_COLUMNS, "columns in a table")
            for column, _ in along:
                check_size(store, math.prod(column.shape), CHUNK_VALUES, f"values in a row of {column.name}")
            contents.arrays[table.name] = {
                column.name: StoredArray(store, f"{table.name}/{column.name}", column, dimension)
                for column, dimension in along
            }
        return contents

    def all_arrays(self) -> list[StoredArray]:
        """List the arrays of every table."""
        return [array for arrays in self.arrays.values() for array in arrays.values()]

    def nodes(self) -> dict[str, dict[str, Any]]:
        """Build the metadata of each group and array below the root, by path."""
        groups = {name: {**_GROUP, "attributes": {}} for name in self.tables}
        return groups | {array.path: array.metadata() for array in self.all_arrays()}

    def object_keys(self) -> set[str]:
        """Collect the key of every file below the root."""
        chunks = {array.key(i) for array in self.all_arrays() for i in range(len(array.checksums))}
        return chunks | {f"{path}/zarr.json" for path in self.nodes()}


def write_contents(store: Store, contents: Contents) -> None:
    """Write the metadata, the root last."""
    nodes = contents.nodes()
    for path, node in nodes.items():
        store.put(f"{path}/zarr.json", _encode(node))
    attributes = {
        **contents.attributes,
        "format_version": FORMAT_VERSION,
        _SCHEMA: [table_as_json(table) for table in contents.tables.values()],
        _CHECKSUMS: {array.path: array.checksums for array in contents.all_arrays()},
    }
    consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
    root = {**_GROUP, "attributes": attributes, "consolidated_metadata": consolidated}
    document = _encode(root)
    _check_document(store, document)
    store.put("zarr.json", document)


def read_contents(store: Store) -> Contents:
    """Read and check the root `zarr.json`, or raise a `CatalogError` that says what is there instead."""
    if isinstance(store, FolderStore):
        with suppress(OSError):
            check_size(store, (store.root / "zarr.json").stat().st_size, MAX_BYTES, "bytes in zarr.json")
    document = store.get("zarr.json")
    if document is None:
        raise CatalogError(why_no_root(store))
    _check_document(store, document)
    try:
        root = json.loads(document or "{}", object_hook=_restore_float)
        attributes = root.get("attributes", {})
        version = attributes.get("format_version")
        if _SCHEMA in attributes and isinstance(version, int) and version <= FORMAT_VERSION:
            return _parse(store, attributes, root["consolidated_metadata"]["metadata"])
    except CatalogError:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise CatalogError(f"{store.root} has an unreadable zarr.json: {error!r}") from None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise CatalogError(
            f"{store.root} has format version {version}, and this torusweep reads up to "
            f"{FORMAT_VERSION}; upgrade torusweep"
        )
    raise CatalogError(f"{store.root} is not a torusweep catalog")


def _check_document(store: Store, document: bytes) -> None:
    check_size(store, len(document), MAX_BYTES, "bytes in zarr.json")
    if outline(document, MAX_NESTING).too_deep:
        raise CatalogError(f"the zarr.json of {store.root} nests deeper than the limit of {MAX_NESTING}")


def _parse(store: Store, attributes: dict[str, Any], nodes: dict[str, Any]) -> Contents:
    schema = attributes.pop(_SCHEMA)
    checksums = attributes.pop(_CHECKSUMS)
    for table in schema:  # before it is built, which takes the square of this
        check_size(store, len(table["columns"]) + len(table["ragged"]), MAX_COLUMNS, "columns in a table")
    contents = Contents.empty(store, map(Table.from_json, schema), attributes)
    for array in contents.all_arrays():
        array.restore_layout(nodes[array.path], checksums[array.path])
    for name, arrays in contents.arrays.items():
        dimensions = {array.dimension for array in arrays.values()}
        extents = {(array.dimension, array.length) for array in arrays.values()}
        if len(extents) > len(dimensions):
            raise ValueError(f"the columns of {name} differ in length")
    return contents


def _encode(document: Mapping[str, Any]) -> bytes:
    return json.dumps(_strict_json(document), allow_nan=False).encode()


def _strict_json(value: Any) -> Any:
    """Convert a value to what strict JSON can hold, which has no NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    return value


def _restore_float(item: dict[str, Any]) -> Any:
    return float(item["float"]) if item in _NON_FINITE else item
