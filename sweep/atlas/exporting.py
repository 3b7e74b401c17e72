"""Rows of a catalog, or their trajectories, written to a file."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, Never, get_args

import numpy as np

from torusweep.atlas import jpl_export
from torusweep.atlas.atlas import Atlas, as_atlas
from torusweep.atlas.output_file import STANDARD_OUTPUT, output_file
from torusweep.atlas.trajectories import CHOICES, Axes, Frame, Origin, TrajectoryExport, Units
from torusweep.catalogs.files import formats
from torusweep.catalogs.query.selection import Names, split_names
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Rows
from torusweep.catalogs.storage.store import Location
from torusweep.errors import InputError, require_choice, spelled
from torusweep.records import all_records, find_record, refuse_unregistered
from torusweep.records.paths import Sampling

Format = Literal["csv", "json", "parquet", "jpl-csv", "jpl-json", "oem"]
FORMATS: tuple[Format, ...] = get_args(Format)

_OTHER_SPELLINGS = {"barycenter": "barycentre", "nd": "nondimensional"}


def export(
    catalog: Catalog | Location,
    table: str,
    file: str | os.PathLike[str],
    *,
    format: Format | Literal["jpl"] | None = None,
    where: str | None = None,
    columns: Names | None = None,
    sort: Names | None = None,
    limit: int | None = None,
    samples: int | None = None,
    revolutions: float | None = None,
    arcs: int | None = None,
    frame: Frame | None = None,
    origin: Origin | Literal["barycenter"] | None = None,
    units: Units | Literal["nd"] | None = None,
    **unknown: Never,
) -> int:
    """Write rows of a catalog, or the states along their trajectories, to a file.

    An earlier file is replaced only once the new one is whole.

    Parameters
    ----------
    catalog : Atlas, str or path-like
        A catalog, or its folder, URL or bundled name.
    table : str
        The name of the table.
    file : str or path-like
        Where to write. "-" is standard output.
    format : {"csv", "json", "parquet", "jpl-csv", "jpl-json", "jpl", "oem"}, optional
        By default, the one that the file's ending names.
    where : str, optional
        A condition that the rows must meet.
    columns : str or sequence of str, optional
        The columns to write. By default, all; or none beside the states of trajectories.
    sort : str or sequence of str, optional
        The columns to sort by, with "-" in front for falling order.
    limit : int, optional
        The most rows to write.
    samples : int, optional
        Write each row's trajectory, at this many equal steps in a period or in the flight.
    revolutions : float, optional
        With `samples`, the number of periods. By default 1.
    arcs : int, optional
        With `samples`, the number of trajectories on each torus. By default 1.
    frame : {"rotating", "inertial"}, optional
        With `samples`, the axes of the states. By default the rotating ones.
    origin : {"barycentre", "primary", "secondary"}, optional
        With `samples`, the origin of the states. By default the barycentre.
    units : {"km", "nondimensional"}, optional
        With `samples`, the units. The default, "km", gives km, km/s and days.
    **unknown
        Any other keyword is an `InputError`, which suggests the right spelling.

    Returns
    -------
    int
        The number of the catalog's rows that were written.

    Examples
    --------
    >>> import torusweep as ts
    >>> ts.export("earth-moon-periodic", "orbits", "-", where="orbit < 2", columns="orbit,point")
    orbit,point
    0,1
    1,1
    2
    """
    atlas = as_atlas(catalog)
    schema = atlas.table(table)
    chosen_format = _format_of(file, format)
    for name in unknown:
        require_choice("argument", name, export.__kwdefaults__ or ())
    trajectories = _trajectory_export(
        samples, revolutions=revolutions, arcs=arcs, frame=frame, origin=origin, units=units
    )
    names = split_names(columns or ())
    if chosen_format.startswith("jpl") and (names or trajectories):
        raise InputError("JPL's layouts have fixed columns, and no trajectories")
    if names == ["all"] or not (names or trajectories):
        names = [schema.dimension, *(column.name for column in schema.stored_columns)]
    column_units = {name: atlas.describe(table, name).units for name in names}
    rows = atlas.select(table, where, sort, limit).rows

    if chosen_format == "oem":
        _write_oem(atlas, table, rows, file, is_whole=not (columns or trajectories))
    elif chosen_format == "jpl-csv":
        jpl_export.write_jpl_csv(atlas, table, rows, file)
    elif chosen_format == "jpl-json":
        jpl_export.write_jpl_json(atlas, table, rows, file)
    elif trajectories:
        trajectories.check(atlas, table, rows)
        batches = trajectories.batches(atlas, table, rows, names)
        _write_batches(batches, column_units | trajectories.axes.column_units, chosen_format, file, atlas)
    else:
        _write_batches(
            atlas.batches(table, rows, list(column_units)), column_units, chosen_format, file, atlas
        )
    return len(rows)


def _format_of(file: str | os.PathLike[str], given: str | None) -> str:
    ending = "csv" if file == STANDARD_OUTPUT else Path(file).suffix[1:].lower()
    if given is None and ending not in FORMATS:
        raise InputError(f"the name {file} tells no format; give --format, one of {', '.join(FORMATS)}")
    word = spelled(given or ending, [*FORMATS, "jpl"])
    if word == "jpl":
        return "jpl-json" if ending == "json" else "jpl-csv"
    return require_choice("format", word, FORMATS)


def _trajectory_export(samples: int | None, **options: Any) -> TrajectoryExport | None:
    sampling = {}
    axes: dict[str, Any] = {}
    for name, value in options.items():
        if value is None:
            continue
        if samples is None:
            raise InputError(f"{name} is for trajectories, which need --samples")
        if name in CHOICES:
            word = spelled(value, [*CHOICES[name], *_OTHER_SPELLINGS])
            axes[name] = _OTHER_SPELLINGS.get(word, word)
        else:
            sampling[name] = value
    if samples is None:
        return None
    return TrajectoryExport(Sampling(samples, **sampling), Axes(**axes))


def _write_batches(
    batches: Iterable[Rows], units: dict[str, str], form: str, file: str | os.PathLike[str], atlas: Atlas
) -> None:
    with output_file(file, atlas, binary=form == "parquet") as out:
        if form == "parquet":
            formats.write_parquet(batches, out, units)
        elif form == "csv":
            formats.write_csv(batches, out)
        else:
            formats.write_json(batches, out)


def _write_oem(
    atlas: Atlas, table: str, rows: np.ndarray, file: str | os.PathLike[str], *, is_whole: bool
) -> None:
    refuse_unregistered(atlas.table(table))
    record = find_record(atlas.table(table))
    if record is None or not record.has_oem or len(rows) != 1 or not is_whole:
        dated = " or ".join(each.table.name for each in all_records() if each.has_oem)
        raise InputError(
            f"an OEM holds one whole row of the table {dated}, and this chooses {len(rows)} of {table}; use --where"
        )
    name = f"{atlas.name.removesuffix('.zarr')}-{rows[0]}"
    text = record.oem_text(atlas.result(table, rows[0]), name)
    with output_file(file, atlas) as out:
        out.write(text)
