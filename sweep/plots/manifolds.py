"""Figures of invariant manifolds: their tubes, where they strike a body, and their connections."""

import numpy as np
from matplotlib.figure import Figure

from torusweep.atlas.atlas import Atlas, as_atlas
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Rows
from torusweep.catalogs.storage.store import Location
from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.plots.columns import read_column, selected_rows
from torusweep.plots.scene import plot_drawing
from torusweep.plots.styles import FAINT, mark_bifurcations
from torusweep.plots.table import scatter_panels
from torusweep.records.connection import CONNECTIONS
from torusweep.records.manifold import ARCS, IMPACTS
from torusweep.records.motion import source_lines
from torusweep.records.paths import Drawing, Lines, Role

# More arcs than this, or more of their orbits and tori, would hide each other.
_MAX_ARCS = 400
_MAX_SOURCES = 12
# Equal steps along each arc. One of hundreds need not be as smooth as a line that is drawn alone.
_ARC_SAMPLES = 500
_MANIFOLDS: tuple[Role, ...] = ("unstable", "stable")


def plot_tubes(catalog: Catalog | Location, where: str | None = None) -> Figure:
    """Draw a sample of the arcs of manifolds in space, integrated again, with their orbits and tori.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    where : str, optional
        A condition that the arcs must meet.

    Returns
    -------
    matplotlib.figure.Figure
        Up to 400 arcs, to scale beside the smaller body.

    Raises
    ------
    InputError
        If no arc is selected, or they belong to several models, or only some are forced.
    """
    atlas = as_atlas(catalog)
    matched = selected_rows(atlas, ARCS.name, where)
    rows = np.sort(np.random.default_rng(0).permutation(matched)[:_MAX_ARCS])
    columns = ["start", "time", "manifold", "model_id", "orbit_id", "torus_id", "forcing_phases"]
    arcs = atlas.read(ARCS.name, rows, columns)
    if len(set(arcs["model_id"])) > 1:
        raise InputError('these arcs belong to several models; choose one, as in --where "model_id == 0"')
    model = atlas.model(int(arcs["model_id"][0]))
    states = _sampled_arcs(model, arcs)
    lines = [Lines(manifold, states[arcs["manifold"] == manifold], manifold) for manifold in _MANIFOLDS]
    lines += _sources(atlas, arcs)
    title = f"{len(rows):,} of {len(matched):,} arcs in {atlas.name}"
    if where:
        title += f" with {where}"
    return plot_drawing(Drawing(model, title, lines))


def _sampled_arcs(model: Model, arcs: Rows) -> np.ndarray:
    """Integrate stored arcs again, for states of shape (arcs, samples, 6)."""
    is_forced = np.isfinite(arcs["forcing_phases"][:, 0])
    if is_forced.any() != is_forced.all():
        raise InputError("some of these arcs are forced and some are not; choose one stage with --where")
    starts = model.from_six_state(arcs["start"])
    fractions = np.linspace(0, 1, _ARC_SAMPLES)
    if is_forced.any():
        phases = arcs["forcing_phases"][:, : len(model.forcing)]
        propagation = model.flow.propagate(starts, arcs["time"], fractions=fractions, phases=phases)
    else:
        propagation = model.unforced.flow.propagate(starts, arcs["time"], fractions=fractions)
    return model.to_six_state(propagation.sampled_states)


def _sources(atlas: Atlas, arcs: Rows) -> list[Lines]:
    ids = sorted(set(zip(arcs["orbit_id"].tolist(), arcs["torus_id"].tolist(), strict=True)))
    return [source_lines(atlas, orbit, torus, "source", "source") for orbit, torus in ids[:_MAX_SOURCES]]


def plot_impacts(catalog: Catalog | Location, color: str = "angle_deg", where: str | None = None) -> Figure:
    """Draw where the arcs of manifolds strike a body, on a map of its whole surface.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    color : str, default "angle_deg"
        The column or expression that colours the impacts.
    where : str, optional
        A condition that the impacts must meet.

    Returns
    -------
    matplotlib.figure.Figure
        Latitude against longitude, with a panel for each model if there are a few.
    """
    atlas = as_atlas(catalog)
    figure, panels = scatter_panels(atlas, IMPACTS.name, "longitude_deg", "latitude_deg", color, where)
    for axes, _ in panels:
        axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30))
        axes.grid(color=FAINT, linewidth=0.5)
    return figure


def plot_connections(
    catalog: Catalog | Location,
    x: str = "jacobi",
    y: str = "state[1]",
    color: str = "flight_time",
    where: str | None = None,
) -> Figure:
    """Draw a dot for each connection, with the members of each family joined and its folds marked.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    x : str, default "jacobi"
        The column or expression along the horizontal axis.
    y : str, default "state[1]"
        The column or expression along the vertical axis.
    color : str, default "flight_time"
        The column or expression that colours the connections.
    where : str, optional
        A condition that the connections must meet.

    Returns
    -------
    matplotlib.figure.Figure
        The scatter, with a panel for each model if there are a few.
    """
    atlas = as_atlas(catalog)
    figure, panels = scatter_panels(atlas, CONNECTIONS.name, x, y, color, where)
    for axes, rows in panels:
        xs, ys, family_ids, is_fold = (
            read_column(atlas, CONNECTIONS.name, rows, name)
            for name in (x, y, "connection_family_id", "fold")
        )
        breaks = np.flatnonzero((np.diff(rows) > 1) | (np.diff(family_ids) != 0)) + 1
        for run in np.split(np.arange(len(rows)), breaks):
            if family_ids[run[0]] >= 0:
                axes.plot(xs[run], ys[run], color=FAINT, linewidth=1, zorder=1)
        entries = mark_bifurcations(axes, xs, ys, np.where(is_fold, "fold", ""))
        if entries:
            axes.legend(handles=entries, frameon=False)
    return figure
