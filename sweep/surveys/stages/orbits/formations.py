"""The stage `formations`: the periods of each orbit of the zonal problem, and a deputy that matches it."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.columns import STATE, one_row, reference, text
from torusweep.records.rows import essentials, orbit_from
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Stage, Task

# The separation is measured over this many periods, at the start and at the end.
_WINDOW = 30


def _craft(name: str) -> tuple[Column, ...]:
    return (
        Column(f"{name}_hz", f"polar angular momentum of the {name}"),
        Column(f"{name}_energy", f"energy of the {name}"),
        *(
            Column(f"{name}_{kind}", f"{kind} period of the {name}")
            for kind in ("nodal", "sidereal", "anomalistic")
        ),
        Column(f"{name}_node_drift_deg", f"drift of the {name}'s node in a nodal period", "degree"),
        Column(f"{name}_state", f"inertial state of the {name}", dims=STATE),
    )


FORMATIONS = Table(
    "formations",
    "formation",
    (
        reference("orbit_id", "orbits", "row of the chief"),
        text("match", "what the deputy matches"),
        Column("size", "size of the deputy's torus"),
        *_craft("chief"),
        *_craft("deputy"),
        Column("first_separation_km", "greatest separation in the first periods", "km"),
        Column("last_separation_km", "greatest separation in the last periods", "km"),
        Column("error", "largest invariance defect of the deputy's torus"),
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


class Formations(Stage):
    kind = "formations"
    tables = (FORMATIONS,)
    sources: ClassVar = {"source": ("orbits",)}

    #: With "none", only the chief's columns are filled.
    match: Literal["energy", "period", "drift", "none"] = "drift"
    size: float = Field(0.01, gt=0, lt=0.6)
    #: Where the search for the deputy's hz starts, if not from the chief's.
    near_hz: float | None = None
    #: In days, or in the model's units if it has no `time_s`.
    days: PositiveFloat = 365.25

    def check(self, model: Model) -> None:
        if model.kind != "zonal":
            raise InputError(f"formations need the zonal model, not {model.kind}")

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        return (
            Task({"chief": essentials(row), **self.model_dump()}, {"orbit_id": row})
            for row in sources["source"]
        )

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.formations.matching import formation
        from torusweep.formations.periods import zonal_model

        chief = orbit_from(model, inputs["chief"])
        row = {
            "match": inputs["match"],
            "size": inputs["size"],
            "status": "found",
            # With a deputy, this gives way to the state beside it.
            "chief_state": zonal_model(chief).lift(chief.state),
            **_periods("chief", chief),
        }
        if inputs["match"] == "none":
            return {"formations": one_row(row)}
        try:
            pair = formation(chief, inputs["size"], inputs["match"], near_hz=inputs["near_hz"])
        except (ConvergenceError, InputError) as error:
            return {"formations": one_row(row | {"status": str(error)})}
        window, whole = _WINDOW * chief.period, inputs["days"] / np.nan_to_num(model.time_days, nan=1.0)
        for name, start in (("first", 0.0), ("last", max(whole - window, 0.0))):
            motion = pair.relative_motion(window, 50 * _WINDOW, start=start)
            row[f"{name}_separation_km"] = np.linalg.norm(motion, axis=1).max() * model.length_km
        row |= dict(zip(("chief_state", "deputy_state"), pair.states(), strict=True))
        return {"formations": one_row(row | _periods("deputy", pair.deputy) | {"error": pair.deputy.error})}

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        return Estimate(
            rows["source"],
            rows["source"] * (0.01 if self.match == "none" else 1),
            {"formations": rows["source"]},
        )


def _periods(name: str, item: Any) -> dict[str, float]:
    from torusweep.formations.periods import zonal_periods

    periods = zonal_periods(item)
    values = {kind: getattr(periods, kind) for kind in ("nodal", "sidereal", "anomalistic")}
    values |= {
        "hz": item.model.parameters["hz"],
        "energy": -item.jacobi / 2,
        "node_drift_deg": np.degrees(periods.node_drift),
    }
    return {f"{name}_{key}": value for key, value in values.items()}
