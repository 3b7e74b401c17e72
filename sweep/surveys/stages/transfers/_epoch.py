"""The type of a setting that is a date."""

from datetime import date
from typing import Annotated

from pydantic import BeforeValidator

from torusweep.models.epochs import epoch_seconds


def _checked_text(value: str | date) -> str:
    epoch_seconds(value)
    return str(value)


#: Text, or a date of TOML's own, which becomes text.
Epoch = Annotated[str, BeforeValidator(_checked_text)]
