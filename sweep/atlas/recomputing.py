"""A catalog is written again with the same rows, and its derived columns as this version measures them."""

from __future__ import annotations

import os
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from torusweep import __version__
from torusweep.atlas.merge import refuse_output_inside
from torusweep.atlas.remeasuring import RECOMPUTED_WITH, remeasured, same_rows
from torusweep.atlas.repeated_columns import RepeatedColumns
from torusweep.atlas.workspace import workspace_of
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Rows, Table
from torusweep.catalogs.storage.store import Location
from torusweep.catalogs.writer import CatalogWriter, check_destination
from torusweep.cluster.blas import one_blas_thread
from torusweep.cluster.local import local_client
from torusweep.errors import whole_number
from torusweep.models.registry import build_model
from torusweep.records.motion import find_motion_record

if TYPE_CHECKING:
    from distributed import Client, Future

# A block of this many tori takes a few seconds to measure.
_BLOCK_ROWS = 256
# Fewer rows do not repay starting processes.
_ROWS_FOR_WORKERS = 2000
# Enough to keep a worker busy while the driver writes, and few enough to bound the memory.
_BLOCKS_AHEAD_PER_WORKER = 2


def recompute(
    catalog: Catalog | Location,
    output: Location,
    *,
    workers: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> dict[str, int]:
    """Measure a catalog's orbits and tori again from their stored states, and write the result.

    Every row keeps its number, its states, its period and its rotation angles.

    Parameters
    ----------
    catalog : Catalog, path or URL
        The catalog to read.
    output : path or URL
        The catalog to write. It may be the input, which is replaced only once the new one is whole.
    workers : int, optional
        The number of local processes for a large catalog. By default one a core.
    progress : callable, optional
        Called with the number of rows done, and their total.

    Returns
    -------
    dict
        For each column that changed, as "table.column", the number of rows in which it did.
    """
    source = catalog if isinstance(catalog, Catalog) else Catalog(catalog)
    workers = whole_number("workers", (os.cpu_count() or 1) if workers is None else workers)
    refuse_output_inside([source], output)
    check_destination(output)
    tables = [_with_new_columns(table) for table in source.tables.values()]
    measured = [table.name for table in tables if find_motion_record(table)]
    # The measured tables come before those that repeat their columns.
    in_order = sorted(tables, key=lambda table: table.name not in measured)
    total = sum(source.count(name) for name in measured)
    attributes = source.attributes | {RECOMPUTED_WITH: __version__}
    changed: Counter[str] = Counter()
    repeats = RepeatedColumns()
    done = 0

    workspace = workspace_of(output)
    with workspace.locked(), ExitStack() as stack:
        client = None
        if workers > 1 and total > _ROWS_FOR_WORKERS:
            client = stack.enter_context(local_client(workers, workspace.log))
        writer = stack.enter_context(CatalogWriter(output, tables, attributes))
        for table in in_order:
            blocks = _blocks(source, source.table(table.name))
            if table.name in measured:
                results = _measure_blocks(source, table.name, blocks, client, workers)
            else:
                results = ((rows, {}) for rows in blocks)
            for rows, new in results:
                new |= repeats.update(table, rows | new)
                changed.update(_count_changes(table.name, rows, new))
                writer.append(table.name, rows | new)
                if table.name in measured:
                    done += len(rows["model_id"])
                    progress(done, total)
        writer.commit()
    return {column: count for column, count in changed.items() if count}


def _with_new_columns(stored: Table) -> Table:
    """A table of orbits or tori gains the columns that its version lacked."""
    record = find_motion_record(stored)
    if record is None:
        return stored
    lacking = [column for column in record.table.columns if column.name not in stored.by_name]
    return replace(stored, columns=(*stored.columns, *lacking))


def _blocks(catalog: Catalog, table: Table) -> Iterator[Rows]:
    """All the stored values of a table, a block of rows at a time."""
    count = catalog.count(table.name)
    for first in range(0, count, _BLOCK_ROWS):
        numbers = np.arange(first, min(first + _BLOCK_ROWS, count))
        rows = catalog.read(table.name, numbers, [column.name for column in table.stored_columns])
        yield rows | {each.column.name: catalog.parts(table.name, each, rows) for each in table.ragged}


def _measure_blocks(
    catalog: Catalog, table: str, blocks: Iterable[Rows], client: Client | None, workers: int
) -> Iterator[tuple[Rows, Rows]]:
    """Each block with its new columns, in order. Only a few are in memory at once."""
    specs = catalog.attributes["models"]
    waiting: deque[tuple[Rows, Future]] = deque()
    for block in blocks:
        for rows in _by_model(catalog.table(table), block):
            arguments = (specs[rows["model_id"][0]], table, rows)
            if client is None:
                yield rows, _measure(*arguments)
                continue
            waiting.append((rows, client.submit(_measure, *arguments, pure=False)))
            if len(waiting) > _BLOCKS_AHEAD_PER_WORKER * workers:
                oldest, future = waiting.popleft()
                yield oldest, future.result()
    for rows, future in waiting:
        yield rows, future.result()


def _by_model(table: Table, block: Rows) -> Iterator[Rows]:
    """The runs of rows that share a model."""
    cuts = np.flatnonzero(np.diff(block["model_id"])) + 1
    pieces = {column.name: np.split(block[column.name], cuts) for column in table.stored_columns}
    for ragged in table.ragged:
        ends = np.cumsum(ragged.lengths(block))
        pieces[ragged.column.name] = np.split(block[ragged.column.name], ends[cuts - 1])
    for run in range(len(cuts) + 1):
        yield {name: parts[run] for name, parts in pieces.items()}


def _measure(spec: dict[str, Any], table: str, rows: Rows) -> Rows:
    with one_blas_thread():
        return remeasured(build_model(spec), table, rows)


def _count_changes(table: str, stored: Rows, new: Rows) -> dict[str, int]:
    """The number of rows in which each new column differs from the stored one, by "table.column"."""
    counts = {}
    for name, values in new.items():
        unchanged = int(same_rows(values, stored[name]).sum()) if name in stored else 0
        counts[f"{table}.{name}"] = len(values) - unchanged
    return counts
