"""The flow of equations with phases, which ride behind each state and are taken off again."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from torusweep.kernels.compiler import CompiledEquations
from torusweep.kernels.equations import PHASE_UNIT
from torusweep.kernels.events import Event
from torusweep.kernels.flow import MAX_STEPS, TOLERANCE, Flow, Propagation


class ForcedFlow(Flow):
    """The flow of a forced model, whose methods take the `phases` of its forcing."""

    def __init__(self, compiled: CompiledEquations, values: ArrayLike) -> None:
        self._augmented = Flow(compiled, values)
        self._phase_count = compiled.phase_count
        self.compiled = compiled
        self.size = compiled.size - self._phase_count

    def _with_phases(self, states: ArrayLike, phases: ArrayLike | None) -> np.ndarray:
        rows, shape = self._rows(states)
        scaled = np.divide(0.0 if phases is None else phases, PHASE_UNIT)
        appended = np.broadcast_to(scaled, (*shape, self._phase_count))
        return np.concatenate([rows.reshape(*shape, self.size), appended], axis=-1)

    def field(self, states: ArrayLike, time: ArrayLike = 0.0, phases: ArrayLike | None = None) -> np.ndarray:
        """Evaluate the rate of change of each state: see `Flow.field`."""
        return self._augmented.field(self._with_phases(states, phases), time)[..., : self.size]

    def propagate(
        self,
        states: ArrayLike,
        duration: ArrayLike,
        *,
        start: ArrayLike = 0.0,
        phases: ArrayLike | None = None,
        stm: bool | np.ndarray = False,
        fractions: ArrayLike | None = None,
        events: Sequence[Event] = (),
        tolerance: float = TOLERANCE,
        stm_tolerance: float | None = None,
        max_steps: int = MAX_STEPS,
        regularise: bool = True,
    ) -> Propagation:
        """Integrate each state for its duration: see `Flow.propagate`."""
        if stm is not False:
            tangents = stm if isinstance(stm, np.ndarray) else np.eye(self.size)
            stm = np.concatenate([tangents, np.zeros_like(tangents[..., : self._phase_count, :])], axis=-2)
        augmented = self._augmented.propagate(
            self._with_phases(states, phases),
            duration,
            start=start,
            stm=stm,
            fractions=fractions,
            events=events,
            tolerance=tolerance,
            stm_tolerance=stm_tolerance,
            max_steps=max_steps,
            regularise=regularise,
        )
        return augmented.without_last(self._phase_count)
