"""The periods, frequencies and rotation angles of an orbit or a torus, which follow from one another."""

import math

import numpy as np

from torusweep.records.checks.audit import Audit


def compare_periods(audit: Audit) -> None:
    """Compare the period of an orbit or a torus with its frequency. If it does not close, the period is doubted."""
    row = audit.row
    with np.errstate(divide="ignore"):
        if not audit.is_continuous and math.isfinite(row["omega0"]):
            audit.compare("period", np.divide(2 * np.pi, row["omega0"]), twin="period_days")
        else:
            audit.compare("omega0", np.divide(2 * np.pi, row["period"]))
            audit.compare("period_days", audit.model.days(row["period"]))


def compare_rotations(audit: Audit) -> None:
    """Compare a torus's rotation angles with their frequencies. If it is not invariant, the angles are doubted."""
    row = audit.row
    for rho, omega in (("rho1", "omega1"), ("rho2", "omega2")):
        if audit.is_continuous:
            audit.compare(omega, row[rho] / row["period"])
        elif np.isfinite(row[omega]) and row["omega0"] > 0:
            audit.compare(rho, 2 * np.pi * row[omega] / row["omega0"])
