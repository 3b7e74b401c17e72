"""What torusweep needs to know about a kind of result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np

from torusweep.catalogs.schema import Rows, Table
from torusweep.errors import InputError
from torusweep.records.columns import RowValues, constant_columns, measured_columns
from torusweep.records.paths import Drawing, Lines, SampledPath, Sampling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from torusweep.atlas.atlas import Atlas
    from torusweep.models.model import Model
    from torusweep.records.checks.audit import Audit, Check
    from torusweep.records.checks.reintegration import Segments
    from torusweep.surveys.sources import SourceRow

Result = TypeVar("Result")

#: Steps along a path that is drawn: enough for a smooth line through a close pass.
DRAWING_SAMPLES = 4000
#: Where a table has no column `tolerance`, the largest gap that its check allows, nondimensional.
DEFAULT_GAP_TOLERANCE = 1e-8


@dataclass(frozen=True)
class View:
    """One way to plot a table: a scatter of three of its columns, or a figure of its own.

    Parameters
    ----------
    x, y, color : str, optional
        The columns of the scatter, such as "jacobi" or "state[1]". The user may choose others.
    where : str, optional
        The rows to show, unless the user chooses.
    draw : callable or str, optional
        In place of the scatter, a function from a catalog and any of `x`, `y`, `color` and `where` to a
        matplotlib figure. As ``"package.module:function"``, it is imported only when it is needed.
    file_words : callable or str, optional
        A function from the options that the user chose, as a dict, to the list of words that name the figure's
        file. It may be given as text, like `draw`. By default, the words are the kind and the chosen columns.
    """

    x: str | None = None
    y: str | None = None
    color: str | None = None
    where: str | None = None
    draw: Callable[..., Figure] | str | None = None
    file_words: Callable[[Mapping[str, str]], list[str]] | str | None = None


class Record(Generic[Result]):
    """All that torusweep knows about one kind of result. Only `table` is required.

    Each further method that a subclass defines brings a capability:

    ====================  =================================================================
    `to_rows`             a stage stores the objects; by default, by the table's quantities
    `from_row`            `Atlas.result` gives them back, and they can be a stage's source
    `segments`, `audit`   ``torusweep verify`` checks them
    `paths`               they are exported as trajectories, and drawn in 3-D
    `views`               ``torusweep plot --kind`` draws the table
    ====================  =================================================================

    Attributes
    ----------
    table : Table
        The columns. Its `dimension` names one result, such as "orbit".
    defining_columns : tuple of str
        The columns that `from_row` reads, and so all that a task is sent of a source row. Empty means every
        column but the references to other rows.
    later_columns : tuple of str
        The columns that older catalogs lack. A stored table that lacks any other defining column is not this record's.
    group_column : str or None
        The reference to a row that counts these rows in its `members`, as a branch does its tori, for ``merge``.
    views : mapping of str to View
        The plots of the table, by the name that ``--kind`` takes. The first is the default.
    explorer_view : View or None
        The scatter on which the explorer opens, if not the first of `views`.
    row_figure : str or None
        As ``"package.module:function"``, a function of a result and a name that plots it in place of `drawing`.
    prominence : int
        With no ``--kind``, ``plot`` shows the most prominent table that has rows and views.
    is_main_result : bool
        Whether the explorer may open on this table. Of those that say so, it takes the largest.
    repeats : bool
        Whether the motion goes on for ever, so that `Sampling.revolutions` applies.
    has_arcs : bool
        Whether a result holds many trajectories, so that `Sampling.arcs` applies.
    """

    table: ClassVar[Table]
    defining_columns: ClassVar[tuple[str, ...]] = ()
    later_columns: ClassVar[tuple[str, ...]] = ()
    group_column: ClassVar[str | None] = None
    views: ClassVar[Mapping[str, View]] = {}
    explorer_view: ClassVar[View | None] = None
    row_figure: ClassVar[str | None] = None
    prominence: ClassVar[int] = 100
    is_main_result: ClassVar[bool] = True
    repeats: ClassVar[bool] = False
    has_arcs: ClassVar[bool] = False

    @property
    def link_column(self) -> str:
        """The name of the column by which other tables refer to one of these rows, such as "orbit_id"."""
        return f"{self.table.dimension}_id"

    @property
    def has_paths(self) -> bool:
        """Whether a result is a trajectory, which can be exported and drawn."""
        return self._defines("paths")

    @property
    def has_drawing(self) -> bool:
        """Whether one row can be drawn in space."""
        return self.has_paths or self._defines("drawing")

    @property
    def has_oem(self) -> bool:
        """Whether a result has dates, so that it can be written as an orbit ephemeris message."""
        return self._defines("oem_text")

    def _defines(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Record, method)

    def to_rows(self, model: Model, items: Sequence[Result], **constants: Any) -> Rows:
        """Turn results into rows. By default, each column that is a quantity is measured on them.

        Parameters
        ----------
        model : Model
            The model of the survey.
        items : sequence
            The results.
        **constants
            Further columns, each with one value for all the rows.

        Returns
        -------
        dict of str to ndarray
            The columns.

        Raises
        ------
        InputError
            If no column is a quantity, and the record has no `to_rows` of its own to fill any.
        """
        measured = measured_columns(self.table, items)
        rows = measured | constant_columns(len(items), constants)
        if len(items) and not rows and not self._defines("to_rows"):
            raise InputError(
                f"{type(self).__name__} gives no values for its results, since no column of {self.table.name} is "
                "a quantity with a measure; declare some with quantity_columns, or define to_rows"
            )
        return rows

    def from_row(self, model: Model, row: RowValues) -> Result:
        """Rebuild the result that a row stores.

        Parameters
        ----------
        model : Model
            The model of the row's survey.
        row : mapping
            At least the `defining_columns`. Within a task, their arrays arrive as lists.

        Returns
        -------
        object
            The result.
        """
        raise InputError(f"a row of {self.table.name} is only its columns; read them with row or query")

    def minimal_row(self, row: RowValues | SourceRow) -> dict[str, Any]:
        """Keep only what `from_row` needs, so that a task's key depends on nothing else.

        Parameters
        ----------
        row : mapping
            A whole row.

        Returns
        -------
        dict
            The values of the `defining_columns`.
        """
        return {name: row[name] for name in self._defining_names}

    @property
    def _defining_names(self) -> Sequence[str]:
        every_column = (*self.table.columns, *(ragged.column for ragged in self.table.ragged))
        # A reference holds a row number, which changes with the rest of the survey.
        return self.defining_columns or [column.name for column in every_column if not column.refers_to]

    def mismatch(self, stored: Table) -> str | None:
        """Tell this record's table from another of its name, which a user's own stage may have written.

        Parameters
        ----------
        stored : Table
            The table of that name in a catalog or a survey.

        Returns
        -------
        str or None
            How it differs, or None if this record describes it.
        """
        if stored.dimension != self.table.dimension:
            return f"its dimension is {stored.dimension!r}, not {self.table.dimension!r}"
        present = {*stored.by_name, *(ragged.column.name for ragged in stored.ragged), *self.later_columns}
        lacking = [name for name in self._defining_names if name not in present]
        return f"it lacks {', '.join(lacking)}" if lacking else None

    def segments(self, model: Model, row: RowValues) -> Segments:
        """State which arcs a row's trajectory consists of, for `verify` to integrate again with scipy.

        Parameters
        ----------
        model : Model
            The model of the row's survey.
        row : mapping
            The stored row.

        Returns
        -------
        Segments
            Each must reach its end within the row's `tolerance`, or within 1e-8 if there is no such column.
        """
        raise NotImplementedError

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Recompute the columns of some rows, by other means than those that stored them.

        Parameters
        ----------
        model : Model
            The model that these rows share.
        audits : sequence of Audit
            Each holds a `row`, and its `compare` records a column that is not as it should be.
        """

    def check(self) -> Check | None:
        """Give all that `verify` checks of this table. By default, that is `segments` and `audit`.

        Returns
        -------
        Check or None
            None if there is nothing to check.
        """
        from torusweep.records.checks.audit import Check, Gap

        if not self._defines("segments"):
            return Check(self.audit) if self._defines("audit") else None
        tolerance = None if "tolerance" in self.table.by_name else DEFAULT_GAP_TOLERANCE
        return Check(self.audit, Gap("gap", self.segment_gaps, tolerance=tolerance))

    def segment_gaps(
        self, model: Model, rows: Sequence[RowValues], attributes: Mapping[str, Any]
    ) -> np.ndarray:
        """Integrate the `segments` of some rows with scipy.

        Parameters
        ----------
        model : Model
            The model that these rows share.
        rows : sequence of mapping
            The stored rows.
        attributes : mapping
            The catalog's root attributes.

        Returns
        -------
        ndarray
            The largest gap of each row, nondimensional. It is infinite where an arc cannot be integrated.
        """
        from torusweep.records.checks.reintegration import largest_gaps

        return largest_gaps(model, [self.segments(model, row) for row in rows])

    def paths(self, item: Result, sampling: Sampling) -> Iterable[SampledPath]:
        """Sample the trajectories of a result, for exports and for 3-D views.

        Parameters
        ----------
        item : object
            A result, from `from_row`.
        sampling : Sampling
            How many states are wanted.

        Returns
        -------
        iterable of SampledPath
            A long trajectory may come in several pieces, which then share their `arc`.
        """
        raise NotImplementedError

    def drawing(self, atlas: Atlas, row: int) -> Drawing:
        """Give the lines that show one row in space. By default, they are its `paths`.

        Parameters
        ----------
        atlas : Atlas
            The catalog, from which related rows may be read too.
        row : int
            The row's number.

        Returns
        -------
        Drawing
            What ``torusweep plot`` and the explorer show.
        """
        paths = list(self.paths(atlas.result(self.table.name, row), Sampling(DRAWING_SAMPLES)))
        if not paths:
            raise InputError(f"row {row} of {self.table.name} has no trajectory")
        name = self.table.dimension.replace("_", " ")
        lines = [Lines(path.label or name, path.model.to_six_state(path.states)[None]) for path in paths]
        return Drawing(paths[0].model, f"{name.capitalize()} {row}", lines)

    def oem_text(self, item: Result, name: str) -> str:
        """Write a dated trajectory as a CCSDS orbit ephemeris message.

        Parameters
        ----------
        item : object
            A result, from `from_row`.
        name : str
            The name of the object in the message.

        Returns
        -------
        str
            The whole message.
        """
        raise NotImplementedError
