"""Texts that are nearly right, as a slip of the hand or a cut-off download leaves them."""

from hypothesis import settings
from hypothesis import strategies as st


@st.composite
def mutations(draw, text, pieces):
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(text)))
        piece = draw(st.sampled_from(pieces) | st.text(max_size=3))
        text = text[:at] + piece + text[at + draw(st.sampled_from([0, 0, 1, 2, 5, 40, len(text)])) :]
    return text


def share(part):
    """Try this multiple of the usual number of examples."""
    return settings(max_examples=round(part * settings().max_examples))
