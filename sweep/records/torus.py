"""Quasi-periodic tori in a catalog: the table `tori`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from torusweep.catalogs.schema import Column, Ragged, Rows, Table
from torusweep.numerics.floats import TINY
from torusweep.records.base import View
from torusweep.records.checks.audit import Audit, Check, Gap
from torusweep.records.checks.curves import StoredTorus, grid_angles, invariance_defects
from torusweep.records.checks.energy import compare_jacobi
from torusweep.records.checks.flights import fly
from torusweep.records.checks.frequencies import compare_periods, compare_rotations
from torusweep.records.checks.torus_size import Extremes, compare_amplitudes, compare_extremes
from torusweep.records.checks.torus_stability import compare_stability, has_exponents, period_stms
from torusweep.records.columns import (
    STATE,
    TOLERANCE_COLUMN,
    RowValues,
    count,
    quantity_columns,
    reference,
    text,
)
from torusweep.records.motion import APSIDES, MULTIPLIERS, PERIODS, SourceRecord
from torusweep.records.paths import Drawing, Lines, Role, SampledPath, Sampling

if TYPE_CHECKING:
    from torusweep.atlas.atlas import Atlas
    from torusweep.models.model import Model
    from torusweep.surveys.sources import SourceRow
    from torusweep.tori.torus import Torus

#: The `mode` of a 3-D torus, which grows from both centre modes of its orbit.
BOTH_MODES = 2

#: A torus that is drawn is sampled at this many times, to resolve a close pass, and then thinned to this many curves.
SAMPLED_TIMES = 1024
DRAWN_CURVES = 128
#: The points on each drawn curve.
DRAWN_POINTS = 64
# Only every so many curves are drawn as lines, which would otherwise hide those along the flow.
_SECTION_STRIDE = 4
# The times and the points on each curve, for a torus that is only sketched beside something else.
_SOURCE_SAMPLES = (200, 40)

#: Where a branch, and each of its tori, comes from.
ORBIT_ID_COLUMN = reference("orbit_id", "orbits", "row of the parent orbit")
MODE_COLUMN = count("mode", "centre mode of the parent orbit, by rising rotation angle, or 2 for both")
HOLD_COLUMN = text("hold", "what the branch holds constant")

TORI = Table(
    "tori",
    "torus",
    (
        reference("branch_id", "branches", "row of the branch"),
        ORBIT_ID_COLUMN,
        MODE_COLUMN,
        HOLD_COLUMN,
        *quantity_columns("torus", *PERIODS, "rho1", "omega1", "rho2", "omega2"),
        *quantity_columns("torus", "jacobi", "stability", *MULTIPLIERS, "exponents"),
        text("clock", "the forcing that each angle follows; empty for a torus of the unforced model"),
        text("normal", "elliptic, hyperbolic or unresolved"),
        Column(
            "transition",
            "whether the last resolved torus before it on its branch is of the other class",
            dtype="bool",
        ),
        *quantity_columns("torus", "error"),
        TOLERANCE_COLUMN,
        *quantity_columns("torus", *APSIDES, "amplitude0_km", "amplitude1_km", "amplitude0", "amplitude1"),
        *quantity_columns("torus", "box_km", "box"),
        count("segments", "number of curves stored"),
        count("n1", "nodes along the first angle"),
        count("n2", "nodes along the second angle"),
    ),
    ragged=(
        Ragged(
            Column("nodes", "states on the invariant curves", dims=STATE),
            dimension="node",
            start="node_start",
            count=("segments", "n1", "n2"),
        ),
    ),
    summary=("hold", "omega0", "omega1", "jacobi", "stability", "periapsis_km", "amplitude1_km", "error"),
)


class TorusRecord(SourceRecord["Torus"]):
    """A torus, stored as the states on an invariant curve for each shooting segment, its period and its rotation."""

    table = TORI
    defining_columns = ("nodes", "segments", "n1", "n2", "period", "rho1", "rho2", "error", "clock")
    group_column = "branch_id"
    views: ClassVar = {
        "tori": View(
            draw="torusweep.plots.surface:plot_surface", file_words="torusweep.plots.surface:file_words"
        )
    }
    explorer_view = View(x="omega0", y="omega1", color="jacobi")
    row_figure = "torusweep.plots.torus:plot_torus"
    prominence = 40
    has_arcs = True

    def to_rows(self, model: Model, items: Sequence[Torus], **constants: Any) -> Rows:
        """Store each torus's curves and class beside its quantities."""
        shapes = [torus.grid.shape for torus in items]
        nodes = [model.to_six_state(torus.curves).reshape(-1, 6) for torus in items]
        return super().to_rows(model, items, **constants) | {
            "segments": np.array([torus.segments for torus in items], int),
            "n1": np.array([shape[0] for shape in shapes], int),
            "n2": np.array([shape[1] if len(shape) > 1 else 1 for shape in shapes], int),
            "clock": np.array([",".join(torus.forcing_angles) for torus in items], str),
            "normal": np.array([torus.normal for torus in items], str),
            "nodes": np.concatenate([np.empty((0, 6)), *nodes]),
        }

    def from_row(self, model: Model, row: RowValues) -> Torus:
        """Rebuild a torus. One that follows no forcing belongs to the unforced parent of a forced model."""
        from torusweep.tori.torus import Torus

        stored = StoredTorus(model, row)
        return Torus(
            model=stored.model,
            curves=stored.states,
            period=stored.period,
            rho=stored.rho,
            error=row["error"],
            forcing_angles=stored.forcing_angles,
        )

    def minimal_row(self, row: RowValues | SourceRow) -> dict[str, Any]:
        """Keep the defining columns, but for the second rotation angle that a 2-D torus lacks."""
        values = super().minimal_row(row)
        if values["n2"] <= 1:
            del values["rho2"]
        return values

    def branch_modes(self, row: SourceRow, chosen: int | None) -> Sequence[int]:
        """List the mode from which the torus itself grew, whatever was chosen."""
        return [int(row["mode"])]

    def segment_gaps(
        self, model: Model, rows: Sequence[RowValues], attributes: Mapping[str, Any]
    ) -> np.ndarray:
        """Measure the invariance defect of each row between its nodes."""
        return invariance_defects(model, rows)

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Recompute the frequencies of every row, and the energy, size and stability of those that are invariant."""
        for audit in audits:
            compare_periods(audit)
            compare_rotations(audit)
        invariant = [audit for audit in audits if audit.is_continuous]
        unforced = [audit for audit in invariant if not audit.row["clock"]]
        forced = [audit for audit in invariant if audit.row["clock"]]
        for group in (unforced, forced):
            if group:
                _compare_measures(group, [StoredTorus(model, audit.row) for audit in group])

    def check(self) -> Check:
        """Hold each torus's invariance defect to its own tolerance, and audit its columns."""
        return Check(self.audit, Gap("invariance defect", self.segment_gaps), recomputable=True)

    def paths(self, item: Torus, sampling: Sampling) -> Iterator[SampledPath]:
        """Sample trajectories that leave the invariant curve at equal steps of θ1."""
        first_angle = np.eye(len(item.rho))[0]
        for arc in range(sampling.arcs):
            forcing = item.forcing_phases(first_angle * 2 * math.pi * arc / sampling.arcs)
            for fractions in sampling.period_fractions():
                angles = np.outer([2 * math.pi, *item.rho], fractions)
                angles[1] += 2 * math.pi * arc / sampling.arcs
                times = fractions * item.period
                yield SampledPath(item.model, times, item.states(*angles), arc=arc, forcing=forcing)

    def drawing(self, atlas: Atlas, row: int) -> Drawing:
        """Draw the torus as a net of lines along both of its angles, with the invariant curve on top."""
        torus = atlas.result(self.table.name, row)
        surface = torus.model.to_six_state(torus.surface(SAMPLED_TIMES, DRAWN_POINTS))
        grid = thinned(surface[..., :3])
        closed_curves = np.concatenate([grid, grid[:, :1]], axis=1)
        lines = [
            Lines("torus", grid.swapaxes(0, 1), "torus"),
            Lines("", closed_curves[::_SECTION_STRIDE], "torus_section"),
            Lines("invariant curve", closed_curves[:1], "invariant_curve"),
        ]
        return Drawing(torus.model, f"Torus {row}", lines)

    def source_lines(self, item: Torus, label: str, role: Role) -> Lines:
        """Sketch the torus as many lines along θ0."""
        return Lines(label, item.model.to_six_state(item.surface(*_SOURCE_SAMPLES).swapaxes(0, 1)), role)


