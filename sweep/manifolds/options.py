"""The choices and defaults of manifolds, sections and connections. Importing this loads no compiler."""

from typing import Literal

ManifoldKind = Literal["unstable", "stable"]
#: The half of a manifold that heads towards the smaller body at phase zero, the other half, or both.
ManifoldSide = Literal["both", "towards", "away"]
#: The components of a state, in order.
Axis = Literal["x", "y", "z", "vx", "vy", "vz"]
#: Whether a section counts only rising crossings, only falling ones, or with 0 both.
CrossingDirection = Literal[-1, 0, 1]

#: The sign by which a point of a manifold names its side.
SIDE_SIGNS = {"towards": 1, "away": -1}
#: The default grid of arcs on each side: along the period, and round a torus.
ALONG = 100
AROUND = 16
#: An orbit whose z and vz are smaller than this is planar.
MAX_PLANAR_STATE = 1e-10
#: The default limit on the members of a family of connections, each way from its start.
MAX_FAMILY_MEMBERS = 200
