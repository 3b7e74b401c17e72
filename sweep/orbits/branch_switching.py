"""Branch switching: leaving a family at a bifurcation, along the eigenfunction of the critical multiplier."""

import cmath
import math
from fractions import Fraction

import numpy as np

from torusweep.numerics.continuation import Continuation
from torusweep.orbits.continuation import branch_off
from torusweep.orbits.correction import at_perpendicular_crossing
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import cyclic_matrix
from torusweep.orbits.shooting_mesh import ShootingMesh, fractions_of

# An eigenfunction's phase is fixed by its first component above this much of the largest. Symmetry makes
# several equally large, and rounding would choose among those.
_LEADING_COMPONENT = 0.7

# The parent orbit, gone round as often as the new family's period needs, and a change of its nodes.
_Direction = tuple[ShootingMesh, np.ndarray]


def switch_branches(orbit: Orbit, turn: Fraction, name: str) -> list[Continuation[Orbit]]:
    """Start each distinct family at an orbit with the multiplier exp(2πi·turn), mirror images included."""
    mesh = at_perpendicular_crossing(orbit).mesh
    return [branch_off(parent, change, name) for parent, change in _directions(mesh, turn)]


def _directions(mesh: ShootingMesh, turn: Fraction) -> list[_Direction]:
    """Find the direction of each new family. Those of a symmetric orbit keep one of its mirrors where they can.

    The opposite direction is another family when the multiple is odd, and the same one half a period on when
    it is even. An even multiple from four up has its second family on the other mirror.
    """
    multiple = turn.denominator
    mode = _eigenfunction(mesh, turn)
    found = _symmetric_directions(mesh, mode, turn)
    if not found:
        parent, change = _unrolled(mesh, mode, turn, 0.0)
        found = [(parent, change.real), (parent, (change * cmath.exp(1j * math.pi / multiple)).real)]
    if multiple % 2:
        parent, change = found[0]
        return [(parent, change), (parent, -change)]
    return found[:1] if multiple == 2 else found[:2]


def _symmetric_directions(mesh: ShootingMesh, mode: np.ndarray, turn: Fraction) -> list[_Direction]:
    """Find, at each crossing of a mirror, the real part of the mode that keeps that mirror, if one does."""
    found = []
    for start in mesh.crossings():
        parent, change = _unrolled(mesh, mode, turn, start)
        for symmetry in mesh.symmetries:
            if symmetry.is_mirror and symmetry.first_crossing == start % 0.5:
                # Mirroring gives an eigenfunction of the same multiplier, and so only turns this one's phase.
                overlap = (np.array(symmetry.signs) * change[::-1] * change).sum()
                if turn.denominator > 2 or overlap.real > 0:
                    found.append((parent, (change * cmath.exp(-0.5j * cmath.phase(overlap))).real))
                    break
    return found


def _eigenfunction(mesh: ShootingMesh, turn: Fraction) -> np.ndarray:
    """Compute at the nodes the Floquet mode of the multiplier exp(2πi·turn).

    For the multiplier one, it is the mode that changes neither the phase nor the energy.
    """
    flow = mesh.model.flow
    multiplier = cmath.exp(2j * math.pi * turn) if turn.denominator > 2 else math.cos(2 * math.pi * turn)
    matrix = cyclic_matrix(mesh.segments.stms, multiplier)
    if not turn:
        by_period = (flow.field(mesh.segments.states) * mesh.spans[:, None]).reshape(-1, 1)
        rows = np.array([flow.field(mesh.nodes).ravel(), flow.integral(mesh.nodes)[1].ravel()])
        matrix = np.block([[matrix, by_period], [rows / np.abs(rows).max(axis=1)[:, None], np.zeros((2, 1))]])
    mode = np.linalg.svd(matrix)[2][-1, : mesh.nodes.size].conj()
    leading = mode[np.argmax(np.abs(mode) > _LEADING_COMPONENT * np.abs(mode).max())]
    return (mode * abs(leading) / leading).reshape(mesh.nodes.shape)


def _unrolled(mesh: ShootingMesh, mode: np.ndarray, turn: Fraction, start: float) -> _Direction:
    """Take the orbit round as often as the mode needs to close, from `start`, with the mode at the new nodes."""
    quarter = mesh.patch_point_times(start, turn.denominator)
    times = start + turn.denominator * fractions_of(quarter)
    node, offset = mesh.nearest(times)
    revolutions = np.rint(times - offset - mesh.fractions[node])
    tangents = np.stack([mode.real, mode.imag], axis=-1)[node]
    arcs = mesh.model.flow.propagate(mesh.nodes[node], offset * mesh.period, stm=tangents)
    change = (arcs.stms @ [1, 1j]) * np.exp(2j * np.pi * float(turn) * revolutions)[:, None]
    return ShootingMesh(mesh.model, turn.denominator * mesh.period, arcs.states, quarter), change
