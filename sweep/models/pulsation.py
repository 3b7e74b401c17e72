"""Time and length in a frame that follows an elliptic orbit (Szebehely 1967)."""

import math
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class PulsatingFrame:
    """The part of `Model` that converts from a pulsating frame. With no `eccentricity`, it converts nothing."""

    #: The eccentricity of the orbit that the frame follows. With one, the unit of length pulsates.
    eccentricity: float = 0.0
    #: The true anomaly at time zero, in radians. With an eccentricity, time is the true anomaly less this.
    anomaly: float = 0.0

    def true_anomaly(self, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)) -> np.ndarray:
        """Find the true anomaly of the orbit that the frame follows.

        Parameters
        ----------
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray
            The angle, in radians.
        """
        return self.anomaly + np.asarray(phases)[..., 0] + start

    def mean_anomaly(self, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)) -> np.ndarray:
        """Find the mean anomaly of the orbit that the frame follows. Its differences are true times.

        Parameters
        ----------
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray
            The angle, in radians.
        """
        return mean_from_true(self.true_anomaly(start, phases), self.eccentricity, np)

    def anomaly_rate(self, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)) -> np.ndarray:
        """Find the rate of the model's time over that of true time.

        Parameters
        ----------
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray
            One, unless the frame follows an ellipse.
        """
        return math.sqrt(1 - self.eccentricity**2) / self.pulsation_factor(start, phases) ** 2

    def pulsation_factor(self, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)) -> np.ndarray:
        """Find the frame's unit of length at a time, over its mean `length_km`.

        Parameters
        ----------
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray
            One, unless the frame follows an ellipse.
        """
        return (1 - self.eccentricity**2) / (1 + self.eccentricity * np.cos(self.true_anomaly(start, phases)))

    def unpulsated(
        self, states: np.ndarray, start: ArrayLike = 0.0, phases: ArrayLike = (0.0,)
    ) -> np.ndarray:
        """Convert states to the mean units of length and time, in the same axes.

        Parameters
        ----------
        states : array_like, shape (..., size)
            Nondimensional states.
        start : array_like, default 0.0
            The nondimensional time.
        phases : array_like, shape (..., len(forcing)), default (0.0,)
            The phase of each forcing at time zero, in radians.

        Returns
        -------
        ndarray, shape (..., size)
        """
        e = self.eccentricity
        anomaly = self.true_anomaly(start, phases)[..., None]
        divisor = 1 + e * np.cos(anomaly)
        positions, velocities = np.split(states, 2, axis=-1)
        velocities = (divisor * velocities + e * np.sin(anomaly) * positions) / math.sqrt(1 - e**2)
        return np.concatenate([positions * (1 - e**2) / divisor, velocities], axis=-1)


def mean_from_true(anomaly: Any, e: Any, library: ModuleType) -> Any:
    """Convert a true anomaly to a mean one with no jump, in numpy or in sympy (Broucke and Cefola 1973)."""
    root = library.sqrt(1 - e**2)
    sine = library.sin(anomaly)
    cosine = library.cos(anomaly)
    return anomaly - 2 * library.atan2(e * sine, 1 + root + e * cosine) - e * root * sine / (1 + e * cosine)
