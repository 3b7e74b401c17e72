"""The Lyapunov exponents of a torus, and the multipliers, stability index and class that follow from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torusweep.records.checks.audit import Audit
from torusweep.records.checks.curves import StoredTorus, interpolate
from torusweep.records.checks.field import velocities
from torusweep.records.checks.orbit_stability import compare_multipliers
from torusweep.records.checks.paths import Paths

# A "growth" is the logarithm of a multiplier's modulus, which is an exponent times the period.

# A smaller growth is stored as none.
_NO_GROWTH = 1e-4
# A stored growth is promised to 1%, and is allowed half as much again.
_GROWTH_RTOL = 0.015
# A large growth is far better than that, and is held to under 1% of its multiplier.
_MAX_GROWTH_ERROR = 5e-3
# Columns that were derived from one stored growth agree on it to this.
_SAME_GROWTH = 1e-6
# The run is repeated on a grid half as fine, and its two halves are compared. This many times the larger difference
# is allowed too.
_SAFETY = 3
# The periods in a run, and in each block of a longer one.
_PERIODS = 2048
# Near a resonance the run is slow to settle, and is made this long.
_MAX_PERIODS = 32768
# Directions along a forced torus stay in the run. Their shear passes for a growth of about 3/periods.
_SHEAR = 5 / _PERIODS
# A forced orbit's multipliers may be nearly double, and so have the square root of its matrix's relative error.
_FORCED_ORBIT_RTOL = 2e-3
# Keeps a growth of zero from dividing by zero.
_MIN_DIVISOR = 1e-9
# The angle, in radians, at which a run starts. Any will do.
_FIRST_ANGLE = 1.0


class _Run(NamedTuple):
    """A torus whose exponents need a long run, with its transition matrices over a period on the finer grid."""

    audit: Audit
    torus: StoredTorus
    stms: np.ndarray


def has_exponents(torus: StoredTorus) -> bool:
    """Whether any direction is left once those along the torus, and their conjugates, are taken out."""
    return bool(torus.forcing_angles) or torus.model.size > 2 * (1 + len(torus.shape))


def period_stms(torus: StoredTorus, paths: Paths) -> np.ndarray:
    """Multiply the transition matrices of a torus's segments, at each node of its finer grid, if it `has_exponents`."""
    whole, *later = paths.stms.reshape(torus.segments, *torus.finer_shape, *paths.stms.shape[1:])
    if has_exponents(torus):
        for stm in later:
            whole = stm @ whole
    return whole


