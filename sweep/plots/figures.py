"""What all figures share. None of them uses pyplot, so none needs a display."""

import io
import re
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torusweep.catalogs.files.formats import printable
from torusweep.catalogs.schema import Column
from torusweep.errors import InputError, require_choice

INK, MUTED, FAINT = "#1f2933", "#66727f", "#c9d1d9"

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff", "webp")


def new_figure(width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), dpi=110, layout="constrained", facecolor="white")
    figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.1)
    return figure


def style_axes(axes: Axes) -> None:
    axes.tick_params(colors=MUTED, labelcolor=INK, labelsize=9, length=3)
    axes.spines[:].set_color(FAINT)


def literal(text: str) -> str:
    """`text` such that matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")


def shortened(title: str) -> str:
    return title if len(title) <= 90 else title[:89] + "…"


def axis_label(column: Column) -> str:
    label = re.sub(r"ω(\d)", r"$\\omega_\1$", literal(column.long_name))
    return label if column.units in ("1", "") else f"{label} ({literal(column.units)})"


def file_stem(*words: str) -> str:
    return "-".join(re.sub(r"\W+", "-", word).strip("-") for word in words)


def figure_format(path: Path) -> str:
    """The format that a file's name asks for. Raises an `InputError` if the figure cannot go there."""
    if path.is_dir() or not path.suffix:
        raise InputError(f"{path} does not name a figure; end it in .png, .pdf or .svg")
    require_choice("figure format", path.suffix[1:].lower(), _FORMATS)
    return path.suffix[1:].lower()


def save_figure(figure: Figure, path: Path) -> Path:
    drawn = io.BytesIO()  # so that a failure to draw leaves an older file alone
    figure.savefig(drawn, format=figure_format(path), dpi=170)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(drawn.getvalue())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path