def thinned(grid: np.ndarray) -> np.ndarray:
    """Keep about `DRAWN_CURVES` of a torus's curves, from positions of shape (times, points, 3).

    They are spaced by distance and by turning, since equal times would cut the corner at periapsis.
    """
    steps = np.diff(grid, axis=0)
    lengths = np.linalg.norm(steps, axis=-1, keepdims=True)
    directions = steps / np.maximum(lengths, TINY)
    turns = np.linalg.norm(np.diff(directions, axis=0), axis=-1).mean(axis=1)
    distances = lengths.mean((1, 2))
    weights = distances / distances.sum() + np.append(turns, 0) / turns.sum()
    progress = np.append(0, np.cumsum(weights))
    return grid[np.unique(np.searchsorted(progress, np.linspace(0, progress[-1], DRAWN_CURVES + 1)))]


def _compare_measures(audits: Sequence[Audit], tori: Sequence[StoredTorus]) -> None:
    """Compare the energy, size and stability of some tori of one model, from one integration of each."""
    flights = [torus.flights(grid_angles(torus.finer_shape)) for torus in tori]
    flown = fly(tori[0].model, flights, stm=any(map(has_exponents, tori)))
    measured = []
    searches = []
    stms = []
    for audit, torus, paths in zip(audits, tori, flown, strict=True):
        first_curve = audit.row["nodes"][: np.prod(torus.shape)]
        compare_jacobi(audit, "jacobi", first_curve)
        if not paths.complete:  # a trajectory of it meets a point mass
            audit.compare("periapsis", 0.0, twin="periapsis_km")
            continue
        compare_amplitudes(audit, torus, paths)
        measured.append(audit)
        searches.append(Extremes(torus, paths))
        stms.append(period_stms(torus, paths))
    compare_extremes(measured, searches)
    compare_stability(measured, [search.torus for search in searches], stms)
