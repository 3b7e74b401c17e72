"""The stage `grid`: tori on a regular grid of frequencies, or in those of its cells that the source left empty."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.records.rows import essentials, torus_from, torus_rows
from torusweep.records.tables import CELLS, TORI
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.tori._torus_stage import TorusStage

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

# In cells: the side of a task's tile, and of a block that sends one starting torus.
_TILE, _BLOCK = 24, 3
_FINEST = 1e-6


class Grid(TorusStage):
    kind = "grid"
    tables = (CELLS, TORI)
    sources: ClassVar = {"source": ("tori",)}
    needs_all_rows = True

    #: The grid's points are its whole multiples.
    spacing: PositiveFloat
    #: Only cells with no source torus, each at its most irrational point.
    gaps_only: bool = False
    min_omega0: float = 0.0
    max_omega0: float = 1e3
    min_omega1: float = -1e3
    max_omega1: float = 1e3

    def check(self, model: Model) -> None:
        super().check(model)
        if self.spacing < _FINEST or self.min_omega0 > self.max_omega0 or self.min_omega1 > self.max_omega1:
            raise InputError(f"spacing must be at least {_FINEST}, and each minimum no more than its maximum")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        source = sources["source"]
        known = source.columns("omega0", "omega1", "n1", "n2", "amplitude1")
        flat = np.flatnonzero(known["n2"] == 1)
        cells = np.rint(np.column_stack([known["omega0"], known["omega1"]]) / self.spacing).astype(int)
        occupied = set(map(tuple, cells[flat].tolist())) if self.gaps_only else set()
        # The best start is neither tiny nor bent by a resonance.
        merit = known["n1"] / self.max_nodes - np.minimum(known["amplitude1"], 0.01) * 100
        seeds: dict[tuple[int, ...], int] = {}
        for index in flat[np.argsort(merit[flat], kind="stable")].tolist():
            seeds.setdefault(tuple(cells[index] // _BLOCK), index)
        tiles: dict[tuple[int, int], list[int]] = defaultdict(list)
        for index in seeds.values():
            near = [
                (i, j)
                for i in range(cells[index, 0] - 2, cells[index, 0] + 3)
                for j in range(cells[index, 1] - 2, cells[index, 1] + 3)
            ]
            for tile in {
                (i // _TILE, j // _TILE) for i, j in near if self._is_wanted(i, j) and (i, j) not in occupied
            }:
                tiles[tile].append(index)
        rows = {
            index: source[index]
            for index in sorted({index for indices in tiles.values() for index in indices})
        }
        starts = {index: essentials(row) | {"mode": row["mode"]} for index, row in rows.items()}
        for (a, b), indices in sorted(tiles.items()):
            square = [
                (i, j) for i in range(a * _TILE, (a + 1) * _TILE) for j in range(b * _TILE, (b + 1) * _TILE)
            ]
            wanted = [cell for cell in square if self._is_wanted(*cell) and cell not in occupied]
            settings = self.model_dump(include={"spacing", "gaps_only", *TorusStage.model_fields})
            yield Task({"cells": wanted, "starts": [starts[index] for index in sorted(indices)], **settings})

    def _is_wanted(self, i: int, j: int) -> bool:
        slack = 1e-9 * self.spacing
        inside = self.min_omega0 - slack <= i * self.spacing <= self.max_omega0 + slack and i > 0
        return inside and self.min_omega1 - slack <= j * self.spacing <= self.max_omega1 + slack

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.tori.accuracy import Accuracy
        from torusweep.tori.search.filling import fill, most_irrational
        from torusweep.tori.torus import Torus

        spacing, seeds = inputs["spacing"], [torus_from(model, start) for start in inputs["starts"]]
        centres = np.array(inputs["cells"]) * spacing
        goals = most_irrational(centres, 0.4 * spacing) if inputs["gaps_only"] else centres
        accuracy = Accuracy(inputs["tolerance"], max_nodes=inputs["max_nodes"])
        results = fill(seeds, goals, spacing, accuracy, inputs["min_periapsis_km"])
        tori = [each for each in results.values() if isinstance(each, Torus)]
        found = np.array([isinstance(each, Torus) for each in results.values()], bool)
        origins = np.array([seed.frequencies for seed in seeds])
        nearest = [np.linalg.norm(origins - torus.frequencies, axis=1).argmin() for torus in tori]
        rows = torus_rows(
            model, tori, tolerance=inputs["tolerance"], hold="gap" if inputs["gaps_only"] else "grid"
        )
        cells = {
            "omega0": centres[list(results), 0],
            "omega1": centres[list(results), 1],
            "spacing": np.full(len(found), spacing),
            "torus_id": np.where(found, np.cumsum(found) - 1, -1),
            "status": np.array([getattr(each, "reason", "found") for each in results.values()], str),
            "detail": np.array([getattr(each, "detail", "") for each in results.values()], str),
        }
        return {
            "cells": cells,
            "tori": rows | {"mode": np.array([inputs["starts"][k]["mode"] for k in nearest], int)},
        }

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """The area is not known beforehand. The quasi-halos of one libration point cover about 0.4."""
        box = (self.max_omega0 - self.min_omega0) * (self.max_omega1 - self.min_omega1)
        cells = min(min(box, 0.4) / self.spacing**2, 50 * rows["source"]) * (0.5 if self.gaps_only else 1)
        return Estimate(
            1 + 3 * cells / _TILE**2, 0.012 * cells, {"cells": cells, "tori": cells}, 3000 * cells
        )

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        rows = catalog.read("cells", catalog.select("cells", f"stage == {name!r}").rows, ["status"])
        if statuses := Counter(rows["status"]):
            yield "cells: " + ", ".join(f"{status} ({n:,})" for status, n in statuses.most_common())
