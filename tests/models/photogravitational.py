"""A model from outside torusweep: the restricted problem with a radiating primary."""

from pydantic import Field

import torusweep as ts


@ts.register_model
class Photogravitational(ts.ThreeBody):
    """The CR3BP in which sunlight cancels a share `beta` of the larger body's pull."""

    kind = "photogravitational"

    class Settings(ts.ThreeBody.Settings):
        beta: float = Field(0.0, ge=0, lt=1, description="The pressure of light over the primary's gravity.")

    @staticmethod
    def equations():
        from torusweep.models.rotating import distance, jacobi, rotating, symbols, x, y

        # In the other order from `parameters`, which are bound by name.
        beta, mu = symbols("beta mu")
        potential = (x**2 + y**2) / 2 + (1 - beta) * (1 - mu) / distance(-mu) + mu / distance(1 - mu)
        return rotating(potential, parameters=(beta, mu), integral=jacobi(potential), origin={x: 1 - mu})
