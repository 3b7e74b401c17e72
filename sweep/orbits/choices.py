"""The words that choose or label something about a family. Surveys import them without loading the compiler."""

from typing import Literal

#: What `Family.spaced` spaces its orbits evenly in.
Spacing = Literal["arclength", "period", "jacobi"]
#: What a pair of multipliers does at a `Bifurcation`.
BifurcationKind = Literal["fold", "tangent", "period-doubling", "period-m", "hopf"]
#: The standard names of families. Those up to "resonant" are JPL's.
FamilyKind = Literal[
    "lyapunov",
    "halo",
    "vertical",
    "axial",
    "short",
    "longp",
    "butterfly",
    "dragonfly",
    "dro",
    "dpo",
    "lpo",
    "resonant",
    "terminator",
    "prograde",
    "retrograde",
    "pseudo-circular",
    "mode",
]
#: Other names for some of them.
FamilyAlias = Literal[
    "short-period",
    "long-period",
    "long",
    "distant-retrograde",
    "distant-prograde",
    "low-prograde",
    "qso",
]
#: One of a pair of families, by its name or its initial.
FamilyBranch = Literal["north", "south", "east", "west", "N", "S", "E", "W", "n", "s", "e", "w"]
#: Which of an equilibrium's oscillations starts the family "mode", counted from the slowest.
ModeNumber = Literal["0", "1", "2"] | int
#: Where a resonant orbit's periapsis points, as seen from the larger body: to the smaller body, or away from it.
PeriapsisSide = Literal["towards", "away"]
