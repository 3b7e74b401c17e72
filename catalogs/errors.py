"""What catalogs raise. Every message is one line."""

import difflib
from collections.abc import Iterable


class CatalogError(ValueError):
    """A catalog or a user's file cannot be read or written."""


class QueryError(CatalogError):
    """A table, a column or an expression is wrong."""


def nearest_spelling(word: str, choices: Iterable[str]) -> str:
    """A hint to follow a wrong word: the closest choice, or else all of them."""
    by_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_case, n=1)
    if close:
        return f"did you mean {by_case[close[0]]!r}?"
    return f"choose from {', '.join(by_case.values())}" if by_case else "there are none"
