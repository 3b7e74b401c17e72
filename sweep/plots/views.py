"""Which figure shows a catalog, a table or a row, as the records say.

Matplotlib is loaded only to draw, so that the commands can list and suggest figures quickly.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from inspect import Parameter, signature
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from torusweep.catalogs.schema import Column, Table
from torusweep.errors import InputError, require_choice, whole_number
from torusweep.records import all_records, find_record, refuse_unregistered
from torusweep.records.base import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from torusweep.atlas.atlas import Atlas
    from torusweep.catalogs.reader import Catalog
    from torusweep.catalogs.storage.store import Location

_SCATTER_OPTIONS = ("x", "y", "color")


def plot_catalog(
    catalog: Catalog | Location,
    kind: str | None = None,
    *,
    table: str | None = None,
    x: str | None = None,
    y: str | None = None,
    color: str | None = None,
    where: str | None = None,
) -> Figure:
    """Draw a table of a catalog, as ``torusweep plot`` does.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    kind : str, optional
        The name of a record's view, such as "broucke". By default, the first view of the table that takes the
        other arguments.
    table : str, optional
        The table to draw. One without a suitable view gets a scatter. By default, that of `kind`, or else the
        most prominent one that has rows.
    x, y : str, optional
        The columns or expressions along the axes, in place of the view's own.
    color : str, optional
        The column or expression that colours the rows, in place of the view's own.
    where : str, optional
        A condition that the rows must meet.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which needs no display.

    Raises
    ------
    InputError
        If the kind, the table or a column is unknown, the view does not take an argument, or no row is selected.

    Examples
    --------
    >>> from torusweep.plots import plot_catalog
    >>> figure = plot_catalog("earth-moon-periodic", "stability", where="family == 'dro'")
    >>> figure.axes[0].get_ylabel()
    'stability index'
    """
    from torusweep.atlas.atlas import as_atlas

    atlas = as_atlas(catalog)
    options = given_options(x=x, y=y, color=color, where=where)
    return choose_view(atlas, kind, table, options).plot(atlas, options)


def plot_row(catalog: Catalog | Location, table: str, row: int) -> Figure:
    """Draw one row of a catalog in space, to scale beside the smaller body.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    table : str
        The name of a table whose record has paths or a drawing.
    row : int
        The row's number, from 0.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which needs no display.

    Raises
    ------
    InputError
        If there is no such table or row, or the table's rows are not trajectories.

    Examples
    --------
    >>> from torusweep.plots import plot_row
    >>> plot_row("earth-moon-periodic", "orbits", 20).get_suptitle()
    'Orbit 20'
    """
    from torusweep.atlas.atlas import as_atlas
    from torusweep.plots.scene import plot_drawing

    atlas = as_atlas(catalog)
    stored = atlas.table(table)
    refuse_unregistered(stored)
    record = find_record(stored)
    if record is None or not (record.has_drawing or record.row_figure):
        raise InputError(f"a row of {table} is no trajectory, so it cannot be drawn alone")
    row = whole_number("row", row, 0)
    if record.row_figure:
        name = f"{stored.dimension.replace('_', ' ').capitalize()} {row}"
        return resolve_name(record.row_figure)(atlas.result(table, row), name)
    return plot_drawing(record.drawing(atlas, row))


@dataclass(frozen=True)
class ChosenView:
    """A view of a table, under the name that ``--kind`` takes, or else under that of the table."""

    kind: str
    table: str
    view: View

    @property
    def function(self) -> Callable[..., Figure] | None:
        """What draws the view, or None for a scatter."""
        draw = self.view.draw
        return resolve_name(draw) if isinstance(draw, str) else draw

    def file_words(self, options: Mapping[str, str]) -> list[str]:
        """Give the words that name the figure's file, when it is drawn with these options."""
        own_words = self.view.file_words
        if own_words is None:
            return [self.kind, *(options[name] for name in _SCATTER_OPTIONS if name in options)]
        function = resolve_name(own_words) if isinstance(own_words, str) else own_words
        return function(options)

    def unused(self, options: Iterable[str]) -> list[str]:
        """List the options that the view does not take."""
        function = self.function
        if function is None:
            return []
        parameters = signature(function).parameters
        if any(parameter.kind is Parameter.VAR_KEYWORD for parameter in parameters.values()):
            return []
        return [name for name in options if name not in parameters]

    def plot(self, atlas: Atlas, options: Mapping[str, str]) -> Figure:
        """Draw the view, with these options in place of its own."""
        from torusweep.plots.table import plot_table

        unused = self.unused(options)
        if unused:
            raise InputError(f"--kind {self.kind} does not go with --{unused[0]}")
        view = self.view
        arguments = given_options(x=view.x, y=view.y, color=view.color, where=view.where) | dict(options)
        function = self.function
        if function is not None:
            return function(atlas, **arguments)
        defaults = dict(zip(_SCATTER_OPTIONS, scatter_columns(atlas.table(self.table)), strict=True))
        return plot_table(atlas, self.table, **(defaults | arguments))


