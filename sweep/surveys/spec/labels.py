"""The columns that the engine adds to every table: the stage, the model, and the swept settings."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import date
from enum import Enum
from pathlib import PurePath
from typing import Any

from pydantic import BaseModel

from torusweep.catalogs.schema import Column, DataType, Table
from torusweep.measures import units_of_name
from torusweep.models.model import Model
from torusweep.records.failures import MODEL_ID, STAGE
from torusweep.surveys.spec.survey import StageSpec, Survey

#: The stage, name and value of each swept setting behind a task.
Swept = tuple[tuple[str, str, Any], ...]
#: The types of the values that each swept setting takes, by stage and name.
SweptTypes = dict[tuple[str, str], set[type]]

_CONVERT: dict[DataType, Callable[[Any], object]] = {"bool": bool, "int64": int, "float64": float}


class Labels:
    """The tables of a survey with the columns that the engine adds, and the values of those for each task.

    A swept setting becomes a column of its own name, unless the table has one already. An inherited setting is
    named STAGE_SETTING where its plain name would mean something else. A stage that shares the table but holds
    the setting fixed fills the column with its fixed value.
    """

    def __init__(self, survey: Survey, swept_types: SweptTypes) -> None:
        self._survey = survey
        self._swept_types = swept_types
        self._model_values = [
            _model_values(model, given, survey.model_sweep.axes)
            for model, given in zip(survey.models, survey.model_sweep, strict=True)
        ]
        # Both by stage and table: the column of each swept setting, and the value of each that is held fixed.
        self._column_names: dict[tuple[str, str], dict[tuple[str, str], str]] = {}
        self._fixed: dict[tuple[str, str], dict[str, Any]] = {}
        self._declared = {table.name: table for stage in survey.stages for table in stage.cls.tables}
        self.tables = {name: self._extend(table) for name, table in self._declared.items()}

    def columns(self, stage: StageSpec, table: str, model_id: int, swept: Swept) -> dict[str, Any]:
        """Give the one value of each added column for a task's rows."""
        declared = self._declared[table].by_name
        values = {name: value for name, value in self._model_values[model_id].items() if name not in declared}
        values |= self._fixed[stage.name, table]
        column_names = self._column_names[stage.name, table]
        for origin, setting, value in swept:
            if (origin, setting) in column_names:
                values[column_names[origin, setting]] = value
        values |= {STAGE.name: stage.name, MODEL_ID.name: model_id}
        columns = self.tables[table].by_name
        return {
            name: _CONVERT.get(columns[name].dtype, _as_text)(value)
            for name, value in values.items()
            if value is not None
        }

    def _extend(self, table: Table) -> Table:
        """Add the engine's columns to a table, and note how each stage that shares it fills them."""
        stages = [
            stage for stage in self._survey.stages if any(own.name == table.name for own in stage.cls.tables)
        ]
        taken = {column.name for column in (*table.columns, *(ragged.column for ragged in table.ragged))}
        model_types = {
            name: {type(values[name]) for values in self._model_values} for name in self._model_values[0]
        }
        types: dict[str, set[type]] = {}
        for stage in stages:
            names = self._name_columns(stage, taken, {STAGE.name, MODEL_ID.name, *model_types})
            self._column_names[stage.name, table.name] = names
            for setting, name in names.items():
                types.setdefault(name, set()).update(self._swept_types[setting])
        for stage in stages:
            not_swept = types.keys() - self._column_names[stage.name, table.name].values()
            fixed = _fixed_values(stage, not_swept)
            self._fixed[stage.name, table.name] = fixed
            for name, value in fixed.items():
                types[name].add(type(value))
        added = [
            STAGE,
            MODEL_ID,
            *(_column(name, f"model setting {name}", kinds) for name, kinds in model_types.items()),
            *(_column(name, f"swept setting {name}", kinds) for name, kinds in types.items()),
        ]
        new_columns = [column for column in added if column.name not in taken]
        return replace(table, columns=(*table.columns, *new_columns))

    def _name_columns(
        self, stage: StageSpec, taken: set[str], reserved: set[str]
    ) -> dict[tuple[str, str], str]:
        """Name the column of each swept setting of a stage and its ancestors, by their stage and setting.

        `taken` holds the table's own columns, and `reserved` those that the engine adds to every table.
        """
        names = {}
        for origin, in_use in _names_in_use(stage, reserved):
            for setting in self._survey.varied(origin):
                filled_by_the_stage = origin is stage and setting in taken
                if filled_by_the_stage or (origin.name, setting) in names:
                    continue
                prefix = f"{origin.name.replace('-', '_')}_" if setting in in_use | taken else ""
                names[origin.name, setting] = prefix + setting
        return names


def _model_values(model: Model, given: BaseModel, swept: Iterable[str]) -> dict[str, Any]:
    """Collect the swept settings of a model, and its parameters."""
    settings = {name: model.spec().get(name, getattr(given, name)) for name in swept}
    return settings | model.parameters


def _fixed_values(stage: StageSpec, names: Iterable[str]) -> dict[str, Any]:
    """Find the settings of these names that a stage has, or else on which all its ancestors that have them agree."""
    fixed = {}
    for name in names:
        owners = [origin for origin in stage.lineage() if name in origin.cls.model_fields]
        values = [getattr(origin.sweep[0], name) for origin in owners]
        if values and (name in stage.cls.model_fields or values.count(values[0]) == len(values)):
            fixed[name] = values[0]
    return fixed


def _names_in_use(stage: StageSpec, in_use: set[str]) -> Iterator[tuple[StageSpec, set[str]]]:
    """Yield a stage and its ancestors, each with the names that already mean something else.

    The stages of one feed take no names from each other, since a row comes from only one of them.
    """
    yield stage, in_use
    in_use = in_use.union(stage.cls.model_fields)
    for feed in stage.feeds.values():
        found = [pair for parent in feed.stages for pair in _names_in_use(parent, in_use)]
        yield from found
        in_use = in_use.union(*(origin.cls.model_fields for origin, _ in found))


def _column(name: str, long_name: str, types: set[type]) -> Column:
    """Make the column of a setting, with the unit that its name ends in and a type that holds all its values."""
    return Column(name, long_name, units_of_name(name), _data_type(types - {type(None)}))


def _data_type(types: set[type]) -> DataType:
    if types == {bool}:
        return "bool"
    if types == {int}:
        return "int64"
    return "float64" if types <= {int, float} else "str"


def _as_text(value: Any) -> str:
    if isinstance(value, Enum):
        return _as_text(value.value)
    if isinstance(value, PurePath | date):
        return str(value)
    return value if isinstance(value, str) else json.dumps(value, default=str)