def compare_stability(
    audits: Sequence[Audit], tori: Sequence[StoredTorus], stms: Sequence[np.ndarray]
) -> None:
    """Compare the exponents of some tori of one model, and all that follows from them, given their `period_stms`."""
    runs = []
    for audit, torus, matrices in zip(audits, tori, stms, strict=True):
        if not has_exponents(torus):
            zeros = np.zeros(torus.model.size // 2)
            _compare_growths(audit, zeros, errors=zeros, pairs=0)
        elif torus.shape == (1,):
            _compare_forced_orbit(audit, matrices[0])
        else:
            runs.append(_Run(audit, torus, matrices))
    for periods in (_PERIODS, _MAX_PERIODS):
        if runs:
            runs = _compare_runs(runs, periods)


def _compare_runs(runs: Sequence[_Run], periods: int) -> list[_Run]:
    """Compare the tori whose growths settle within so many periods, and return the others for a longer run."""
    is_forced = bool(runs[0].torus.forcing_angles)
    degrees_of_freedom = runs[0].torus.model.size // 2
    pairs = degrees_of_freedom if is_forced else 1
    may_run_longer = periods < _MAX_PERIODS and not is_forced

    logs = _growths_by_period(runs, periods, pairs)
    on_fine_grid, on_coarse_grid = _weighted_mean(logs).swapaxes(0, 1)
    early, late = (_weighted_mean(part[:, :, 0]) for part in np.split(logs, 2))
    drifts = _SAFETY * np.abs(early - late)
    unsettled = []
    for run, growth, drift, coarse in zip(runs, on_fine_grid, drifts, on_coarse_grid, strict=True):
        if may_run_longer and drift[0] > _NO_GROWTH:
            unsettled.append(run)
            continue
        errors = np.maximum(drift, _SAFETY * np.abs(growth - coarse))
        if is_forced:
            errors += np.where(growth < 2 * _SHEAR, _SHEAR, 0.0)
        padding = (0, degrees_of_freedom - pairs)
        growths = np.pad(np.maximum(growth, 0.0), padding)
        _compare_growths(run.audit, growths, np.pad(errors, padding), pairs)
    return unsettled


def _along_the_rotation(torus: StoredTorus, stms: np.ndarray, first: int) -> np.ndarray:
    """The transition matrices over a block of one trajectory's periods, from the period `first` on.

    The shape is (periods, 2, size, size), for interpolation on the fine grid and on the coarse one.
    """
    angles = _FIRST_ANGLE + np.outer(first + np.arange(_PERIODS + 1), torus.rho) % (2 * np.pi)
    coarse = stms[(slice(None, None, 2),) * len(torus.shape)]
    matrices = np.stack([interpolate(each, angles[:-1]) for each in (stms, coarse)], axis=1)
    if torus.forcing_angles:
        return matrices
    # The tangents to the torus and their symplectic conjugates have no growth, but their shear would pass for some.
    curve = torus.states[0]
    flow = velocities(torus.model, interpolate(curve, angles[1:]))
    tangents = np.stack([flow, interpolate(curve, angles[1:], derivative=1)], axis=-1)
    neutral = np.linalg.qr(np.concatenate([tangents, torus.model.symplectic_form @ tangents], axis=-1))[0]
    projections = np.eye(torus.model.size) - neutral @ neutral.swapaxes(1, 2)
    return projections[:, None] @ matrices


def _growths_by_period(runs: Sequence[_Run], periods: int, count: int) -> np.ndarray:
    """The growth of `count` directions in each period, by repeated QR (Benettin and others 1980).

    The shape is (periods, tori, 2, count), for the fine grid and the coarse one.
    """
    frames = np.random.default_rng(0).standard_normal((runs[0].torus.model.size, count))
    factors = []
    for first in range(0, periods, _PERIODS):
        blocks = [_along_the_rotation(run.torus, run.stms, first) for run in runs]
        for matrices in np.stack(blocks, axis=1):
            frames, triangles = np.linalg.qr(matrices @ frames)
            factors.append(np.diagonal(triangles, axis1=-2, axis2=-1))
    return np.log(np.abs(factors) + np.finfo(float).tiny)


def _weighted_mean(logs: np.ndarray) -> np.ndarray:
    """The mean over the periods, with the weights of Das and Yorke (2018), and the largest first."""
    shares = (np.arange(len(logs)) + 0.5) / len(logs)
    return -np.sort(-np.average(logs, axis=0, weights=np.exp(-1 / (shares * (1 - shares)))))


def _compare_forced_orbit(audit: Audit, monodromy: np.ndarray) -> None:
    multipliers = np.linalg.eigvals(monodromy).astype(complex)
    compare_multipliers(audit, multipliers, _FORCED_ORBIT_RTOL * np.abs(multipliers))
    growths = np.log(np.sort(np.abs(multipliers))[::-1][: len(multipliers) // 2])
    errors = np.minimum(_FORCED_ORBIT_RTOL, _NO_GROWTH / np.maximum(growths, _MIN_DIVISOR))
    _compare_growths(audit, growths, errors, pairs=0)


def _compare_growths(audit: Audit, growths: np.ndarray, errors: np.ndarray, pairs: int) -> None:
    """Hold the exponents, the multipliers and the stability index to one another, and to the recomputed growths.

    `errors` are those of the `growths`. Only the moduli of the first so many `pairs` of multipliers are compared.
    """
    row = audit.row
    allowed = errors + _NO_GROWTH + np.minimum(_GROWTH_RTOL * growths, _MAX_GROWTH_ERROR)
    multipliers = row["multipliers_real"] + 1j * row["multipliers_imag"]
    moduli = np.abs(multipliers)

    # Each growth is stored twice. The version nearer the recomputed one is trusted, if it is near enough.
    versions = np.full((2, len(growths)), np.nan)
    versions[0] = row["exponents"][: len(growths)] * row["period"]
    with np.errstate(divide="ignore"):
        versions[1, :pairs] = np.log(moduli[:pairs])
    differences = np.nan_to_num(np.abs(versions - growths), nan=np.inf)
    confirmed = differences.min(axis=0) <= allowed
    growths = np.where(confirmed, np.where(differences[0] <= differences[1], *versions), growths)
    allowed = np.where(confirmed, _SAME_GROWTH, allowed)

    padding = (0, len(row["exponents"]) - len(growths))
    exponents = np.pad(growths, padding, constant_values=np.nan) / row["period"]
    audit.compare("exponents", exponents, atol=np.pad(allowed, padding) / row["period"])
    stability = np.cosh(growths[0])
    audit.compare(
        "stability", stability, atol=np.cosh(abs(growths[0]) + allowed[0]) - stability, rtol=_SAME_GROWTH
    )
    if confirmed[0] and row["normal"] != "unresolved":
        audit.require("normal", "hyperbolic" if growths[0] > _NO_GROWTH / 2 else "elliptic")
    if pairs:
        # Their angles are defined only up to multiples of the rotation angle, and are taken as stored.
        logs = np.concatenate([growths[:pairs], -growths[:pairs][::-1], [np.nan, np.nan]])[: len(moduli)]
        shares = np.concatenate([allowed[:pairs], allowed[:pairs][::-1], [0.0, 0.0]])[: len(moduli)]
        _compare_moduli(audit, np.exp(logs), shares)


def _compare_moduli(audit: Audit, moduli: np.ndarray, shares: np.ndarray) -> None:
    """Where a multiplier's modulus is wrong by more than its share, give each part the value that would mend it."""
    real = audit.row["multipliers_real"]
    imag = audit.row["multipliers_imag"]
    wrong = np.abs(np.hypot(real, imag) / moduli - 1) > shares
    mended_real = np.copysign(np.sqrt(moduli**2 - imag**2), real)
    mended_imag = np.copysign(np.sqrt(moduli**2 - real**2), imag)
    allowed = np.where(wrong, shares * moduli, 0.0)
    audit.compare("multipliers_real", np.where(wrong, mended_real, real), atol=allowed)
    audit.compare("multipliers_imag", np.where(wrong & (imag != 0), mended_imag, imag), atol=allowed)
