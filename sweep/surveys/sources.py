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
    """One row of an earlier stage. ``row["period"]`` is a value, and ``row["nodes"]`` its part of a ragged column.

    Attributes
    ----------
    table : Table
        The table that it belongs to.
    node : Node
        The task that gave it.
    index : int
        Its place among that task's rows.
    load : callable
        Reads a task's rows of a table.
    """

    table: Table
    node: Node
    index: int
    load: Loader

    def __getitem__(self, column: str) -> Any:
        rows = self.load(self.node, self.table.name)
        for ragged in self.table.ragged:
            if ragged.column.name == column:
                lengths = ragged.lengths(rows)
                start = lengths[: self.index].sum()
                return rows[column][start : start + lengths[self.index]]
        return rows[column][self.index]

    def linked(self, table: Table, column: str) -> SourceRow | None:
        """Follow a reference from this row's task to the row of an earlier one.

        Parameters
        ----------
        table : Table
            The table that the reference points into.
        column : str
            The reference column, such as "orbit_id".

        Returns
        -------
        SourceRow or None
            None if the task has no such link.
        """
        for link in self.node.links:
            if link.column == column:
                return SourceRow(table, link.node, link.row, self.load)
        return None


#: The name by which released stages know it.
Row = SourceRow


class Source:
    """Rows of one table, in catalog order.

    Iterating gives each `SourceRow`, `source[3]` gives one, and `source["jacobi"]` a whole column. The
    columns are the catalog's, but those that hold row numbers count within each task's own result.

    Parameters
    ----------
    table : Table
        The table.
    parts : sequence of (Node, ndarray)
        Each task, with the places of its rows that are included.
    load : callable
        Reads a task's rows of a table.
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
        """Read several whole columns, in one pass over the results.

        Parameters
        ----------
        *names : str
            The columns.

        Returns
        -------
        dict of str to ndarray
            Each column, over all the rows.
        """
        pieces: dict[str, list[np.ndarray]] = {name: [] for name in names}
        for node, indices in self._parts:
            rows = self._load(node, self.table.name)
            for name, column in pieces.items():
                column.append(rows[name][indices])
        return {name: np.concatenate(column or [np.empty(0)]) for name, column in pieces.items()}

    def __getitem__(self, key: int | np.integer | str) -> Any:
        if isinstance(key, str):
            return self.columns(key)[key]
        position = range(len(self))[key]
        part = int(np.searchsorted(self._starts, position, side="right")) - 1
        node, indices = self._parts[part]
        return SourceRow(self.table, node, int(indices[position - self._starts[part]]), self._load)
