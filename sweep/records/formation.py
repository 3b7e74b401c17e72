"""Formations about a planet in a catalog: the table `formations`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.records.base import Record, View
from torusweep.records.checks.audit import LENGTH_RTOL, Audit
from torusweep.records.checks.field import jacobi
from torusweep.records.checks.flights import Flights, fly
from torusweep.records.checks.paths import Paths
from torusweep.records.columns import STATE, RowValues, padded, quantity_columns, reference, text

if TYPE_CHECKING:
    from torusweep.formations.matching import Formation
    from torusweep.models.model import Model
    from torusweep.orbits.orbit import Orbit
    from torusweep.tori.torus import Torus

# A separation is the greatest of this many samples, over this many of the chief's periods.
_SEPARATION_SAMPLES = 1500
_SEPARATION_PERIODS = 30
# The error that the check allows in a state. Both craft are taken from orbits and tori that hold to 1e-8 or better.
_STATE_ERROR = 1e-7
_DRIFT_ERROR_DEG = math.degrees(_STATE_ERROR)

_CRAFT_QUANTITIES = ("hz", "energy", "nodal", "sidereal", "anomalistic", "node_drift_deg")


def _craft_columns(craft: str) -> tuple[Column, ...]:
    return (
        *quantity_columns("formation", *(f"{craft}_{name}" for name in _CRAFT_QUANTITIES)),
        Column(f"{craft}_state", f"inertial state of the {craft}", dims=STATE),
    )


FORMATIONS = Table(
    "formations",
    "formation",
    (
        reference("orbit_id", "orbits", "row of the chief"),
        text("match", "what the deputy matches"),
        Column("size", "size of the deputy's torus"),
        *_craft_columns("chief"),
        *_craft_columns("deputy"),
        *quantity_columns("formation", "first_separation_km", "last_separation_km", "error"),
        text("status", "found, or why there is no deputy"),
    ),
    summary=(
        "match",
        "size",
        "chief_nodal",
        "chief_node_drift_deg",
        "deputy_hz",
        "first_separation_km",
        "last_separation_km",
    ),
)


@dataclass(frozen=True)
class Craft:
    """The inertial state, the integrals and the mean periods of a chief or a deputy. All are NaN for none."""

    state: np.ndarray = field(default_factory=lambda: np.full(6, np.nan))
    hz: float = math.nan
    energy: float = math.nan
    nodal: float = math.nan
    sidereal: float = math.nan
    anomalistic: float = math.nan
    node_drift_deg: float = math.nan

    @classmethod
    def on(cls, motion: Orbit | Torus, state: np.ndarray) -> Self:
        """Measure a craft that is at this inertial state, on an orbit or a torus of the zonal problem."""
        from torusweep.formations.periods import zonal_periods

        periods = zonal_periods(motion)
        return cls(
            state=state,
            hz=motion.model.polar_momentum,
            energy=-motion.jacobi / 2,
            nodal=periods.nodal,
            sidereal=periods.sidereal,
            anomalistic=periods.anomalistic,
            node_drift_deg=np.degrees(periods.node_drift),
        )


@dataclass(frozen=True)
class FormationSummary:
    """What a catalog keeps of a formation: both craft and their separation, but not the deputy's torus."""

    chief: Craft
    deputy: Craft = field(default_factory=Craft)
    first_separation_km: float = math.nan
    last_separation_km: float = math.nan
    error: float = math.nan
    status: str = "found"

    @classmethod
    def of_chief(cls, chief: Orbit, status: str = "found") -> Self:
        """Measure a chief that has no deputy. The status says why, if one was sought."""
        return cls(Craft.on(chief, chief.model.lift(chief.state)), status=status)

    @classmethod
    def of_pair(cls, pair: Formation, duration: float) -> Self:
        """Measure a chief and its deputy, with their separation at both ends of a nondimensional duration."""
        window = _SEPARATION_PERIODS * pair.chief.period

        def separation_km(start: float) -> float:
            motion = pair.relative_motion(window, _SEPARATION_SAMPLES, start=start)
            return np.linalg.norm(motion, axis=1).max() * pair.chief.model.length_km

        chief_state, deputy_state = pair.states()
        return cls(
            chief=Craft.on(pair.chief, chief_state),
            deputy=Craft.on(pair.deputy, deputy_state),
            first_separation_km=separation_km(0.0),
            last_separation_km=separation_km(max(duration - window, 0.0)),
            error=pair.deputy.error,
        )


