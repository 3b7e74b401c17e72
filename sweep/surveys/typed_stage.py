"""Stages that keep their types on the way to a worker: their settings, their inputs and their source objects."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeVar, get_origin

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, TypeAdapter
from pydantic_core import PydanticSerializationError, to_jsonable_python

from torusweep.errors import InputError
from torusweep.records import record_of, require_record
from torusweep.surveys.stage import Estimate, Stage, Task

if TYPE_CHECKING:
    from typing import Generic

    from torusweep.catalogs.schema import Rows
    from torusweep.models.model import Model
    from torusweep.surveys.sources import Source, SourceRow
else:

    class Generic:
        """Type parameters that only type checkers see. Pydantic's own would make classes that no worker can import."""

        def __class_getitem__(cls, parameters: Any) -> type:
            return cls


class TaskInputs(BaseModel):
    """What tells one task of a `TypedStage` from the others. A subclass's fields must survive JSON."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class StoredResult(TaskInputs):
    """A row of an earlier stage, cut down to what rebuilds its object on a worker.

    Attributes
    ----------
    table : str
        The name of the row's table.
    values : dict
        Its defining columns.
    """

    table: str
    values: dict[str, Any]

    @classmethod
    def of(cls, row: SourceRow) -> Self:
        """Pack a source row, on the driver.

        Parameters
        ----------
        row : SourceRow
            A row that `split` was given.

        Returns
        -------
        StoredResult
            For a task's inputs.
        """
        return cls(table=row.table.name, values=require_record(row.table).minimal_row(row))

    def rebuild(self, model: Model) -> Any:
        """Make the row's object, on the worker.

        Parameters
        ----------
        model : Model
            The survey's model.

        Returns
        -------
        object
            What the table's record makes of it, such as an `Orbit` or a `Torus`.
        """
        return record_of(self.table).from_row(model, self.values)


Inputs = TypeVar("Inputs", bound=TaskInputs)
Result = TypeVar("Result")


class TypedStage(Generic[Inputs], Stage):
    """A stage whose workers get its own settings, and inputs of a declared type, in place of a dict.

    Its `split` and `follow_up` make their tasks with `task`, and `run_task` computes one.

    Attributes
    ----------
    inputs_type : type
        The subclass of `TaskInputs` that its tasks have.
    driver_settings : tuple of str
        The settings that only choose tasks, or that the inputs already account for. Workers do not get them,
        so a change to one reuses every task that is still wanted.
    """

    inputs_type: ClassVar[type[TaskInputs]] = TaskInputs
    driver_settings: ClassVar[tuple[str, ...]] = ()

    if not TYPE_CHECKING:  # or type checkers would accept any attribute

        def __getattr__(self, name: str) -> Any:
            """Explain why a worker lacks one of the `driver_settings`."""
            if name in type(self).driver_settings:
                raise AttributeError(
                    f"{type(self).__name__}.{name} is in driver_settings, so workers do not get it; "
                    "take it out of driver_settings, or put its value in the task's inputs"
                )
            return super().__getattr__(name)

    def task(self, inputs: Inputs, links: Mapping[str, SourceRow] | None = None) -> Task:
        """Make a task that carries this stage's settings with it.

        Parameters
        ----------
        inputs : TaskInputs
            What is particular to the task.
        links : mapping of str to SourceRow, optional
            The rows that its results refer to, by reference column.

        Returns
        -------
        Task
            For `split` or `follow_up` to yield.
        """
        settings = self.model_dump(exclude=set(self.driver_settings))
        return Task(_for_json({"settings": settings, "inputs": inputs.model_dump()}), links or {})

    @classmethod
    def inputs_of(cls, sent: Mapping[str, Any]) -> Inputs:
        """Give a task's inputs their type again.

        Parameters
        ----------
        sent : mapping
            What `run` and `follow_up` receive as `inputs`.

        Returns
        -------
        TaskInputs
            What was given to `task`.
        """
        return cls.inputs_type.model_validate(sent["inputs"])  # type: ignore[return-value]

    @classmethod
    def run(cls, model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        """Rebuild the stage and the task's inputs on a worker, and call `run_task`.

        Parameters
        ----------
        model : Model
            The survey's model.
        inputs : dict
            What `task` packed.

        Returns
        -------
        mapping of str to dict
            The rows, by table.
        """
        adapters = _setting_adapters(cls)
        settings = {name: adapters[name].validate_python(value) for name, value in inputs["settings"].items()}
        stage = cls.model_construct(**settings)
        for name in cls.driver_settings:
            # Its default would pass for the user's value. Without it, reading it is an AttributeError.
            vars(stage).pop(name, None)
        return stage.run_task(model, cls.inputs_of(inputs))

    @abstractmethod
    def run_task(self, model: Model, inputs: Inputs) -> Mapping[str, Rows]:
        """Compute one task on a worker.

        Parameters
        ----------
        model : Model
            The survey's model.
        inputs : TaskInputs
            What was given to `task`.

        Returns
        -------
        mapping of str to dict
            The rows, by table.
        """


def _for_json(value: Any) -> Any:
    """Put enums, paths, dates and the like in forms that JSON holds, and from which pydantic restores them.

    Pydantic's own JSON mode will not do, since it refuses arrays and may turn infinity and NaN into null.
    """
    if isinstance(value, str | int | float | np.ndarray | np.generic | None):
        return value
    if isinstance(value, Mapping):
        return {_for_json(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    if isinstance(value, tuple):
        return tuple(_for_json(item) for item in value)
    if isinstance(value, set | frozenset):  # whose own order differs between processes
        return sorted(map(_for_json, value), key=repr)
    try:
        return to_jsonable_python(value)
    except PydanticSerializationError:
        raise InputError(
            f"a stage's settings and inputs reach the workers as JSON, which cannot hold {value!r}"
        ) from None


@cache
def _setting_adapters(stage: type[Stage]) -> dict[str, TypeAdapter[Any]]:
    """What turns each setting from JSON into its own type. The driver has already run the stage's validators."""
    types: dict[str, Any] = {name: field.annotation for name, field in stage.model_fields.items()}
    return {name: _adapter(setting_type) for name, setting_type in types.items()}


