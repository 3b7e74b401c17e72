"""`torusweep import` and `torusweep export`: files in and out."""

import sys
from typing import Annotated

import typer

from torusweep.cli.options import (
    CatalogArgument,
    LimitOption,
    OutputOption,
    SortOption,
    TableArgument,
    WhereOption,
    WorkersOption,
)
from torusweep.cli.run import print_report
from torusweep.wording import counted, printable


def _word(metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text)


def import_file(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="JPL's CSV or JSON, or a table of states and periods.")
    ],
    output: OutputOption,
    mu: Annotated[float | None, _word("RATIO", "The mass ratio, where the file states none.")] = None,
    system: Annotated[str | None, _word("NAME", "A system, such as earth-moon, in place of --mu.")] = None,
    columns: Annotated[str, _word("A,B", "Names for the columns from the left; _ skips one.")] = "",
    family: Annotated[str | None, _word("NAME", "What to call the family.")] = None,
    point: Annotated[int | None, _word("N", "Its libration point.")] = None,
    branch: Annotated[str | None, _word("NAME", "Its branch.")] = None,
    order: Annotated[str | None, _word("family|file", "Along the family, or as in the file.")] = None,
    tolerance: Annotated[float | None, _word("ERROR", "The largest closure after correction; 1e-8.")] = None,
    max_shift: Annotated[float | None, _word("PART", "The largest relative correction; 0.01.")] = None,
    length_km: Annotated[float | None, _word("KM", "The unit of length.")] = None,
    time_s: Annotated[float | None, _word("SECONDS", "The unit of time.")] = None,
    workers: WorkersOption = None,
) -> None:
    """Correct the periodic orbits of a file, and write them as a catalog."""
    from torusweep.catalogs.reader import Catalog
    from torusweep.surveys.importing import import_orbits

    report = import_orbits(
        file,
        output,
        mu=mu,
        system=system,
        length_km=length_km,
        time_s=time_s,
        columns=columns,
        workers=workers,
        family=family,
        point=point,
        branch=branch,
        order=order,
        tolerance=tolerance,
        max_shift=max_shift,
    )
    print_report(report)
    whole = report.ok and not Catalog(report.path).select("imports", "orbit_id < 0", limit=0).matched
    raise typer.Exit(0 if whole else 1)


def export(
    catalog: CatalogArgument,
    table: TableArgument,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="The file to write, or - to print.")
    ],
    output_format: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="NAME",
            help="csv, json, parquet, jpl-csv, jpl-json or oem; else FILE's ending.",
        ),
    ] = None,
    where: WhereOption = None,
    columns: Annotated[str | None, _word("A,B", "The columns to write; by default all.")] = None,
    sort: SortOption = None,
    limit: LimitOption = None,
    samples: Annotated[int | None, _word("N", "Write trajectories, with N steps a period.")] = None,
    frame: Annotated[str | None, _word("rotating|inertial", "Their axes; rotating by default.")] = None,
    origin: Annotated[str | None, _word("NAME", "barycentre, the default, primary or secondary.")] = None,
    units: Annotated[
        str | None, _word("km|nondimensional", "km, the default, goes with km/s and days.")
    ] = None,
    revolutions: Annotated[float | None, _word("N", "The periods that each covers; 1 by default.")] = None,
    arcs: Annotated[int | None, _word("N", "Trajectories on each torus; 1 by default.")] = None,
) -> None:
    """Write rows of a table, or their trajectories, to a file."""
    from torusweep.atlas import exporting

    count = exporting.export(
        catalog,
        table,
        output,
        format=output_format,
        where=where,
        columns=columns,
        sort=sort,
        limit=limit,
        samples=samples,
        frame=frame,
        origin=origin,
        units=units,
        revolutions=revolutions,
        arcs=arcs,
    )
    what = f"{'the trajectories of ' if samples else ''}{counted(count, 'row')} of {table}"
    printed = output == exporting.STANDARD_OUTPUT
    print(
        printable(f"Wrote {what}{'' if printed else f' to {output}'}."), file=sys.stderr if printed else None
    )
