"""The orbits of families in space, to scale beside the bodies."""

import numpy as np
from matplotlib.figure import Figure

from torusweep.atlas.atlas import Atlas, as_atlas
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.models.model import Model
from torusweep.numerics.floats import TINY
from torusweep.plots.colors import LineColors
from torusweep.plots.columns import color_label, read_column
from torusweep.plots.figures import (
    MAX_TOGETHER,
    add_heading,
    add_legend,
    add_panel_title,
    grid_shape,
    new_figure,
)
from torusweep.plots.members import Members, families_heading, select_families
from torusweep.plots.scene import LARGE_PANEL_TICKS, SCENE_SIZE, XY_PLANE, XZ_PLANE, Curves, Scene
from torusweep.records.orbit import ORBITS

# More orbits than these would merge into a solid shape.
_MAX_ORBITS_IN_A_SCENE = 48
_MAX_ORBITS_IN_A_PANEL = 12
# In points.
_LINE_WIDTH = 0.85
# In inches: the size of a panel, and the room for the heading and the legend.
_PANEL_WIDTH = 3.8
_PANEL_HEIGHT = 2.8
_TEXT_HEIGHT = 0.9

# An orbit's outline begins with this many equal steps.
_FIRST_STEPS = 32
# In radians. A step is halved while the velocity turns by more than this, which would show as a corner.
_MAX_TURN = 0.08
# The velocity reverses at a cusp, where halving would never end.
_MAX_HALVINGS = 14


def plot_families(catalog: Catalog | Location, color: str = "jacobi", where: str | None = None) -> Figure:
    """Draw an even sample of each family's orbits in the rotating frame, nondimensional and to scale.

    Up to four families of one model share a scene. More get a panel each, up to 64, which shows a planar
    family from above and any other from the side.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    color : str, default "jacobi"
        The column or expression that colours the orbits.
    where : str, optional
        A condition that the orbits must meet.

    Returns
    -------
    matplotlib.figure.Figure
        The orbits, with the bodies and libration points near them.

    Raises
    ------
    InputError
        If no orbit is selected, or the families are too many.
    """
    atlas = as_atlas(catalog)
    label = color_label(atlas, ORBITS.name, color)
    families = select_families(atlas, where)
    model_ids = {family.model_id for family in families}
    if len(families) <= MAX_TOGETHER and len(model_ids) == 1:
        figure = _shared_scene(atlas, families, color, label)
    else:
        figure = _panel_each(atlas, families, color, label)
    add_heading(figure, families_heading(len(families), atlas, where))
    return figure


def outline(model: Model, state: np.ndarray, period: float) -> np.ndarray:
    """Give positions over one period. Steps are halved where the path turns, or a close pass would be cut short."""
    flow = model.unforced.flow
    times = np.linspace(0, period, _FIRST_STEPS + 1)
    starts = np.tile(model.from_six_state(state), (len(times), 1))
    states = flow.propagate(starts, times).states
    for _ in range(_MAX_HALVINGS):
        velocities = states[:, model.size // 2 :]
        speeds = np.linalg.norm(velocities, axis=1, keepdims=True)
        directions = velocities / np.maximum(speeds, TINY)
        sharp = np.flatnonzero(np.linalg.norm(np.diff(directions, axis=0), axis=1) > _MAX_TURN)
        if not len(sharp):
            break
        half_steps = np.diff(times)[sharp] / 2
        states = np.insert(states, sharp + 1, flow.propagate(states[sharp], half_steps).states, axis=0)
        times = np.insert(times, sharp + 1, times[sharp] + half_steps)
    return model.to_six_state(states)[:, :3]


def _shared_scene(atlas: Atlas, families: list[Members], color: str, label: str) -> Figure:
    count = _MAX_ORBITS_IN_A_SCENE // len(families)
    rows = np.concatenate([_even_sample(family, count) for family in families])
    coloring = LineColors(read_column(atlas, ORBITS.name, rows, color), label)
    figure = new_figure(*SCENE_SIZE)
    scene = _scene(atlas, families[0].model_id, rows, coloring.colors)
    if scene.is_planar:
        scene.draw_projection(figure.add_subplot(), XY_PLANE, max_ticks=LARGE_PANEL_TICKS)
    else:
        scene.draw_views(figure)
    coloring.add_color_bar(figure.axes)
    add_legend(figure, coloring.legend_entries)
    return figure


def _panel_each(atlas: Atlas, families: list[Members], color: str, label: str) -> Figure:
    panel_rows, panel_columns = grid_shape(len(families))
    figure = new_figure(_PANEL_WIDTH * panel_columns, _PANEL_HEIGHT * panel_rows + _TEXT_HEIGHT)
    samples = [_even_sample(family, _MAX_ORBITS_IN_A_PANEL) for family in families]
    values = [read_column(atlas, ORBITS.name, rows, color) for rows in samples]
    shared_coloring = LineColors(np.concatenate(values), label)
    shared_colors = np.split(shared_coloring.colors, np.cumsum([len(rows) for rows in samples])[:-1])

    entries = []
    for index, family in enumerate(families):
        if values[index].dtype.kind == "f":  # on one scale for all, most families would be of one colour
            coloring = LineColors(values[index], label)
            colors = coloring.colors
        else:
            coloring = shared_coloring
            colors = shared_colors[index]
        scene = _scene(atlas, family.model_id, samples[index], colors)
        axes = figure.add_subplot(panel_rows, panel_columns, index + 1)
        # From the side, north and south differ.
        scene.draw_projection(axes, XY_PLANE if scene.is_planar else XZ_PLANE)
        add_panel_title(axes, family.name)
        coloring.add_color_bar([axes])
        entries += coloring.legend_entries
    add_legend(figure, entries)
    return figure


def _even_sample(family: Members, count: int) -> np.ndarray:
    indices = np.linspace(0, len(family.rows) - 1, count).round().astype(int)
    return family.rows[np.unique(indices)]


def _scene(atlas: Atlas, model_id: int, rows: np.ndarray, colors: np.ndarray) -> Scene:
    model = atlas.model(model_id)
    orbits = atlas.read(ORBITS.name, rows, ["state", "period"])
    outlines = [
        outline(model, state, period) for state, period in zip(orbits["state"], orbits["period"], strict=True)
    ]
    return Scene(model, [Curves(outlines, colors, _LINE_WIDTH)], about_secondary=False)
