"""The Jacobi constant of a stored state."""

import numpy as np

from torusweep.models.model import Model
from torusweep.records.checks.audit import Audit
from torusweep.records.checks.field import jacobi

# The constant may have been taken at another point of the trajectory, and holds along it to about the error of a
# state. This is ten times the default tolerance of an orbit, in Hill units.
_MAX_DRIFT = 1e-7
# Near a point mass, the rounding of a position counts for more. This is about fifty units in the last place.
_ROUNDING = 1e-14


def compare_jacobi(audit: Audit, column: str, states: np.ndarray, model: Model | None = None) -> None:
    """Compare a column with the mean Jacobi constant of some stored states, by default in the row's own model."""
    model = model or audit.model
    states = model.from_six_state(states)
    value = jacobi(model, states).mean()
    rounding = abs(jacobi(model, states * (1 + _ROUNDING)).mean() - value)
    drift = max(_MAX_DRIFT * model.hill_speed**2, audit.row.get("tolerance", 0.0))
    audit.compare(column, value, atol=drift + rounding)
