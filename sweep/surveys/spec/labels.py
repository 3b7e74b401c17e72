"""The columns that the engine adds to every table: the stage, the model, and the swept settings."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from torusweep.catalogs.schema import Column, Table
from torusweep.surveys.spec.survey import StageSpec, Survey

#: The stage, name and value of each swept setting behind a task.
Swept = tuple[tuple[str, str, Any], ...]
#: The types of the values that each swept setting takes, by stage and name.
SweptTypes = dict[tuple[str, str], set[type]]

STAGE = Column("stage", "stage of the survey", dtype="str")
MODEL_ID = Column("model_id", "index into the root attribute 'models'", dtype="int64")

_UNITS = {"_km": "km", "_days": "days", "_mps": "m/s", "_deg": "degree", "_s": "s"}
_CONVERT: dict[str, Any] = {"bool": bool, "int64": int, "float64": float}


class Labels:
    """A swept setting becomes a column of its own name, unless the table has one already.

    An inherited setting is named STAGE_SETTING where its plain name would mean something else. A
    stage that shares the table but holds the setting fixed fills the column with its fixed value.
    """

    def __init__(self, survey: Survey, swept_types: SweptTypes) -> None:
        self._models = [
            {name: model.spec().get(name, getattr(given, name)) for name in survey.model_sweep.axes}
            | model.parameters
            for model, given in zip(survey.models, survey.model_sweep, strict=True)
        ]
        self._names: dict[tuple[str, str], dict[tuple[str, str], str]] = {}
        self._fixed: dict[tuple[str, str], dict[str, Any]] = {}
        self.tables: dict[str, Table] = {}
        own = {table.name: table for stage in survey.stages for table in stage.cls.tables}
        for table in own.values():
            stages = [stage for stage in survey.stages if any(t.name == table.name for t in stage.cls.tables)]
            self.tables[table.name] = self._extend(survey, table, stages, swept_types)
        self._own = {name: table.by_name for name, table in own.items()}
        self._dtypes = {name: {c.name: c.dtype for c in table.columns} for name, table in self.tables.items()}

    def columns(self, stage: StageSpec, table: str, model_id: int, swept: Swept) -> dict[str, Any]:
        """The one value of each added column for a task's rows."""
        names, dtypes = self._names[stage.name, table], self._dtypes[table]
        values = {k: v for k, v in self._models[model_id].items() if k not in self._own[table]} | self._fixed[
            stage.name, table
        ]
        values |= {names[origin, name]: value for origin, name, value in swept if (origin, name) in names}
        values |= {STAGE.name: stage.name, MODEL_ID.name: model_id}
        return {name: _CONVERT.get(dtypes[name], _as_text)(v) for name, v in values.items() if v is not None}

    def _extend(
        self, survey: Survey, table: Table, stages: list[StageSpec], swept_types: SweptTypes
    ) -> Table:
        taken = {column.name for column in (*table.columns, *(ragged.column for ragged in table.ragged))}
        of_model = {name: {type(model[name]) for model in self._models} for name in self._models[0]}
        types: dict[str, set[type]] = {}
        for stage in stages:
            names = self._names[stage.name, table.name] = {}
            for origin, claimed in _claims(stage, {STAGE.name, MODEL_ID.name, *of_model}):
                for setting in survey.varied(origin):
                    if (origin is stage and setting in taken) or (origin.name, setting) in names:
                        continue
                    prefix = f"{origin.name.replace('-', '_')}_" if setting in claimed | taken else ""
                    names[origin.name, setting] = prefix + setting
                    types.setdefault(prefix + setting, set()).update(swept_types[origin.name, setting])
        for stage in stages:
            fixed = self._fixed[stage.name, table.name] = {}
            for name in types.keys() - self._names[stage.name, table.name].values():
                owners = (origin for origin in stage.lineage() if name in origin.cls.model_fields)
                values = [getattr(origin.sweep[0], name) for origin in owners]
                if values and (name in stage.cls.model_fields or values.count(values[0]) == len(values)):
                    fixed[name] = values[0]
                    types[name].add(type(values[0]))
        added = [
            STAGE,
            MODEL_ID,
            *(_column(name, f"model setting {name}", kinds) for name, kinds in of_model.items()),
            *(_column(name, f"swept setting {name}", kinds) for name, kinds in types.items()),
        ]
        return replace(table, columns=(*table.columns, *(c for c in added if c.name not in taken)))


def _claims(stage: StageSpec, claimed: set[str]) -> Iterator[tuple[StageSpec, set[str]]]:
    """A stage and its ancestors, each with the names that already mean something else.

    The stages of one feed claim nothing from each other, since a row comes from only one of them.
    """
    yield stage, claimed
    claimed = claimed.union(stage.cls.model_fields)
    for feed in stage.feeds.values():
        found = [pair for parent in feed.stages for pair in _claims(parent, claimed)]
        yield from found
        claimed = claimed.union(*(origin.cls.model_fields for origin, _ in found))


def _column(name: str, long_name: str, types: set[type]) -> Column:
    types = types - {type(None)}
    units = next((unit for suffix, unit in _UNITS.items() if name.endswith(suffix)), "1")
    if types in ({bool}, {int}):
        return Column(name, long_name, units, "bool" if types == {bool} else "int64")
    return Column(name, long_name, units, "float64" if types <= {int, float} else "str")


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)
