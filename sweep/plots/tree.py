"""The bifurcation tree: which family grows from which."""

from collections import defaultdict

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.errors import InputError
from torusweep.plots.figures import INK, MUTED, literal, new_figure
from torusweep.plots.marks import mark_bifurcations
from torusweep.plots.members import family_label, model_label, read_column
from torusweep.plots.panels import add_heading, add_legend

_MAX_FAMILIES = 200
_LINE = "#0072b2"


def plot_tree(catalog: Catalog | Location, where: str | None = None) -> Figure:
    """A line for each family, with its bifurcations in order, each over its period.

    `where` selects rows of `families`, and their ancestors are drawn too.
    """
    opened = catalog if isinstance(catalog, Catalog) else Catalog(catalog)
    chosen = set(opened.select("families", where).rows.tolist())
    if not chosen:
        raise InputError(f"no family meets {where!r}" if where else f"{opened.path} holds no families")
    every = opened.select("families").rows
    families = opened.read("families", every, ["family", "point", "branch", "model_id", "end_reason"])
    origins = read_column(opened, "families", every, "parent_id").tolist()
    forks = opened.read(
        "bifurcations", opened.select("bifurcations").rows, ["family_id", "kind", "multiple", "period"]
    )
    parents = [int(forks["family_id"][origin]) if origin >= 0 else -1 for origin in origins]
    order = _depth_first(chosen, parents, origins)
    if len(order) > _MAX_FAMILIES:
        raise InputError(
            f"{len(order):,} families are too many for a tree (at most {_MAX_FAMILIES}); use --where"
        )

    figure = new_figure(1, 1)
    axes = figure.add_subplot()
    places: dict[int, tuple[float, int]] = {}
    names, width = [], 0.0
    for line, row in enumerate(order):
        start, above = places.get(origins[row], (0.0, line))
        own = np.flatnonzero(forks["family_id"] == row).tolist()
        places |= {fork: (start + step, line) for step, fork in enumerate(own, start=1)}
        end = start + len(own) + 0.7
        width = max(width, end + 2)
        axes.plot([start, start], [above, line], color=MUTED, lw=0.7, zorder=1)
        axes.plot([start, end], [line, line], color=_LINE, lw=1.6, solid_capstyle="butt", zorder=2)
        axes.plot([-0.3, start], [line, line], color="#e6eaee", lw=0.6, zorder=0)
        reason = literal(families["end_reason"][row].replace("_", " "))
        axes.text(end + 0.12, line, reason, color=MUTED, fontsize=8, va="center", style="italic")
        name = family_label(*(families[key][row] for key in ("family", "point", "branch")))
        names.append(literal(name + model_label(opened, families["model_id"][row])))

    entries: list[Artist] = []
    if places:
        shown = list(places)
        x, y = np.array(list(places.values())).T
        entries += mark_bifurcations(axes, x, y, forks["kind"][shown], size=7)
        for fork, place in places.items():
            text = f"{forks['period'][fork]:.4g}" + f" ×{forks['multiple'][fork]}" * bool(
                forks["multiple"][fork] > 2
            )
            axes.annotate(
                text, place, (0, 6), textcoords="offset points", ha="center", fontsize=6.5, color=INK
            )
    axes.set(xlim=(-0.3, width), ylim=(len(order) - 0.5, -0.8), xticks=[])
    axes.set_yticks(range(len(order)), names, fontsize=9, color=INK)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set_xlabel(
        "Bifurcations in order along each family, with their periods; then why it ends",
        color=MUTED,
        fontsize=9,
    )
    figure.set_size_inches(min(max(9.6, 2.2 + 0.55 * width), 60), 1.5 + 0.34 * len(order))
    add_legend(figure, entries)
    add_heading(figure, len(chosen), opened.name, where)
    return figure


def _depth_first(chosen: set[int], parents: list[int], origins: list[int]) -> list[int]:
    """The chosen families and their ancestors. The last to branch off comes first, so that no lines cross."""
    children: dict[int, set[int]] = defaultdict(set)
    for row in chosen:
        while row >= 0 and row not in children[parents[row]]:
            children[parents[row]].add(row)
            row = parents[row]
    order, waiting = [], [-1]
    while waiting:
        order.append(waiting.pop())
        waiting += sorted(children[order[-1]], key=lambda row: (origins[row], -row))
    return order[1:]
