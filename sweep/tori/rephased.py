"""A forced model with its time zero moved, and the way back from its tori to those of the original."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from torusweep.kernels.flow import Flow, Propagation
from torusweep.models.model import Body, Forcing, Model
from torusweep.numerics.fourier import grid_of
from torusweep.tori.torus import Torus

if TYPE_CHECKING:
    from torusweep.kernels.equations import Equations


class Rephased(Model):
    """A forced model with its time zero moved to where the forcings have these `phases`, in radians."""

    def __init__(self, model: Model, phases: np.ndarray) -> None:
        self.original = model
        self.phases = phases
        self.size = model.size
        self.symplectic_form = model.symplectic_form

    @property
    def equations(self) -> Callable[[], "Equations"]:
        """The original model's equations."""
        return self.original.equations

    @property
    def forcing(self) -> tuple[Forcing, ...]:
        """The original model's forcings."""
        return self.original.forcing

    @property
    def unforced(self) -> Model:
        """The original model without its forcing, in which phases mean nothing."""
        return self.original.unforced

    @property
    def parameters(self) -> dict[str, float]:
        """The original model's parameters."""
        return self.original.parameters

    @property
    def secondary(self) -> Body:
        """The original model's smaller body."""
        return self.original.secondary

    def spec(self) -> dict[str, Any]:
        """Give the original model's settings, which leave out the `phases`."""
        return self.original.spec()

    def replace(self, **settings: Any) -> Self:
        """Change settings of the original model, and keep the `phases`."""
        return type(self)(self.original.replace(**settings), self.phases)

    @cached_property
    def flow(self) -> Flow:
        """The original model's flow, with the `phases` added to any that it is given."""
        return cast(Flow, _RephasedFlow(self.original.flow, self.phases))


class _RephasedFlow:
    """As much of a `ForcedFlow` as the torus solver uses."""

    def __init__(self, flow: Flow, phases: np.ndarray) -> None:
        self._flow = flow
        self._phases = phases
        self.size = flow.size

    def field(self, states: ArrayLike, time: ArrayLike = 0.0, phases: ArrayLike = 0.0) -> np.ndarray:
        return self._flow.field(states, time, self._phases + phases)

    def propagate(
        self, states: ArrayLike, duration: ArrayLike, *, phases: ArrayLike = 0.0, **options: Any
    ) -> Propagation:
        return self._flow.propagate(states, duration, phases=self._phases + phases, **options)


def at_time_zero(torus: Torus, time: float, shape: tuple[int, ...] = (), segments: int = 0) -> Torus:
    """Turn a torus of a `Rephased` model, whose first curve is at this `time` of the original, into a torus of that.

    It has `segments` curves, with nodes in this `shape`: by default, as many as it had.
    """
    model = torus.model
    assert isinstance(model, Rephased)
    shape = shape or torus.grid.shape
    segments = segments or torus.segments
    offsets = {each.name: phase for each, phase in zip(model.forcing, model.phases, strict=True)}
    angles = grid_of(shape).angles - [offsets.get(name, 0.0) for name in torus.forcing_angles[1:]]
    curves = [
        torus.states(2 * np.pi * (part - time / torus.period), *(angles + part * torus.rho).T)
        for part in np.arange(segments) / segments
    ]
    return Torus(
        model.original,
        np.reshape(curves, (segments, *shape, -1)),
        torus.period,
        torus.rho,
        forcing_angles=torus.forcing_angles,
    )
