"""`torusweep plot`: a figure of a catalog, saved to a file."""

from pathlib import Path
from typing import Annotated

import typer

from torusweep.errors import InputError


def plot(
    catalog: Annotated[str, typer.Argument(metavar="CATALOG", help="The catalog's folder or URL.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="A .png, .pdf or .svg file.")
    ] = None,
    color: Annotated[
        str, typer.Option("--color", "--colour", metavar="COLUMN", help="What colours the points.")
    ] = "jacobi",
    x: Annotated[str, typer.Option("--x", metavar="COLUMN", help="The horizontal axis.")] = "omega0",
    y: Annotated[str, typer.Option("--y", metavar="COLUMN", help="The vertical axis.")] = "omega1",
    where: Annotated[str | None, typer.Option(metavar="EXPR", help="Draw only these tori.")] = None,
    torus: Annotated[int | None, typer.Option(metavar="ROW", help="Draw this one torus in 3-D.")] = None,
) -> None:
    """Draw the tori in frequency space, or one torus in 3-D, and print the file's path."""
    from torusweep.catalogs.reader import Catalog
    from torusweep.plots.figures import figure_format, file_stem, save_figure

    opened = Catalog(catalog)
    other_axes = (x, y) != ("omega0", "omega1")
    if torus is not None and (where or other_axes or color != "jacobi"):
        raise InputError("--torus draws one torus; it does not go with --color, --x, --y or --where")
    subject = ["torus", str(torus)] if torus is not None else [x, y] * other_axes + [color]
    output = output or Path(file_stem(opened.name.removesuffix(".zarr"), *subject) + ".png")
    figure_format(output)

    if torus is None:
        from torusweep.plots.surface import plot_surface

        figure = plot_surface(opened, color=color, x=x, y=y, where=where)
    else:
        from torusweep.plots.torus import plot_torus
        from torusweep.surveys.atlas import open_catalog

        figure = plot_torus(open_catalog(catalog).torus(torus), name=f"Torus {torus}")
    print(save_figure(figure, output))
