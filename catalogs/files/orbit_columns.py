"""What the columns of a table of periodic orbits are called, by JPL, by our exports and by people."""

import re
import unicodedata
from collections.abc import Sequence

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.wording import suggestion

STATE = ("x", "y", "z", "vx", "vy", "vz")
REQUIRED = (*STATE, "period")
OPTIONAL = ("jacobi", "stability", "mu", "id", "family", "point", "branch", "family_id")
SKIP = "_"

#: A longer cell is prose, and is not worth matching in the search for a header.
_MAX_HEADING_CHARACTERS = 80
# What a message lists of a header that lacks a column, so that it stays one line.
_MAX_QUOTED_HEADINGS = 14
_MAX_QUOTED_CHARACTERS = 20

_SPELLINGS = {
    **{name.replace("_", ""): name for name in (*REQUIRED, *OPTIONAL)},
    **{f"state{index}": name for index, name in enumerate(STATE)},
    **{form.format(axis) + zero: axis for axis in "xyz" for form in ("{}", "r{}") for zero in ("", "0")},
    **{
        form.format(axis) + zero: f"v{axis}"
        for axis in "xyz"
        for form in ("v{}", "{}dot", "d{}", "{}\u0307")
        for zero in ("", "0")
    },
    **{f"{axis}0dot": f"v{axis}" for axis in "xyz"},
    "jacobiconstant": "jacobi",
    "stabilityindex": "stability",
    **dict.fromkeys(("μ", "massratio", "massparameter", "massparam", "massfraction"), "mu"),
    **{f"mass{word}{mu}": "mu" for word in ("ratio", "parameter") for mu in ("mu", "μ")},
    **{
        f"{adjective}point": "point"
        for adjective in ("libration", "lagrange", "lagrangian", "equilibrium", "lib", "l")
    },
    "orbitalperiod": "period",
    "jacobiintegral": "jacobi",
}
# These count only where no column has a plainer name for the same thing.
_SHORT = {"t": "period", "tp": "period", "c": "jacobi", "jc": "jacobi", "cj": "jacobi", "orbit": "id"}
_UNIT = re.compile(
    r"(?:^|[\s_(\[/])(km|m|au|kmps|mps|kms|s|sec|seconds?|min|h|hr|hours?|d|days?|years?)(?![^\W_])"
)
_NO_UNIT = re.compile(r"[(\[][^\d)\]][^)\]]*[)\]]|[\s_](?:[ld]u|tu|nd|ndim)(?![a-z]).*")


def meaning(heading: str) -> tuple[str, str]:
    """Read a heading as the name of a known column and a physical unit. Either is "" if there is none."""
    text = unicodedata.normalize("NFKD", heading).lower().strip()
    unit = _UNIT.search(text, 1)
    if unit:
        text = text[: unit.start()]
    text = _NO_UNIT.sub("", text)
    letters = re.sub(r"[^\w\u0307]|_", "", text)  # U+0307 is the dot of a time derivative
    name = _SPELLINGS.get(letters) or _SHORT.get(letters, "")
    return name, unit[1] if unit else ""


def required_among(headings: Sequence[str]) -> int:
    """Count the required columns that these headings name."""
    names = {meaning(heading)[0] for heading in headings if len(heading) < _MAX_HEADING_CHARACTERS}
    return len(names & set(REQUIRED))


def locate(headings: Sequence[str], given: Sequence[str]) -> dict[str, int]:
    """Find the index of each known column. The names `given` replace the first headings."""
    for name in given:
        if name != SKIP and not meaning(name)[0]:
            raise CatalogError(f"unknown column {name!r}; {suggestion(name, (*REQUIRED, *OPTIONAL, SKIP))}")
    if len(given) > len(headings):
        raise CatalogError(f"{len(given)} columns are named, and the table has {len(headings)}")
    headings = [*given, *headings[len(given) :]]
    meanings = [meaning(heading) for heading in headings]
    places: dict[str, int] = {}
    for name in (*REQUIRED, *OPTIONAL):
        found = [place for place, pair in enumerate(meanings) if pair == (name, "")]
        found = [place for place in found if not _is_short(headings[place])] or found
        if len(found) > 1:
            first, second = (f"{place + 1} ({headings[place]!r})" for place in found[:2])
            raise CatalogError(
                f"columns {first} and {second} both mean {name}; {_remedy(meanings, found[1])}"
            )
        if found:
            places[name] = found[0]
    missing = [name for name in REQUIRED if name not in places]
    for heading, (name, unit) in zip(headings, meanings, strict=True):
        if name in missing:
            raise CatalogError(f"{heading!r} is in {unit}, and states and periods must be nondimensional")
    if missing:
        seen = ", ".join(
            heading[:_MAX_QUOTED_CHARACTERS] for heading in headings[:_MAX_QUOTED_HEADINGS] if heading
        )
        raise CatalogError(f"no column for {', '.join(missing)} among {seen}; {_remedy(meanings, None)}")
    return places


def _is_short(heading: str) -> bool:
    return re.split(r"\W|_", heading.lower())[0] in _SHORT


def _remedy(meanings: list[tuple[str, str]], repeat: int | None) -> str:
    names = [SKIP if unit or not name else name for name, unit in meanings]
    example = list(REQUIRED)
    if repeat is not None:
        example = [*names[:repeat], next((name for name in REQUIRED if name not in names), SKIP)]
    return f"name the columns from the left, with {SKIP} for one to skip, as in --columns {','.join(example)}"
