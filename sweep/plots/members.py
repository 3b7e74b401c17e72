"""The selected orbits of a catalog, sorted into their families."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Column, Rows
from torusweep.errors import InputError

_NAME = ("family", "point", "branch")


@dataclass(frozen=True)
class Members:
    """One family's rows of `orbits`, and the rows of `bifurcations` on the stretch that they cover."""

    name: str
    model_id: int
    rows: np.ndarray
    bifurcations: np.ndarray


def scalar_column(catalog: Catalog, table: str, name: str, axis: bool = False) -> Column:
    column = catalog.describe(table, name)
    if column.dims:
        raise InputError(f"{name!r} holds several values; choose one, as in {name}[0]")
    if axis and column.dtype == "str":
        raise InputError(f"an axis needs numbers, and {name!r} is text")
    return column


def read_column(catalog: Catalog, table: str, rows: np.ndarray, name: str) -> np.ndarray:
    return catalog.read(table, rows, [name]).popitem()[1]


def family_label(family: str, point: int, branch: str) -> str:
    root, slash, descent = family.partition("/")
    return " ".join(filter(None, [f"L{point}" if point > 0 else "", root, branch])) + slash + descent


def model_label(catalog: Catalog, model_id: int) -> str:
    """The settings in which this model differs from the catalog's others."""
    models = catalog.attributes["models"]
    own = models[model_id]
    varied = [key for key in own if any(other.get(key) != own[key] for other in models)]
    return "".join(
        f", {key} = {own[key]:.6g}" for key in varied[:1] if isinstance(own[key], float)
    ) or "".join(f", {own[key]}" for key in varied[:1])


def select_families(catalog: Catalog, where: str | None) -> list[Members]:
    rows = catalog.select("orbits", where).rows
    if not len(rows):
        raise InputError(f"no orbit meets {where!r}" if where else f"{catalog.path} holds no orbits")
    keys = catalog.read("orbits", rows, ["family_id", "model_id", *_NAME])
    groups: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for row, *key in zip(rows.tolist(), *(values.tolist() for values in keys.values()), strict=True):
        groups[tuple(key)].append(row)
    sizes = Counter(read_column(catalog, "orbits", catalog.select("orbits").rows, "family_id").tolist())
    forks = _bifurcations(catalog)

    families = []
    for (family_id, model_id, *name), own in groups.items():
        members, shown = np.array(own), forks["family_id"] == family_id
        if shown.any() and len(members) < sizes[family_id]:
            shown &= _is_among(forks, members, catalog.read("orbits", members, ["period", "jacobi"]))
        label = (family_label(*name) or "orbits") + model_label(catalog, model_id)
        families.append(Members(label, model_id, members, np.flatnonzero(shown)))
    return families


def stretches(rows: np.ndarray) -> list[np.ndarray]:
    """Places in `rows`, split wherever the selection leaves out a row."""
    return np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) > 1) + 1)


def _bifurcations(catalog: Catalog) -> Rows:
    if "bifurcations" not in catalog.tables:
        return {"family_id": np.empty(0, int)}
    return catalog.read(
        "bifurcations", catalog.select("bifurcations").rows, ["family_id", "period", "jacobi"]
    )


def _is_among(forks: Rows, rows: np.ndarray, orbits: Rows) -> np.ndarray:
    """Whether each lies between two neighbours: in the circle on their chord, in scaled period and Jacobi constant."""
    scaled = [
        np.column_stack([table[name] / (np.ptp(values) or 1) for name, values in orbits.items()])
        for table in (forks, orbits)
    ]
    offsets = scaled[1] - scaled[0][:, None]
    return (((offsets[:, :-1] * offsets[:, 1:]).sum(axis=-1) <= 0) & (np.diff(rows) == 1)).any(axis=1)
