"""The names of families, and the points and branches that each has. They are JPL's, with longer spellings too."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, cast

from torusweep.errors import InputError, require_choice
from torusweep.models.model import Model
from torusweep.orbits.choices import FamilyKind, PeriapsisSide

#: The greatest p or q of a resonance p:q.
MAX_RESONANCE_TERM = 20


class _Variants(NamedTuple):
    """The libration points and the branches that a family has. The first branch is the default."""

    points: tuple[int, ...] = ()
    branches: tuple[str, ...] = ()


_COLLINEAR = (1, 2, 3)
_TRIANGULAR = (4, 5)
_ALL_POINTS = _COLLINEAR + _TRIANGULAR
_HEMISPHERES = ("north", "south")
_VARIANTS: dict[FamilyKind, _Variants] = {
    "lyapunov": _Variants(_COLLINEAR),
    "halo": _Variants(_COLLINEAR, _HEMISPHERES),
    "vertical": _Variants(_ALL_POINTS),
    "axial": _Variants(_ALL_POINTS, _HEMISPHERES),
    "short": _Variants(_TRIANGULAR),
    "longp": _Variants(_TRIANGULAR),
    "butterfly": _Variants(branches=_HEMISPHERES),
    "dragonfly": _Variants(branches=_HEMISPHERES),
    "dro": _Variants(),
    "dpo": _Variants(),
    "lpo": _Variants(branches=("west", "east")),
    "resonant": _Variants(),
    "terminator": _Variants(branches=_HEMISPHERES),
    "prograde": _Variants(),
    "retrograde": _Variants(),
    "pseudo-circular": _Variants(),
    "mode": _Variants(_ALL_POINTS, ("0", "1", "2")),
}
_ALIASES: dict[str, FamilyKind] = {
    "short-period": "short",
    "long-period": "longp",
    "long": "longp",
    "distant-retrograde": "dro",
    "distant-prograde": "dpo",
    "low-prograde": "lpo",
    "qso": "dro",
}


@dataclass(frozen=True)
class FamilyName:
    """A family's standard name, its libration point if it has one, and its branch or else ""."""

    name: FamilyKind
    point: int | None
    branch: str

    @property
    def ratio(self) -> Fraction:
        """The p/q of a resonant family, whose orbits make p turns while the smaller body makes q."""
        return _ratio(self.branch)

    @property
    def hemisphere(self) -> float:
        """The sign of z that the branch is named for: -1 for south, and otherwise 1."""
        return -1.0 if self.branch == "south" else 1.0

    def __str__(self) -> str:
        point = f"L{self.point}" if self.point else ""
        return " ".join(word for word in (point, self.branch, self.name) if word)


def default_periapsis(resonance: str) -> PeriapsisSide:
    """Say which of a resonance's two symmetric families JPL's catalog means by its name. It is a convention."""
    return "away" if resonance in ("1:4", "4:3") else "towards"


def family_name(name: str, point: int | None, branch: str | int | None) -> FamilyName:
    """Put a family's name into its standard spelling, or raise an `InputError` that says what is wrong."""
    spelt = re.sub(r"[\s_]+", "-", str(name).strip().lower())
    require_choice("family", spelt, [*_VARIANTS, *_ALIASES])
    kind = cast(FamilyKind, _ALIASES.get(spelt, spelt))
    return FamilyName(kind, _standard_point(kind, point), _standard_branch(kind, branch))


def _standard_point(kind: FamilyKind, point: int | None) -> int | None:
    points = _VARIANTS[kind].points
    if not points:
        # These two grow from the L2 halos, so that point may be named.
        is_implied = point == 2 and kind in ("butterfly", "dragonfly")
        if point is not None and not is_implied:
            raise InputError(f"the {kind} family belongs to no libration point")
        return None
    if kind == "mode" and point is None:
        return 1
    if point is None or point not in points:
        choices = " or ".join(f"point={each}" for each in points)
        raise InputError(f"the {kind} family needs {choices}, not {point!r}")
    return int(point)


def _standard_branch(kind: FamilyKind, branch: str | int | None) -> str:
    text = "" if branch is None else str(branch).strip().lower()
    if kind == "resonant":
        return _standard_resonance(text)
    branches = _VARIANTS[kind].branches
    if not branches:
        if text:
            raise InputError(
                f"the {kind} family is its own mirror image or is planar, and has no {branch!r} branch"
            )
        return ""
    if not text:
        return branches[0]
    by_initial = {each[0]: each for each in branches}
    return require_choice("branch", by_initial.get(text, text), branches)


def _standard_resonance(text: str) -> str:
    """Check a resonance written as "3:4", or as JPL's "34", and write it in the first way."""
    found = re.fullmatch(r"(\d{1,3}) ?: ?(\d{1,3})|(\d)(\d)", text, re.ASCII)
    if found:
        p, q = (int(term) for term in found.groups() if term)
        if 0 < p <= MAX_RESONANCE_TERM and 0 < q <= MAX_RESONANCE_TERM and math.gcd(p, q) == 1:
            return f"{p}:{q}"
    raise InputError(
        f'a resonant branch is "p:q" in lowest terms up to {MAX_RESONANCE_TERM}, such as "3:4", not {text!r}'
    )


def _ratio(resonance: str) -> Fraction:
    return Fraction(resonance.replace(":", "/"))


def resonant_period(model: Model, resonance: str) -> float:
    """Compute the period of an orbit that makes p revolutions in q periods of a model's forcing.

    Parameters
    ----------
    model : Model
        A forced model, such as a `BCR4BP`.
    resonance : str
        "p:q" in lowest terms, and then the name of the forcing, as in "9:2 synodic".

    Returns
    -------
    float
        The period, nondimensional.

    Raises
    ------
    InputError
        If the resonance is not written so, or the model has no such forcing.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.BCR4BP(system="earth-moon")
    >>> round(model.days(ts.resonant_period(model, "9:2 synodic")), 2)
    6.55
    """
    ratio, _, name = str(resonance).strip().lower().rpartition(" ")
    frequencies = {each.name: each.frequency for each in model.forcing}
    if not frequencies or not ratio:
        raise InputError(
            f"a resonance is written as '9:2 synodic', and needs a forced model; not {resonance!r}"
        )
    frequency = frequencies[require_choice("forcing", name, frequencies)]
    return 2 * math.pi / (frequency * _ratio(_standard_resonance(ratio.strip())))
