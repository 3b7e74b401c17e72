"""The stored torus from which to reach a target."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from torusweep.errors import InputError
from torusweep.measures import find_quantity

if TYPE_CHECKING:
    from torusweep.atlas.atlas import Atlas
    from torusweep.catalogs.schema import Rows

#: Resonances p/q with q up to this order open gaps that continuation rarely crosses.
STRONG_RESONANCE_ORDER = 8
#: A start on the far side of such a resonance counts as this many times farther away.
RESONANCE_PENALTY = 10
#: omega1 is read as omega0 - omega1 only if a stored torus is then this much nearer.
ALIAS_RATIO = 0.3
# Added to every distance, so that among very near starts the one with the fewest nodes wins.
_NEGLIGIBLE_DISTANCE = 1e-4
# A start with this many nodes counts as twice as far away, since each step from it costs more.
_DOUBLING_NODES = 100
# The stored tori on which a target with no column is measured. Each measurement may integrate a whole torus.
_MEASURED_STARTS = 16


def best_starts(catalog: Atlas, targets: Mapping[str, float], where: str | None, count: int) -> list[int]:
    """Choose the stored tori that are near the targets, have few nodes, and lie behind no strong resonance.

    Returns the numbers of at most `count` rows of `tori` that meet `where`, best first. A target with no column,
    such as a user's own, is measured on the few that are nearest in the other targets.
    """
    rows = catalog.select("tori", where).rows
    known = catalog.table("tori").by_name
    stored_targets = {name: value for name, value in targets.items() if _column_for(name) in known}
    other_targets = {name: value for name, value in targets.items() if name not in stored_targets}
    columns = dict.fromkeys([*map(_column_for, stored_targets), "omega0", "omega1", "n1", "n2", "model_id"])
    stored = catalog.read("tori", rows, list(columns))
    is_three_dimensional = stored["n2"] > 1
    usable = is_three_dimensional == ("omega2" in targets)
    if not usable.any():
        condition = f" with {where}" if where else ""
        raise InputError(f"{catalog.path} has no such tori to start from{condition}")
    if len(np.unique(stored["model_id"][usable])) > 1:
        raise InputError('the catalog has several models; choose one, as with where="model_id == 0"')

    if "omega0" in targets and "omega1" in targets:
        distances = _frequency_distances(stored, targets, usable)
    else:
        distances = _scaled_distances(stored, stored_targets, usable)
    order = _best_first(distances, stored["n1"])
    order = order[usable[order]]
    if other_targets:
        order = order[:_MEASURED_STARTS] if stored_targets else _evenly_spaced(np.flatnonzero(usable))
        measured = _measured(catalog, rows[order], other_targets)
        further = _scaled_distances(measured, other_targets, usable[order])
        order = order[_best_first(np.hypot(distances[order], further), stored["n1"][order])]
    return rows[order[:count]].tolist()


def _best_first(distances: np.ndarray, node_counts: np.ndarray) -> np.ndarray:
    """The places of some starts, in order of the cost of reaching the target from them."""
    costs = (distances + _NEGLIGIBLE_DISTANCE) * (1 + node_counts / _DOUBLING_NODES)
    return np.argsort(np.nan_to_num(costs, nan=np.inf), kind="stable")


def _evenly_spaced(places: np.ndarray) -> np.ndarray:
    """A few starts from all over the catalog, for when no column tells which are near."""
    count = min(len(places), _MEASURED_STARTS)
    return places[np.linspace(0, len(places) - 1, count, dtype=int)]


def _measured(catalog: Atlas, rows: np.ndarray, names: Iterable[str]) -> Rows:
    """Some quantities of some stored tori, as if they were columns."""
    tori = [catalog.torus(row) for row in rows]
    quantities = [(column, find_quantity("torus", column)) for column in map(_column_for, names)]
    return {column: np.array([quantity(torus) for torus in tori], float) for column, quantity in quantities}


def _column_for(target: str) -> str:
    """The largest multiplier has no column, and follows from the stability index."""
    return "stability" if target == "multiplier" else target


def _frequency_distances(stored: Rows, targets: Mapping[str, float], usable: np.ndarray) -> np.ndarray:
    """The distance of each stored torus in frequency, penalised where a strong resonance lies between."""
    omega0 = targets["omega0"]
    omega1 = targets["omega1"]
    third_offsets = np.abs(np.nan_to_num(stored.get("omega2", 0) - targets.get("omega2", 0)))

    def distances_to(second_frequency: float) -> np.ndarray:
        return np.hypot(stored["omega0"] - omega0, stored["omega1"] - second_frequency) + third_offsets

    alias = omega0 - omega1
    if distances_to(alias)[usable].min() < ALIAS_RATIO * distances_to(omega1)[usable].min():
        omega1 = alias

    orders = np.arange(1, STRONG_RESONANCE_ORDER + 1)
    stored_zones = np.floor(np.outer(stored["omega1"] / stored["omega0"], orders))
    target_zones = np.floor(np.divide(omega1, omega0) * orders)
    crosses_resonance = (stored_zones != target_zones).any(axis=1)
    return distances_to(omega1) * np.where(crosses_resonance, RESONANCE_PENALTY, 1)


def _scaled_distances(stored: Rows, targets: Mapping[str, float], usable: np.ndarray) -> np.ndarray:
    """The distance of each stored torus from the targets, each in units of its spread over the catalog."""
    distances = np.zeros(len(usable))
    for name, target in targets.items():
        column = _column_for(name)
        values = stored[column]
        if name == "multiplier":
            target = (target + 1 / target) / 2
        if column == "stability":  # it spans orders of magnitude
            values = np.log(values)
            target = np.log(target)
        spread = np.nanstd(values[usable]) or 1.0
        distances = np.hypot(distances, (values - target) / spread)
    return distances