def _adapter(setting_type: Any) -> TypeAdapter[Any]:
    if np.ndarray in (setting_type, get_origin(setting_type)):  # which pydantic does not know
        return TypeAdapter(Annotated[Any, AfterValidator(np.asarray)])
    return TypeAdapter(setting_type)


class RowStage(TypedStage[StoredResult], Generic[Result]):
    """A stage with one task for each row of its source. A subclass needs `kind`, `tables`, `sources` and `compute`.

    Each task's rows refer to the source row, through the column that its record names, such as "orbit_id".

    Examples
    --------
    >>> from pydantic import Field
    >>> import torusweep as ts
    >>> from torusweep.records.columns import one_row, reference
    >>> HEIGHTS = ts.Table(
    ...     "heights", "height", (reference("orbit_id", "orbits", "the orbit"), ts.Column("z", "greatest z"))
    ... )
    >>> class Heights(ts.RowStage[ts.Orbit]):
    ...     kind = "heights"
    ...     tables = (HEIGHTS,)
    ...     sources = {"source": ("orbits",)}
    ...     samples: int = Field(200, description="States to look at along each orbit.")
    ...     def compute(self, model, source):
    ...         return {"heights": one_row({"z": source.trajectory(self.samples)[:, 2].max()})}
    """

    inputs_type = StoredResult

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterable[Task]:
        """Make one task of each row of the source.

        Parameters
        ----------
        model : Model
            The survey's model.
        sources : mapping of str to Source
            The rows that have arrived, under the key "source".

        Returns
        -------
        iterable of Task
            In the order of the rows.
        """
        return (self.task(StoredResult.of(row), self.links(row)) for row in sources["source"])

    def links(self, row: SourceRow) -> Mapping[str, SourceRow]:
        """Say through which columns a task's rows refer to its source.

        Parameters
        ----------
        row : SourceRow
            The source row.

        Returns
        -------
        mapping of str to SourceRow
            By default the record's `link_column`, if one of this stage's tables has it.
        """
        column = require_record(row.table).link_column
        return {column: row} if any(column in table.by_name for table in self.tables) else {}

    def run_task(self, model: Model, inputs: StoredResult) -> Mapping[str, Rows]:
        """Rebuild the source's object, and call `compute`.

        Parameters
        ----------
        model : Model
            The survey's model.
        inputs : StoredResult
            The source row.

        Returns
        -------
        mapping of str to dict
            The rows, by table.
        """
        return self.compute(model, inputs.rebuild(model))

    @abstractmethod
    def compute(self, model: Model, source: Result) -> Mapping[str, Rows]:
        """Compute the rows that follow from one source, on a worker.

        Parameters
        ----------
        model : Model
            The survey's model.
        source : object
            The source row's object, such as an `Orbit`.

        Returns
        -------
        mapping of str to dict
            The rows, by table. They must depend on nothing but the arguments and the settings.
        """

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Guess a second, and one row of each table, for each source. A subclass that knows better says so.

        Parameters
        ----------
        model : Model
            The survey's model.
        rows : mapping of str to float
            The number of rows expected from each source.

        Returns
        -------
        Estimate
            For `plan` and the progress bar.
        """
        sources = rows["source"]
        return Estimate(sources, seconds=sources, rows={table.name: sources for table in self.tables})
