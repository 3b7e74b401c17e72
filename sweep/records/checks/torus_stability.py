"""The Lyapunov exponents of a torus, and the multipliers, stability index and class that follow from them."""

from collections.abc import Sequence

import numpy as np

from torusweep.records.checks.audit import Audit
from torusweep.records.checks.curves import Curves, interpolate
from torusweep.records.checks.field import velocities
from torusweep.records.checks.orbit_stability import compare_multipliers
from torusweep.records.checks.paths import Paths

# A "growth" is the logarithm of a multiplier's size, which is an exponent times the period.
#: A smaller growth is stored as none.
_NO_GROWTH = 1e-4
# A stored growth is promised to 1%. A large one is far better, and is held to under 1% of its multiplier.
_RELATIVE_GROWTH, _LARGEST_ERROR = 0.015, 5e-3
# Columns that were derived from one stored growth agree on it to this.
_SAME_GROWTH = 1e-6
# The run is repeated on a grid half as fine, and its two halves are compared. This many times the larger difference
# is allowed too.
_SAFETY = 3
# Near a resonance the run is slow to settle, and is made longer.
_PERIODS, _MAX_PERIODS = 2048, 32768
# Directions along a forced torus stay in the run. Their shear passes for a growth of about 3/periods.
_SHEAR = 5 / _PERIODS
# Relative. A forced orbit's multipliers may be nearly double, and so have the square root of its matrix's error.
_ORBIT_MULTIPLIERS = 2e-3


def has_exponents(torus: Curves) -> bool:
    """Whether any direction is left once those along the torus, and their conjugates, are taken out."""
    return bool(torus.forcing_angles) or torus.model.size > 2 * (1 + len(torus.shape))


def period_stms(torus: Curves, paths: Paths) -> np.ndarray:
    """Multiply the transition matrices of a torus's segments, at each node of its finer grid, if it `has_exponents`."""
    whole, *later = paths.stms.reshape(torus.segments, *torus.finer_shape, *paths.stms.shape[1:])
    if has_exponents(torus):
        for stm in later:
            whole = stm @ whole
    return whole


