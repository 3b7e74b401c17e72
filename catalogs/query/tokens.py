"""The words of a query expression."""

import re
from dataclasses import dataclass

from torusweep.catalogs.errors import QueryError
from torusweep.catalogs.schema import NAME_PATTERN

KEYWORDS = ("and", "or", "not", "in", "true", "false")

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{NAME_PATTERN})"
    r"""|(?P<text>"[^"]*"|'[^']*')"""
    r"|(?P<symbol>\*\*|<=|>=|==|!=|[-+*/%<>=()\[\],])"
    r"|(?P<stray>\S)"
)
_HINTS = {
    "&": "write 'and'",
    "|": "write 'or'",
    "!": "write 'not' or '!='",
    "~": "write 'not'",
    "^": "write '**' for a power",
    "≤": "write '<='",
    "≥": "write '>='",
    "−": "write '-'",
    **dict.fromkeys("'\"", "the quote is never closed"),
    **dict.fromkeys("‘’“”", "use straight quotes"),
}


@dataclass(frozen=True)
class Token:
    """One word of an expression, and its place in the text."""

    kind: str  # number, name, text, symbol or end; keywords are symbols
    word: str
    position: int  # counted from 1

    def error(self, problem: str, hint: str = "") -> QueryError:
        """Make an error that points at this word."""
        return QueryError(f"{problem} at position {self.position}" + (f"; {hint}" if hint else ""))

    def unexpected(self, hint: str) -> QueryError:
        """Make the error for this word where the grammar allows none like it."""
        return self.error("unexpected end" if self.kind == "end" else f"unexpected {self.word!r}", hint)


def tokenize(text: str) -> list[Token]:
    """Split an expression into words. The last token is always of the kind "end"."""
    tokens = []
    for match in _TOKEN.finditer(text):
        token = Token(str(match.lastgroup), match.group(), match.start() + 1)
        if token.kind == "stray":
            raise token.unexpected(_HINTS.get(token.word, ""))
        if token.word.lower() in KEYWORDS:
            token = Token("symbol", token.word.lower(), token.position)
        tokens.append(token)
    return [*tokens, Token("end", "", len(text) + 1)]
