"""The graph of a survey's tasks, which grows as they end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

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

#: The decoded results that are kept. Stages and assembly read the rows of one task after another, so a few do.
_CACHED_RESULTS = 8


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
    #: Its rank in the stage, which follows from the graph and never from which task ends first.
    order: tuple[int, ...]
    swept: Swept
    links: tuple[Link, ...]
    parent: Node | None  # the task that it follows up
    failure: tuple[str, str] | None = None  # inputs and reason

    def record_failure(self, payload: bytes, reason: str) -> None:
        """Keep the inputs of a task that has failed for good, and the reason."""
        self.failure = (tasks.canonical(tasks.inputs_of(payload)), reason)

    def repeats_an_ancestor(self) -> bool:
        """Tell whether this is the same task as one that it follows up, directly or not."""
        ancestor = self.parent
        while ancestor:
            if ancestor.key == self.key:
                return True
            ancestor = ancestor.parent
        return False


class Graph:
    """The tasks of a survey, each of which is given to the runner as soon as its inputs exist."""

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
        self._result = lru_cache(maxsize=_CACHED_RESULTS)(self._read_result)
        self._rows = lru_cache(maxsize=_CACHED_RESULTS)(self._read_rows)
        for model_id in range(len(self._survey.models)):
            self._advance(model_id)

    def nodes(self, stage: StageSpec, model_id: int) -> list[Node]:
        """List the tasks of one stage and model, in catalog order."""
        return sorted(self._nodes.get((stage, model_id), ()), key=lambda node: (node.point, node.order))

    def finish(self, outcome: Outcome) -> None:
        """Record the end of a task, and add the tasks that it makes possible."""
        node: Node = outcome.tag
        tally = self._tallies[node.stage.name]
        if outcome.failure is not None:
            node.record_failure(outcome.payload, outcome.failure)
            tally.count_failure()
        else:
            tally.count_result(reused=outcome.reused)
            self._follow_up(node, outcome.payload)
            for stage in self._survey.stages:
                if stage.streams and node.stage in stage.parents:
                    # The -1 keeps these ahead of the tasks that come from the source's follow-ups.
                    rank = (stage.parents.index(node.stage), node.point, *node.order, -1)
                    sources = {key: self._source(stage, key, [node]) for key in stage.feeds}
                    self._split(stage, node.model_id, sources, rank, node.swept)
        self._open[node.stage, node.model_id] -= 1
        if not self._open[node.stage, node.model_id]:
            self._advance(node.model_id)

    def _advance(self, model_id: int) -> None:
        """Start the stages that have been waiting for their sources to end."""
        for stage in self._survey.stages:
            if (stage, model_id) in self._fed:
                continue
            if not all(self._has_ended(parent, model_id) for parent in stage.parents):
                continue
            if not stage.streams:
                sources = {}
                for key, feed in stage.feeds.items():
                    nodes = [node for parent in feed.stages for node in self.nodes(parent, model_id)]
                    sources[key] = self._source(stage, key, nodes)
                self._split(stage, model_id, sources, (), None)
            self._fed.add((stage, model_id))
            self._models_fed[stage] += 1
            if self._models_fed[stage] == len(self._survey.models):
                self._tallies[stage.name].mark_all_known()

    def _has_ended(self, stage: StageSpec, model_id: int) -> bool:
        return (stage, model_id) in self._fed and not self._open[stage, model_id]

    def _split(
        self,
        stage: StageSpec,
        model_id: int,
        sources: dict[str, Source],
        rank: tuple[int, ...],
        inherited: Swept | None,
    ) -> None:
        """Add a stage's tasks for some source rows, at every point of its sweep.

        They take the swept settings `inherited`, or with None those that their linked rows share.
        """
        if not all(len(source) for source in sources.values()):
            return
        varied = self._survey.varied(stage)
        for point, settings in enumerate(stage.sweep):
            own = tuple((stage.name, name, getattr(settings, name)) for name in varied)
            for number, task in enumerate(settings.split(self._survey.models[model_id], sources)):
                links = _links(stage, task)
                swept = own + (_shared_settings(links) if inherited is None else inherited)
                links += _inherited_links(stage, links)
                payload = self._payload(stage, model_id, task)
                order = (*rank, number)
                self._add(Node(task_key(payload), stage, model_id, point, order, swept, links, None), payload)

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
            kept_links = tuple(link for link in node.links if link.column not in task.links)
            links = kept_links + _links(stage, task)
            order = (*node.order, number)
            new_payload = self._payload(stage, node.model_id, task)
            key = task_key(new_payload)
            follower = Node(key, stage, node.model_id, node.point, order, node.swept, links, node)
            if not follower.repeats_an_ancestor():
                self._add(follower, new_payload)

    def _payload(self, stage: StageSpec, model_id: int, task: Task) -> bytes:
        kind = stage.cls.kind
        return tasks.payload(kind, self._versions[kind], self._survey.models[model_id], task.inputs)

    def _add(self, node: Node, payload: bytes) -> None:
        self._nodes.setdefault((node.stage, node.model_id), []).append(node)
        self._open[node.stage, node.model_id] += 1
        self._tallies[node.stage.name].count_task()
        self._runner.add(self._work[node.stage], node.key, payload, node)

    def _source(self, stage: StageSpec, key: str, nodes: Iterable[Node]) -> Source:
        table = stage.feeds[key].table
        where = self.plan.filters.get((stage.name, key))
        parts = []
        for node in nodes:
            if count := self.count(node, table):
                kept = np.flatnonzero(where(self._rows(node, table.name))) if where else np.arange(count)
                parts.append((node, kept))
        return Source(table, parts, self._rows)

    def count(self, node: Node, table: Table) -> int:
        """Count the rows that a task gave to a table."""
        if node.failure:
            return 0
        return tasks.row_count(table, self._result(node.key).get(table.name, {}))

    def _read_result(self, key: bytes) -> dict[str, Rows]:
        return tasks.decode(self._store.read(key))

    def labelled_rows(self, node: Node, table: str) -> Rows:
        """Read a task's rows with the columns that the engine adds. References are still the task's own."""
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


def _inherited_links(stage: StageSpec, links: tuple[Link, ...]) -> tuple[Link, ...]:
    """Take on the links of a task's one source row, so that a torus grown from a torus knows its orbit."""
    if len(links) != 1:
        return ()
    (source,) = links
    columns = {(column.name, column.refers_to) for table in stage.cls.tables for column in table.columns}
    return tuple(
        link
        for link in source.node.links
        if (link.column, link.table) in columns and link.column != source.column
    )


def _shared_settings(links: tuple[Link, ...]) -> Swept:
    """Collect the swept settings of the linked rows, less those on which they differ."""
    by_setting: dict[tuple[str, str], list[tuple[str, str, Any]]] = {}
    for link in links:
        for entry in link.node.swept:
            stage, name, _ = entry
            by_setting.setdefault((stage, name), []).append(entry)
    return tuple(entries[-1] for entries in by_setting.values() if entries.count(entries[-1]) == len(entries))
