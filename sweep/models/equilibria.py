"""Points of rest, for models that have no formula for them."""

import numpy as np

from torusweep.errors import ConvergenceError
from torusweep.models.model import Model
from torusweep.numerics.dense import lu_solver
from torusweep.numerics.newton import Solve, newton


def field_jacobian(model: Model, state: np.ndarray) -> np.ndarray:
    """By central differences."""
    steps = 1e-5 * model.hill_radius * np.eye(len(state))
    return (model.flow.field(state + steps) - model.flow.field(state - steps)).T / (2 * steps[0, 0])


class _Rest:
    target, acceptable = 1e-15, 1e-11

    def __init__(self, model: Model) -> None:
        self._model = model

    def residual(self, z: np.ndarray) -> np.ndarray:
        return self._model.flow.field(np.append(z, 0 * z))[len(z) :]

    def factorise(self, z: np.ndarray) -> Solve:
        return lu_solver(field_jacobian(self._model, np.append(z, 0 * z))[len(z) :, : len(z)].copy())


def equilibrium_near(model: Model, position: np.ndarray) -> np.ndarray:
    result = newton(_Rest(model), np.array(position, float))
    if not result.converged:
        raise ConvergenceError(f"{model!r} has no equilibrium near {np.round(position, 6).tolist()}")
    return result.z
