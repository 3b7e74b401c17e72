"""Close passes of a model's point masses: which ones are regularised, and with what parameters."""

from collections.abc import Sequence

import numpy as np

from torusweep.kernels.compiler import CompiledEquations
from torusweep.kernels.events import Event, tabulate
from torusweep.kernels.integration import ks
from torusweep.kernels.integration.handover import NEAR_FIRST_MASS
from torusweep.kernels.integration.ks_integrator import integrate_passes, pass_workspace

# A pass is regularised if a parabola with its angular momentum comes this near, in the units of `ks`.
# Further out, the Cartesian transition matrix is within its default tolerance (see docs/methods.md).
_MAX_PERIAPSIS = 0.2

_SAMPLE_TIME = Event(())


class ClosePasses:
    """Integrates the close passes of one flow. `masses` has a row for each point mass: its position and GM."""

    def __init__(
        self, compiled: CompiledEquations, values: np.ndarray, origin: np.ndarray, masses: np.ndarray
    ) -> None:
        self._compiled = compiled
        self._origin = origin
        positions = masses[:, :3]
        gms = masses[:, 3]
        self._lengths = np.cbrt(gms * ks.TIME_UNIT**2)
        self._centres = np.hstack([positions, np.zeros_like(positions)])
        self._parameters = []
        for mass, (position, gm, length) in enumerate(zip(positions, gms, self._lengths, strict=True)):
            # A mass of zero has an empty zone, so its parameters are never used.
            with np.errstate(divide="ignore", invalid="ignore"):
                others = np.delete(np.column_stack([(positions - position) / length, gms / gm]), mass, axis=0)
                units = length, 1 / length, ks.ENERGY_UNIT, 1 / ks.ENERGY_UNIT
            self._parameters.append(np.concatenate([position, units, others.ravel(), values]))
        #: As `handover.nearby_mass` reads them.
        self.zones = np.empty((len(masses), 5))
        if len(masses):
            self.zones[:, :3] = positions - origin[:3]
            self.zones[:, 3] = self._lengths * np.abs(self._lengths)
            self.zones[:, 4] = 2 * _MAX_PERIAPSIS * gms * self._lengths

    def integrate(
        self,
        task: tuple,
        events: Sequence[Event],
        results: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
        hit_count: int,
    ) -> int:
        """Take each waiting trajectory through its pass. `task` and `results` are the integrator's arguments."""
        assert self._compiled.regularised
        regular = self._compiled.regularised()
        samples, outcomes = results[:2]
        step = regular.tangent_step if samples.shape[2] > 6 else regular.step
        statuses = outcomes[:, 0].tolist()
        for mass, centre in enumerate(self._centres):
            if NEAR_FIRST_MASS - mass in statuses:
                hit_count = integrate_passes(
                    step.address, regular.field.address, self._parameters[mass], mass, centre, self._origin,
                    self._lengths[mass], *task, *tabulate([*events, _SAMPLE_TIME], centre),
                    pass_workspace(samples.shape[2], len(events)), *results, hit_count,
                )  # fmt: skip
        return hit_count
