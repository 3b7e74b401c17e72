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
from torusweep.atlas.remeasuring import RECOMPUTED_WITH, is_same, remeasured
from torusweep.atlas.workspace import workspace_of
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Rows, Table
from torusweep.catalogs.storage.store import Location
from torusweep.catalogs.writer import CatalogWriter, check_destination
from torusweep.cluster.blas import one_blas_thread
from torusweep.cluster.local import local_client
from torusweep.errors import whole_number
from torusweep.models.registry import build_model
from torusweep.records.tables import BIFURCATIONS, BRANCHES, ORBITS, TORI

if TYPE_CHECKING:
    from distributed import Client

_MEASURED = {table.name: table for table in (ORBITS, BIFURCATIONS, TORI)}
_ENDS = ("departure", "arrival")
_BLOCK_ROWS = 256  # a few seconds of tori
_ROWS_FOR_WORKERS = 2000  # fewer do not repay starting processes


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
    # Tori come before the tables that repeat their columns.
    in_order = sorted(tables, key=lambda table: table.name not in _MEASURED)
    total = sum(source.count(name) for name in _MEASURED if name in source.tables)
    attributes = source.attributes | {RECOMPUTED_WITH: __version__}
    changed: Counter[str] = Counter()
    repeats = _Repeats()
    done = 0

    workspace = workspace_of(output)
    with workspace.locked(), ExitStack() as stack:
        client = None
        if workers > 1 and total > _ROWS_FOR_WORKERS:
            client = stack.enter_context(local_client(workers, workspace.log))
        writer = stack.enter_context(CatalogWriter(output, tables, attributes))
        for table in in_order:
            blocks = _blocks(source, source.table(table.name))
            if table.name in _MEASURED:
                results = _measure_blocks(source, table.name, blocks, client, workers)
            else:
                results = repeats.corrected(table.name, blocks)
            for rows, new in results:
                if table.name == TORI.name:
                    new["transition"] = repeats.add_tori(rows | new)
                changed.update(_count_changes(table.name, rows, new))
                writer.append(table.name, rows | new)
                if table.name in _MEASURED:
                    done += len(rows["period"])
                    progress(done, total)
        writer.commit()
    return dict(+changed)


def _with_new_columns(stored: Table) -> Table:
    """A table of orbits or tori gains the columns that its version lacked."""
    if stored.name not in _MEASURED:
        return stored
    lacking = [column for column in _MEASURED[stored.name].columns if column.name not in stored.by_name]
    return replace(stored, columns=(*stored.columns, *lacking))


def _blocks(catalog: Catalog, table: Table) -> Iterator[Rows]:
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
    waiting: deque[tuple[Rows, Any]] = deque()
    for block in blocks:
        for rows in _by_model(catalog.table(table), block):
            arguments = (specs[rows["model_id"][0]], table, rows)
            if client is None:
                yield rows, _measure(*arguments)
                continue
            waiting.append((rows, client.submit(_measure, *arguments, pure=False)))
            if len(waiting) > 2 * workers:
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


class _Repeats:
    """What other tables repeat from `tori`: a connection its ends' amplitudes, and a branch its transitions."""

    def __init__(self) -> None:
        self._amplitudes = [np.empty(0)]
        # By branch:
        self._transitions: Counter[int] = Counter()
        self._last_class: dict[int, str] = {}

    def add_tori(self, rows: Rows) -> np.ndarray:
        """Take in the next rows of `tori`. Returns which of them differ in class from the one before."""
        self._amplitudes.append(rows["amplitude1_km"])
        flags = np.zeros(len(rows["normal"]), bool)
        for index, (branch, normal) in enumerate(zip(rows["branch_id"], rows["normal"], strict=True)):
            if branch < 0 or normal == "unresolved":
                continue
            flags[index] = self._last_class.get(branch, normal) != normal
            self._transitions[branch] += int(flags[index])
            self._last_class[branch] = normal
        return flags

    def corrected(self, table: str, blocks: Iterable[Rows]) -> Iterator[tuple[Rows, Rows]]:
        """Each block of another table, with its new columns."""
        amplitudes = np.concatenate(self._amplitudes)
        for number, rows in enumerate(blocks):
            new = {}
            if table == BRANCHES.name:
                branches = number * _BLOCK_ROWS + np.arange(len(rows["transitions"]))
                new["transitions"] = np.array([self._transitions[branch] for branch in branches.tolist()])
            for end in _ENDS:
                name = f"{end}_amplitude1_km"
                if name in rows and f"{end}_torus_id" in rows:
                    tori = rows[f"{end}_torus_id"]
                    new[name] = rows[name].copy()
                    new[name][tori >= 0] = amplitudes[tori[tori >= 0]]
            yield rows, new


def _count_changes(table: str, stored: Rows, new: Rows) -> dict[str, int]:
    counts = {}
    for name, values in new.items():
        same = is_same(values, stored[name]) if name in stored else np.zeros(len(values), bool)
        counts[f"{table}.{name}"] = int((~same).reshape(len(values), -1).any(axis=1).sum())
    return counts
