"""What the stages that take rows from a finished catalog share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import PositiveInt

from torusweep.atlas.remeasuring import is_outdated, remeasured
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Rows, Table
from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Stage, Task


class Copies(Stage):
    """`tables` are the groups and their members. A task carries one group's values, and no row number."""

    paths: ClassVar = ("catalog",)
    #: The members' column that names their group.
    group: ClassVar[str]

    catalog: str
    where: str | None = None
    sort: str | None = None
    limit: PositiveInt | None = None

    def _groups(self, catalog: Catalog, model: Model) -> dict[int, np.ndarray]:
        """The chosen rows of this model, by the row of their group."""
        table, specs, ours = self.tables[1].name, catalog.attributes.get("models", []), model.spec()
        rows = catalog.select(table, self.where, self.sort).rows
        if not len(rows):
            raise InputError(f"{self.catalog} has no {table}" + (f" with {self.where}" if self.where else ""))
        if ours not in specs:
            theirs = min(specs, key=lambda spec: sum(spec.get(key) != ours[key] for key in ours))
            key = next(k for k in (*model.parameters, *ours, *theirs) if ours.get(k) != theirs.get(k))
            raise InputError(
                f"{self.catalog} was computed with {key} = {theirs.get(key)!r}, "
                f"and this survey's model has {ours.get(key)!r}"
            )
        ids = catalog.read(table, rows, ["model_id"])["model_id"]
        rows = rows[np.isin(ids, [n for n, spec in enumerate(specs) if spec == ours])][: self.limit]
        groups = catalog.read(table, rows, [self.group])[self.group]
        return {group: rows[groups == group] for group in dict.fromkeys(groups.tolist())}

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        catalog, (groups, members) = Catalog(self.catalog), self.tables
        for group, rows in self._groups(catalog, model).items():
            inputs = {members.name: _values(catalog, members, rows)}
            if group >= 0:
                inputs[members.name][self.group] = np.zeros(len(rows), int)
                inputs[groups.name] = _values(catalog, groups, np.array([group]))
                inputs[groups.name]["members"] = np.array([len(rows)])
            yield Task(
                {"tables": inputs, "outdated": members.name if is_outdated(catalog.attributes) else ""}
            )

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        tables = {
            table: {name: np.array(values) for name, values in rows.items()}
            for table, rows in inputs["tables"].items()
        }
        if outdated := inputs["outdated"]:
            tables[outdated] |= remeasured(model, outdated, tables[outdated])
        return tables

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        found = self._groups(Catalog(self.catalog), model)
        size, (groups, members) = sum(map(len, found.values())), self.tables
        return Estimate(len(found), 1e-4 * size, {groups.name: len(found), members.name: size})


def _values(catalog: Catalog, table: Table, rows: np.ndarray) -> Rows:
    stored = catalog.table(table.name).by_name
    names = [column.name for column in table.columns if column.name in stored and not column.refers_to]
    values = catalog.read(table.name, rows, names)
    for ragged in table.ragged:
        layout = catalog.read(table.name, rows, [ragged.start, *ragged.count])
        values[ragged.column.name] = catalog.parts(table.name, ragged, layout)
    return values
