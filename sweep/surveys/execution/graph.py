"""The graph of a survey's tasks, which grows as they end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from torusweep.catalogs.schema import Rows, Table
from torusweep.catalogs.writer import complete_rows
from torusweep.cluster.runner import Outcome, Runner, task_key
from torusweep.cluster.store import ResultStore
from torusweep.surveys.execution import tasks
from torusweep.surveys.execution.progress import Tally
from torusweep.surveys.execution.versions import Version, extensions_of
from torusweep.surveys.sources import Source
from torusweep.surveys.spec.labels import Swept
from torusweep.surveys.spec.plan import Plan
from torusweep.surveys.spec.survey import StageSpec
from torusweep.surveys.stage import Stage, Task


class Link(NamedTuple):
    """A reference column, and the row of another task's result at which it points."""

    column: str
    node: Node
    table: str
    row: int


@dataclass(slots=True, eq=False)
class Node:
    """A task in its place in the survey. Nodes with the same key share one result."""

    key: bytes
    stage: StageSpec
    model_id: int
    point: int  # of the stage's sweep
    order: tuple[int, ...]  # its rank in the stage, which follows from the graph and never from timing
    swept: Swept
    links: tuple[Link, ...]
    parent: Node | None  # the task that it follows up
    failure: tuple[str, str] | None = None  # inputs and reason


