"""The stage `grid`: tori on a regular grid of frequencies, or in those of its cells that the source left empty."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.records.branch import CELLS, cell_rows, summarize_cells
from torusweep.records.torus import TORI, TorusRecord
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.stages.tori._torus_stage import TorusStage
from torusweep.surveys.typed_stage import StoredResult, TaskInputs

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

#: A cell's (omega0, omega1), in multiples of the spacing.
Cell = tuple[int, int]

# One task fills a square tile with this many cells to a side.
_TILE_CELLS = 24
# Of the source tori in a square block with this many cells to a side, only the best is a seed.
_BLOCK_CELLS = 3
# A seed is sent to every tile that has a wanted cell within this many cells of it.
_SEED_REACH_CELLS = 2
# From this `amplitude1` on, nondimensional, a seed is no better for being larger.
_AMPLE_AMPLITUDE = 0.01
# To avoid resonances, a torus in a gap may lie this many spacings from the centre, which keeps it within its cell.
_MAX_OFFSET = 0.4
# A point this many spacings outside the bounds is on them, but for rounding.
_ROUNDING = 1e-9
_MIN_SPACING = 1e-6
# A frequency beyond any torus's, which stands for no bound.
_UNBOUNDED = 1e3

# Guesses for `plan`. The quasi-halos of one libration point cover about this area in frequency.
_TYPICAL_AREA = 0.4
_MAX_CELLS_PER_SOURCE = 50
_GAP_SHARE = 0.5
_TASKS_PER_FULL_TILE = 3
_SECONDS_PER_CELL = 0.012
_BYTES_PER_CELL = 3000


class Seed(TaskInputs):
    """A source torus from which cells are reached. The tori that are nearest to it take on its `mode`."""

    torus: StoredResult
    mode: int


class Tile(TaskInputs):
    """The wanted cells of one tile, and the seeds in or beside it."""

    cells: list[Cell]
    seeds: list[Seed]


class Grid(TorusStage[Tile]):
    """Find tori at the points of a regular grid of frequencies, each from the nearest torus known by then."""

    kind = "grid"
    tables = (CELLS, TORI)
    sources: ClassVar = {"source": ("tori",)}
    needs_all_rows = True
    inputs_type = Tile
    driver_settings = ("min_omega0", "max_omega0", "min_omega1", "max_omega1")

    spacing: PositiveFloat = Field(
        description="The grid's points are its whole multiples, in omega0 and omega1, nondimensional."
    )
    gaps_only: bool = Field(
        False, description="Fill only the cells that hold no source torus, each at its most irrational point."
    )
    min_omega0: float = Field(0.0, description="The least frequency along the flow, nondimensional.")
    max_omega0: float = Field(
        _UNBOUNDED, description="The greatest frequency along the flow, nondimensional."
    )
    min_omega1: float = Field(-_UNBOUNDED, description="The least frequency round the curve, nondimensional.")
    max_omega1: float = Field(
        _UNBOUNDED, description="The greatest frequency round the curve, nondimensional."
    )

    def check(self, model: Model) -> None:
        """Refuse a grid that is empty, or too fine."""
        super().check(model)
        is_empty = self.min_omega0 > self.max_omega0 or self.min_omega1 > self.max_omega1
        if self.spacing < _MIN_SPACING or is_empty:
            raise InputError(
                f"spacing must be at least {_MIN_SPACING}, and each minimum no more than its maximum"
            )

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make one task of each tile that has a wanted cell near a 2-D torus of the source."""
        source = sources["source"]
        known = source.columns("omega0", "omega1", "n1", "n2", "amplitude1")
        frequencies = np.column_stack([known["omega0"], known["omega1"]])
        source_cells = np.rint(frequencies / self.spacing).astype(int)
        two_dimensional = np.flatnonzero(known["n2"] == 1)
        occupied = set(map(tuple, source_cells[two_dimensional].tolist())) if self.gaps_only else set()

        def wanted(cells: Iterable[Cell]) -> list[Cell]:
            return [cell for cell in cells if self._is_within_bounds(cell) and cell not in occupied]

        seeds_by_tile: dict[tuple[int, int], list[int]] = defaultdict(list)
        for index in self._best_of_each_block(known, source_cells, two_dimensional):
            nearby = _square(source_cells[index] - _SEED_REACH_CELLS, 2 * _SEED_REACH_CELLS + 1)
            for tile in {(i // _TILE_CELLS, j // _TILE_CELLS) for i, j in wanted(nearby)}:
                seeds_by_tile[tile].append(index)

        # In the source's order, so that the result of each of its tasks is read from disk once.
        seeds = {}
        for index in sorted(set().union(*seeds_by_tile.values())):
            row = source[index]
            seeds[index] = Seed(torus=StoredResult.of(row), mode=int(row["mode"]))

        for tile, indices in sorted(seeds_by_tile.items()):
            cells = wanted(_square(np.multiply(tile, _TILE_CELLS), _TILE_CELLS))
            yield self.task(Tile(cells=cells, seeds=[seeds[index] for index in sorted(indices)]))

    def _best_of_each_block(self, known: Rows, cells: np.ndarray, candidates: np.ndarray) -> Iterable[int]:
        """Choose the seeds. The best is neither tiny, nor so bent by a resonance that it needs many nodes."""
        size_merit = np.minimum(known["amplitude1"], _AMPLE_AMPLITUDE) * (1 / _AMPLE_AMPLITUDE)
        cost = known["n1"] / self.max_nodes - size_merit
        best: dict[tuple[int, ...], int] = {}
        for index in candidates[np.argsort(cost[candidates], kind="stable")].tolist():
            best.setdefault(tuple(cells[index] // _BLOCK_CELLS), index)
        return best.values()

    def _is_within_bounds(self, cell: Cell) -> bool:
        omega0 = cell[0] * self.spacing
        omega1 = cell[1] * self.spacing
        slack = _ROUNDING * self.spacing
        return (
            omega0 > 0
            and self.min_omega0 - slack <= omega0 <= self.max_omega0 + slack
            and self.min_omega1 - slack <= omega1 <= self.max_omega1 + slack
        )

    def run_task(self, model: Model, inputs: Tile) -> Mapping[str, Rows]:
        """Fill one tile. Each cell that was tried gets a row, which says why if it has no torus."""
        from torusweep.tori.accuracy import Accuracy
        from torusweep.tori.search.filling import fill, most_irrational
        from torusweep.tori.torus import Torus

        seeds = [seed.torus.rebuild(model) for seed in inputs.seeds]
        centres = np.array(inputs.cells) * self.spacing
        goals = most_irrational(centres, _MAX_OFFSET * self.spacing) if self.gaps_only else centres
        accuracy = Accuracy(self.tolerance, max_nodes=self.max_nodes)
        outcomes = fill(seeds, goals, self.spacing, accuracy, self.min_periapsis_km)

        tori = [outcome for outcome in outcomes.values() if isinstance(outcome, Torus)]
        hold = "gap" if self.gaps_only else "grid"
        torus_rows = TorusRecord().to_rows(model, tori, tolerance=self.tolerance, hold=hold)
        seed_frequencies = np.array([seed.frequencies for seed in seeds])
        nearest = [np.linalg.norm(seed_frequencies - torus.frequencies, axis=1).argmin() for torus in tori]
        torus_rows["mode"] = np.array([inputs.seeds[index].mode for index in nearest], int)
        return {
            CELLS.name: cell_rows(centres[list(outcomes)], self.spacing, list(outcomes.values())),
            TORI.name: torus_rows,
        }

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Expect a typical area, since the true one is not known beforehand."""
        area = (self.max_omega0 - self.min_omega0) * (self.max_omega1 - self.min_omega1)
        cells = min(min(area, _TYPICAL_AREA) / self.spacing**2, _MAX_CELLS_PER_SOURCE * rows["source"])
        if self.gaps_only:
            cells *= _GAP_SHARE
        return Estimate(
            tasks=1 + _TASKS_PER_FULL_TILE * cells / _TILE_CELLS**2,
            seconds=_SECONDS_PER_CELL * cells,
            rows={CELLS.name: cells, TORI.name: cells},
            ragged_bytes=_BYTES_PER_CELL * cells,
        )

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """Count the cells by what became of them."""
        return summarize_cells(catalog, name)


def _square(corner: np.ndarray, side: int) -> Iterator[Cell]:
    """The cells of a square, from its lowest corner."""
    i, j = corner.tolist()
    return product(range(i, i + side), range(j, j + side))
