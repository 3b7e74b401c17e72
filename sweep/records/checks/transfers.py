"""The checks of transfers. Those on conics are in `conic_transfers`, and the gaps of the others in
`transfer_claims`."""

import math
from collections.abc import Sequence

import numpy as np

from torusweep.errors import InputError
from torusweep.models.epochs import J2000, epoch_seconds
from torusweep.models.model import SECONDS_PER_DAY, Model
from torusweep.records.checks import conic_transfers
from torusweep.records.checks import transfer_gaps as transfer_claims
from torusweep.records.checks.audit import Audit, Check, Gap
from torusweep.records.checks.energy import compare_jacobi
from torusweep.records.checks.flights import TIME, time_to

# The text of an epoch is rounded to the millisecond.
_EPOCH_DAYS = 1e-3 / SECONDS_PER_DAY
# The true anomaly at launch comes from an iteration, so an altitude or a burn there is not exact. In km or m/s.
_AT_LAUNCH = 1e-4


def _columns(model: Model, audits: Sequence[Audit]) -> None:
    for audit in audits:
        _compare_epoch(audit)
        if compare := _ROUTES.get(audit.row["route"]):
            compare(model, audit)
        else:
            audit.require("route", f"one of {', '.join(_ROUTES)}")


def _compare_epoch(audit: Audit) -> None:
    if not audit.row["epoch"]:
        return
    try:
        date = J2000 + epoch_seconds(audit.row["epoch"]) / SECONDS_PER_DAY
    except InputError:
        date = math.nan
    audit.compare("epoch_jd", date, atol=_EPOCH_DAYS, rtol=0.0)


def _compare_coupled(model: Model, audit: Audit) -> None:
    row = audit.row
    coupling = transfer_claims.Coupling(model, audit.settings)
    audit.compare("dv_mps", np.linalg.norm(row["burn_vector_mps"]))
    total = 0.0
    for name, own, sense in (("departure", coupling.first, 1), ("arrival", coupling.last, -1)):
        start = row[f"{name}_state"]
        compare_jacobi(audit, f"{name}_jacobi", start, own)
        days = row[f"{name}_days"]
        if not audit.holds:
            place = coupling.from_outer(own, row["state"][:3])
            days = sense * own.days(time_to(own, start, place, sense * days / own.time_days))
        total += audit.compare(f"{name}_days", days, rtol=TIME)
    audit.compare("flight_days", total)
    sun = coupling.turn.inv().apply([-1, 0, 0])
    audit.compare_angle("sun_angle_deg", math.degrees(math.atan2(-sun[1], sun[0])))


def _compare_ballistic(model: Model, audit: Audit) -> None:
    row = audit.row
    model = transfer_claims.ballistic_model(model, row)
    phases, spans = transfer_claims.ballistic_timing(model, [row])
    phases = phases[0]
    launch = -spans[0]
    if not audit.holds:
        launch = time_to(model, row["arrival_state"], row["departure_state"], launch, phases)
        when = phases if model.eccentricity else (0.0,)
        days = model.days(float(model.mean_anomaly(0.0, when) - model.mean_anomaly(launch, when)))
        audit.compare("flight_days", days, rtol=TIME)
        return
    if source := audit.source():
        audit.compare("arrival_jacobi", source["jacobi"], rtol=conic_transfers.SOURCE_JACOBI)
    if not audit.settings.get("fourier_nodes"):
        audit.compare("dv_mps", audit.settings["insertion_mps"])

    # Catalogs that do not name the body are from the larger one.
    home = {body.name: body for body in model.bodies}.get(row.get("departure_body", ""), model.bodies[-1])
    position = row["departure_state"][:3] - home.xyz
    velocity = row["departure_state"][3:] + np.cross([0, 0, model.spin], position)
    state = np.append(position, velocity)
    if model.eccentricity:
        state = model.unpulsated(state, launch, phases)
    radius, speed = np.linalg.norm(state.reshape(2, 3), axis=1)
    audit.compare("altitude_km", radius * model.length_km - home.radius_km, atol=_AT_LAUNCH)
    audit.compare("launch_mps", (speed - np.sqrt(home.gm / radius)) * model.speed_mps, atol=_AT_LAUNCH)


_ROUTES = {
    "coupled": _compare_coupled,
    "zero-cost": _compare_coupled,
    "ballistic": _compare_ballistic,
    "patched": conic_transfers.compare_mmat,
    "direct": conic_transfers.compare_mmat,
    "staged": conic_transfers.compare_mmat,
    "lambert": conic_transfers.compare_lambert,
    "hohmann": conic_transfers.compare_hohmann,
}

TRANSFERS = Check(
    _columns, Gap("gap", transfer_claims.misses, transfer_claims.WHERE, transfer_claims.TOLERANCE)
)
