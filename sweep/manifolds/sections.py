"""Poincaré sections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Self, get_args

import numpy as np

from torusweep.errors import InputError, number, require_choice
from torusweep.kernels import events
from torusweep.manifolds.options import Axis, CrossingDirection
from torusweep.models.model import Body, Model

AXES = get_args(Axis)


@dataclass(frozen=True)
class Section:
    """A Poincaré section: the states at which an event's function is zero.

    Build one with `plane`, `angle`, `periapsis` or `through_secondary`. It is in the model's own nondimensional
    coordinates, which pulsate in an elliptic model.

    Attributes
    ----------
    event : Event
        The function of the state, and the direction of the crossings that count.
    half : tuple of float, default ()
        If given, a crossing counts only where half·(position - centre) is not negative.
    centre : tuple of float, default ()
        The origin for `half`, with as many components.
    six_components : bool, default False
        Whether the event numbers the components as x, y, z, vx, vy, vz, even in a model of four states.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.CR3BP.named("earth-moon")
    >>> orbit = ts.family(model, "lyapunov", point=1, max_members=40).at(jacobi=3.15)[0]
    >>> section = ts.Section.plane("x", level=0.95, direction=1)
    >>> arcs = ts.Manifold(orbit).arcs(3, side="towards", section=section)
    >>> arcs.crossings[:, 0, 0].round(6).tolist()
    [0.95, 0.95, 0.95]
    """

    event: events.Event
    half: tuple[float, ...] = ()
    centre: tuple[float, ...] = ()
    six_components: bool = field(default=False, compare=False)

    @classmethod
    def plane(
        cls, normal: Axis | Sequence[float], level: float = 0.0, direction: CrossingDirection = 0
    ) -> Self:
        """Make the hyperplane normal·state = level.

        Parameters
        ----------
        normal : {"x", "y", "z", "vx", "vy", "vz"} or sequence of float
            The name of one component of the state, or the coefficients of up to six.
        level : float, default 0.0
            The value of that product on the section, nondimensional.
        direction : {-1, 0, 1}, default 0
            1 keeps only the crossings at which the product rises, and -1 those at which it falls.

        Returns
        -------
        Section
        """
        if isinstance(normal, str):
            coefficients = np.eye(6)[AXES.index(require_choice("axis", normal, AXES))].tolist()
        else:
            coefficients = normal
        if not _is_normal(coefficients) or direction not in get_args(CrossingDirection):
            raise InputError(
                "a plane needs a normal of up to six numbers, not all zero, and a direction of -1, 0 or 1"
            )
        event = events.plane(coefficients, number("level", level), direction=direction)
        return cls(event, six_components=len(coefficients) == 6)

    @classmethod
    def angle(cls, body: Body, degrees: float, direction: CrossingDirection = 0) -> Self:
        """Make the half-plane, parallel to z, that holds a ray from a body's centre.

        Parameters
        ----------
        body : Body
            The body at which the ray starts, such as ``model.secondary``.
        degrees : float
            The ray's angle anticlockwise from +x, in degrees.
        direction : {-1, 0, 1}, default 0
            1 keeps only anticlockwise crossings, and -1 only clockwise ones.

        Returns
        -------
        Section
        """
        angle = math.radians(number("degrees", degrees))
        normal = (-math.sin(angle), math.cos(angle), 0.0)
        plane = cls.plane(normal, float(np.dot(normal, _checked_body(body).xyz)), direction)
        return replace(plane, half=(math.cos(angle), math.sin(angle)), centre=body.position[:2])

    @classmethod
    def periapsis(cls, body: Body) -> Self:
        """Make the section of closest approaches to a body.

        Parameters
        ----------
        body : Body
            The body, such as ``model.secondary``.

        Returns
        -------
        Section
        """
        return cls(events.apsis(_checked_body(body).position, direction=1))

    @classmethod
    def through_secondary(cls, model: Model) -> Self:
        """Make the plane of constant x through the smaller body, which in the CR3BP is x = 1 - mu.

        Parameters
        ----------
        model : Model
            The model whose smaller body it is.

        Returns
        -------
        Section
        """
        return cls.plane("x", model.secondary.position[0])

    def within(self, model: Model) -> Self:
        """Express the section in a model's own states.

        Parameters
        ----------
        model : Model
            A model of six states, or of the four states x, y, vx and vy.

        Returns
        -------
        Section

        Raises
        ------
        InputError
            If the section is not across the components that the model has.
        """
        if model.size == 6:
            return self
        terms = self.event.terms
        if self.six_components:
            renumbered = {int(k): own for own, k in enumerate(model.from_six_state(np.arange(6)))}
            renumbered[events.ONE] = events.ONE
            terms = tuple((weight, renumbered[i], renumbered[j]) for weight, i, j in terms if i in renumbered)
        components = {i for _, i, _ in terms} - {events.ONE}
        if not components or max(components) >= model.size:
            raise InputError(
                f"the {model.kind} model has only x, y, vx and vy, so a section must be across those"
            )
        return replace(self, event=replace(self.event, terms=terms), six_components=False)

    def counts(self, states: np.ndarray) -> np.ndarray:
        """Tell which crossings are on the half of the section that counts.

        Parameters
        ----------
        states : ndarray of shape (n, size)
            The states at the crossings, nondimensional.

        Returns
        -------
        ndarray of bool, of shape (n,)
            All true, unless the section has a `half`.
        """
        return (states[:, : len(self.half)] - self.centre) @ np.array(self.half) >= 0

    def linearised(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate the event's function and its gradient.

        Parameters
        ----------
        states : ndarray of shape (..., size)
            Nondimensional states, which need not be on the section.

        Returns
        -------
        values : ndarray of shape (...)
            The function at each state.
        gradients : ndarray of shape (..., size)
            Its derivatives by the state.
        """
        centre = np.pad(self.event.centre, (0, states.shape[-1] - len(self.event.centre)))
        # The last component stands for the number one.
        factors = np.concatenate([states - centre, np.ones((*states.shape[:-1], 1))], axis=-1)
        value = np.zeros(states.shape[:-1])
        gradient = np.zeros_like(factors)
        for weight, i, j in self.event.terms:
            value += weight * factors[..., i] * factors[..., j]
            gradient[..., i] += weight * factors[..., j]
            gradient[..., j] += weight * factors[..., i]
        return value, gradient[..., :-1]


def _is_normal(coefficients: Sequence[float]) -> bool:
    """Tell whether these are up to six finite numbers, not all zero."""
    if np.ndim(coefficients) != 1 or len(coefficients) > 6:
        return False
    are_finite = all(isinstance(each, Real) and math.isfinite(each) for each in coefficients)
    return are_finite and bool(np.any(coefficients))


def _checked_body(body: Body) -> Body:
    if not isinstance(body, Body):
        raise InputError(f"a section is about a body, such as model.secondary, not {body!r}")
    return body
