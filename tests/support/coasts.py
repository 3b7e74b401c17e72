"""A kind of result that torusweep does not know, in one file: the coast that follows a kick on an orbit.

As a script, it runs a survey on worker processes, which have never seen these definitions, and verifies it on others.
"""

import sys
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

import torusweep as ts
from torusweep.records.columns import STATE, quantity_columns, reference


@dataclass(frozen=True)
class Coast:
    model: ts.Model
    start: np.ndarray
    duration: float

    def states(self, fractions):
        flown = self.model.flow.propagate(self.start[None], self.duration, fractions=fractions)
        return flown.sampled_states[0]

    @property
    def end(self):
        return self.model.flow.propagate(self.start[None], self.duration).states[0]


ts.register_quantity(
    ts.Quantity(
        "drift",
        label="drift from the kick",
        meaning="The distance between the two ends of a coast.",
        of=("coast",),
        measure=lambda coast: np.linalg.norm(coast.end[:3] - coast.start[:3]),
    ).in_km("drift_km")
)


@ts.register_record
class CoastRecord(ts.Record[Coast]):
    table = ts.Table(
        "coasts",
        "coast",
        (
            reference("orbit_id", "orbits", "row of the orbit"),
            reference("coast_id", "coasts", "row of the coast that it continues"),
            ts.Column("start", "state after the kick", dims=STATE),
            ts.Column("end", "last state", dims=STATE),
            ts.Column("duration", "time of the coast"),
            *quantity_columns("coast", "drift_km"),
        ),
    )
    defining_columns = ("start", "duration")
    views: ClassVar = {"drifts": ts.View(x="duration", y="drift_km", color="orbit_id")}

    def to_rows(self, model, items, **constants):
        names = ("start", "end", "duration")
        stored = {name: np.array([getattr(coast, name) for coast in items]) for name in names}
        return super().to_rows(model, items, **constants) | stored

    def from_row(self, model, row):
        return Coast(model, np.array(row["start"]), row["duration"])

    def segments(self, model, row):
        return ts.Segments(row["start"][None], row["end"][None], row["duration"])

    def audit(self, model, audits):
        for audit in audits:
            chord = audit.row["end"][:3] - audit.row["start"][:3]
            audit.compare("drift_km", np.linalg.norm(chord) * model.length_km)

    def paths(self, item, sampling):
        fractions = np.linspace(0, 1, sampling.samples + 1)
        return [ts.SampledPath(item.model, fractions * item.duration, item.states(fractions))]


@ts.register_stage
class Coasts(ts.RowStage[ts.Orbit]):
    kind = "coasts"
    tables = (CoastRecord.table,)
    sources: ClassVar = {"source": ("orbits",)}

    kick_mps: float = Field(1.0, description="The change of velocity along x, in m/s.")
    durations: tuple[float, ...] = Field((1.0,), description="The times of the coasts, nondimensional.")

    def compute(self, model, source):
        assert isinstance(source, ts.Orbit)
        assert isinstance(self.durations, tuple)
        start = source.state.copy()
        start[3] += self.kick_mps / model.speed_mps
        coasts = [Coast(model, start, duration) for duration in self.durations]
        return {"coasts": CoastRecord().to_rows(model, coasts)}


@ts.register_stage
class Continuations(ts.RowStage[Coast]):
    """Flies on from the end of each coast, so that the new kind is a source too."""

    kind = "continuations"
    tables = (CoastRecord.table,)
    sources: ClassVar = {"source": ("coasts",)}

    def compute(self, model, source):
        return {"coasts": CoastRecord().to_rows(model, [Coast(model, source.end, source.duration)])}


SURVEY = {
    "model": {"system": "earth-moon"},
    "stages": {
        "halos": {"kind": "orbits", "family": "halo", "point": 2, "period": [3.3, 3.35]},
        "kicked": {
            "kind": "coasts",
            "source": "halos",
            "kick_mps": 5.0,
            "durations": {"start": 0.01, "stop": 0.7, "count": 70},
        },
        "onwards": {"kind": "continuations", "source": "kicked", "where": "duration > 0.695"},
    },
}

if __name__ == "__main__":
    report = ts.run(SURVEY, sys.argv[1], workers=1, progress=False)
    verification = ts.verify(report.path, None, table="coasts", workers=2)
    print(len(report.failures), report.computed, len(verification.tables["coasts"].rows), verification.passed)
