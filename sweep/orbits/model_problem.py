"""What a problem must offer, to be continued in the settings of its model."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Protocol

import numpy as np

from torusweep.models.model import Model
from torusweep.numerics.newton import System
from torusweep.numerics.problem import ArclengthConstraint, Member, Problem

if TYPE_CHECKING:
    from torusweep.kernels.flow import Flow


class FlowSystem(System, Protocol):
    """Equations that integrate a flow, and that can be evaluated with another."""

    def set_flow(self, flow: Flow) -> None:
        """Integrate this flow in later residuals and Jacobians. The constraints stay as they are."""


class ModelProblem(Problem[Member]):
    """A family of solutions of a model, which `Homotopy` can move from one model to the next."""

    @abstractmethod
    def set_model(self, model: Model) -> None:
        """Make later systems and members belong to this model. The mesh stays as it is."""

    @abstractmethod
    def system(self, constraint: ArclengthConstraint, previous: np.ndarray) -> FlowSystem:
        """Build the family's equations, with the constraint. `previous` is a neighbour whose phase to keep."""
