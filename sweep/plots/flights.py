"""Trajectories in space beside the smaller body: the tubes of manifolds, and single connections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from torusweep.atlas.atlas import Atlas
from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.plots.figures import INK, literal, new_figure, shortened, style_axes
from torusweep.plots.maps import selected_rows
from torusweep.plots.panels import add_legend
from torusweep.plots.space import add_body, add_silhouette, frame_space, reach_of, shape_of

_COLORS = {"unstable": "#d55e00", "stable": "#0072b2"}
_MAX_ARCS, _MAX_SOURCES = 400, 12


@dataclass(frozen=True)
class Lines:
    """`states` have the shape (lines, samples, 6)."""

    label: str
    states: np.ndarray
    color: str
    width: float
    alpha: float = 1.0


def plot_tubes(catalog: Atlas, where: str | None = None) -> Figure:
    """A sample of the arcs, integrated again."""
    matched = selected_rows(catalog, "arcs", where)
    rows = np.sort(np.random.default_rng(0).permutation(matched)[:_MAX_ARCS])
    arcs = catalog.read(
        "arcs", rows, ["start", "time", "manifold", "model_id", "orbit_id", "torus_id", "forcing_phases"]
    )
    if len(set(arcs["model_id"])) > 1:
        raise InputError('these arcs belong to several models; choose one, as in --where "model_id == 0"')
    model = catalog.model(int(arcs["model_id"][0]))
    forced = np.isfinite(arcs["forcing_phases"][:, 0])
    if forced.any() != forced.all():
        raise InputError("some of these arcs are forced and some are not; choose one stage with --where")
    when: dict[str, Any] = {"phases": arcs["forcing_phases"][:, : len(model.forcing)]} if forced.any() else {}
    flow, fractions = (model if when else model.unforced).flow, np.linspace(0, 1, 500)
    paths = flow.propagate(
        model.from_six_state(arcs["start"]), arcs["time"], fractions=fractions, **when
    ).sampled_states
    groups = [
        Lines(kind, paths[arcs["manifold"] == kind], color, 0.5, 0.45) for kind, color in _COLORS.items()
    ]
    sources = sorted(set(zip(arcs["orbit_id"].tolist(), arcs["torus_id"].tolist(), strict=True)))
    groups += [_source(catalog, *ids, "source", INK) for ids in sources[:_MAX_SOURCES]]
    title = f"{len(rows):,} of {len(matched):,} arcs in {catalog.name}" + (f" with {where}" if where else "")
    return plot_lines(model, groups, title)


def connection_lines(catalog: Atlas, row: int, table: str) -> list[Lines]:
    """Both ends, and the flight on each side of the section."""
    values = catalog.row(table, row)
    times, states = catalog.connection(row, table).trajectory(4000)
    groups = [
        _source(catalog, values[f"{end}_orbit_id"], values[f"{end}_torus_id"], end, color)
        for end, color in (("departure", "#e69f00"), ("arrival", "#009e73"))
        # The members of a family lie between orbits that are not stored.
        if max(values[f"{end}_orbit_id"], values[f"{end}_torus_id"]) >= 0
    ]
    return [
        *groups,
        Lines("to the section", states[None, times <= 0], _COLORS["unstable"], 1.3),
        Lines("from the section", states[None, times >= 0], _COLORS["stable"], 1.3),
    ]


def plot_connection(catalog: Atlas, row: int, table: str = "connections") -> Figure:
    connection, groups = catalog.connection(row, table), connection_lines(catalog, row, table)
    name = f"Near miss {row}: {connection.dv_mps:.3g} m/s," if connection.near_miss else f"Connection {row}:"
    days = connection.flight_days
    flight = f"{days:.1f} days" if math.isfinite(days) else f"time {connection.flight_time:.3g}"
    return plot_lines(connection.model, groups, f"{name} {flight}, Jacobi constant {connection.jacobi:.6f}")


def _source(catalog: Atlas, orbit: int, torus: int, label: str, color: str) -> Lines:
    if torus >= 0:
        return Lines(label, catalog.torus(torus).surface(200, 40).swapaxes(0, 1), color, 0.4, 0.5)
    return Lines(label, catalog.orbit(orbit).states(np.linspace(0, 1, 400))[None], color, 1.2)


@rc_context({"grid.color": "#dfe5eb", "grid.linewidth": 0.6})
def plot_lines(model: Model, groups: Sequence[Lines], title: str) -> Figure:
    """A view in 3-D and two projections, with equal scales."""
    body, in_km = model.secondary, math.isfinite(model.length_km)
    scale, unit = (model.length_km, "km") if in_km else (1.0, "nondimensional")
    groups = [group for group in groups if len(group.states)]
    places = [(model.to_six_state(group.states)[..., :3] - body.xyz) * scale for group in groups]
    shape = shape_of(model, body, scale)
    points = np.vstack(
        [reach_of(0.0, shape), -reach_of(0.0, shape), *(each.reshape(-1, 3) for each in places)]
    )
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    size, middle = (high - low).max(), (low + high) / 2
    half = np.maximum(0.53 * (high - low), 0.15 * size)
    radius = max(np.nan_to_num(body.radius_km) if in_km else 0.0, size / 250)

    figure = new_figure(12, 6.8)
    cells = figure.add_gridspec(2, 2, width_ratios=(1.6, 1))
    space = figure.add_subplot(cells[:, 0], projection="3d", computed_zorder=False)
    views = [(figure.add_subplot(cells[row, 1]), [0, row + 1]) for row in range(2)]
    for group, lines in zip(groups, places, strict=True):
        style = {"colors": group.color, "linewidths": group.width, "alpha": group.alpha}
        space.add_collection(Line3DCollection(lines, **style), autolim=False)
        for axes, plane in views:
            axes.add_collection(LineCollection(list(lines[..., plane]), **style))  # type: ignore[arg-type]
    add_body(space, (0, 0, 0), radius, shape)
    frame_space(space, middle - half, middle + half, unit)
    for axes, plane in views:
        add_silhouette(axes, plane, (0, 0, 0), radius, shape)
        axes.set_aspect("equal", adjustable="datalim")
        axes.autoscale_view()
        axes.locator_params(nbins=5)
        axes.set(xlabel=f"x ({unit})", ylabel=f"{'xyz'[plane[1]]} ({unit})")
        style_axes(axes)
    figure.suptitle(literal(shortened(title)), x=0.02, ha="left", color=INK, fontsize=12)
    add_legend(figure, [Line2D([], [], color=group.color, label=group.label) for group in groups])
    return figure
