"""The layout of a figure of several families."""

import math
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from torusweep.errors import InputError
from torusweep.plots.figures import INK, literal, shortened

#: More families than this get a panel each.
MAX_TOGETHER = 4
_MAX_PANELS = 64


def grid_shape(count: int, remedy: str) -> tuple[int, int]:
    if count > _MAX_PANELS:
        raise InputError(
            f"{count:,} families are too many for a panel each (at most {_MAX_PANELS}); use {remedy}"
        )
    columns = math.ceil(math.sqrt(count))
    return math.ceil(count / columns), columns


def add_heading(figure: Figure, count: int, catalog: str, where: str | None) -> None:
    text = f"{count:,} {'family' if count == 1 else 'families'} in {catalog}" + (
        f" with {where}" if where else ""
    )
    figure.suptitle(literal(shortened(text)), x=0.012, ha="left", color=INK, fontsize=12)


def add_legend(figure: Figure, entries: Sequence[Artist]) -> None:
    """Below the figure, with each label once."""
    if unique := list({entry.get_label(): entry for entry in entries}.values()):
        columns = min(len(unique), int(figure.get_figwidth() / 1.8))
        legend = figure.legend(
            handles=unique, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
        )
        for line in legend.get_lines():
            line.set_markersize(max(line.get_markersize(), 6))