def compare_stability(audits: Sequence[Audit], tori: Sequence[Curves], stms: Sequence[np.ndarray]) -> None:
    """Of some tori of one model. `stms` are over a period, on a grid, for each torus that `has_exponents`."""
    runs = []
    for audit, torus, matrices in zip(audits, tori, stms, strict=True):
        none = np.zeros(torus.model.size // 2)
        if not has_exponents(torus):
            _compare_growths(audit, none, none, pairs=0)
        elif torus.shape == (1,):
            _compare_forced_orbit(audit, matrices[0])
        else:
            runs.append((audit, torus, matrices))
    for periods in (_PERIODS, _MAX_PERIODS):
        if not runs:
            break
        half = tori[0].model.size // 2
        pairs = half if tori[0].forcing_angles else 1
        logs = _stretches([run[1] for run in runs], [run[2] for run in runs], periods, pairs)
        growths, coarse = _weighted_mean(logs).swapaxes(0, 1)
        first, second = (_weighted_mean(part[:, :, 0]) for part in np.split(logs, 2))
        drifts = _SAFETY * np.abs(first - second)
        unsettled = []
        for run, growth, drift, rough in zip(runs, growths, drifts, coarse, strict=True):
            if periods < _MAX_PERIODS and not tori[0].forcing_angles and drift[0] > _NO_GROWTH:
                unsettled.append(run)
                continue
            errors = np.maximum(drift, _SAFETY * np.abs(growth - rough))
            if tori[0].forcing_angles:
                errors += np.where(growth < 2 * _SHEAR, _SHEAR, 0.0)
            spare = (0, half - pairs)
            _compare_growths(run[0], np.pad(np.maximum(growth, 0.0), spare), np.pad(errors, spare), pairs)
        runs = unsettled


def _along_the_rotation(torus: Curves, stms: np.ndarray, first: int) -> np.ndarray:
    """The matrices of one trajectory from its period `first` on: (periods, 2, size, size), by two interpolations."""
    angles = 1.0 + np.outer(first + np.arange(_PERIODS + 1), torus.rho) % (2 * np.pi)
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


def _stretches(tori: Sequence[Curves], stms: Sequence[np.ndarray], periods: int, count: int) -> np.ndarray:
    """The growth of `count` directions in each period, by repeated QR (Benettin and others 1980).

    The shape is (periods, tori, 2, count), for the fine grid and the coarse one.
    """
    frames = np.random.default_rng(0).standard_normal((tori[0].model.size, count))
    stretches = []
    for first in range(0, periods, _PERIODS):
        blocks = [_along_the_rotation(torus, own, first) for torus, own in zip(tori, stms, strict=True)]
        for matrices in np.stack(blocks, axis=1):
            frames, triangles = np.linalg.qr(matrices @ frames)
            stretches.append(np.diagonal(triangles, axis1=-2, axis2=-1))
    return np.log(np.abs(stretches) + np.finfo(float).tiny)


def _weighted_mean(logs: np.ndarray) -> np.ndarray:
    """The mean over the periods, with the weights of Das and Yorke (2018), and the largest first."""
    shares = (np.arange(len(logs)) + 0.5) / len(logs)
    return -np.sort(-np.average(logs, axis=0, weights=np.exp(-1 / (shares * (1 - shares)))))


def _compare_forced_orbit(audit: Audit, monodromy: np.ndarray) -> None:
    multipliers = np.linalg.eigvals(monodromy).astype(complex)
    compare_multipliers(audit, multipliers, _ORBIT_MULTIPLIERS * np.abs(multipliers))
    growths = np.log(np.sort(np.abs(multipliers))[::-1][: len(multipliers) // 2])
    _compare_growths(
        audit, growths, np.minimum(_ORBIT_MULTIPLIERS, _NO_GROWTH / np.maximum(growths, 1e-9)), 0
    )


def _compare_growths(audit: Audit, growths: np.ndarray, errors: np.ndarray, pairs: int) -> None:
    """Hold the exponents, the sizes of this many `pairs` of multipliers and the stability index to one another,
    and to growths that were recomputed to within these `errors`."""
    row = audit.row
    allowed = errors + _NO_GROWTH + np.minimum(_RELATIVE_GROWTH * growths, _LARGEST_ERROR)
    multipliers = row["multipliers_real"] + 1j * row["multipliers_imag"]
    sizes = np.abs(multipliers)

    # Each growth is stored twice. The version nearer the recomputed one is trusted, if it is near enough.
    versions = np.full((2, len(growths)), np.nan)
    versions[0] = row["exponents"][: len(growths)] * row["period"]
    with np.errstate(divide="ignore"):
        versions[1, :pairs] = np.log(sizes[:pairs])
    misses = np.nan_to_num(np.abs(versions - growths), nan=np.inf)
    confirmed = misses.min(axis=0) <= allowed
    growths = np.where(confirmed, np.where(misses[0] <= misses[1], *versions), growths)
    allowed = np.where(confirmed, _SAME_GROWTH, allowed)

    spare = (0, len(row["exponents"]) - len(growths))
    exponents = np.pad(growths, spare, constant_values=np.nan) / row["period"]
    audit.compare("exponents", exponents, atol=np.pad(allowed, spare) / row["period"])
    stability = np.cosh(growths[0])
    audit.compare(
        "stability", stability, atol=np.cosh(abs(growths[0]) + allowed[0]) - stability, rtol=_SAME_GROWTH
    )
    if confirmed[0] and row["normal"] != "unresolved":
        audit.require("normal", "hyperbolic" if growths[0] > _NO_GROWTH / 2 else "elliptic")
    if pairs:
        # Their angles are defined only up to multiples of the rotation angle, and are taken as stored.
        logs = np.concatenate([growths[:pairs], -growths[:pairs][::-1], [np.nan, np.nan]])[: len(sizes)]
        shares = np.concatenate([allowed[:pairs], allowed[:pairs][::-1], [0.0, 0.0]])[: len(sizes)]
        _compare_sizes(audit, np.exp(logs), shares)


def _compare_sizes(audit: Audit, sizes: np.ndarray, shares: np.ndarray) -> None:
    """Where a multiplier's size is wrong by more than its share, give each part the value that would mend it."""
    real, imag = audit.row["multipliers_real"], audit.row["multipliers_imag"]
    wrong = np.abs(np.hypot(real, imag) / sizes - 1) > shares
    mended_real = np.copysign(np.sqrt(sizes**2 - imag**2), real)
    mended_imag = np.copysign(np.sqrt(sizes**2 - real**2), imag)
    audit.compare("multipliers_real", np.where(wrong, mended_real, real), atol=shares * sizes * wrong)
    audit.compare(
        "multipliers_imag", np.where(wrong & (imag != 0), mended_imag, imag), atol=shares * sizes * wrong
    )
