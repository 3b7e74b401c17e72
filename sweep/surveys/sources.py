"""Rows of finished tasks, as a stage sees them. They are read from disk only when asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from torusweep.catalogs.schema import Rows, Table
    from torusweep.surveys.execution.graph import Node

Loader = Callable[["Node", str], "Rows"]


@dataclass(frozen=True, slots=True)
class SourceRow:
    """One row. `row["period"]` is a value, and `row["nodes"]` this row's part of a ragged column."""

    table: Table
    node: Node
    index: int
    load: Loader

    def __getitem__(self, column: str) -> Any:
        rows = self.load(self.node, self.table.name)
        for ragged in self.table.ragged:
            if ragged.column.name == column:
                ends = np.cumsum(ragged.lengths(rows))
                return rows[column][ends[self.index - 1] if self.index else 0 : ends[self.index]]
        return rows[column][self.index]

    def linked(self, table: Table, column: str) -> SourceRow | None:
        """The row of an earlier task that this row's task was linked to."""
        return next(
            (SourceRow(table, k.node, k.row, self.load) for k in self.node.links if k.column == column), None
        )


class Source:
    """Rows of one table, in catalog order.

    Iterating gives each `SourceRow`, `source[3]` gives one, and `source["jacobi"]` a whole column. The
    columns are the catalog's, but those that hold row numbers count within each task's own result.
    """

    def __init__(self, table: Table, parts: Sequence[tuple[Node, np.ndarray]], load: Loader) -> None:
        self.table = table
        self._parts = [(node, indices) for node, indices in parts if len(indices)]
        self._starts = np.cumsum([0, *(len(indices) for _, indices in self._parts)])
        self._load = load

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __iter__(self) -> Iterator[SourceRow]:
        for node, indices in self._parts:
            for index in indices:
                yield SourceRow(self.table, node, int(index), self._load)

    def columns(self, *names: str) -> Rows:
        """Several whole columns, in one pass over the results."""
        pieces = [
            [self._load(node, self.table.name)[name][indices] for name in names]
            for node, indices in self._parts
        ]
        return {name: np.concatenate([p[k] for p in pieces] or [np.empty(0)]) for k, name in enumerate(names)}

    def __getitem__(self, key: int | np.integer | str) -> Any:
        if isinstance(key, str):
            return self.columns(key)[key]
        position = range(len(self))[key]
        part = int(np.searchsorted(self._starts, position, side="right")) - 1
        node, indices = self._parts[part]
        return SourceRow(self.table, node, int(indices[position - self._starts[part]]), self._load)
