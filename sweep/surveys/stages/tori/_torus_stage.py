"""What the stages that compute tori have in common."""

import math

from pydantic import Field, PositiveFloat

from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.surveys.stage import Stage


class TorusStage(Stage):
    max_nodes: int = Field(161, ge=7)
    tolerance: float = Field(1e-9, ge=1e-13, le=1e-2)
    min_periapsis_km: PositiveFloat | None = None

    def check(self, model: Model) -> None:
        if self.min_periapsis_km and math.isnan(model.length_km):
            raise InputError("min_periapsis_km needs a model with a length_km")
