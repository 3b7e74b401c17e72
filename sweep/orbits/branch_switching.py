"""Leaving a family at a bifurcation."""

import cmath
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from torusweep.numerics.continuation import Continuation
from torusweep.orbits.continuation import leave
from torusweep.orbits.correction import at_perpendicular_crossing
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import cyclic_matrix
from torusweep.orbits.shooting_mesh import ShootingMesh, fractions_of


def switch_branches(orbit: Orbit, turn: Fraction, name: str) -> list[Continuation[Orbit]]:
    """A start for each distinct family at a multiplier exp(2πi·turn), mirror images included."""
    return [
        leave(parent, direction, name)
        for parent, direction in _directions(at_perpendicular_crossing(orbit).mesh, turn)
    ]


def _directions(mesh: ShootingMesh, turn: Fraction) -> Iterator[tuple[ShootingMesh, np.ndarray]]:
    """Families of a symmetric orbit keep one of its mirrors where they can.

    The opposite direction is another family when the multiple is odd, and the same one half a period on when
    it is even. An even multiple from four up has its second family on the other mirror.
    """
    multiple, mode, found = turn.denominator, _eigenfunction(mesh, turn), []
    for start in mesh.crossings():
        parent, change = _unrolled(mesh, mode, turn, start)
        for signs, time, halfway in mesh.symmetries:
            if time < 0 and 0.25 * halfway == start % 0.5:
                # Mirroring gives an eigenfunction of the same multiplier, and so only turns this one's phase.
                overlap = (np.array(signs) * change[::-1] * change).sum()
                if multiple > 2 or overlap.real > 0:
                    found.append((parent, (change * cmath.exp(-0.5j * cmath.phase(overlap))).real))
                    break
    if not found:
        parent, change = _unrolled(mesh, mode, turn, 0.0)
        found = [(parent, change.real), (parent, (change * cmath.exp(1j * math.pi / multiple)).real)]
    if multiple % 2:
        yield from (found[0], (found[0][0], -found[0][1]))
    else:
        yield from found[: 1 if multiple == 2 else 2]


def _eigenfunction(mesh: ShootingMesh, turn: Fraction) -> np.ndarray:
    """At the nodes. For the multiplier one, it is the one that changes neither the phase nor the energy."""
    flow = mesh.model.flow
    multiplier = cmath.exp(2j * math.pi * turn) if turn.denominator > 2 else math.cos(2 * math.pi * turn)
    matrix = cyclic_matrix(mesh.segments.stms, multiplier)
    if not turn:
        by_period = (flow.field(mesh.segments.states) * mesh.spans[:, None]).reshape(-1, 1)
        rows = np.array([flow.field(mesh.nodes).ravel(), flow.integral(mesh.nodes)[1].ravel()])
        matrix = np.block([[matrix, by_period], [rows / np.abs(rows).max(axis=1)[:, None], np.zeros((2, 1))]])
    mode = np.linalg.svd(matrix)[2][-1, : mesh.nodes.size].conj()
    largest = mode[np.argmax(np.abs(mode) > 0.7 * np.abs(mode).max())]
    return (mode * abs(largest) / largest).reshape(mesh.nodes.shape)


def _unrolled(
    mesh: ShootingMesh, mode: np.ndarray, turn: Fraction, start: float
) -> tuple[ShootingMesh, np.ndarray]:
    """The orbit taken round as often as the mode needs to close, from `start`, and the mode at its nodes."""
    quarter = mesh.patch_point_times(start, turn.denominator)
    times = start + turn.denominator * fractions_of(quarter)
    node, offset = mesh.nearest(times)
    laps = np.rint(times - offset - mesh.fractions[node])
    tangents = np.stack([mode.real, mode.imag], axis=-1)[node]
    arcs = mesh.model.flow.propagate(mesh.nodes[node], offset * mesh.period, stm=tangents)
    change = (arcs.stms @ [1, 1j]) * np.exp(2j * np.pi * float(turn) * laps)[:, None]
    return ShootingMesh(mesh.model, turn.denominator * mesh.period, arcs.states, quarter), change


departures = switch_branches
