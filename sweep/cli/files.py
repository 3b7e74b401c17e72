"""`torusweep import` and `torusweep export`: files in and out."""

import sys
from typing import Annotated, Any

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


def _option(metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text)


def import_file(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="JPL's CSV or JSON, or a table of states and periods.")
    ],
    output: OutputOption,
    mu: Annotated[float | None, _option("RATIO", "The mass ratio, where the file states none.")] = None,
    system: Annotated[str | None, _option("NAME", "A system, such as earth-moon, in place of --mu.")] = None,
    columns: Annotated[str, _option("A,B", "Names for the columns from the left; _ skips one.")] = "",
    family: Annotated[str | None, _option("NAME", "What to call the family.")] = None,
    point: Annotated[int | None, _option("N", "Its libration point.")] = None,
    branch: Annotated[str | None, _option("NAME", "Its branch.")] = None,
    order: Annotated[str | None, _option("family|file", "Along the family, or as in the file.")] = None,
    tolerance: Annotated[
        float | None, _option("ERROR", "The largest closure after correction; 1e-8.")
    ] = None,
    max_shift: Annotated[float | None, _option("PART", "The largest relative correction; 0.01.")] = None,
    length_km: Annotated[float | None, _option("KM", "The unit of length.")] = None,
    time_s: Annotated[float | None, _option("SECONDS", "The unit of time.")] = None,
    workers: WorkersOption = None,
) -> None:
    """Correct the periodic orbits of a file, and write them as a catalog."""
    from torusweep.surveys.importing import import_orbits, rows_left_out

    # import_orbits checks this word, and suggests a spelling.
    choices: dict[str, Any] = {"order": order}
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
        tolerance=tolerance,
        max_shift=max_shift,
        **choices,
    )
    print_report(report)
    if not report.ok:
        raise typer.Exit(1)
    raise typer.Exit(1 if rows_left_out(report) else 0)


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
    columns: Annotated[str | None, _option("A,B", "The columns to write; by default all.")] = None,
    sort: SortOption = None,
    limit: LimitOption = None,
    samples: Annotated[int | None, _option("N", "Write trajectories, with N steps a period.")] = None,
    frame: Annotated[str | None, _option("rotating|inertial", "Their axes; rotating by default.")] = None,
    origin: Annotated[str | None, _option("NAME", "barycentre, the default, primary or secondary.")] = None,
    units: Annotated[
        str | None, _option("km|nondimensional", "km, the default, goes with km/s and days.")
    ] = None,
    revolutions: Annotated[float | None, _option("N", "The periods that each covers; 1 by default.")] = None,
    arcs: Annotated[int | None, _option("N", "Trajectories on each torus; 1 by default.")] = None,
) -> None:
    """Write rows of a table, or their trajectories, to a file."""
    from torusweep.atlas import exporting

    # export checks these words, and suggests spellings.
    choices: dict[str, Any] = {"format": output_format, "frame": frame, "origin": origin, "units": units}
    count = exporting.export(
        catalog,
        table,
        output,
        where=where,
        columns=columns,
        sort=sort,
        limit=limit,
        samples=samples,
        revolutions=revolutions,
        arcs=arcs,
        **choices,
    )
    what = f"{counted(count, 'row')} of {table}"
    if samples:
        what = f"the trajectories of {what}"
    if output == exporting.STANDARD_OUTPUT:
        print(printable(f"Wrote {what}."), file=sys.stderr)
    else:
        print(printable(f"Wrote {what} to {output}."))