def given_options(**options: str | None) -> dict[str, str]:
    """Keep the options that have a value."""
    return {name: value for name, value in options.items() if value}


def view_kinds() -> list[str]:
    """List the names of all the records' views, those of the most prominent record first."""
    return list(dict.fromkeys(kind for record in all_records() for kind in record.views))


def default_table(filled: Collection[str]) -> str | None:
    """Choose the table to draw among those with rows: the most prominent, and one with views if there is any."""
    records = [record for record in all_records() if record.prominence > 0 and record.table.name in filled]
    preferred = [record for record in records if record.views] or records
    return preferred[0].table.name if preferred else None


def choose_view(
    catalog: Catalog, kind: str | None, table: str | None, options: Collection[str]
) -> ChosenView:
    """Find the view that `plot_catalog` draws, given the names of the options that are set."""
    filled = [name for name, stored in catalog.tables.items() if catalog.count(name) and find_record(stored)]
    if table is not None:
        return _view_of_table(catalog.table(table), kind, options)
    if kind is not None:
        require_choice("kind", kind, view_kinds())
        views = [view for record in all_records() for view in _views(record.table) if view.kind == kind]
        # Two records may use one name.
        chosen = next((view for view in views if view.table in filled), views[0])
        if chosen.table in catalog.tables:
            refuse_unregistered(catalog.table(chosen.table))
        return chosen

    table = default_table(filled)
    if table is None:
        raise InputError(
            f"{catalog.path} holds nothing that is drawn by default; choose a table with --table"
        )
    views = _views(catalog.table(table)) or [_plain_scatter(table)]
    return next((view for view in views if not view.unused(options)), views[0])


def _view_of_table(table: Table, kind: str | None, options: Collection[str]) -> ChosenView:
    views = {view.kind: view for view in _views(table)}
    if kind is None:
        suitable = (view for view in views.values() if not view.unused(options))
        return next(suitable, _plain_scatter(table.name))
    if not views:
        refuse_unregistered(table)
        raise InputError(f"{table.name} is drawn only as a scatter, so it does not go with --kind")
    return views[require_choice(f"kind of figure of {table.name}", kind, views)]


def _views(table: Table) -> list[ChosenView]:
    record = find_record(table)
    if record is None:
        return []
    return [ChosenView(kind, table.name, view) for kind, view in record.views.items()]


def _plain_scatter(table: str) -> ChosenView:
    return ChosenView(table, table, View())


def scalar_entries(table: Table) -> dict[str, Column]:
    """Give the column behind each name that has one value a row.

    Each entry of a vector counts, as in "state[0]", and the row number comes last. A matrix has none.
    """
    entries = {}
    for column in (*table.columns, table.column(table.dimension)):
        if not column.shape:
            entries[column.name] = column
        elif len(column.shape) == 1:
            entries |= {f"{column.name}[{index}]": column for index in range(column.shape[0])}
    return entries


def scatter_columns(table: Table) -> list[str]:
    """Choose the x, y and colour of a table's scatter, where neither the user nor a view does.

    They are those on which the explorer opens: the record's, if the table has them, and otherwise the first
    numbers of its summary and then of its columns.
    """
    entries = scalar_entries(table)
    numbers = [name for name, column in entries.items() if column.dtype != "str"]
    first_numbers = [name for name in table.summary if name in numbers]
    while len(first_numbers) < len(_SCATTER_OPTIONS):
        first_numbers += numbers
    fallback = first_numbers[: len(_SCATTER_OPTIONS)]

    for view in _opening_views(table):
        wanted = (view.x, view.y, view.color)
        columns = [name or default for name, default in zip(wanted, fallback, strict=True)]
        if any(wanted) and all(name in entries for name in columns):
            return columns
    return fallback


def _opening_views(table: Table) -> list[View]:
    """List the scatters that may suit a table. One with no record borrows that of any whose columns it has."""
    record = find_record(table)
    if record is None:
        return [other.explorer_view for other in all_records() if other.explorer_view]
    if record.explorer_view:
        return [record.explorer_view]
    return list(record.views.values())
