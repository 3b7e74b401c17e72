"""Periodic orbits in a catalog: the table `orbits`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.quantities.motion import MAX_MULTIPLIERS
from torusweep.records.base import View
from torusweep.records.checks.audit import Audit, Check, Gap
from torusweep.records.checks.energy import compare_jacobi
from torusweep.records.checks.frequencies import compare_periods
from torusweep.records.checks.orbit_size import compare_distances, half_orbits
from torusweep.records.checks.orbit_stability import compare_stability, monodromy_estimates
from torusweep.records.checks.reintegration import Segments
from torusweep.records.columns import (
    STATE,
    TOLERANCE_COLUMN,
    RowValues,
    count,
    padded,
    quantity_columns,
    reference,
    text,
)
from torusweep.records.motion import APSIDES, MULTIPLIERS, PERIODS, SourceRecord
from torusweep.records.paths import Lines, Role, SampledPath, Sampling

if TYPE_CHECKING:
    from torusweep.models.model import Model
    from torusweep.orbits.orbit import Orbit
    from torusweep.surveys.sources import SourceRow

#: The default for the largest closure error of a stored orbit, nondimensional.
CLOSURE_TOLERANCE = 1e-8
# The states on an orbit that is only sketched beside something else.
_SOURCE_SAMPLES = 400

FAMILY_ID_COLUMN = reference("family_id", "families", "row of the family")
FAMILY_NAME_COLUMNS = (
    text("family", "family"),
    count("point", "libration point"),
    text("branch", "branch of the family"),
)
STATE_COLUMN = Column("state", "initial state", dims=STATE)

ORBITS = Table(
    "orbits",
    "orbit",
    (
        FAMILY_ID_COLUMN,
        *FAMILY_NAME_COLUMNS,
        STATE_COLUMN,
        *quantity_columns("orbit", *PERIODS, "jacobi", "stability", *MULTIPLIERS),
        *quantity_columns("orbit", "broucke_alpha", "broucke_beta", "time_constant", "time_constant_days"),
        *quantity_columns("orbit", "impact", "centre_rho", *APSIDES, "error"),
        TOLERANCE_COLUMN,
    ),
    summary=("family", "period", "jacobi", "stability", "periapsis_km", "apoapsis_km"),
)


class OrbitRecord(SourceRecord["Orbit"]):
    """A periodic orbit of the unforced model, stored as its initial state and its period."""

    table = ORBITS
    defining_columns = ("state", "period", "family")
    group_column = "family_id"
    views: ClassVar = {
        "families": View(draw="torusweep.plots.families:plot_families"),
        "periods": View(draw="torusweep.plots.diagrams:plot_periods"),
        "stability": View(draw="torusweep.plots.diagrams:plot_stability"),
        "broucke": View(draw="torusweep.plots.diagrams:plot_broucke"),
        "tree": View(draw="torusweep.plots.tree:plot_tree"),
    }
    explorer_view = View(x="period", y="jacobi", color="stability")
    prominence = 10
    # A solver takes the multipliers far from any close pass. From a stored state within one, they can be out by
    # 1e-4, so the stored ones are the better unless they differ by more than this.
    same_stability = 1e-3

    def to_rows(self, model: Model, items: Sequence[Orbit], **constants: Any) -> Rows:
        """Store each orbit's initial state beside its quantities."""
        return super().to_rows(model, items, **constants) | {"state": initial_states(model, items)}

    def from_row(self, model: Model, row: RowValues) -> Orbit:
        """Rebuild an orbit, in the unforced parent of a forced model."""
        from torusweep.orbits.orbit import Orbit

        return Orbit(
            model=model.unforced,
            state=model.from_six_state(row["state"]),
            period=row["period"],
            family=row["family"],
        )

    def remeasure(self, model: Model, rows: Rows) -> Rows:
        """Measure some rows again. Each multiplier keeps its place, which follows it along the family."""
        measured = super().remeasure(model, rows)
        return measured | _multiplier_columns(
            _in_stored_order(_multipliers_of(measured), _multipliers_of(rows))
        )

    def branch_modes(self, row: SourceRow, chosen: int | None) -> Sequence[int]:
        """List the chosen mode, or else every centre mode of the orbit."""
        if chosen is not None:
            return [chosen]
        # An orbit with no centre mode still gets its row in `branches`, which says so.
        return range(max(1, np.isfinite(row["centre_rho"]).sum()))

    def segments(self, model: Model, row: RowValues) -> Segments:
        """State that the initial state returns to itself after one period."""
        state = row["state"][None]
        return Segments(starts=state, ends=state, span=row["period"])

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Recompute the periods of every row, and the energy, distances and stability of those that close."""
        for audit in audits:
            compare_periods(audit)
        closed = [audit for audit in audits if audit.is_continuous]
        if not closed:
            return
        model = model.unforced
        states = model.from_six_state([audit.row["state"] for audit in closed])
        periods = np.array([audit.row["period"] for audit in closed])
        orbits = half_orbits(model, states, periods)
        monodromies = monodromy_estimates(model, orbits, periods)
        for audit, halves, estimates in zip(closed, orbits, monodromies, strict=True):
            compare_jacobi(audit, "jacobi", audit.row["state"])
            compare_distances(audit, halves)
            compare_stability(audit, estimates)

    def check(self) -> Check:
        """Hold each orbit's closure to its own tolerance, and audit its columns."""
        return Check(self.audit, Gap("closure", self.segment_gaps), recomputable=True)

    def paths(self, item: Orbit, sampling: Sampling) -> Iterator[SampledPath]:
        """Sample the orbit at equal times from its initial state."""
        for fractions in sampling.period_fractions():
            yield SampledPath(item.model, fractions * item.period, item.states(fractions), label="orbit")

    def source_lines(self, item: Orbit, label: str, role: Role) -> Lines:
        """Sketch the orbit as one line."""
        states = item.states(np.linspace(0, 1, _SOURCE_SAMPLES))
        return Lines(label, item.model.to_six_state(states)[None], role)


def initial_states(model: Model, orbits: Sequence[Orbit]) -> np.ndarray:
    """The column `state` of some orbits."""
    return padded([model.to_six_state(orbit.state) for orbit in orbits], *STATE_COLUMN.shape)


def tracked_multiplier_columns(orbits: Sequence[Orbit]) -> Rows:
    """The multipliers of consecutive members of a family, ordered so that each keeps its place along it."""
    from torusweep.orbits.floquet import tracked

    return _multiplier_columns(tracked([orbit.multipliers for orbit in orbits]))


def _multiplier_columns(multipliers: np.ndarray) -> Rows:
    """The two columns that hold complex multipliers, from an array with a row for each orbit."""
    return {
        "multipliers_real": padded(list(multipliers.real), MAX_MULTIPLIERS),
        "multipliers_imag": padded(list(multipliers.imag), MAX_MULTIPLIERS),
    }


def _multipliers_of(rows: Rows) -> np.ndarray:
    multipliers = rows["multipliers_real"].astype(complex)
    multipliers.imag = rows["multipliers_imag"]
    return multipliers


def _in_stored_order(measured: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """Put each orbit's new multipliers in the places of the nearest stored ones."""
    from scipy.optimize import linear_sum_assignment

    ordered = measured.copy()
    for index, (new, old) in enumerate(zip(measured, stored, strict=True)):
        places = np.flatnonzero(np.isfinite(new) & np.isfinite(old))
        distances = np.abs(old[places, None] - new[places])
        ordered[index, places] = new[places[linear_sum_assignment(distances)[1]]]
    return ordered
