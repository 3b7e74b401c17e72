"""The checks of connections and of near misses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torusweep.models.model import Model
from torusweep.records.checks.audit import LENGTH, Audit, Check, Gap, Mismatch, Row
from torusweep.records.checks.energy import compare_jacobi
from torusweep.records.checks.flights import TIME, Flights, fly, time_to
from torusweep.records.checks.paths import Paths
from torusweep.records.checks.reintegration import Segments, largest_misses
from torusweep.records.checks.step_offs import End, StepOff, orbits_beside, step_offs

#: The waypoint at each end, and whether its manifold is the unstable one (1) or the stable one (-1).
_ENDS = {"departure": (0, 1), "arrival": (-1, -1)}
# In radians. The last corrections of a connection slide its ends along their sources by less than this.
_PHASE = 1e-3
# The period of an orbit that is found again from an end's energy.
_REFOUND_PERIOD = 1e-6
# A state this near the plane through the body, such as that on the section, is on neither side of it.
_ON_THE_PLANE = 1e-8
_SAMPLES = 2000
# Sources whose states and periods differ by less than the first are one, and by more than the second, two.
_ONE_SOURCE, _TWO_SOURCES = 1e-9, 1e-7


def _segments(row: Row) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, the end and the span of each, from one waypoint to the next."""
    before, after = np.split(row["waypoints"], 2)
    count = len(before) - 1
    spans = np.repeat([row["departure_time"], row["arrival_time"]], count) / count
    return np.vstack([before[:-1], after[:-1]]), np.vstack([before[1:], after[1:]]), spans


def _burn(row: Row) -> np.ndarray:
    before, after = np.split(row["waypoints"], 2)
    return np.append(np.zeros(3), after[0, 3:] - before[-1, 3:])


