"""The monodromy matrix of a periodic orbit, and the multipliers and indices that follow from it."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from torusweep.models.model import Model
from torusweep.records.checks.audit import LENGTH_RTOL, Audit
from torusweep.records.checks.flights import Flights, fly_together
from torusweep.records.checks.orbit_size import STEP_TOLERANCE
from torusweep.records.checks.paths import Paths

# The error allowed in Broucke's α and β, relative to their size: that of a matrix integrated to 1e-12 a step,
# along an orbit that closes to 1e-8, with a wide margin.
_BROUCKE_ERROR = 1e-6
# The relative error in α and β where nothing magnifies it.
_MIN_BROUCKE_ERROR = 1e-8
# The monodromy matrix is found from two starts, and again from the first with longer steps.
_START_HALVES = [0, 1, 0]
_STEP_TOLERANCES = (STEP_TOLERANCE, STEP_TOLERANCE, 1e-12)
# What the longer steps change is allowed too, and this many times what the start changes. Both count only where a
# close pass magnifies errors.
_SAFETY = 10
# A start lies between these fractions of its half orbit, since the two halves share their ends.
_MIN_START_FRACTION = 0.05
_MAX_START_FRACTION = 0.95
# A growth in one period under which an orbit is stable, and has an infinite time constant.
_NO_GROWTH = 1e-6
# Rounding in a matrix of entries as large as the largest multiplier moves the smallest by this share of that.
_ROUNDING = 1e-13


def monodromy_estimates(model: Model, orbits: Sequence[Paths], periods: np.ndarray) -> list[np.ndarray]:
    """Find three monodromy matrices of each orbit, whose differences show their error, from its two halves."""
    starts = np.concatenate([_far_states(model, halves)[_START_HALVES] for halves in orbits])
    spans = periods.repeat(len(_STEP_TOLERANCES))
    revolutions = Flights(starts, spans, tolerances=np.tile(_STEP_TOLERANCES, len(orbits)))
    return np.split(fly_together(model, revolutions, stm=True).stms, len(orbits))


def _far_states(model: Model, halves: Paths) -> np.ndarray:
    """A state on each half of an orbit, far from any close pass, where the monodromy matrix is well conditioned."""
    positions = halves.states[:, : model.size // 2]
    distances = [np.linalg.norm(positions - body.position, axis=1) for body in model.bodies]
    clearances = np.min(distances, axis=0) if distances else np.ones(len(positions))
    clearances[(halves.shares < _MIN_START_FRACTION) | (halves.shares > _MAX_START_FRACTION)] = 0.0
    farthest = [np.where(halves.arcs == half, clearances, -1.0).argmax() for half in (0, 1)]
    return halves.states[farthest]


def compare_stability(audit: Audit, monodromies: np.ndarray) -> None:
    """Hold Broucke's α and β to an orbit's `monodromy_estimates`, and the other columns of stability to them.

    Each tolerance is how far its value moves when α and β move by theirs, which is far where roots are double.
    """
    row = audit.row
    estimates = np.array([_broucke(monodromy) for monodromy in monodromies])
    if not np.isfinite(estimates).all():
        audit.compare("stability", np.nan)
        return
    alpha, beta, error = _compare_broucke(audit, *estimates)

    size = audit.model.size
    multipliers = _multipliers(alpha, beta, size)
    perturbed = [_multipliers(alpha + a, beta + b, size) for a, b in product((error, -error), repeat=2)]
    stability = _stability_index(multipliers)
    spread = max(abs(_stability_index(each) - stability) for each in perturbed)
    stability = audit.compare("stability", stability, atol=2 * spread, rtol=_BROUCKE_ERROR)
    if "time_constant" not in row:  # a bifurcation stores none of what follows
        return
    if not np.isnan(row["stability"]):
        growth = math.acosh(max(stability, 1.0))
        time_constant = row["period"] / growth if growth > _NO_GROWTH else math.inf
        audit.compare("time_constant", time_constant, rtol=LENGTH_RTOL, twin="time_constant_days")

    spreads = np.max(
        [np.abs(each[_matched_indices(each, multipliers)] - multipliers) for each in perturbed], axis=0
    )
    tolerances = 2 * spreads + _BROUCKE_ERROR + _ROUNDING * np.abs(multipliers).max() ** 2
    compare_multipliers(audit, multipliers, tolerances)
    _compare_centre_angles(audit, multipliers, tolerances)


def _compare_broucke(
    audit: Audit, first: np.ndarray, second: np.ndarray, rough: np.ndarray
) -> tuple[float, float, float]:
    """Compare α and β with three estimates of them, and return the two values to trust and their error."""
    uncertainty = _SAFETY * np.abs(first - second).max() + np.abs(first - rough).max()
    error = _BROUCKE_ERROR * (1 + np.abs(first).sum()) + uncertainty
    alpha = audit.compare("broucke_alpha", first[0], atol=error)
    beta = audit.compare("broucke_beta", first[1], atol=error)
    if (alpha, beta) == (audit.row["broucke_alpha"], audit.row["broucke_beta"]):
        # How well they agree shows how good the stored matrix was, and the other columns are held to that.
        scale = 1 + abs(alpha) + abs(beta)
        uncertainty += _SAFETY * np.abs(first - [alpha, beta]).max()
        error = min(_BROUCKE_ERROR * scale, _MIN_BROUCKE_ERROR * scale + uncertainty)
    return alpha, beta, error


def _broucke(monodromy: np.ndarray) -> np.ndarray:
    """α and β of the multipliers' polynomial, from traces alone (Broucke 1969)."""
    alpha = 2 - np.trace(monodromy)
    return np.array([alpha, (alpha**2 + 2 - np.trace(monodromy @ monodromy)) / 2])


