"""Poincaré sections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Self

import numpy as np

from torusweep.errors import InputError, number, require_choice
from torusweep.kernels import events
from torusweep.models.model import Body, Model

AXES = ("x", "y", "z", "vx", "vy", "vz")


@dataclass(frozen=True)
class Section:
    """The zeros of an event. With a `half`, only those where half·(position - centre) is positive count."""

    event: events.Event
    half: tuple[float, ...] = ()
    centre: tuple[float, ...] = ()
    #: Whether the event numbers the components as `AXES` does, even in a model of four states.
    six_components: bool = field(default=False, compare=False)

    @classmethod
    def plane(cls, normal: str | Sequence[float], level: float = 0.0, direction: int = 0) -> Self:
        """normal·state = level, where `normal` is up to six numbers or a name such as "x".

        A `direction` of 1 or -1 keeps only the crossings at which that product rises or falls.
        """
        if isinstance(normal, str):
            normal = np.eye(6)[AXES.index(require_choice("axis", normal, AXES))].tolist()
        numbers = np.ndim(normal) == 1 and all(
            isinstance(each, Real) and math.isfinite(each) for each in normal
        )
        if not (numbers and len(normal) <= 6 and np.any(normal)) or direction not in (-1, 0, 1):
            raise InputError(
                "a plane needs a normal of up to six numbers, not all zero, and a direction of -1, 0 or 1"
            )
        return cls(
            events.plane(normal, number("level", level), direction=direction), six_components=len(normal) == 6
        )

    @classmethod
    def angle(cls, body: Body, degrees: float, direction: int = 0) -> Self:
        """The half-plane that rises from the ray at this angle from +x, about a body. Direction 1 is anticlockwise."""
        angle = math.radians(number("degrees", degrees))
        normal = (-math.sin(angle), math.cos(angle), 0.0)
        plane = cls.plane(normal, float(np.dot(normal, _checked(body).xyz)), direction)
        return replace(plane, half=(math.cos(angle), math.sin(angle)), centre=body.position[:2])

    @classmethod
    def periapsis(cls, body: Body) -> Self:
        return cls(events.apsis(_checked(body).position, direction=1))

    @classmethod
    def through_secondary(cls, model: Model) -> Self:
        return cls.plane("x", model.secondary.position[0])

    def within(self, model: Model) -> Self:
        """The same section over a model's own states. Four of them are x, y, vx and vy."""
        if model.size == 6:
            return self
        terms = self.event.terms
        if self.six_components:
            numbers = {int(k): own for own, k in enumerate(model.from_six_state(np.arange(6)))} | {
                events.ONE: events.ONE
            }
            terms = tuple((weight, numbers[i], numbers[j]) for weight, i, j in terms if i in numbers)
        components = {i for _, i, _ in terms} - {events.ONE}
        if not components or max(components) >= model.size:
            raise InputError(
                f"the {model.kind} model has only x, y, vx and vy, so a section must be across those"
            )
        return replace(self, event=replace(self.event, terms=terms), six_components=False)

    def counts(self, states: np.ndarray) -> np.ndarray:
        return (states[:, : len(self.half)] - self.centre) @ np.array(self.half) >= 0

    def linearised(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The event's value at each state, and its gradient."""
        centre = np.pad(self.event.centre, (0, states.shape[-1] - len(self.event.centre)))
        # The last component stands for the number one.
        factors = np.concatenate([states - centre, np.ones((*states.shape[:-1], 1))], axis=-1)
        value, gradient = np.zeros(states.shape[:-1]), np.zeros_like(factors)
        for weight, i, j in self.event.terms:
            value += weight * factors[..., i] * factors[..., j]
            gradient[..., i] += weight * factors[..., j]
            gradient[..., j] += weight * factors[..., i]
        return value, gradient[..., :-1]


def _checked(body: Body) -> Body:
    if not isinstance(body, Body):
        raise InputError(f"a section is about a body, such as model.secondary, not {body!r}")
    return body
