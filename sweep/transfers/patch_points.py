"""Patch points: a trajectory of a simpler model, as the first guess for one in the ephemeris."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

#: A node is its day, its `Frame`, and a state of six numbers.
NODE_WIDTH = 8


class Frame(IntEnum):
    """The frame in which a patch point's state is given. Catalogs store these numbers."""

    #: Rotating and pulsating with the Moon, about the Moon.
    EARTH_MOON = 0
    #: Rotating and pulsating with the Sun, about the barycentre of the Earth and the Moon.
    SUN_EARTH = 1
    #: Inertial about the Earth, in the axes that `EARTH_MOON` has on day zero.
    INERTIAL = 2
    #: Inertial about the Moon, in the axes that `EARTH_MOON` has on day zero.
    LOW_EARTH_MOON = 3
    #: Inertial about the Earth, in the units of `SUN_EARTH` and the axes that it has on day zero.
    LOW_SUN_EARTH = 4
    #: Inertial about the Earth, in the units of `SUN_EARTH` and the axes that it has on the node's own day.
    LAUNCH = 5


_SUN_EARTH_FRAMES = [Frame.SUN_EARTH, Frame.LOW_SUN_EARTH, Frame.LAUNCH]


@dataclass(frozen=True)
class PatchPoints:
    """The states along a trajectory of a simpler model, from which `refine` starts its multiple shooting.

    Attributes
    ----------
    nodes : ndarray of shape (n, 8)
        For each patch point: its time from the epoch in days, the number of its frame, and its nondimensional state.
    burn : int
        The node just before which the velocity may jump, or -1 if there is no burn.
    sun_angle : float
        The angle that the Sun should have at the epoch, clockwise from the Moon, in radians. NaN leaves it free.
    anomaly : float
        The true anomaly that the smaller body should have at the epoch, in radians. NaN leaves it free.
    perigee : bool
        Whether the trajectory starts at a perigee, whose height is to be kept.
    """

    nodes: np.ndarray
    burn: int = -1
    sun_angle: float = math.nan
    anomaly: float = math.nan
    perigee: bool = False

    @property
    def system(self) -> str:
        """The name of the system whose smaller body `anomaly` refers to."""
        return "sun-earth" if np.isin(self.nodes[:, 1], _SUN_EARTH_FRAMES).all() else "earth-moon"
