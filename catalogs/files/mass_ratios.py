"""Mass ratios that a file of orbits mentions in passing: in a title, a comment, or a column of unsure meaning.

They are never taken for the model's, but one that contradicts the model stops the import.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

from torusweep.catalogs.files.delimited import QUOTED_CHARACTERS, decimal_mark, parse_number

#: Two estimates of a mass ratio that share this many digits give the same orbits, to about as many.
LEAST_DIGITS = 6

_HEADING = re.compile(r"(?<![a-z])(?:mu|μ)(?![a-z]{3})|mass.?(?:rat|par|frac)|grav.*par")
_STATEMENT = re.compile(
    r"(?<![a-z])(?:mu|μ|mass[ _-]?(?:ratio|parameter))(?![a-z])[^=:\d]{0,24}[=:,;\t ] *+"
    r"(\d?[.,]\d{1,30}+(?:[ed][-+]?\d{1,2})?|\d[ed]-\d{1,2})(?! ?[x×*·%])"
)
# As papers write an exponent: "× 10^-6", or "×10⁻⁶" once its superscripts are made plain.
_POWER_OF_TEN = re.compile(r"(?<=\d) ?[x×*·] ?10 ?(?:\^|\*\*)?[({]?[-−](\d{1,2})[)}]?")
#: Only the start of a line or a heading is searched, which bounds the time that the patterns take.
_SEARCHED_CHARACTERS = 400


@dataclass(frozen=True)
class Mention:
    """A number that may be the mass ratio, and the place where it stands."""

    place: str
    value: float

    def agrees_with(self, mu: float) -> bool:
        """Tell whether the number is `mu`, rounded or cut short."""
        written = Decimal(repr(self.value))
        digits = min(len(written.as_tuple().digits), LEAST_DIGITS)
        last_place = 10.0 ** (written.adjusted() - digits + 1)
        return abs(self.value - mu) < last_place


def in_remarks(lines: Sequence[tuple[int, str]]) -> Iterator[Mention]:
    """Find statements such as "mu = 0.01215" in titles and comments, which come with their line numbers."""
    for number, line in lines:
        for match in _STATEMENT.finditer(_POWER_OF_TEN.sub(r"e-\1", _normalised(line))):
            yield from _mention(f"line {number}", match[1])


def in_columns(cells: Iterable[tuple[str, object]]) -> Iterator[Mention]:
    """Find the cells of one row, each given with its heading, whose headings speak of mu or of mass."""
    for heading, cell in cells:
        if _HEADING.search(_normalised(heading)):
            yield from _mention(f"the column {heading[:QUOTED_CHARACTERS]!r}", cell)


def _normalised(text: str) -> str:
    # The micro sign becomes the Greek letter.
    return unicodedata.normalize("NFKC", text[:_SEARCHED_CHARACTERS]).lower()


def _mention(place: str, cell: object) -> Iterator[Mention]:
    with suppress(ValueError):
        value = parse_number(cell, decimal_mark([cell]))
        if 0 < value <= 0.5:
            yield Mention(place, value)
