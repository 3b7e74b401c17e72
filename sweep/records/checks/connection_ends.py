"""Whether each end of a connection lies on the manifold of the orbit or the torus that its row names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torusweep.models.model import Model
from torusweep.records.checks.audit import Audit
from torusweep.records.checks.step_offs import End, StepOff, StoredSource, orbits_beside, step_offs

#: For each end, its waypoint, and the direction of time on its manifold.
_ENDS = {"departure": (0, 1), "arrival": (-1, -1)}
# In radians. The last corrections of a connection slide its ends along their sources by less than this.
_PHASE_TOLERANCE = 1e-3
# The relative tolerance of the period of an orbit that is found again from an end's energy.
_PERIOD_TOLERANCE = 1e-6
# Sources whose states and periods differ by less than this are one.
_SAME_SOURCE = 1e-9
# Those that differ by more than this are two. In between, either `kind` passes.
_DISTINCT_SOURCES = 1e-7


@dataclass(frozen=True)
class _AuditedEnd:
    """The departure or the arrival, as `name` says, of the connection under `audit`."""

    audit: Audit
    name: str
    end: End


def compare_ends(model: Model, audits: Sequence[Audit]) -> None:
    """Compare what some connections say of their ends with their sources, and check that they step off from those."""
    with_sources: list[tuple[_AuditedEnd, StoredSource]] = []
    without_orbits: list[_AuditedEnd] = []
    for audit in audits:
        sources = []
        for name, (waypoint, direction) in _ENDS.items():
            end = End(audit.row["waypoints"][waypoint], direction, audit.row[f"{name}_phases"])
            audited = _AuditedEnd(audit, name, end)
            source = _compare_labels(audited)
            if source is None:
                if not end.is_on_torus:
                    without_orbits.append(audited)
                continue
            sources.append(source)
            if source.is_torus and source.row["n2"] > 1:
                audit.require(f"{name}_torus_id", "a 2-D torus")
            else:
                with_sources.append((audited, source))
        if len(sources) == len(_ENDS):
            _compare_kind(audit, *sources)
    _compare_with_sources(model, with_sources)
    if without_orbits:
        _compare_with_unstored_orbits(model, without_orbits)


def _compare_labels(audited: _AuditedEnd) -> StoredSource | None:
    """Compare what an end says of its source with the source's own row, and return the source if it is stored."""
    audit = audited.audit
    name = audited.name
    torus = audit.linked(f"{name}_torus_id", "tori")
    orbit = audit.linked(f"{name}_orbit_id", "orbits")
    if torus and torus.get("orbit_id", -1) >= 0:
        audit.require(f"{name}_orbit_id", torus["orbit_id"])
    if orbit:
        audit.require(f"{name}_family", orbit["family"])
        audit.require(f"{name}_point", orbit["point"])

    if torus:
        source = StoredSource(torus, is_torus=True)
    elif orbit and not audited.end.is_on_torus:
        source = StoredSource(orbit, is_torus=False)
    else:
        # Any orbit is only the parent of a torus that was not stored.
        return None
    audit.compare(f"{name}_period", source.row["period"])
    audit.compare(f"{name}_amplitude1_km", source.row.get("amplitude1_km", np.nan))
    return source


def _compare_kind(audit: Audit, departure: StoredSource, arrival: StoredSource) -> None:
    """Tell homoclinic from heteroclinic by the sources' states, since two stages may have found one orbit."""
    first = np.append(departure.states, departure.row["period"])
    second = np.append(arrival.states, arrival.row["period"])
    difference = np.abs(first - second).max() if first.shape == second.shape else np.inf
    if difference < _SAME_SOURCE:
        audit.require("kind", "homoclinic")
    elif difference > _DISTINCT_SOURCES:
        audit.require("kind", "heteroclinic")


def _compare_with_sources(model: Model, pairs: Sequence[tuple[_AuditedEnd, StoredSource]]) -> None:
    """Check that each end steps off from its stored source, at the phases that it states."""
    steps = step_offs(model, [audited.end for audited, _ in pairs], [source for _, source in pairs])
    for (audited, source), step in zip(pairs, steps, strict=True):
        audit = audited.audit
        link = f"{audited.name}_torus_id" if source.is_torus else f"{audited.name}_orbit_id"
        if step.is_on_manifold:
            phases = audited.end.phases + step.phase_corrections
            audit.compare(f"{audited.name}_phases", phases, atol=_PHASE_TOLERANCE + step.phase_uncertainties)
        else:
            _report_off_manifold(audited, step, link, f"its source, {link} {audit.row[link]}")


def _compare_with_unstored_orbits(model: Model, ends: Sequence[_AuditedEnd]) -> None:
    """Check that each end steps off from some orbit that has its energy and the period that it states."""
    stored_periods = np.array([audited.audit.row[f"{audited.name}_period"] for audited in ends])
    periods, steps = orbits_beside(model, [audited.end for audited in ends], stored_periods)
    for audited, period, step in zip(ends, periods, steps, strict=True):
        audited.audit.compare(f"{audited.name}_period", period, rtol=_PERIOD_TOLERANCE)
        if np.isfinite(period) and not step.is_on_manifold:
            _report_off_manifold(audited, step, "waypoints", "an orbit of its energy")


def _report_off_manifold(audited: _AuditedEnd, step: StepOff, column: str, source: str) -> None:
    remark = (
        f"the {audited.name} is not on the manifold of {source}: it is {step.residual:.2e} Hill units off it, "
        f"where {step.allowed:.2e} is allowed"
    )
    audited.audit.report(column, 0.0, step.residual, tolerance=step.allowed, remark=remark)
