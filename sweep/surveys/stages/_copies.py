"""What the stages that take rows from a finished catalog share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, PositiveInt

from torusweep.atlas.remeasuring import is_outdated, remeasured
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Rows, Table
from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.records import record_of
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.typed_stage import TaskInputs, TypedStage

# A guess for `plan`.
_SECONDS_PER_ROW = 1e-4


class CopiedGroup(TaskInputs):
    """The values of one family or branch, and of its chosen members. It holds no row number of the catalog."""

    #: By table, and then by column.
    rows: dict[str, dict[str, Any]]
    #: Whether the members' derived columns must be measured again.
    outdated: bool


class Copies(TypedStage[CopiedGroup]):
    """A stage that copies rows of a finished catalog. Its two `tables` hold the groups, and then their members."""

    inputs_type = CopiedGroup
    paths: ClassVar = ("catalog",)
    driver_settings = ("catalog", "where", "sort", "limit")

    catalog: str = Field(description="The folder or URL of a finished catalog that holds the survey's model.")
    where: str | None = Field(None, description="An expression that picks the rows. By default, all of them.")
    sort: str | None = Field(None, description="The columns by which the rows are ordered, as in a query.")
    limit: PositiveInt | None = Field(
        None, description="The most rows to take for each model, after sorting."
    )

    @property
    def _group_column(self) -> str:
        """The column by which a member refers to its group."""
        _, members = self.tables
        column = record_of(members.name).group_column
        assert column is not None
        return column

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make one task of each group that has a chosen member, and one of the members that have no group."""
        catalog = Catalog(self.catalog)
        groups, members = self.tables
        for group, chosen in self._chosen_by_group(catalog, model).items():
            rows = {members.name: _values(catalog, members, chosen)}
            if group >= 0:
                rows[members.name][self._group_column] = np.zeros(len(chosen), int)
                rows[groups.name] = _values(catalog, groups, np.array([group]))
                rows[groups.name]["members"] = np.array([len(chosen)])
            yield self.task(CopiedGroup(rows=rows, outdated=is_outdated(catalog.attributes)))

    def run_task(self, model: Model, inputs: CopiedGroup) -> Mapping[str, Rows]:
        """Give the rows back, with any outdated columns measured again."""
        _, members = self.tables
        rows = {
            table: {name: np.array(values) for name, values in columns.items()}
            for table, columns in inputs.rows.items()
        }
        if inputs.outdated:
            rows[members.name] |= remeasured(model, members.name, rows[members.name])
        return rows

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Count the chosen rows."""
        groups, members = self.tables
        chosen = self._chosen_by_group(Catalog(self.catalog), model)
        size = sum(map(len, chosen.values()))
        return Estimate(
            tasks=len(chosen),
            seconds=_SECONDS_PER_ROW * size,
            rows={groups.name: len(chosen), members.name: size},
        )

    def _chosen_by_group(self, catalog: Catalog, model: Model) -> dict[int, np.ndarray]:
        """The numbers of the chosen rows of this model, by the row of their group, which is -1 for none."""
        _, members = self.tables
        rows = catalog.select(members.name, self.where, self.sort).rows
        if not len(rows):
            condition = f" with {self.where}" if self.where else ""
            raise InputError(f"{self.catalog} has no {members.name}{condition}")
        wanted_ids = self._model_ids(catalog.attributes.get("models", []), model)
        model_ids = catalog.read(members.name, rows, ["model_id"])["model_id"]
        rows = rows[np.isin(model_ids, wanted_ids)][: self.limit]
        groups = catalog.read(members.name, rows, [self._group_column])[self._group_column]
        in_order_of_appearance = dict.fromkeys(groups.tolist())
        return {group: rows[groups == group] for group in in_order_of_appearance}

    def _model_ids(self, specs: Sequence[Mapping[str, Any]], model: Model) -> list[int]:
        """The places of a model among a catalog's. If it has none, the error names a setting of the most similar."""
        ours = model.spec()
        if ours in specs:
            return [model_id for model_id, spec in enumerate(specs) if spec == ours]
        theirs = min(specs, key=lambda spec: sum(spec.get(key) != ours[key] for key in ours))
        key = next(key for key in (*model.parameters, *ours, *theirs) if ours.get(key) != theirs.get(key))
        raise InputError(
            f"{self.catalog} was computed with {key} = {theirs.get(key)!r}, "
            f"and this survey's model has {ours.get(key)!r}"
        )


def _values(catalog: Catalog, table: Table, rows: np.ndarray) -> Rows:
    """Read some rows, without their references to others, and without the columns that the engine adds."""
    stored = catalog.table(table.name).by_name
    names = [column.name for column in table.columns if column.name in stored and not column.refers_to]
    values = catalog.read(table.name, rows, names)
    for ragged in table.ragged:
        layout = catalog.read(table.name, rows, [ragged.start, *ragged.count])
        values[ragged.column.name] = catalog.parts(table.name, ragged, layout)
    return values
