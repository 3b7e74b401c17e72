"""What all figures share: their text, their layout in panels, and their files."""

import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torusweep.errors import InputError, require_choice
from torusweep.plots.styles import FAINT, INK, MUTED
from torusweep.wording import printable

#: More families or models than this are hard to tell apart, in one frame or side by side.
MAX_TOGETHER = 4

# A grid of 8 by 8 is the largest that can be read as one figure.
_MAX_PANELS = 64
# In characters. A longer heading would run off the narrowest figure.
_MAX_HEADING_LENGTH = 90
# In inches, the margin round each panel, and the width allowed for an entry of a legend.
_PADDING = 0.1
_LEGEND_ENTRY_WIDTH = 1.8
# In points. A legend's markers stay visible, however small those of the plot are.
_MIN_LEGEND_MARKER_SIZE = 6
# As a fraction of the figure's width.
_HEADING_INDENT = 0.02
_SCREEN_DPI = 110
_FILE_DPI = 170
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff", "webp")


def new_figure(width: float, height: float) -> Figure:
    """Make an empty figure of this size, in inches."""
    figure = Figure(figsize=(width, height), dpi=_SCREEN_DPI, layout="constrained", facecolor="white")
    figure.set_layout_engine("constrained", w_pad=_PADDING, h_pad=_PADDING)
    return figure


def grid_shape(count: int, remedy: str = "--where") -> tuple[int, int]:
    """Give the rows and columns of a grid of panels. If there are too many, the error suggests `remedy`."""
    if count > _MAX_PANELS:
        raise InputError(
            f"{count:,} families are too many for a panel each (at most {_MAX_PANELS}); use {remedy}"
        )
    columns = math.ceil(math.sqrt(count))
    return math.ceil(count / columns), columns


def style_axes(axes: Axes) -> None:
    """Give a panel's frame and ticks the common colours."""
    axes.tick_params(colors=MUTED, labelcolor=INK, labelsize=9, length=3)
    axes.spines[:].set_color(FAINT)


def literal(text: str) -> str:
    """Escape text so that matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")


def typeset(text: str) -> str:
    """Escape text as `literal` does, but set a frequency such as ω0 or omega0 with its subscript."""
    return re.sub(r"(?:ω|\bomega)(\d)", r"$\\omega_\1$", literal(text))


def heading(subject: str, catalog: str, where: str | None) -> str:
    """Word a heading such as "12 tori in out.zarr with jacobi > 3", cut to fit and escaped."""
    text = f"{subject} in {catalog}"
    if where:
        text += f" with {where}"
    return fitted(text)


def fitted(text: str) -> str:
    """Cut text to the length of a heading, and escape it."""
    if len(text) > _MAX_HEADING_LENGTH:
        text = text[: _MAX_HEADING_LENGTH - 1] + "…"
    return literal(text)


def add_heading(figure: Figure, text: str) -> None:
    """Put text that is already escaped above a figure."""
    figure.suptitle(text, x=_HEADING_INDENT, ha="left", color=INK, fontsize=12)


def add_caption(figure: Figure, text: str) -> None:
    """Put text that is already escaped below a figure."""
    figure.supxlabel(text, x=_HEADING_INDENT, ha="left", color=MUTED, fontsize=9)


def add_panel_title(axes: Axes, text: str) -> None:
    """Name one of several panels."""
    axes.set_title(literal(text), loc="left", color=INK, fontsize=10)


def add_legend(figure: Figure, entries: Sequence[Artist]) -> None:
    """Put a legend below a figure, with each label once."""
    unique = list({entry.get_label(): entry for entry in entries}.values())
    if not unique:
        return
    columns = min(len(unique), int(figure.get_figwidth() / _LEGEND_ENTRY_WIDTH))
    legend = figure.legend(
        handles=unique, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    for line in legend.get_lines():
        line.set_markersize(max(line.get_markersize(), _MIN_LEGEND_MARKER_SIZE))


def file_stem(*words: str) -> str:
    """Join words into a file's name, with hyphens in place of anything but letters and digits."""
    return "-".join(re.sub(r"\W+", "-", word).strip("-") for word in words)


def figure_format(path: Path) -> str:
    """Give the format that a file's name asks for, or an `InputError` if a figure cannot go there."""
    if path.is_dir() or not path.suffix:
        raise InputError(f"{path} does not name a figure; end it in .png, .pdf or .svg")
    return require_choice("figure format", path.suffix[1:].lower(), _FORMATS)


def save_figure(figure: Figure, path: Path) -> Path:
    """Write a figure in the format that the file's name asks for, and return the path."""
    drawn = io.BytesIO()  # so that a failure to draw leaves an older file alone
    figure.savefig(drawn, format=figure_format(path), dpi=_FILE_DPI)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(drawn.getvalue())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path
