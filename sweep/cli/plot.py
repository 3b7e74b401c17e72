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
            help=f"{', '.join(_KINDS)}. By default tori, or families if there are none.",
        ),
    ] = None,
    color: Annotated[
        str | None,
        typer.Option("--color", "--colour", metavar="COLUMN", help="What colours the tori or orbits."),
    ] = None,
    x: Annotated[str | None, typer.Option("--x", metavar="COLUMN", help="The horizontal axis.")] = None,
    y: Annotated[str | None, typer.Option("--y", metavar="COLUMN", help="The vertical axis.")] = None,
    where: Annotated[str | None, typer.Option(metavar="EXPR", help="Draw only these rows.")] = None,
    torus: Annotated[int | None, typer.Option(metavar="ROW", help="Draw this one torus in 3-D.")] = None,
) -> None:
    """Draw the tori, the families of orbits, their stability or their tree, and print the file's path."""
    from torusweep.plots.figures import figure_format, file_stem, save_figure
    from torusweep.surveys.atlas import open_catalog

    opened = open_catalog(catalog)
    options = {
        name: value for name, value in {"x": x, "y": y, "color": color, "where": where}.items() if value
    }
    if torus is not None and (options or kind):
        raise InputError("--torus draws one torus; it does not go with --kind, --color, --x, --y or --where")
    if kind is None:
        filled = {table for table in opened.tables if opened.count(table)}
        kind = "tori" if "tori" in filled or "orbits" not in filled else "periods" if x or y else "families"
    require_choice("kind", kind, _KINDS)

    if torus is not None:
        subject = ["torus", str(torus)]
    elif kind == "tori":
        subject = [x or "omega0", y or "omega1"] * bool(x or y) + [color or "jacobi"]
    else:
        subject = [kind, *filter(None, (x, y, color))]
    output = output or Path(file_stem(opened.name.removesuffix(".zarr"), *subject) + ".png")
    figure_format(output)

    if torus is None:
        module, function = _KINDS[kind]
        draw = getattr(import_module(f"torusweep.plots.{module}"), function)
        if unused := [name for name in options if name not in signature(draw).parameters]:
            raise InputError(f"--kind {kind} does not go with --{unused[0]}")
        figure = draw(opened, **options)
    else:
        from torusweep.plots.torus import plot_torus

        figure = plot_torus(opened.torus(torus), name=f"Torus {torus}")
    print(save_figure(figure, output))
