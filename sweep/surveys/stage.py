"""What a kind of stage provides.

A stage is a pydantic model: its fields are the settings of a ``[stages.NAME]`` table, and an instance is one
point of the sweep. Most derive from `RowStage` or `TypedStage`, in `typed_stage`. A built-in one must import
without numba, so it imports the mathematics where it computes.

A column with `refers_to` is filled in one of two ways. If the task returns it, it holds row numbers within that
task's own result, or -1 for none. Otherwise `Task.links` names the row it points at. Assembly turns both into
catalog row numbers.

The engine adds `stage`, `model_id`, the model's parameters and the swept settings to every table.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import BaseModel, ConfigDict

if TYPE_CHECKING:
    import numpy as np

    from torusweep.catalogs.reader import Catalog
    from torusweep.catalogs.schema import Rows, Table
    from torusweep.models.model import Model
    from torusweep.surveys.sources import Source, SourceRow


@dataclass(frozen=True)
class Task:
    """One piece of work, ideally of 1 to 30 seconds.

    Parameters
    ----------
    inputs : mapping
        All that `Stage.run` sees besides the model. Its hash names the result, so put in whatever changes the
        result, and nothing else: no row numbers, no settings that only choose tasks. It must be JSON, in
        which arrays and tuples become lists and floats survive exactly.
    links : mapping of str to SourceRow, optional
        By reference column, the row that all the task's rows point at. The task also inherits the swept
        settings on which its linked rows agree.
    """

    inputs: Mapping[str, Any]
    links: Mapping[str, SourceRow] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimate:
    """The expected cost of one point of the sweep, in total over its tasks and their follow-ups.

    Parameters
    ----------
    tasks : float
        The number of tasks.
    seconds : float
        Their time on one core, in seconds.
    rows : mapping of str to float
        The number of rows, by table.
    ragged_bytes : float, default 0
        The size of the curves and other ragged arrays, in bytes. That of the columns is known.
    """

    tasks: float
    seconds: float
    rows: Mapping[str, float]
    ragged_bytes: float = 0


class Stage(BaseModel):
    """The settings of a stage, and what it does with them.

    A setting that holds a number or a word is swept by a list or a range. A setting whose type
    is a list or a tuple takes a flat list or a range as its value, and is swept by a list of lists.

    Attributes
    ----------
    kind : str
        The name by which surveys ask for it.
    tables : tuple of Table
        The tables that its tasks fill. Kinds that share a table must share its `Table`.
    sources : mapping of str to tuple of str
        The keys that name earlier stages, each with the tables that it accepts, best first. They are not
        fields. ``source`` is filtered by the key ``where``, and any other NAME by ``NAME_where``.
    needs_all_rows : bool
        If False, `split` gets the rows of each source task as soon as it ends. If True, and always with
        several sources, `split` is called once, with every row that the sources have for the model.
    paths : tuple of str
        The settings that name a file or a catalog. They reach the stage as absolute paths.
    revision : int
        Raise it when a task would give something else because of a data file or a library. Changes to the
        code are noticed without it.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    kind: ClassVar[str]
    tables: ClassVar[tuple[Table, ...]]
    sources: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    needs_all_rows: ClassVar[bool] = False
    paths: ClassVar[tuple[str, ...]] = ()
    revision: ClassVar[int] = 1

    def check(self, model: Model) -> None:
        """Raise an `InputError` if the settings do not suit a model. It runs before anything is computed.

        Parameters
        ----------
        model : Model
            The survey's model.
        """

    @abstractmethod
    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterable[Task]:
        """Make the tasks for some source rows. It runs on the driver, so keep it light.

        Parameters
        ----------
        model : Model
            The survey's model.
        sources : mapping of str to Source
            The rows, under each key of `sources`.

        Returns
        -------
        iterable of Task
            In a fixed order.
        """

    @staticmethod
    @abstractmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        """Compute one task on a worker. The result must depend on the arguments alone.

        An exception is retried, then recorded in the table ``failures``. An outcome that is to be expected,
        such as a branch that stalls, belongs in a row instead.

        Parameters
        ----------
        model : Model
            The survey's model.
        inputs : dict
            The task's `inputs`, after a trip through JSON.

        Returns
        -------
        mapping of str to dict
            The rows, by table. Tables and columns may be left out.
        """

    def follow_up(self, model: Model, inputs: dict[str, Any], result: Mapping[str, Source]) -> Iterable[Task]:
        """Make further tasks of this stage from a finished one. It runs on the driver.

        Parameters
        ----------
        model : Model
            The survey's model.
        inputs : dict
            The finished task's `inputs`.
        result : mapping of str to Source
            Its rows, by table.

        Returns
        -------
        iterable of Task
            They keep its links, unless they set the same column anew. One that repeats an ancestor is dropped.
        """
        return ()

    def deduplication_key(self, table: str, rows: Rows) -> np.ndarray | None:
        """Give numbers for each row, by which its duplicates are known.

        A row whose numbers an earlier row has is left out of the catalog, and references to it go to that one.

        Parameters
        ----------
        table : str
            The name of one of this stage's tables.
        rows : dict of str to ndarray
            The rows that one task gave for it.

        Returns
        -------
        ndarray of shape (rows, n) or None
            None keeps every row.
        """
        return self.likeness(table, rows)

    def likeness(self, table: str, rows: Rows) -> np.ndarray | None:
        """Give the `deduplication_key`, under the name by which released stages define it.

        Parameters
        ----------
        table : str
            The name of one of this stage's tables.
        rows : dict of str to ndarray
            The rows that one task gave for it.

        Returns
        -------
        ndarray of shape (rows, n) or None
            None keeps every row.
        """
        return None

    @staticmethod
    def recount(result: dict[str, Rows], dropped: Mapping[str, int]) -> None:
        """Mend any counts in a task's rows, once its duplicates have been left out.

        Parameters
        ----------
        result : dict of str to dict
            The task's remaining rows, by table, to be changed in place.
        dropped : mapping of str to int
            The number of rows left out, by table.
        """

    @abstractmethod
    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Estimate the cost, for ``plan`` and the progress bar.

        Parameters
        ----------
        model : Model
            The survey's model.
        rows : mapping of str to float
            The number of rows expected under each key of `sources`.

        Returns
        -------
        Estimate
            Of this point of the sweep.
        """

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """Say what the stage found, for the summary that closes a run.

        Parameters
        ----------
        catalog : Catalog
            The finished catalog.
        name : str
            The value of the column ``stage`` in this stage's rows.

        Returns
        -------
        iterable of str
            The lines to print.
        """
        return ()
