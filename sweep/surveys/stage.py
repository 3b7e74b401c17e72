"""What a kind of stage provides. A new kind is one module in `stages/`, named for the kind.

A stage is a pydantic model: its fields are the settings of a `[stages.NAME]` table, and an
instance is one point of the sweep. The module must import without numba, so the mathematics is
imported inside `run`.

    class Tori(Stage):
        kind = "tori"
        tables = (TORI, BRANCHES)
        sources = {"source": ("orbits",)}

        hold: Literal["rotation", "period"] = "rotation"
        count: PositiveInt = 50

        def split(self, model, sources):
            for orbit in sources["source"]:
                inputs = {"state": orbit["state"], "period": orbit["period"], **self.model_dump()}
                yield Task(inputs, links={"orbit_id": orbit})

        @staticmethod
        def run(model, inputs):
            ...
            return {"branches": {...}, "tori": {"branch_id": np.zeros(n, int), ...}}

        def estimate(self, model, rows):
            n = rows["source"]
            return Estimate(n, seconds=n, rows={"branches": n, "tori": n * self.count})

A column with `refers_to` is filled in one of two ways. If `run` returns it, it holds row numbers
within that task's own result, or -1 for none. Otherwise `Task.links` names the row it points at.
Assembly turns both into catalog row numbers.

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

    `inputs` is all that `run` sees besides the model, and its hash names the result. Put in
    whatever changes the result, and nothing else: no row numbers, no settings that only choose
    tasks. It must be JSON, in which arrays and tuples become lists and floats survive exactly.

    `links` maps a reference column to the row that it points at, for all the rows that the task
    returns. The task also inherits the swept settings on which its linked rows agree.
    """

    inputs: Mapping[str, Any]
    links: Mapping[str, SourceRow] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimate:
    """The expected cost of one point of the sweep, in total over its tasks and their follow-ups."""

    tasks: float
    seconds: float  # on one core
    rows: Mapping[str, float]  # by table
    ragged_bytes: float = 0  # curves and the like; the size of the other columns is known


class Stage(BaseModel):
    """The settings of a stage, and what it does with them.

    A setting that holds a number or a word is swept by a list or a range. A setting whose type
    is a list or a tuple takes a flat list or a range as its value, and is swept by a list of lists.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    kind: ClassVar[str]
    #: Changes to the code are noticed without it. Raise it when `run` would return something else for
    #: another reason, such as a data file or a library that it uses.
    revision: ClassVar[int] = 1
    #: The tables that `run` fills. Kinds that share a table must share its `Table`.
    tables: ClassVar[tuple[Table, ...]]
    #: The keys that name earlier stages, each with the tables it accepts, best first. They are not
    #: fields. `source` is filtered by the key `where`, and any other NAME by `NAME_where`.
    sources: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    #: False: `split` gets the rows of each source task as soon as it ends. True, and always with
    #: several sources: `split` is called once, with every row that the sources have for the model.
    needs_all_rows: ClassVar[bool] = False
    #: The settings that name a file or a catalog. They reach the stage as absolute paths.
    paths: ClassVar[tuple[str, ...]] = ()

    def check(self, model: Model) -> None:
        """Raise an `InputError` if the settings do not suit `model`. Runs before any compute."""

    @abstractmethod
    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterable[Task]:
        """The tasks for these source rows, in a fixed order. Runs on the driver, so keep it light."""

    @staticmethod
    @abstractmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        """Compute one task on a worker, and return its rows by table.

        The result must depend on the arguments alone. Tables and columns may be left out. An
        exception is retried, then recorded in the table `failures`; an outcome that is to be
        expected, such as a branch that stalls, belongs in a row instead.
        """

    def follow_up(self, model: Model, inputs: dict[str, Any], result: Mapping[str, Source]) -> Iterable[Task]:
        """Further tasks of this stage, given a finished one's inputs and its rows by table.

        They keep its links, unless they set the same column anew. A task that repeats one of its
        own ancestors is dropped. Runs on the driver.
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
        """Mend any counts in a task's rows, once this many of each table have been left out."""

    @abstractmethod
    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """The cost, for `plan` and the progress bar, given the rows expected from each source."""

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """Lines for the closing summary about the rows whose `stage` is `name`."""
        return ()
