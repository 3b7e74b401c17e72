"""The checks of tori."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torusweep.models.model import Model
from torusweep.records.checks.audit import Audit, Check, Gap, Row
from torusweep.records.checks.curves import Curves, grid_angles, interpolate
from torusweep.records.checks.energy import compare_jacobi
from torusweep.records.checks.flights import fly
from torusweep.records.checks.orbits import compare_periods
from torusweep.records.checks.torus_size import Extremes, compare_amplitudes, compare_extremes
from torusweep.records.checks.torus_stability import compare_stability, has_exponents

# The defect goes like a sine with one zero in each cell. A solver may put that zero anywhere, even at
# the midpoint; three even probes see at least cos(π/6), or 87%, of the peak wherever it is.
_CELL_FRACTIONS = (1 / 6, 1 / 2, 5 / 6)
# The error in one step while the defect is measured. A close pass magnifies it ten thousand times or more.
_STEP_TOLERANCE = 1e-15
# Of the trajectories on which a torus is measured, the fewest round each angle, for one angle and for two.
_FEWEST_TRAJECTORIES = {1: 64, 2: 24}


def _defects(model: Model, rows: Sequence[Row], attributes: Mapping[str, Any]) -> np.ndarray:
    """From between the nodes of each curve to the next curve; the last lands on the first, rotated."""
    defects = np.full(len(rows), np.inf)
    for forced in (False, True):
        alike = [k for k, row in enumerate(rows) if len(row["nodes"]) and bool(row["clock"]) == forced]
        flights, targets = [], []
        for k in alike:
            torus = Curves(model, rows[k])
            cell = 2 * np.pi / np.array(torus.shape)
            angles = np.concatenate([grid_angles(torus.shape) + share * cell for share in _CELL_FRACTIONS])
            flights.append(torus.flights(angles, _STEP_TOLERANCE))
            rotated = interpolate(torus.states[0], angles + torus.rho)
            targets.append(np.vstack([flights[-1].starts[len(angles) :], rotated]))
        flown = fly(model if forced else model.unforced, flights)
        for k, target, paths in zip(alike, targets, flown, strict=True):
            defects[k] = np.nan_to_num(np.abs(paths.ends - target).max(), nan=np.inf)
    return defects


def _columns(model: Model, audits: Sequence[Audit]) -> None:
    for audit in audits:
        _compare_frequencies(audit)
    for forced in (False, True):
        if alike := [audit for audit in audits if audit.holds and bool(audit.row["clock"]) == forced]:
            _compare_measures(alike, [Curves(model, audit.row) for audit in alike])


def _compare_frequencies(audit: Audit) -> None:
    """If the torus is not invariant, its period and rotation angles are what is doubted."""
    row = audit.row
    compare_periods(audit)
    for rho, omega in (("rho1", "omega1"), ("rho2", "omega2")):
        if audit.holds:
            audit.compare(omega, row[rho] / row["period"])
        elif np.isfinite(row[omega]) and row["omega0"] > 0:
            audit.compare(rho, 2 * np.pi * row[omega] / row["omega0"])


def _compare_measures(audits: Sequence[Audit], tori: Sequence[Curves]) -> None:
    shapes = [_finer_grid(torus) for torus in tori]
    flights = [torus.flights(grid_angles(shape)) for torus, shape in zip(tori, shapes, strict=True)]
    flown = fly(tori[0].model, flights, stm=any(map(has_exponents, tori)))
    measured, searches, stms = [], [], []
    for audit, torus, shape, paths in zip(audits, tori, shapes, flown, strict=True):
        compare_jacobi(audit, "jacobi", audit.row["nodes"][: np.prod(torus.shape)])
        if not paths.complete:  # a trajectory of it meets a point mass
            audit.compare("periapsis", 0.0, twin="periapsis_km")
            continue
        compare_amplitudes(audit, torus, shape, paths)
        measured.append(audit)
        searches.append(Extremes(torus, shape, paths))
        whole, *later = paths.stms.reshape(torus.segments, *shape, *paths.stms.shape[1:])
        for stm in later if has_exponents(torus) else ():
            whole = stm @ whole
        stms.append(whole)
    compare_extremes(measured, searches)
    compare_stability(measured, [search.torus for search in searches], stms)


def _finer_grid(torus: Curves) -> tuple[int, ...]:
    """Twice as fine as the stored one, so that every other node of it still resolves the torus."""
    fewest = _FEWEST_TRAJECTORIES[len(torus.shape)]
    return tuple(1 if size == 1 else max(2 * size, fewest) for size in torus.shape)


TORI = Check(_columns, Gap("invariance defect", _defects), recomputable=True)
