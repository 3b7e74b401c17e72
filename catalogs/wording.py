"""The wording that catalogs share with the rest of torusweep: spelling hints, and text made fit to print."""

import difflib
from collections.abc import Iterable


def closest_choice(word: object, choices: Iterable[str]) -> str | None:
    """Find the choice that `word` most likely misspells, whatever the letter case, or None if none is close."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(str(word).strip().lower(), by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Word a hint to follow a wrong name: the closest choice, or else all the choices."""
    options = list(choices)
    if not options:
        return "there are none"
    closest = closest_choice(word, options)
    if closest is None:
        return f"choose from {', '.join(options)}"
    return f"did you mean {closest!r}?"


def printable(text: str) -> str:
    """Escape line breaks and control characters, so that `text` is one line and cannot act on a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
