"""Multiple shooting of least norm in the ephemeris, with fixed times and free ends (Canalias 2007)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from torusweep.models.ephemeris import Ephemeris
from torusweep.models.frames import from_pulsating, orbit_axes, turned
from torusweep.models.systems import SYSTEMS
from torusweep.numerics.least_norm import least_norm
from torusweep.transfers.conics import Elements
from torusweep.transfers.patch_points import Frame, PatchPoints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The largest gap, in Earth-Moon units: 40 cm and a thousandth of a millimetre a second.
TOLERANCE = 1e-9
#: The damped and the undamped steps aim under the tolerance, at these gaps.
_DAMPED_TARGET = 0.02 * TOLERANCE
_UNDAMPED_TARGET = 0.2 * TOLERANCE
#: Where damped steps stall at a gap under this, up to so many undamped ones are tried.
_MAX_STALLED_GAP = 1e-4
_MAX_UNDAMPED_STEPS = 12
#: The integrator's tolerance, far under that of the gaps.
INTEGRATION_TOLERANCE = 1e-13
#: A trial whose segment takes more steps of the integrator than this counts as failed.
_MAX_SEGMENT_STEPS = 3000
#: The step of the central difference of the perigee's radius by the first state.
#: A longer step feels the radius's curvature, and a shorter is lost in rounding.
_PERIGEE_DIFFERENCE = 1e-6

#: The factors that take a state from the Sun-Earth system's units to those of the ephemeris.
_SUN_EARTH_UNITS = (
    SYSTEMS["sun-earth"].length_km
    / Ephemeris.length_km
    * np.repeat([1, Ephemeris.time_s / SYSTEMS["sun-earth"].time_s], 3)
)


class EphemerisShooting:
    """The gaps between patch points in the ephemeris, and the least change of the points that closes them.

    Attributes
    ----------
    model : Ephemeris
        The model that the segments fly in.
    times : ndarray of shape (n,)
        The nondimensional time of each node.
    guess : ndarray of shape (n, 6)
        The patch points as geocentric states of the model, without that of any perigee.
    burn_node : int
        The node just before which the velocity may jump, or -1.
    """

    def __init__(self, model: Ephemeris, patch_points: PatchPoints) -> None:
        self.model = model
        self.times = patch_points.nodes[:, 0] / model.time_days
        self.guess = _geocentric(model, self.times, patch_points.nodes[:, 1], patch_points.nodes[:, 2:])
        self.burn_node = patch_points.burn
        self._perigee: float | None = None
        if patch_points.perigee:
            # A node at perigee would be far too sensitive, so the next one keeps its osculating height.
            self._perigee = float(np.linalg.norm(self.guess[0, :3]))
            self.times = self.times[1:]
            self.guess = self.guess[1:]
            self.burn_node -= 1

    def solve(self, nodes: np.ndarray, burn: np.ndarray | None) -> tuple[np.ndarray, float]:
        """Close the gaps from these nodes, with this burn or else with any. Return the nodes and their largest gap."""
        z, error = least_norm(
            lambda z: self._equations(z.reshape(-1, 6), burn), nodes.ravel(), _DAMPED_TARGET
        )
        nodes = z.reshape(-1, 6)
        if TOLERANCE < error < _MAX_STALLED_GAP:
            return self._undamped(nodes, burn) or (nodes, error)
        return nodes, error

    def burn_of(self, nodes: np.ndarray) -> np.ndarray:
        """Measure the jump in velocity just before `burn_node`. It is zero if the trajectory has no burn."""
        if self.burn_node <= 0:
            return np.zeros(3)
        ends = self.model.flow.propagate(nodes[:-1], np.diff(self.times), start=self.times[:-1]).states
        return (nodes[self.burn_node] - ends[self.burn_node - 1])[3:]

    def _undamped(self, nodes: np.ndarray, burn: np.ndarray | None) -> tuple[np.ndarray, float] | None:
        """Take full steps of least norm, and return the nodes and their gap if those converge.

        Over many turns, the last gaps close only by a slide along the path, which first widens them.
        """
        from scipy.sparse.linalg import spsolve

        for _ in range(_MAX_UNDAMPED_STEPS):
            residual, jacobian = self._equations(nodes, burn)
            error = float(np.abs(residual).max())
            if error <= _UNDAMPED_TARGET:
                return nodes, error
            if not error < 1:
                break
            step = jacobian.T @ spsolve((jacobian @ jacobian.T).tocsc(), residual)
            nodes = nodes - step.reshape(-1, 6)
        return None

    def _equations(self, nodes: np.ndarray, burn: np.ndarray | None) -> tuple[np.ndarray, csr_array]:
        """Return the gaps that must close, and their sparse Jacobian. If a segment fails, the one gap is NaN."""
        from scipy import sparse

        arcs = self.model.flow.propagate(
            nodes[:-1],
            np.diff(self.times),
            start=self.times[:-1],
            stm=True,
            tolerance=INTEGRATION_TOLERANCE,
            max_steps=_MAX_SEGMENT_STEPS,
        )
        if not arcs.finished:
            return np.full(1, np.nan), sparse.csr_array((1, nodes.size))
        gaps = arcs.states - nodes[1:]
        count = len(gaps)
        # Each gap moves with its segment's start, and against the next node.
        by_start = sparse.bsr_array(
            (arcs.stms, np.arange(count), np.arange(count + 1)), shape=(gaps.size, nodes.size)
        )
        jacobian = (by_start - sparse.eye_array(*by_start.shape, k=6)).tocsr()

        must_close = np.ones(gaps.shape, bool)
        if self.burn_node > 0:
            if burn is None:
                must_close[self.burn_node - 1, 3:] = False
            else:
                gaps[self.burn_node - 1, 3:] += burn
        residual = gaps[must_close]
        jacobian = jacobian[np.flatnonzero(must_close)]
        if self._perigee is None:
            return residual, jacobian

        perigee, gradient = self._osculating_perigee(nodes[0])
        row = sparse.csr_array(np.pad(gradient, (0, nodes.size - 6))[None])
        return np.append(residual, perigee - self._perigee), sparse.vstack([jacobian, row]).tocsr()

    def _osculating_perigee(self, state: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the radius of a state's osculating perigee, and its gradient."""
        shifts = _PERIGEE_DIFFERENCE * np.eye(6) * np.array([1, 0, -1])[:, None, None]
        ahead, here, behind = Elements.of(state + shifts, self.model.parameters["earth"]).periapsis
        return here[0], (ahead - behind) / (2 * _PERIGEE_DIFFERENCE)


def _geocentric(model: Ephemeris, times: np.ndarray, frames: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Convert each state from its `Frame` to the axes and units of the ephemeris."""
    gm = model.parameters
    moon, sun = model.moon_and_sun(times)
    first_moon, first_sun = model.moon_and_sun(0.0)
    moon_share = gm["moon"] / (gm["earth"] + gm["moon"])
    barycentre = moon * moon_share
    in_first_lunar_axes = turned(orbit_axes(first_moon), states)
    rescaled = states * _SUN_EARTH_UNITS
    by_frame = {
        Frame.EARTH_MOON: moon + from_pulsating(states, moon, gm["earth"] + gm["moon"]),
        Frame.SUN_EARTH: barycentre + from_pulsating(states, barycentre - sun, sum(gm.values())),
        Frame.INERTIAL: in_first_lunar_axes,
        Frame.LOW_EARTH_MOON: moon + in_first_lunar_axes,
        Frame.LOW_SUN_EARTH: turned(orbit_axes(first_moon * moon_share - first_sun), rescaled),
        Frame.LAUNCH: turned(orbit_axes(barycentre - sun), rescaled),
    }
    return np.choose(frames.astype(int)[:, None], [by_frame[frame] for frame in Frame])