class FormationRecord(Record[FormationSummary]):
    """A periodic orbit of the zonal problem, and any deputy on a torus that matches it."""

    table = FORMATIONS
    views: ClassVar = {"formations": View(x="chief_energy", y="chief_hz", color="chief_node_drift_deg")}
    explorer_view = View(x="size", y="chief_nodal", color="chief_node_drift_deg")
    prominence = 50
    is_main_result = False

    def to_rows(self, model: Model, items: Sequence[FormationSummary], **constants: Any) -> Rows:
        """Store the states of both craft beside the quantities."""
        return super().to_rows(model, items, **constants) | {
            "chief_state": padded([item.chief.state for item in items], 6),
            "deputy_state": padded([item.deputy.state for item in items], 6),
            "status": np.array([item.status for item in items], str),
        }

    def from_row(self, model: Model, row: RowValues) -> FormationSummary:
        """Gather a row's columns by craft."""

        def craft(name: str) -> Craft:
            quantities = {quantity: row[f"{name}_{quantity}"] for quantity in _CRAFT_QUANTITIES}
            return Craft(state=np.array(row[f"{name}_state"]), **quantities)

        return FormationSummary(
            chief=craft("chief"),
            deputy=craft("deputy"),
            first_separation_km=row["first_separation_km"],
            last_separation_km=row["last_separation_km"],
            error=row["error"],
            status=row["status"],
        )

    def audit(self, model: Model, audits: Sequence[Audit]) -> None:
        """Fly each chief for one period in the spatial problem, and each pair through the first separation."""
        spatial = model.spatial
        linked = [(audit, audit.linked("orbit_id", "orbits")) for audit in audits]
        chiefs = [(audit, orbit) for audit, orbit in linked if orbit]
        revolutions = [
            Flights(model.lift(model.from_six_state(orbit["state"]))[None], orbit["period"])
            for _, orbit in chiefs
        ]
        pair_audits = []
        pair_flights = []
        flown = fly(spatial, revolutions)
        for (audit, orbit), revolution, paths in zip(chiefs, revolutions, flown, strict=True):
            period, drift_deg = _compare_chief(spatial, audit, orbit, revolution.starts[0], paths.ends[0])
            if np.isfinite(audit.row["deputy_state"]).all():
                _compare_deputy(spatial, audit, period, drift_deg)
                states = np.array([audit.row["chief_state"], audit.row["deputy_state"]])
                pair_audits.append(audit)
                pair_flights.append(Flights(states, _SEPARATION_PERIODS * period))
        for audit, paths in zip(pair_audits, fly(spatial, pair_flights), strict=True):
            _compare_separation(audit, paths)


def _compare_chief(
    spatial: Model, audit: Audit, orbit: RowValues, start: np.ndarray, end: np.ndarray
) -> tuple[float, float]:
    """Compare the chief with one period of its orbit, and return the nodal period and the node's drift to trust."""
    period = audit.compare("chief_nodal", orbit["period"])
    drift_deg = audit.compare("chief_node_drift_deg", _turn_deg(start, end), atol=_DRIFT_ERROR_DEG)
    _compare_craft(spatial, audit, "chief", start, period, drift_deg)
    periapsis_drift = math.remainder(orbit["centre_rho"][0], math.tau)
    audit.compare("chief_anomalistic", period / (1 - periapsis_drift / math.tau), rtol=LENGTH_RTOL)
    return period, drift_deg


def _compare_deputy(spatial: Model, audit: Audit, chief_period: float, chief_drift_deg: float) -> None:
    row = audit.row
    # What the deputy does not match is a mean over its torus, which is not stored.
    period = chief_period if row["match"] in ("period", "drift") else row["deputy_nodal"]
    drift_deg = chief_drift_deg if row["match"] == "drift" else row["deputy_node_drift_deg"]
    period = audit.compare("deputy_nodal", period, rtol=_STATE_ERROR)
    drift_deg = audit.compare("deputy_node_drift_deg", drift_deg, atol=_DRIFT_ERROR_DEG)
    _compare_craft(spatial, audit, "deputy", row["deputy_state"], period, drift_deg)


def _compare_craft(
    spatial: Model, audit: Audit, craft: str, state: np.ndarray, period: float, drift_deg: float
) -> None:
    hz = np.cross(state[:3], state[3:])[2]
    audit.compare(f"{craft}_hz", hz, atol=_STATE_ERROR)
    audit.compare(f"{craft}_energy", -jacobi(spatial, state)[0] / 2, atol=_STATE_ERROR)
    sidereal = period / (1 + math.copysign(1, hz) * drift_deg / 360)
    audit.compare(f"{craft}_sidereal", sidereal, rtol=_STATE_ERROR)


def _compare_separation(audit: Audit, pair: Paths) -> None:
    separation = math.nan
    if pair.complete:
        chief, deputy = pair.positions(np.linspace(0, 1, _SEPARATION_SAMPLES))
        separation = np.linalg.norm(deputy - chief, axis=1).max()
    length_km = audit.model.length_km
    audit.compare(
        "first_separation_km", separation * length_km, atol=_STATE_ERROR * length_km, rtol=LENGTH_RTOL
    )


def _turn_deg(start: np.ndarray, end: np.ndarray) -> float:
    """The angle about the pole by which one state is another turned. Over the pole, the velocity tells it."""
    before, after = (state[[0, 3]] + 1j * state[[1, 4]] for state in (start, end))
    return math.degrees(np.angle(after @ before.conj()))