def _multipliers(alpha: float, beta: float, size: int) -> np.ndarray:
    """The roots of Broucke's polynomial, by way of λ + 1/λ. A model of four states has one pair."""
    sums = np.roots([1, alpha, beta - 2]).astype(complex) if size == 6 else np.array([-alpha], complex)
    larger = (sums + np.sqrt(sums - 2) * np.sqrt(sums + 2)) / 2
    return np.append(larger, 1 / larger)


def _stability_index(multipliers: np.ndarray) -> float:
    return math.cosh(np.log(np.abs(multipliers).max()))


def _matched_indices(candidates: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of a different one of the complex `candidates` for each of those `wanted`."""
    from scipy.optimize import linear_sum_assignment

    distances = np.abs(wanted[:, None] - candidates) / (1 + np.abs(wanted[:, None]) + np.abs(candidates))
    return linear_sum_assignment(np.nan_to_num(distances))[1]


def compare_multipliers(audit: Audit, multipliers: np.ndarray, tolerances: np.ndarray) -> None:
    """Compare each stored multiplier with the nearest of these, since their order follows the family's."""
    stored = audit.row["multipliers_real"] + 1j * audit.row["multipliers_imag"]
    given = np.flatnonzero(np.isfinite(stored))[: len(multipliers)]
    nearest = _matched_indices(multipliers, stored[given])
    values = np.full(len(stored), complex(np.nan, np.nan))
    allowed = np.zeros(len(stored))
    values[given] = multipliers[nearest]
    allowed[given] = tolerances[nearest]
    audit.compare("multipliers_real", values.real, atol=allowed)
    audit.compare("multipliers_imag", values.imag, atol=allowed)


def _compare_centre_angles(audit: Audit, multipliers: np.ndarray, tolerances: np.ndarray) -> None:
    """Require each stored rotation angle to be the argument of a multiplier on the unit circle."""
    stored = audit.row["centre_rho"]
    nearest = np.abs(np.exp(1j * stored)[:, None] - multipliers).argmin(axis=1)
    angles = stored + np.angle(multipliers[nearest] * np.exp(-1j * stored))
    on_the_circle = np.abs(np.abs(multipliers[nearest]) - 1) <= tolerances[nearest]
    audit.compare("centre_rho", np.where(on_the_circle, angles, np.nan), atol=tolerances[nearest])
