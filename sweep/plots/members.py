"""The selected orbits of a catalog, sorted into their families."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Rows
from torusweep.plots.columns import model_label, read_column, selected_rows
from torusweep.plots.figures import heading
from torusweep.records.family import BIFURCATIONS
from torusweep.records.orbit import ORBITS

#: The columns that together name a family.
NAME_COLUMNS = ("family", "point", "branch")
# The plane in which a bifurcation is placed between two orbits.
_PLACING_COLUMNS = ("period", "jacobi")


@dataclass(frozen=True)
class Members:
    """One family's selected orbits, and the bifurcations that lie among them.

    Attributes
    ----------
    name : str
        The family's name in a legend.
    model_id : int
        Its model.
    rows, bifurcations : ndarray
        Row numbers in the two tables.
    """

    name: str
    model_id: int
    rows: np.ndarray
    bifurcations: np.ndarray


def family_label(family: str, point: int, branch: str = "") -> str:
    """Word a family's name, such as "L2 halo south". The path of a descendant, such as "/1b", comes last."""
    root, slash, descent = family.partition("/")
    words = [f"L{point}" if point > 0 else "", root, branch]
    return " ".join(word for word in words if word) + slash + descent


def with_model(name: str, catalog: Catalog, model_id: int) -> str:
    """Follow a family's name with what sets its model apart, if the catalog has several."""
    setting = model_label(catalog, model_id)
    return f"{name}, {setting}" if setting else name


def families_heading(count: int, catalog: Catalog, where: str | None) -> str:
    """Word the heading of a figure of families."""
    noun = "family" if count == 1 else "families"
    return heading(f"{count:,} {noun}", catalog.name, where)


def select_families(catalog: Catalog, where: str | None) -> list[Members]:
    """Sort the orbits that meet a condition into families, in the order of their first rows."""
    rows = selected_rows(catalog, ORBITS.name, where, "orbit")
    columns = catalog.read(ORBITS.name, rows, ["family_id", "model_id", *NAME_COLUMNS])
    keys = zip(*(values.tolist() for values in columns.values()), strict=True)
    groups = defaultdict(list)
    for row, key in zip(rows.tolist(), keys, strict=True):
        groups[key].append(row)
    every_orbit = catalog.select(ORBITS.name).rows
    family_sizes = Counter(read_column(catalog, ORBITS.name, every_orbit, "family_id").tolist())
    bifurcations = _all_bifurcations(catalog)

    families = []
    for (family_id, model_id, *name), own_rows in groups.items():
        members = np.array(own_rows)
        shown = bifurcations["family_id"] == family_id
        if shown.any() and len(members) < family_sizes[family_id]:
            orbits = catalog.read(ORBITS.name, members, _PLACING_COLUMNS)
            shown &= _lies_between_neighbours(bifurcations, members, orbits)
        label = with_model(family_label(*name) or "orbits", catalog, model_id)
        families.append(Members(label, model_id, members, np.flatnonzero(shown)))
    return families


def consecutive_runs(rows: np.ndarray) -> list[np.ndarray]:
    """Split the indices into `rows` wherever the selection leaves out a row."""
    return np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) > 1) + 1)


def _all_bifurcations(catalog: Catalog) -> Rows:
    if BIFURCATIONS.name not in catalog.tables:
        return {"family_id": np.empty(0, int)}
    rows = catalog.select(BIFURCATIONS.name).rows
    return catalog.read(BIFURCATIONS.name, rows, ["family_id", *_PLACING_COLUMNS])


def _lies_between_neighbours(bifurcations: Rows, rows: np.ndarray, orbits: Rows) -> np.ndarray:
    """Tell for each bifurcation whether it is inside the circle on the chord of two consecutive orbits.

    The plane is that of the period and the Jacobi constant, each scaled by its range over the orbits.
    """
    ranges = {name: np.ptp(orbits[name]) or 1 for name in _PLACING_COLUMNS}

    def scaled(table: Rows) -> np.ndarray:
        return np.column_stack([table[name] / ranges[name] for name in _PLACING_COLUMNS])

    offsets = scaled(orbits) - scaled(bifurcations)[:, None]
    in_circle = (offsets[:, :-1] * offsets[:, 1:]).sum(axis=-1) <= 0
    are_consecutive = np.diff(rows) == 1
    return (in_circle & are_consecutive).any(axis=1)
