"""What the rows of each table claim, in a form that scipy can test.

To check another table, add to `CHECKS` a function that turns one of its rows into `Arcs`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from torusweep.models.model import Model
from torusweep.surveys import transfer_claims
from torusweep.surveys.records import ephemeris_of
from torusweep.surveys.reintegration import Arcs, largest_misses
from torusweep.tori.clock import segment_times, timing

# The defect goes like a sine with one zero in each cell. A solver may put that zero anywhere, even at
# the midpoint; three even probes see at least cos(π/6), or 87%, of the peak wherever it is.
_CELL_FRACTIONS = (1 / 6, 1 / 2, 5 / 6)
_STACK_ARCS = 1024  # more would share steps too widely, and dilute scipy's error norm


@dataclass(frozen=True)
class Check:
    """`misses` has the worst miss, called `measure`, of each of some rows. It is also given their model, and the
    catalog's attributes."""

    measure: str
    misses: Callable[[Model, Sequence[Mapping[str, Any]], Mapping[str, Any]], np.ndarray]
    #: The rows that can be checked.
    where: str | None = None
    #: For a table whose rows have none of their own.
    tolerance: float | None = None


def _stacked(
    arcs_of: Callable[[Model, Mapping[str, Any]], Arcs],
    model: Model,
    rows: Sequence[Mapping[str, Any]],
    attributes: Mapping[str, Any],
) -> np.ndarray:
    stacks: list[list[Arcs]] = [[]]
    for arcs in (arcs_of(model, row) for row in rows):
        if stacks[-1] and sum(len(claim.starts) for claim in (*stacks[-1], arcs)) > _STACK_ARCS:
            stacks.append([])
        stacks[-1].append(arcs)
    return np.concatenate([largest_misses(model, stack) for stack in stacks])


def _orbit_arcs(model: Model, row: Mapping[str, Any]) -> Arcs:
    return Arcs(row["state"][None], row["state"][None], row["period"])


def _torus_arcs(model: Model, row: Mapping[str, Any]) -> Arcs:
    """From between the nodes of each curve to the next curve; the last lands on the first, rotated."""
    sizes = np.array([row["n1"], row["n2"]])
    if not len(row["nodes"]):
        return Arcs(row["nodes"], row["nodes"], row["period"])
    curves = row["nodes"].reshape(row["segments"], *sizes, -1)
    rotation = np.array([row["rho1"], row["rho2"] if row["n2"] > 1 else 0.0])
    starts, ends, angles = [], [], []
    for fraction in _CELL_FRACTIONS:
        offset = 2 * np.pi * fraction / sizes
        starts.append(_interpolate(curves, offset))
        angles.append(2 * np.pi * np.indices(sizes.tolist()).reshape(2, -1).T / sizes + offset)
        ends += [starts[-1][1:], _interpolate(curves[:1], offset + rotation)]
    span = row["period"] / len(curves)
    first, last = (np.concatenate(states).reshape(-1, 6) for states in (starts, ends))
    if not row["clock"]:
        return Arcs(first, last, span)
    clock = tuple(row["clock"].split(","))
    when = timing(
        model,
        clock,
        np.array(angles)[:, None, :, : len(clock) - 1],
        segment_times(row["period"], len(curves)),
    )
    return Arcs(first, last, span, when["phases"].reshape(len(first), -1))


def _interpolate(curves: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """The trigonometric interpolants of `curves`, at their grid moved by an angle along each axis."""
    for axis, angle in enumerate(offset, start=1):
        size = curves.shape[axis]
        spectrum = np.fft.rfft(curves.swapaxes(axis, -1)) * np.exp(1j * angle * np.arange(size // 2 + 1))
        curves = np.fft.irfft(spectrum, size).swapaxes(axis, -1)
    return curves


def _connection_arcs(model: Model, row: Mapping[str, Any]) -> Arcs:
    """From each waypoint to the next. The two on the section must be one state, but for a near miss's burn."""
    before, after = np.split(row["waypoints"], 2)
    burn = np.append(np.zeros(3), after[0, 3:] - before[-1, 3:])
    joined = after[0] - row["dv"] * burn / (np.linalg.norm(burn) or 1.0)
    starts, ends = (
        np.vstack([before[:-1], after[:-1], row["state"]]),
        np.vstack([before[1:], after[1:], joined]),
    )
    spans = np.append(
        np.repeat([row["departure_time"], row["arrival_time"]], len(before) - 1) / (len(before) - 1), 0.0
    )
    return Arcs(starts, ends, spans)


def _refined_arcs(model: Model, row: Mapping[str, Any]) -> Arcs:
    times, ends = row["path"][:, 0], row["path"][1:, 1:].copy()
    ends[row["burn_node"] - 1, 3:] -= row["burn"]
    return Arcs(row["path"][:-1, 1:], ends, np.diff(times), dated=(ephemeris_of(row), times[:-1]))


CHECKS = {
    "orbits": Check("closure", partial(_stacked, _orbit_arcs)),
    "tori": Check("invariance defect", partial(_stacked, _torus_arcs)),
    "connections": Check("gap", partial(_stacked, _connection_arcs)),
    "near_misses": Check("gap", partial(_stacked, _connection_arcs)),
    "transfers": Check("gap", transfer_claims.misses, transfer_claims.WHERE, transfer_claims.TOLERANCE),
    "refined": Check("gap", partial(_stacked, _refined_arcs), "status == 'found'"),
}
