"""What the stages that compute tori have in common."""

from typing import Annotated

from pydantic import Field, PositiveFloat

from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.surveys.typed_stage import Inputs, TypedStage
from torusweep.tori.options import MAX_NODES, MAX_TOLERANCE, MIN_NODES, MIN_TOLERANCE, TOLERANCE

MaxNodes = Annotated[
    int, Field(ge=MIN_NODES, description="The most nodes along each angle that adaptation may use.")
]
Tolerance = Annotated[
    float,
    Field(
        ge=MIN_TOLERANCE,
        le=MAX_TOLERANCE,
        description="The largest invariance error between the nodes, nondimensional. No torus above it is stored.",
    ),
]


class TorusStage(TypedStage[Inputs]):
    """A stage that continues tori of the unforced model, to an accuracy, and clear of the smaller body."""

    max_nodes: MaxNodes = MAX_NODES
    tolerance: Tolerance = TOLERANCE
    min_periapsis_km: PositiveFloat | None = Field(
        None,
        description="Stop before a torus that comes nearer than this to the smaller body's centre, in km.",
    )

    def check(self, model: Model) -> None:
        """Refuse a distance in km for a model that has no unit of length."""
        if self.min_periapsis_km and not model.has_length:
            raise InputError("min_periapsis_km needs a model with a length_km")
