"""The flow of equations with phases, which ride behind each state and are taken off again."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torusweep.kernels.compiler import CompiledEquations
from torusweep.kernels.equations import PHASE_UNIT
from torusweep.kernels.flow import Flow, Propagation


class ForcedFlow(Flow):
    """`phases` are those at time zero: one row for all states, or one for each."""

    def __init__(self, compiled: CompiledEquations, values: ArrayLike) -> None:
        self._whole, self._count = Flow(compiled, values), compiled.phase_count
        self.compiled, self.size = compiled, compiled.size - self._count

    def _with(self, states: ArrayLike, phases: ArrayLike) -> np.ndarray:
        rows, shape = self._rows(states)
        carried = np.broadcast_to(np.divide(phases, PHASE_UNIT), (*shape, self._count))
        return np.concatenate([rows.reshape(*shape, self.size), carried], axis=-1)

    def field(self, states: ArrayLike, time: ArrayLike = 0.0, phases: ArrayLike = 0.0) -> np.ndarray:
        return self._whole.field(self._with(states, phases), time)[..., : self.size]

    def propagate(
        self,
        states: ArrayLike,
        duration: ArrayLike,
        *,
        phases: ArrayLike = 0.0,
        stm: bool | np.ndarray = False,
        **options: Any,
    ) -> Propagation:
        if stm is not False:
            tangents = stm if isinstance(stm, np.ndarray) else np.eye(self.size)
            stm = np.concatenate([tangents, np.zeros_like(tangents[..., : self._count, :])], axis=-2)
        return self._whole.propagate(self._with(states, phases), duration, stm=stm, **options).without_last(
            self._count
        )
