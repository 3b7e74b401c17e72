"""The stage `connection_families`: the connections between planar orbits, each continued in energy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import PositiveInt

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.manifold_tables import CONNECTION_FAMILIES, CONNECTIONS
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.manifolds._pair_stage import (
    PairStage,
    connection_rows,
    end_labels,
    searches_of,
    within_loops,
)

if TYPE_CHECKING:
    from torusweep.connecting.families import ConnectionFamily


class ConnectionFamilies(PairStage):
    kind = "connection_families"
    tables = (CONNECTION_FAMILIES, CONNECTIONS)

    min_jacobi: float | None = None
    #: Each way from where the family was found.
    max_members: PositiveInt = 200

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        limits = self.model_dump(include={"min_jacobi", "max_members"})
        for inputs, one, other in self.searches(model, sources):
            ends = one.source, other.source
            if all(end.table.name == "orbits" and np.abs(end["state"][[2, 5]]).max() < 1e-10 for end in ends):
                links = {"first_departure_id": one.source, "first_arrival_id": other.source}
                yield from (
                    Task(inputs | limits | {"searches": [search]}, links) for search in inputs["searches"]
                )

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.connecting.families import ConnectionFamily, continue_connection
        from torusweep.connecting.search import find_connections
        from torusweep.numerics.problem import Termination

        ((legs, one, other),), families = searches_of(model, inputs), list[ConnectionFamily]()
        least = -math.inf if inputs["min_jacobi"] is None else inputs["min_jacobi"]
        for connection in within_loops(find_connections(legs, one, other), inputs):
            # The two branches that join at a fold are one family.
            if not any(family.passes_through(connection) for family in families):
                try:
                    families.append(continue_connection(legs, connection, least, inputs["max_members"]))
                except (ConvergenceError, InputError) as error:
                    families.append(
                        ConnectionFamily([connection], [], (Termination("no_convergence", str(error)),) * 2)
                    )
        return _rows(model, families, end_labels(inputs)) if families else {}

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        tasks = math.ceil(rows["departure"] * rows["arrival"] / 50)
        return Estimate(tasks, 5 * tasks, {"connection_families": 3 * tasks, "connections": 150 * tasks})


def _rows(model: Model, families: list[ConnectionFamily], labels: dict[str, Any]) -> dict[str, Rows]:
    members = [
        (number, each in family.folds, each)
        for number, family in enumerate(families)
        for each in family.members
    ]
    numbers, folds, connections = zip(*members, strict=True)
    summaries = [
        {name: value for name, value in labels.items() if name in CONNECTION_FAMILIES.by_name}
        | {
            "loops": family.members[0].loops,
            "members": len(family.members),
            "folds": len(family.folds),
            "min_jacobi": min(each.jacobi for each in family.members),
            "max_jacobi": max(each.jacobi for each in family.members),
            "start_reason": family.ends[0].reason,
            "end_reason": family.ends[1].reason,
        }
        for family in families
    ]
    return {
        "connection_families": {
            name: np.array([summary[name] for summary in summaries]) for name in summaries[0]
        },
        "connections": connection_rows(model, connections, labels)
        | {"connection_family_id": np.array(numbers), "fold": np.array(folds)},
    }
