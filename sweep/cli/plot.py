"""`torusweep plot`: a figure of a catalog, saved to a file."""

from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Annotated

import typer

from torusweep.errors import InputError, require_choice

#: The module in `torusweep.plots` that draws each kind, and its function.
_KINDS = {
    "tori": ("surface", "plot_surface"),
    "families": ("families", "plot_families"),
    "periods": ("diagrams", "plot_periods"),
    "stability": ("diagrams", "plot_stability"),
    "broucke": ("diagrams", "plot_broucke"),
    "tree": ("tree", "plot_tree"),
    "tubes": ("flights", "plot_tubes"),
    "section": ("maps", "plot_section"),
    "impacts": ("maps", "plot_impacts"),
    "connections": ("maps", "plot_connections"),
    "maps": ("maps", "plot_torus_maps"),
    "formations": ("maps", "plot_formations"),
    "transfers": ("maps", "plot_transfers"),
    "arrivals": ("maps", "plot_arrivals"),
    "phases": ("maps", "plot_phases"),
    "fronts": ("maps", "plot_fronts"),
}
#: The kind that shows each table, in order of preference.
_DEFAULTS = {
    "fronts": "fronts",
    "transfers": "transfers",
    "maps": "maps",
    "formations": "formations",
    "tori": "tori",
    "connections": "connections",
    "arcs": "tubes",
    "orbits": "families",
}


def plot(
    catalog: Annotated[str, typer.Argument(metavar="CATALOG", help="The catalog's folder or URL.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="A .png, .pdf or .svg file.")
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            "--kind",
            metavar="KIND",
            help=f"{', '.join(_KINDS)}. By default, one that suits the catalog.",
        ),
    ] = None,
    color: Annotated[
        str | None,
        typer.Option("--color", "--colour", metavar="COLUMN", help="What colours the rows."),
    ] = None,
    x: Annotated[str | None, typer.Option("--x", metavar="COLUMN", help="The horizontal axis.")] = None,
    y: Annotated[str | None, typer.Option("--y", metavar="COLUMN", help="The vertical axis.")] = None,
    where: Annotated[str | None, typer.Option(metavar="EXPR", help="Draw only these rows.")] = None,
    torus: Annotated[int | None, typer.Option(metavar="ROW", help="Draw this one torus in 3-D.")] = None,
    connection: Annotated[int | None, typer.Option(metavar="ROW", help="Draw this one connection.")] = None,
    near_miss: Annotated[int | None, typer.Option(metavar="ROW", help="Draw this one near miss.")] = None,
) -> None:
    """Draw a table of a catalog, or one of its rows, and print the file's path."""
    from torusweep.atlas.atlas import open_catalog
    from torusweep.plots.figures import figure_format, file_stem, save_figure

    opened = open_catalog(catalog)
    options = {
        name: value for name, value in {"x": x, "y": y, "color": color, "where": where}.items() if value
    }
    singles = {"torus": torus, "connection": connection, "near-miss": near_miss}
    single = [(name, row) for name, row in singles.items() if row is not None]
    if single and (options or kind or single[1:]):
        name = single[0][0]
        raise InputError(
            f"--{name} draws one {name}; it does not go with --kind, --color, --x, --y or --where"
        )
    if kind is None:
        filled = [table for table in _DEFAULTS if table in opened.tables and opened.count(table)]
        kind = _DEFAULTS[filled[0]] if filled else "tori"
        kind = "periods" if kind == "families" and (x or y) else kind
    require_choice("kind", kind, _KINDS)

    if single:
        subject = list(map(str, single[0]))
    elif kind == "tori":
        subject = [x or "omega0", y or "omega1"] * bool(x or y) + [color or "jacobi"]
    else:
        subject = [kind, *filter(None, (x, y, color))]
    output = output or Path(file_stem(opened.name.removesuffix(".zarr"), *subject) + ".png")
    figure_format(output)

    if torus is not None:
        from torusweep.plots.torus import plot_torus

        figure = plot_torus(opened.torus(torus), name=f"Torus {torus}")
    elif single:
        from torusweep.plots.flights import plot_connection

        figure = plot_connection(opened, single[0][1], "connections" if near_miss is None else "near_misses")
    else:
        module, function = _KINDS[kind]
        draw = getattr(import_module(f"torusweep.plots.{module}"), function)
        if unused := [name for name in options if name not in signature(draw).parameters]:
            raise InputError(f"--kind {kind} does not go with --{unused[0]}")
        figure = draw(opened, **options)
    print(save_figure(figure, output))
