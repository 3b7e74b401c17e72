"""Task results become a catalog, one at a time and in an order that the graph alone decides."""

import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from torusweep import __version__
from torusweep.catalogs.schema import Rows, Table
from torusweep.catalogs.writer import CatalogWriter
from torusweep.records.failures import FAILURES, MODEL_ID, STAGE
from torusweep.surveys.execution.duplicates import Duplicates, kept_rows
from torusweep.surveys.execution.graph import Graph, Node
from torusweep.surveys.execution.report import Failure


def assemble(
    graph: Graph, path: Path | str, tick: Callable[[], None]
) -> tuple[dict[str, int], list[Failure]]:
    """Write the catalog, calling `tick` often. Return the number of rows in each table, and the failures."""
    survey = graph.plan.survey
    tables = graph.plan.labels.tables
    attributes = {
        "survey": survey.resolved(),
        "models": [model.spec() for model in survey.models],
        "torusweep_version": __version__,
    }
    with CatalogWriter(path, [*tables.values(), FAILURES], attributes) as writer:
        assembler = _Assembler(graph, writer)
        # Whatever a task links to comes before it in this order.
        for stage in survey.stages:
            for model_id in range(len(survey.models)):
                for node in graph.nodes(stage, model_id):
                    tick()
                    assembler.append(node)
        writer.commit()
    return {name: assembler.totals[name] for name in tables}, assembler.failures


class _Assembler:
    """A writer of tasks' rows, which turns their own row numbers and their links into the catalog's."""

    def __init__(self, graph: Graph, writer: CatalogWriter) -> None:
        self.totals: Counter[str] = Counter()
        self.failures: list[Failure] = []
        self._graph = graph
        self._writer = writer
        self._duplicates = Duplicates()
        #: By table, the catalog row at which each task's rows begin; or, where some may be dropped, that of each.
        self._starts: dict[str, dict[Node, int | np.ndarray]] = {
            name: {} for name in graph.plan.labels.tables
        }

    def append(self, node: Node) -> None:
        """Add a task's rows to the catalog, or its failure."""
        links = {
            link.column: int(_catalog_rows(self._starts[link.table][link.node], link.row))
            for link in node.links
        }
        if node.failure:
            self._append_failure(node, links, *node.failure)
        else:
            self._append_result(node, links)

    def _append_failure(self, node: Node, links: dict[str, int], inputs: str, reason: str) -> None:
        self.failures.append(Failure(node.stage.name, node.model_id, json.loads(inputs), reason))
        row = {
            STAGE.name: node.stage.name,
            MODEL_ID.name: node.model_id,
            "reason": reason,
            "inputs": inputs,
            "links": json.dumps(links),
            "task": node.key.hex(),
        }
        self._writer.append(FAILURES.name, {name: np.array([value]) for name, value in row.items()})

    def _append_result(self, node: Node, links: dict[str, int]) -> None:
        settings = node.stage.sweep[node.point]
        counts = {table.name: self._graph.count(node, table) for table in node.stage.cls.tables}
        filled = [table for table in node.stage.cls.tables if counts[table.name]]
        result = {}
        dropped = {}
        for table in filled:
            rows = self._graph.labelled_rows(node, table.name)
            start = self.totals[table.name]
            keys = settings.deduplication_key(table.name, rows)
            if keys is None:
                self._starts[table.name][node] = start
            else:
                numbers, kept = self._duplicates.number(table.name, node.model_id, keys, start)
                self._starts[table.name][node] = numbers
                rows = kept_rows(table, rows, kept)
                dropped[table.name] = int(counts[table.name] - kept.sum())
                counts[table.name] -= dropped[table.name]
            result[table.name] = rows
            self.totals[table.name] += counts[table.name]
        if dropped:
            settings.recount(result, dropped)
        # Only now, since a table may refer to one that comes after it in the same task.
        for table in filled:
            rows = result[table.name]
            references = self._references(node, table, rows, counts[table.name], links)
            self._writer.append(table.name, rows | references)

    def _references(self, node: Node, table: Table, rows: Rows, count: int, links: dict[str, int]) -> Rows:
        """Fill the reference columns of `count` rows with the catalog's row numbers."""
        references = {}
        for column in table.columns:
            if column.refers_to and column.name in rows:
                own_numbers = rows[column.name]
                start = self._starts.get(column.refers_to, {}).get(node, 0)
                references[column.name] = np.where(own_numbers < 0, -1, _catalog_rows(start, own_numbers))
            elif column.name in links:
                references[column.name] = np.full(count, links[column.name])
        return references


def _catalog_rows(start: int | np.ndarray, own_numbers: int | np.ndarray) -> np.ndarray:
    """Turn row numbers within one task's result into the catalog's."""
    return start[own_numbers] if isinstance(start, np.ndarray) else np.add(start, own_numbers)
