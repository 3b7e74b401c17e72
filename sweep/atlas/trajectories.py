"""States along the results in a catalog, in the axes and units that other programs want."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from torusweep.atlas.atlas import Atlas
from torusweep.catalogs.files.orbit_columns import STATE
from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError, require_choice
from torusweep.models.frames import from_rotating
from torusweep.models.model import Model
from torusweep.records import all_records, find_record, refuse_unregistered, require_record
from torusweep.records.base import Record
from torusweep.records.paths import MAX_STATES, SampledPath, Sampling

Frame = Literal["rotating", "inertial"]
Origin = Literal["barycentre", "primary", "secondary"]
Units = Literal["km", "nondimensional"]

#: The words that each setting of `Axes` takes.
CHOICES = {"frame": get_args(Frame), "origin": get_args(Origin), "units": get_args(Units)}


@dataclass(frozen=True)
class Axes:
    """The frame, origin and units of exported states. The inertial axes are the rotating ones at time zero."""

    frame: Frame = "rotating"
    origin: Origin = "barycentre"
    units: Units = "km"

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            require_choice(name, getattr(self, name), choices)

    @property
    def column_units(self) -> dict[str, str]:
        """The name and the units of the column of time, and of each component of the state."""
        if self.units != "km":
            return dict.fromkeys(("time", *STATE), "1")
        positions = {f"{name}_km": "km" for name in STATE[:3]}
        velocities = {f"{name}_kmps": "km/s" for name in STATE[3:]}
        return {"time_days": "days"} | positions | velocities

    def check(self, model: Model) -> None:
        """Raise an `InputError` unless this model's states can be given in these axes."""
        if self.frame == "inertial" and not model.has_longitude:
            raise InputError(
                f"the {model.kind} model's states have no longitude; lift them, or export its formations"
            )
        if self.origin == "primary" and not model.has_primary:
            raise InputError(f"the {model.kind} model has no primary")
        if self.units == "km" and not model.has_units:
            raise InputError(f"{model} has no length_km and time_s; use --units nondimensional")

    def express(self, path: SampledPath) -> np.ndarray:
        """A row for each state of a path: the time, then the six components."""
        model = path.model
        times = np.asarray(path.times, float)
        states = np.array(model.to_six_state(path.states), float)
        if self.origin != "barycentre":
            states[:, :3] -= model.body(self.origin).xyz
        if self.frame == "inertial":
            states = from_rotating(states, model.spin * times, model.spin)
        if self.units == "km":
            scales = np.repeat([model.length_km, model.length_km / model.time_s], 3)
            states = model.unpulsated(states, times, **path.forcing) * scales
            true_times = model.mean_anomaly(times, **path.forcing) - model.mean_anomaly(**path.forcing)
            times = true_times * model.time_days
        return np.column_stack([times, states])


@dataclass(frozen=True)
class TrajectoryExport:
    """The states along some rows of a table, as batches for a file."""

    sampling: Sampling
    axes: Axes

    def check(self, atlas: Atlas, table: str, rows: np.ndarray) -> None:
        """Raise an `InputError` if these rows cannot be sampled so, before anything is written."""
        refuse_unregistered(atlas.table(table))
        record = find_record(atlas.table(table))
        if record is None or not record.has_paths:
            choices = _tables_where(lambda each: True)
            raise InputError(f"{table} has no trajectories; choose from {choices}")
        result = record.table.dimension.replace("_", " ")
        if self.sampling.arcs > 1 and not record.has_arcs:
            choices = _tables_where(lambda each: each.has_arcs)
            raise InputError(f"arcs is for {choices}; each {result} has one trajectory")
        if self.sampling.revolutions != 1 and not record.repeats:
            choices = _tables_where(lambda each: each.repeats)
            raise InputError(f"revolutions is for {choices}; each {result} is flown once")
        if len(rows) * self.sampling.arcs * self.sampling.state_count > MAX_STATES:
            raise InputError(
                f"this makes more than the limit of {MAX_STATES:,} states; take fewer rows or samples"
            )
        for model_id in np.unique(atlas.read(table, rows, ["model_id"])["model_id"]):
            self.axes.check(atlas.model(model_id))

    def batches(self, atlas: Atlas, table: str, rows: np.ndarray, beside: list[str]) -> Iterator[Rows]:
        """The states, each with its row's number and its row's columns `beside`. No rows give an empty batch."""
        record = require_record(atlas.table(table))
        names = [atlas.table(table).dimension, *beside]
        if not len(rows):
            no_states = np.empty((0, len(self.axes.column_units)))
            yield self._batch(record, atlas.read(table, rows, names), 0, no_states)
        for row in rows:
            own_columns = atlas.read(table, np.array([row]), names)
            for path in record.paths(atlas.result(table, row), self.sampling):
                yield self._batch(record, own_columns, path.arc, self.axes.express(path))

    def _batch(self, record: Record[Any], own_columns: Rows, arc: int, states: np.ndarray) -> Rows:
        count = len(states)
        batch = {name: np.repeat(values, count, axis=0) for name, values in own_columns.items()}
        if record.has_arcs:
            batch["arc"] = np.full(count, arc)
        batch.update(zip(self.axes.column_units, states.T, strict=True))
        batch["frame"] = np.full(count, self.axes.frame, object)
        batch["origin"] = np.full(count, self.axes.origin, object)
        return batch


def _tables_where(condition: Callable[[Record[Any]], bool]) -> str:
    """List the tables that have trajectories and whose record meets a condition, for a message."""
    names = [record.table.name for record in all_records() if record.has_paths and condition(record)]
    return ", ".join(sorted(names))