def _arcs(row: Row) -> Segments:
    """The segments. The two waypoints on the section must be one state too, but for a near miss's burn."""
    starts, ends, spans = _segments(row)
    burn = _burn(row)
    joined = starts[len(starts) // 2] - row["dv"] * burn / (np.linalg.norm(burn) or 1.0)
    return Segments(np.vstack([starts, row["state"]]), np.vstack([ends, joined]), np.append(spans, 0.0))


def _gaps(model: Model, rows: Sequence[Row], attributes: Mapping[str, Any]) -> np.ndarray:
    return largest_misses(model, [_arcs(row) for row in rows])


def _columns(model: Model, audits: Sequence[Audit]) -> None:
    model = model.unforced
    for audit in audits:
        _compare_times(model, audit)
        # A free connection stores no burn, though its two halves differ by up to the tolerance.
        audit.compare("dv", np.linalg.norm(_burn(audit.row)), atol=2 * audit.row["tolerance"], twin="dv_mps")
    audits = [audit for audit in audits if audit.holds]
    segments = [_segments(audit.row) for audit in audits]
    for audit, paths in zip(audits, fly(model, [Flights(s[0], s[2]) for s in segments]), strict=True):
        compare_jacobi(audit, "jacobi", audit.row["state"])
        if paths.complete:
            periapsis = paths.distance_ranges(model.secondary.position)[:, 0].min()
            audit.compare(
                "periapsis", periapsis, atol=audit.row["tolerance"], rtol=LENGTH, twin="periapsis_km"
            )
            audit.require("loops", _loops(model, paths))
    _compare_ends(model, audits)


def _compare_times(model: Model, audit: Audit) -> None:
    """The times of a connection that joins are right. In one that does not, each is measured on its outer segment."""
    starts, ends, spans = _segments(audit.row)
    total = 0.0
    for name, (segment, _) in _ENDS.items():
        time = audit.row[f"{name}_time"]
        if not audit.holds:
            time *= time_to(model, starts[segment], ends[segment], spans[segment]) / spans[segment]
        total += audit.compare(f"{name}_time", time, rtol=TIME, twin=f"{name}_days")
    audit.compare("flight_time", total, twin="flight_days")


def _loops(model: Model, paths: Paths) -> int:
    """Half the number of crossings of the plane x through the smaller body (Canalias 2007)."""
    shares = np.linspace(0, 1, _SAMPLES)
    # The knots resolve close passes, and the samples resolve shallow crossings.
    places = np.append(np.add.outer(np.arange(len(paths.spans)), shares), paths.arcs + paths.shares)
    x = np.append(paths.positions(shares)[..., 0], paths.states[:, 0]) - model.secondary.position[0]
    x = x[np.argsort(places)]
    return int(np.count_nonzero(np.diff(np.sign(x[np.abs(x) > _ON_THE_PLANE])))) // 2


def _compare_ends(model: Model, audits: Sequence[Audit]) -> None:
    stored: list[tuple[Audit, str, End, Row]] = []
    unstored: list[tuple[Audit, str, End]] = []
    for audit in audits:
        sources = []
        for name, (waypoint, sense) in _ENDS.items():
            end = End(audit.row["waypoints"][waypoint], sense, audit.row[f"{name}_phases"])
            source = _compare_labels(audit, name, end)
            if source:
                sources.append(source)
            if source and source.get("n2", 1) > 1:
                audit.require(f"{name}_torus_id", "a 2-D torus")
            elif source:
                stored.append((audit, name, end, source))
            elif np.isnan(end.phases[1]):
                unstored.append((audit, name, end))
        if len(sources) == len(_ENDS):
            _compare_kind(audit, *sources)
    steps = step_offs(model, [each[2] for each in stored], [each[3] for each in stored])
    for (audit, name, end, source), step in zip(stored, steps, strict=True):
        column = f"{name}_torus_id" if "nodes" in source else f"{name}_orbit_id"
        if _lies_on_source(audit, name, column, step):
            audit.compare(f"{name}_phases", end.phases + step.slips, atol=_PHASE + step.doubts)
    if unstored:
        periods = np.array([audit.row[f"{name}_period"] for audit, name, _ in unstored])
        refound = orbits_beside(model, [each[2] for each in unstored], periods)
        for (audit, name, _), period, step in zip(unstored, *refound, strict=True):
            audit.compare(f"{name}_period", period, rtol=_REFOUND_PERIOD)
            if np.isfinite(period):
                _lies_on_source(audit, name, "waypoints", step)


def _compare_labels(audit: Audit, name: str, end: End) -> Row | None:
    """Compare what an end says of its source with the source's own row, and return that if there is one."""
    torus = audit.linked(f"{name}_torus_id", "tori")
    orbit = audit.linked(f"{name}_orbit_id", "orbits")
    if torus and torus.get("orbit_id", -1) >= 0:
        audit.require(f"{name}_orbit_id", torus["orbit_id"])
    if orbit:
        audit.require(f"{name}_family", orbit["family"])
        audit.require(f"{name}_point", orbit["point"])
    # The orbit of an end that has a θ1 is only the parent of its torus.
    source = torus or (orbit if np.isnan(end.phases[1]) else None)
    if source:
        audit.compare(f"{name}_period", source["period"])
        audit.compare(f"{name}_amplitude1_km", source.get("amplitude1_km", np.nan))
    return source


def _compare_kind(audit: Audit, departure: Row, arrival: Row) -> None:
    """The sources' states are compared, and not their row numbers, since two stages may have found one orbit."""
    first, second = (
        np.append(source.get("nodes", source.get("state")), source["period"])
        for source in (departure, arrival)
    )
    difference = np.abs(first - second).max() if first.shape == second.shape else np.inf
    if difference < _ONE_SOURCE:
        audit.require("kind", "homoclinic")
    elif difference > _TWO_SOURCES:
        audit.require("kind", "heteroclinic")


def _lies_on_source(audit: Audit, name: str, column: str, step: StepOff) -> bool:
    """Record a mismatch in this column if it does not."""
    if step.off <= step.allowed:
        return True
    source = (
        "an orbit of its energy" if column == "waypoints" else f"its source, {column} {audit.row[column]}"
    )
    remark = (
        f"the {name} is not on the manifold of {source}: it is {step.off:.2e} Hill units off it, "
        f"where {step.allowed:.2e} is allowed"
    )
    audit.mismatches.append(Mismatch(audit.index, column, None, 0.0, step.off, step.allowed, remark))
    return False


CONNECTIONS = Check(_columns, Gap("gap", _gaps))
