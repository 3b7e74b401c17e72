"""The stored torus from which to reach a target."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from torusweep.errors import InputError

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

_STRONG = np.arange(1, 9)


def best_starts(catalog: Catalog, targets: Mapping[str, float], where: str | None, count: int) -> list[int]:
    """Rows of `tori`, best first: near the target, with few nodes, and with no strong resonance in between."""
    rows = catalog.select("tori", where).rows
    names = ["stability" if name == "multiplier" else name for name in targets]
    known = catalog.read(
        "tori", rows, list(dict.fromkeys([*names, "omega0", "omega1", "n1", "n2", "model_id"]))
    )
    usable = (known["n2"] > 1) == ("omega2" in targets)
    if not usable.any():
        raise InputError(f"{catalog.path} has no such tori to start from" + f" with {where}" * bool(where))
    if len(np.unique(known["model_id"][usable])) > 1:
        raise InputError('the catalog has several models; choose one, as with where="model_id == 0"')
    if {"omega0", "omega1"} <= targets.keys():
        goals = np.array(
            [
                [targets["omega0"], second]
                for second in (targets["omega1"], targets["omega0"] - targets["omega1"])
            ]
        )
        distances = np.hypot(known["omega0"] - goals[:, :1], known["omega1"] - goals[:, 1:])
        distances += np.abs(np.nan_to_num(known.get("omega2", 0) - targets.get("omega2", 0)))
        # The convention as given has the benefit of any doubt.
        which = int(distances[1, usable].min() < 0.3 * distances[0, usable].min())
        turns = (known["omega1"] / known["omega0"])[:, None]
        across = (np.floor(turns * _STRONG) != np.floor(goals[which, 1] / goals[which, 0] * _STRONG)).any(
            axis=1
        )
        costs = distances[which] * (1 + 9 * across)
    else:
        costs = np.zeros(len(rows))
        for name, column, value in zip(targets, names, targets.values(), strict=True):
            stored = known[column]
            if column == "stability":
                stored, value = (
                    np.log(stored),
                    np.log((value + 1 / value) / 2 if name == "multiplier" else value),
                )
            costs = np.hypot(costs, (stored - value) / (np.nanstd(stored[usable]) or 1.0))
    costs = np.where(usable, (costs + 1e-4) * (1 + known["n1"] / 100), np.inf)
    order = np.argsort(np.nan_to_num(costs, nan=np.inf), kind="stable")[:count]
    return rows[order[usable[order]]].tolist()
