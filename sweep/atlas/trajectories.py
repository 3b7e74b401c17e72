"""States along the orbits, tori and connections of a catalog, in the axes and units that other programs want."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from torusweep.atlas.atlas import Atlas
from torusweep.catalogs.files.orbit_columns import STATE
from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError, number, require_choice, whole_number
from torusweep.models.frames import from_rotating
from torusweep.models.model import Model
from torusweep.records.rows import connection_from, rebuilt

MAX_STATES = 50_000_000
CHOICES = {
    "frame": ("rotating", "inertial"),
    "origin": ("barycentre", "primary", "secondary"),
    "units": ("km", "nondimensional"),
}
ORBITS, CONNECTIONS = ("orbits", "bifurcations"), ("connections", "near_misses")
TABLES = (*ORBITS, "tori", *CONNECTIONS)
_BATCH = 2**15


@dataclass(frozen=True)
class Sampling:
    """`samples` equal steps a period. A torus gives `arcs` trajectories, from equal angles on its curve."""

    samples: int
    revolutions: float = 1
    arcs: int = 1
    frame: str = "rotating"
    origin: str = "barycentre"
    units: str = "km"

    def __post_init__(self) -> None:
        whole_number("samples", self.samples)
        whole_number("arcs", self.arcs)
        number("revolutions", self.revolutions, positive=True)
        for name, choices in CHOICES.items():
            require_choice(name, getattr(self, name), choices)

    @property
    def _times(self) -> int:
        return math.ceil(min(self.samples, MAX_STATES) * min(self.revolutions, MAX_STATES) - 1e-9) + 1

    @property
    def column_units(self) -> dict[str, str]:
        if self.units != "km":
            return dict.fromkeys(("time", *STATE), "1")
        positions, velocities = STATE[:3], STATE[3:]
        return (
            {"time_days": "days"}
            | {f"{n}_km": "km" for n in positions}
            | {f"{n}_kmps": "km/s" for n in velocities}
        )

    def check(self, atlas: Atlas, table: str, rows: np.ndarray) -> None:
        if table not in TABLES:
            raise InputError(f"{table} has no trajectories; choose from {', '.join(TABLES)}")
        if self.arcs > 1 and table != "tori":
            raise InputError("arcs is for tori; an orbit or a connection has one trajectory")
        if self.revolutions != 1 and table in CONNECTIONS:
            raise InputError("revolutions is for orbits and tori; a connection is flown once")
        if len(rows) * self.arcs * self._times > MAX_STATES:
            raise InputError(
                f"this makes more than the limit of {MAX_STATES:,} states; take fewer rows or samples"
            )
        for model_id in np.unique(atlas.read(table, rows, ["model_id"])["model_id"]):
            model = atlas.model(model_id)
            if self.frame == "inertial" and model.kind == "zonal":
                raise InputError(
                    "the zonal model's states have no longitude; lift them, or export its formations"
                )
            if self.origin == "primary" and len(model.bodies) < 2:
                raise InputError(f"the {model.kind} model has no primary")
            if self.units == "km" and math.isnan(model.length_km * model.time_s):
                raise InputError(f"{model} has no length_km and time_s; use --units nondimensional")

    def batches(self, atlas: Atlas, table: str, rows: np.ndarray, beside: list[str]) -> Iterator[Rows]:
        """The states, each with its row's number and its row's columns `beside`."""
        names = [atlas.table(table).dimension, *beside]

        def batch(row: np.ndarray, arc: int, values: np.ndarray) -> Rows:
            own = atlas.read(table, row, names)
            return {
                **{name: np.repeat(column, len(values), axis=0) for name, column in own.items()},
                **({"arc": np.full(len(values), arc)} if table == "tori" else {}),
                **dict(zip(self.column_units, values.T, strict=True)),
                **{name: np.full(len(values), getattr(self, name), object) for name in ("frame", "origin")},
            }

        if not len(rows):
            yield batch(rows, 0, np.empty((0, 7)))
        for row in rows:
            stored = atlas.row(table, row)
            model = atlas.model(stored["model_id"])
            if table in CONNECTIONS:
                times, states = connection_from(model, stored).trajectory(self.samples)
                yield batch(np.array([row]), 0, self._expressed(model.unforced, times, states, {}))
                continue
            item: Any = rebuilt(model, stored)
            for arc in range(self.arcs):
                for first in range(0, self._times, _BATCH):
                    steps = np.arange(first, min(first + _BATCH, self._times))
                    turns = np.minimum(steps / self.samples, self.revolutions)
                    when: dict[str, Any] = {}
                    if hasattr(item, "rho"):
                        angles = np.outer([2 * math.pi, *item.rho], turns)
                        angles[1] += 2 * math.pi * arc / self.arcs
                        states = item.states(*angles)
                        when = item.forcing_phases(np.eye(len(item.rho))[0] * 2 * math.pi * arc / self.arcs)
                    else:
                        states = item.states(turns)
                    yield batch(
                        np.array([row]), arc, self._expressed(item.model, turns * item.period, states, when)
                    )

    def _expressed(
        self, model: Model, times: np.ndarray, states: np.ndarray, when: dict[str, Any]
    ) -> np.ndarray:
        """Columns of time and state. The inertial axes are the rotating ones at time zero."""
        states, angles = model.to_six_state(states).copy(), model.spin * times
        if self.origin != "barycentre":
            states[:, :3] -= getattr(model, self.origin).xyz
        if self.frame == "inertial":
            states = from_rotating(states, angles, model.spin)
        if self.units == "km":
            states = model.unpulsated(states, times, **when) * np.repeat(
                [model.length_km, model.length_km / model.time_s], 3
            )
            times = (model.mean_anomaly(times, **when) - model.mean_anomaly(**when)) * model.time_days
        return np.column_stack([times, states])
