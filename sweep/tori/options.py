"""The choices and defaults of the torus solvers. Surveys and commands read them without loading the kernels."""

from typing import Literal

#: What a branch of 2-D tori keeps constant.
Hold = Literal["rotation", "period", "omega1", "jacobi", "slope"]
#: What a branch of 3-D tori, which takes two holds, keeps constant.
Hold3D = Literal[Hold, "rotation2", "omega2", "shape"]
#: How new branches are spawned where one ends.
Strategy = Literal["stair", "bounce", "roots"]
#: How the flow behaves normal to a torus.
Normal = Literal["hyperbolic", "elliptic", "unresolved"]

#: The default for the largest invariance error between the nodes, nondimensional.
TOLERANCE = 1e-9
#: A tighter tolerance would be lost in the noise of integration, and a looser one hardly describes a torus.
MIN_TOLERANCE = 1e-13
MAX_TOLERANCE = 1e-2

#: The default for the most nodes along each angle, where many tori are computed.
MAX_NODES = 161
#: The default for the most nodes along each angle, where one torus is sought and may cost more.
MAX_TARGET_NODES = 401
#: The fewest nodes that adaptation uses. They carry three harmonics, from whose decay it judges.
MIN_NODES = 7
#: The fewest nodes that a caller may fix. They carry one harmonic.
MIN_FIXED_NODES = 3
#: The most shooting segments that adaptation uses.
MAX_SEGMENTS = 15

#: The default number of tori in a branch.
COUNT = 100
#: The default for the longest step along a branch, as a fraction of the orbit's size.
STEP = 0.005
