"""Task results become a catalog, one at a time and in an order that the graph alone decides."""

import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from torusweep import __version__
from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.catalogs.writer import CatalogWriter
from torusweep.surveys.execution.duplicates import Duplicates, kept_rows
from torusweep.surveys.execution.graph import Graph, Node
from torusweep.surveys.execution.report import Failure
from torusweep.surveys.spec.labels import MODEL_ID, STAGE

FAILURES = Table(
    "failures",
    "failure",
    (
        STAGE,
        MODEL_ID,
        Column("reason", "why the last attempt failed", dtype="str"),
        Column("inputs", "the task's inputs, as JSON", dtype="str"),
        Column("links", "the rows that the task came from, as JSON", dtype="str"),
        Column("task", "the task's key, as in the log of errors", dtype="str"),
    ),
    summary=("stage", "model_id", "links", "reason"),
)

#: By table, the catalog row at which each task's rows begin; or, where some were dropped, that of each.
Starts = dict[str, dict[Node, int | np.ndarray]]


def assemble(
    graph: Graph, path: Path | str, tick: Callable[[], None]
) -> tuple[dict[str, int], list[Failure]]:
    """Write the catalog, calling `tick` often. Returns the rows in each table, and the failures."""
    survey, tables = graph.plan.survey, graph.plan.labels.tables
    attributes = {
        "survey": survey.resolved(),
        "models": [model.spec() for model in survey.models],
        "torusweep_version": __version__,
    }
    # Whatever a task links to comes before it in this order.
    nodes = (n for stage in survey.stages for m in range(len(survey.models)) for n in graph.nodes(stage, m))
    totals: Counter[str] = Counter()
    starts: Starts = {name: {} for name in tables}
    failures, duplicates = [], Duplicates()
    with CatalogWriter(path, [*tables.values(), FAILURES], attributes) as writer:
        for node in nodes:
            tick()
            links = {
                link.column: int(_numbers(starts[link.table][link.node], link.row)) for link in node.links
            }
            if node.failure:
                inputs, reason = node.failure
                failures.append(Failure(node.stage.name, node.model_id, json.loads(inputs), reason))
                row = (node.stage.name, node.model_id, reason, inputs, json.dumps(links), node.key.hex())
                writer.append(
                    FAILURES.name, {c.name: np.array([v]) for c, v in zip(FAILURES.columns, row, strict=True)}
                )
                continue
            settings, result, dropped = node.stage.sweep[node.point], {}, {}
            filled = [(table, n) for table in node.stage.cls.tables if (n := graph.count(node, table))]
            for table, count in filled:
                rows, start = graph.labelled_rows(node, table.name), totals[table.name]
                starts[table.name][node] = start
                if (keys := settings.deduplication_key(table.name, rows)) is not None:
                    starts[table.name][node], kept = duplicates.number(table.name, node.model_id, keys, start)
                    rows, dropped[table.name] = kept_rows(table, rows, kept), int(count - kept.sum())
                result[table.name] = rows
                totals[table.name] += count - dropped.get(table.name, 0)
            if dropped:
                settings.recount(result, dropped)
            for table, count in filled:
                _refer_to_the_catalog(
                    result[table.name], count - dropped.get(table.name, 0), node, table, starts, links
                )
                writer.append(table.name, result[table.name])
        writer.commit()
    return {name: totals[name] for name in tables}, failures


def _numbers(start: int | np.ndarray, local: int | np.ndarray) -> np.ndarray:
    return start[local] if isinstance(start, np.ndarray) else np.add(start, local)


def _refer_to_the_catalog(
    rows: Rows, count: int, node: Node, table: Table, starts: Starts, links: dict[str, int]
) -> None:
    for column in table.columns:
        if column.refers_to and column.name in rows:
            local = rows[column.name]
            rows[column.name] = np.where(
                local < 0, -1, _numbers(starts.get(column.refers_to, {}).get(node, 0), local)
            )
        elif column.name in links:
            rows[column.name] = np.full(count, links[column.name])