class Graph:
    """Gives the runner each task as soon as its inputs exist."""

    def __init__(
        self,
        plan: Plan,
        store: ResultStore,
        runner: Runner,
        tallies: dict[str, Tally],
        versions: dict[str, Version],
    ) -> None:
        self.plan = plan
        self._survey = plan.survey
        self._store = store
        self._runner = runner
        self._tallies = tallies
        self._versions = versions  # by kind of stage
        self._work = {
            stage: partial(tasks.compute, stage.cls, extensions_of(stage.cls, self._survey.models))
            for stage in self._survey.stages
        }
        self._nodes: dict[tuple[StageSpec, int], list[Node]] = {}
        # By stage and model: the tasks that have not ended, and whether the sources have all been split.
        self._open: Counter[tuple[StageSpec, int]] = Counter()
        self._fed: set[tuple[StageSpec, int]] = set()
        self._models_fed: Counter[StageSpec] = Counter()
        self._result = lru_cache(maxsize=8)(self._read_result)
        self._rows = lru_cache(maxsize=8)(self._read_rows)
        for model_id in range(len(self._survey.models)):
            self._advance(model_id)

    def nodes(self, stage: StageSpec, model_id: int) -> list[Node]:
        """In catalog order."""
        return sorted(self._nodes.get((stage, model_id), ()), key=lambda node: (node.point, node.order))

    def finish(self, outcome: Outcome) -> None:
        """Book the end of a task, and add the tasks that it makes possible."""
        node: Node = outcome.tag
        tally = self._tallies[node.stage.name]
        if outcome.failure is not None:
            node.failure = (tasks.canonical(tasks.inputs_of(outcome.payload)), outcome.failure)
            tally.failed += 1
        else:
            tally.reused += outcome.reused
            tally.computed += not outcome.reused
            self._follow_up(node, outcome.payload)
            for stage in self._survey.stages:
                if stage.streams and node.stage in stage.parents:
                    rank = (stage.parents.index(node.stage), node.point, *node.order, -1)
                    sources = {key: self._source(stage, key, [node]) for key in stage.feeds}
                    self._split(stage, node.model_id, sources, rank, node.swept)
        self._open[node.stage, node.model_id] -= 1
        if not self._open[node.stage, node.model_id]:
            self._advance(node.model_id)

    def _advance(self, model_id: int) -> None:
        """Start the stages that have been waiting for their sources to end."""
        for stage in self._survey.stages:
            scopes = [(parent, model_id) for parent in stage.parents]
            if (stage, model_id) in self._fed or any(s not in self._fed or self._open[s] for s in scopes):
                continue
            if not stage.streams:
                sources = {
                    key: self._source(stage, key, [n for s in feed.stages for n in self.nodes(s, model_id)])
                    for key, feed in stage.feeds.items()
                }
                self._split(stage, model_id, sources, (), None)
            self._fed.add((stage, model_id))
            self._models_fed[stage] += 1
            self._tallies[stage.name].all_known = self._models_fed[stage] == len(self._survey.models)

    def _split(
        self,
        stage: StageSpec,
        model_id: int,
        sources: dict[str, Source],
        rank: tuple[int, ...],
        inherited: Swept | None,
    ) -> None:
        if not all(len(source) for source in sources.values()):
            return
        varied = self._survey.varied(stage)
        for point, settings in enumerate(stage.sweep):
            own = tuple((stage.name, name, getattr(settings, name)) for name in varied)
            for number, task in enumerate(settings.split(self._survey.models[model_id], sources)):
                links = _links(stage, task)
                swept = own + (_agreed(links) if inherited is None else inherited)
                links += _ancestry(stage, links)
                self._add(Node(b"", stage, model_id, point, (*rank, number), swept, links, None), task)

    def _follow_up(self, node: Node, payload: bytes) -> None:
        stage = node.stage
        if stage.cls.follow_up is Stage.follow_up:
            return
        result = {
            table.name: Source(table, [(node, np.arange(self.count(node, table)))], self._rows)
            for table in stage.cls.tables
        }
        model = self._survey.models[node.model_id]
        further = stage.sweep[node.point].follow_up(model, tasks.inputs_of(payload), result)
        for number, task in enumerate(further):
            links = (*(link for link in node.links if link.column not in task.links), *_links(stage, task))
            order = (*node.order, number)
            self._add(Node(b"", stage, node.model_id, node.point, order, node.swept, links, node), task)

    def _add(self, node: Node, task: Task) -> None:
        kind = node.stage.cls.kind
        payload = tasks.payload(kind, self._versions[kind], self._survey.models[node.model_id], task.inputs)
        node.key = task_key(payload)
        ancestor = node.parent
        while ancestor:
            if ancestor.key == node.key:
                return
            ancestor = ancestor.parent
        self._nodes.setdefault((node.stage, node.model_id), []).append(node)
        self._open[node.stage, node.model_id] += 1
        self._tallies[node.stage.name].known += 1
        self._runner.add(self._work[node.stage], node.key, payload, node)

    def _source(self, stage: StageSpec, key: str, nodes: Iterable[Node]) -> Source:
        table, where = stage.feeds[key].table, self.plan.filters.get((stage.name, key))
        parts = []
        for node in nodes:
            if count := self.count(node, table):
                kept = np.flatnonzero(where(self._rows(node, table.name))) if where else np.arange(count)
                parts.append((node, kept))
        return Source(table, parts, self._rows)

    def count(self, node: Node, table: Table) -> int:
        """The rows that a task gave to a table."""
        return 0 if node.failure else tasks.row_count(table, self._result(node.key).get(table.name, {}))

    def _read_result(self, key: bytes) -> dict[str, Rows]:
        return tasks.decode(self._store.read(key))

    def labelled_rows(self, node: Node, table: str) -> Rows:
        """A task's rows with the columns that the engine adds. References are still the task's own."""
        labels = self.plan.labels.columns(node.stage, table, node.model_id, node.swept)
        count = self.count(node, self.plan.labels.tables[table])
        return {name: np.full(count, value) for name, value in labels.items()} | self._result(node.key)[table]

    def _read_rows(self, node: Node, table: str) -> Rows:
        return complete_rows(self.plan.labels.tables[table], self.labelled_rows(node, table))


def _links(stage: StageSpec, task: Task) -> tuple[Link, ...]:
    for name, row in task.links.items():
        columns = (column for table in stage.cls.tables for column in table.columns)
        if not any(column.name == name and column.refers_to == row.table.name for column in columns):
            raise TypeError(f"{stage.cls.kind} has no column {name!r} that refers to {row.table.name}")
    return tuple(Link(name, row.node, row.table.name, row.index) for name, row in task.links.items())


def _ancestry(stage: StageSpec, links: tuple[Link, ...]) -> tuple[Link, ...]:
    """A task with one source row takes on that row's links, so that a torus grown from a torus knows its orbit."""
    columns = {(column.name, column.refers_to) for table in stage.cls.tables for column in table.columns}
    older = links[0].node.links if len(links) == 1 else ()
    return tuple(
        link for link in older if (link.column, link.table) in columns and link.column != links[0].column
    )


def _agreed(links: tuple[Link, ...]) -> Swept:
    """The swept settings of the linked rows, less those on which they differ."""
    entries = [entry for link in links for entry in link.node.swept]
    values = {entry[:2]: entry for entry in entries}
    return tuple(e for e in values.values() if all(other == e for other in entries if other[:2] == e[:2]))
