"""The stage `formations`: the periods of each orbit of the zonal problem, and a deputy that matches it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field, PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.formation import FORMATIONS, FormationRecord, FormationSummary
from torusweep.surveys.stage import Estimate
from torusweep.surveys.typed_stage import RowStage

if TYPE_CHECKING:
    from torusweep.orbits.orbit import Orbit

# Guesses for `plan`.
_SECONDS_PER_CHIEF = 0.01
_SECONDS_PER_PAIR = 1


class Formations(RowStage["Orbit"]):
    """Take each orbit of the zonal problem as a chief, and find a torus on which a deputy stays near it."""

    kind = "formations"
    tables = (FORMATIONS,)
    sources: ClassVar = {"source": ("orbits",)}

    match: Literal["energy", "period", "drift", "none"] = Field(
        "drift",
        description="What the deputy shares with the chief: its energy, its nodal period, or both that period and "
        'the drift of its node. With "none", only the chief\'s columns are filled.',
    )
    size: float = Field(
        0.01,
        gt=0,
        lt=0.6,
        description="The amplitude of the deputy's distance from the planet over its mean: about the eccentricity.",
    )
    near_hz: float | None = Field(
        None,
        description="Where the search for the deputy's polar momentum starts. By default, at the chief's.",
    )
    days: PositiveFloat = Field(
        365.25,
        description="The time after which the separation is measured again, in days; "
        "or nondimensional, if the model has no time_s.",
    )

    def check(self, model: Model) -> None:
        """Refuse a model that does not fix the polar angular momentum."""
        if math.isnan(model.polar_momentum):
            raise InputError(f"formations need the zonal model, not {model.kind}")

    def compute(self, model: Model, source: Orbit) -> Mapping[str, Rows]:
        """Give one row, which says why if no deputy is found."""
        summary = self._summary(model, source)
        return {
            FORMATIONS.name: FormationRecord().to_rows(model, [summary], match=self.match, size=self.size)
        }

    def _summary(self, model: Model, chief: Orbit) -> FormationSummary:
        from torusweep.formations.matching import formation

        if self.match == "none":
            return FormationSummary.of_chief(chief)
        try:
            pair = formation(chief, self.size, self.match, near_hz=self.near_hz)
        except (ConvergenceError, InputError) as error:
            return FormationSummary.of_chief(chief, status=str(error))
        duration = self.days if math.isnan(model.time_days) else self.days / model.time_days
        return FormationSummary.of_pair(pair, duration)

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Expect one row for each chief."""
        chiefs = rows["source"]
        seconds_each = _SECONDS_PER_CHIEF if self.match == "none" else _SECONDS_PER_PAIR
        return Estimate(tasks=chiefs, seconds=chiefs * seconds_each, rows={FORMATIONS.name: chiefs})
