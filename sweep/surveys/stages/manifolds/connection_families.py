"""The stage `connection_families`: connections between planar orbits, continued in energy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field, PositiveInt

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.manifolds.options import MAX_FAMILY_MEMBERS, MAX_PLANAR_STATE
from torusweep.models.model import Model
from torusweep.records.connection import CONNECTION_FAMILIES, CONNECTIONS, family_rows
from torusweep.records.orbit import ORBITS
from torusweep.surveys.sources import Source, SourceRow
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.manifolds._pair_inputs import PairInputs
from torusweep.surveys.stages.manifolds._pair_stage import PairStage, expected_tasks

if TYPE_CHECKING:
    from torusweep.connecting.connection import Connection
    from torusweep.connecting.correction import Leg
    from torusweep.connecting.families import ConnectionFamily

# Rough figures, for the estimate.
_SECONDS_PER_TASK = 5
_FAMILIES_PER_TASK = 3
_CONNECTIONS_PER_TASK = 150


class ConnectionFamilies(PairStage):
    """Find the connections between planar orbits, and continue each in energy."""

    kind = "connection_families"
    tables = (CONNECTION_FAMILIES, CONNECTIONS)

    min_jacobi: float | None = Field(
        None, description="The Jacobi constant below which a family is not followed."
    )
    max_members: PositiveInt = Field(
        MAX_FAMILY_MEMBERS,
        description="The most members each way from the connection at which a family was found.",
    )

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make a task for each pair of cuts of planar orbits that may join."""
        for inputs, departure, arrival in self.pairs_to_search(model, sources):
            if _is_planar_orbit(departure) and _is_planar_orbit(arrival):
                links = {"first_departure_id": departure, "first_arrival_id": arrival}
                for part in inputs.by_cut_pair():
                    yield self.task(part, links)

    def run_task(self, model: Model, inputs: PairInputs) -> Mapping[str, Rows]:
        """Search one pair of cuts, and continue what is found."""
        from torusweep.connecting.search import find_connections

        ((legs, unstable, stable),) = inputs.searches(model)
        families: list[ConnectionFamily] = []
        for connection in self.within_max_loops(find_connections(legs, unstable, stable)):
            # The two branches that join at a fold are one family.
            if not any(family.passes_through(connection) for family in families):
                families.append(self._family_through(legs, connection))
        return family_rows(model, families, **inputs.labels) if families else {}

    def _family_through(self, legs: tuple[Leg, Leg], connection: Connection) -> ConnectionFamily:
        """Continue a connection. One that cannot be continued is a family by itself."""
        from torusweep.connecting.families import ConnectionFamily, continue_connection
        from torusweep.numerics.problem import Termination

        min_jacobi = -math.inf if self.min_jacobi is None else self.min_jacobi
        try:
            return continue_connection(legs, connection, min_jacobi, self.max_members)
        except (ConvergenceError, InputError) as error:
            end = Termination("no_convergence", str(error))
            return ConnectionFamily(members=[connection], folds=[], ends=(end, end))

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Estimate the cost from a guess at the number of pairs that may join."""
        tasks = expected_tasks(rows)
        row_counts = {
            "connection_families": _FAMILIES_PER_TASK * tasks,
            "connections": _CONNECTIONS_PER_TASK * tasks,
        }
        return Estimate(tasks, seconds=_SECONDS_PER_TASK * tasks, rows=row_counts)


def _is_planar_orbit(row: SourceRow) -> bool:
    return row.table.name == ORBITS.name and np.abs(row["state"][[2, 5]]).max() < MAX_PLANAR_STATE
