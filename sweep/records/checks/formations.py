"""The checks of formations about a planet."""

import math
from collections.abc import Sequence

import numpy as np

from torusweep.models.model import Model
from torusweep.models.zonal import Zonal
from torusweep.records.checks.audit import LENGTH, Audit, Check
from torusweep.records.checks.field import jacobi
from torusweep.records.checks.flights import Flights, fly

# The separation is the greatest of this many samples over this many periods.
_SAMPLES, _PERIODS = 1500, 30
# Both craft are taken from orbits and tori that hold to 1e-8 or better.
_STATE = 1e-7
_DRIFT_DEG = math.degrees(_STATE)


def _columns(model: Model, audits: Sequence[Audit]) -> None:
    assert isinstance(model, Zonal)
    chiefs = [(audit, orbit) for audit in audits if (orbit := audit.linked("orbit_id", "orbits"))]
    laps = [
        Flights(model.lift(model.from_six_state(orbit["state"]))[None], orbit["period"])
        for _, orbit in chiefs
    ]
    pairs = []
    for (audit, orbit), lap, paths in zip(chiefs, laps, fly(model.spatial, laps), strict=True):
        row = audit.row
        period = audit.compare("chief_nodal", orbit["period"])
        drift = audit.compare(
            "chief_node_drift_deg", _turn_deg(lap.starts[0], paths.ends[0]), atol=_DRIFT_DEG
        )
        _compare_craft(model, audit, "chief", lap.starts[0], period, drift)
        periapsis_drift = math.remainder(orbit["centre_rho"][0], math.tau)
        audit.compare("chief_anomalistic", period / (1 - periapsis_drift / math.tau), rtol=LENGTH)
        if not np.isfinite(row["deputy_state"]).all():
            continue
        # What the deputy does not match is a mean over its torus, which is not stored.
        own_period = period if row["match"] in ("period", "drift") else row["deputy_nodal"]
        own_drift = drift if row["match"] == "drift" else row["deputy_node_drift_deg"]
        own_period = audit.compare("deputy_nodal", own_period, rtol=_STATE)
        own_drift = audit.compare("deputy_node_drift_deg", own_drift, atol=_DRIFT_DEG)
        _compare_craft(model, audit, "deputy", row["deputy_state"], own_period, own_drift)
        pairs.append((audit, Flights(np.array([row["chief_state"], row["deputy_state"]]), _PERIODS * period)))
    for (audit, _), paths in zip(pairs, fly(model.spatial, [pair[1] for pair in pairs]), strict=True):
        separation = math.nan
        if paths.complete:
            chief, deputy = paths.positions(np.linspace(0, 1, _SAMPLES))
            separation = np.linalg.norm(deputy - chief, axis=1).max()
        audit.compare(
            "first_separation_km", separation * model.length_km, atol=_STATE * model.length_km, rtol=LENGTH
        )


def _turn_deg(start: np.ndarray, end: np.ndarray) -> float:
    """The angle about the pole by which one state is another turned. Over the pole, the velocity tells it."""
    before, after = (state[[0, 3]] + 1j * state[[1, 4]] for state in (start, end))
    return math.degrees(np.angle(after @ before.conj()))


def _compare_craft(
    model: Zonal, audit: Audit, name: str, state: np.ndarray, period: float, drift: float
) -> None:
    hz = np.cross(state[:3], state[3:])[2]
    audit.compare(f"{name}_hz", hz, atol=_STATE)
    audit.compare(f"{name}_energy", -jacobi(model.spatial, state)[0] / 2, atol=_STATE)
    audit.compare(f"{name}_sidereal", period / (1 + math.copysign(1, hz) * drift / 360), rtol=_STATE)


FORMATIONS = Check(_columns)
