"""The names of families, and the points and branches that each has. They are JPL's, with longer spellings too."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

from torusweep.errors import InputError, require_choice
from torusweep.models.model import Model

_SIDES, _COLLINEAR, _ALL, _TRIANGULAR = ("north", "south"), (1, 2, 3), (1, 2, 3, 4, 5), (4, 5)
#: The points and the branches of each family; the first branch is the default.
FAMILIES: dict[str, tuple[tuple[int, ...], tuple[str, ...]]] = {
    "lyapunov": (_COLLINEAR, ()),
    "halo": (_COLLINEAR, _SIDES),
    "vertical": (_ALL, ()),
    "axial": (_ALL, _SIDES),
    "short": (_TRIANGULAR, ()),
    "longp": (_TRIANGULAR, ()),
    "butterfly": ((), _SIDES),
    "dragonfly": ((), _SIDES),
    "dro": ((), ()),
    "dpo": ((), ()),
    "lpo": ((), ("west", "east")),
    "resonant": ((), ()),
    "terminator": ((), _SIDES),
    "prograde": ((), ()),
    "retrograde": ((), ()),
    "pseudo-circular": ((), ()),
    "mode": (_ALL, ("0", "1", "2")),
}
_SPELLINGS = {
    "short-period": "short",
    "long-period": "longp",
    "long": "longp",
    "distant-retrograde": "dro",
    "distant-prograde": "dpo",
    "low-prograde": "lpo",
    "qso": "dro",
}
LARGEST_TERM = 20


@dataclass(frozen=True)
class FamilyName:
    name: str
    point: int | None
    branch: str

    @property
    def ratio(self) -> Fraction:
        """Of a resonant family p:q, whose orbits make p turns while the smaller body makes q."""
        return Fraction(self.branch.replace(":", "/"))

    def __str__(self) -> str:
        return " ".join(filter(None, (f"L{self.point}" if self.point else "", self.branch, self.name)))


def default_periapsis(resonance: str) -> str:
    """Which of a resonance's two symmetric families JPL's catalog means by its name. It is a convention."""
    return "away" if resonance in ("1:4", "4:3") else "towards"


def family_name(name: str, point: int | None, branch: str | int | None) -> FamilyName:
    """The standard spelling, or an `InputError` that says what is wrong."""
    spelt = re.sub(r"[\s_]+", "-", str(name).strip().lower())
    require_choice("family", spelt, [*FAMILIES, *_SPELLINGS])
    spelt = _SPELLINGS.get(spelt, spelt)
    points, branches = FAMILIES[spelt]
    point = 1 if spelt == "mode" and point is None else point
    if points and point not in points:
        raise InputError(
            f"the {spelt} family needs {' or '.join(f'point={p}' for p in points)}, not {point!r}"
        )
    if not points and point is not None and (point != 2 or not spelt.endswith("fly")):
        raise InputError(f"the {spelt} family belongs to no libration point")
    side = "" if branch is None else str(branch).strip().lower()
    if spelt == "resonant":
        side = _resonance(side)
    elif branches:
        side = next((full for full in branches if side in ("", full[0])), side)
        require_choice("branch", side, branches)
    elif side:
        raise InputError(
            f"the {spelt} family is its own mirror image or is planar, and has no {branch!r} branch"
        )
    return FamilyName(spelt, int(point) if points and point else None, side)


def _resonance(text: str) -> str:
    found = re.fullmatch(r"(\d{1,3}) ?: ?(\d{1,3})|(\d)(\d)", text, re.ASCII)
    p, q = (int(term) for term in found.groups() if term) if found else (0, 0)
    if not (0 < p <= LARGEST_TERM and 0 < q <= LARGEST_TERM and Fraction(p, q).denominator == q):
        raise InputError(
            f'a resonant branch is "p:q" in lowest terms up to {LARGEST_TERM}, such as "3:4", not {text!r}'
        )
    return f"{p}:{q}"


def resonant_period(model: Model, resonance: str) -> float:
    """Of an orbit that makes p turns in q of a forcing's, written as in "9:2 synodic"."""
    ratio, _, name = str(resonance).strip().lower().rpartition(" ")
    frequencies = {each.name: each.frequency for each in model.forcing}
    if not frequencies or not ratio:
        raise InputError(
            f"a resonance is written as '9:2 synodic', and needs a forced model; not {resonance!r}"
        )
    frequency = frequencies[require_choice("forcing", name, frequencies)]
    return 2 * math.pi / (frequency * Fraction(_resonance(ratio.strip()).replace(":", "/")))
