"""Reading a cluster profile."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from torusweep.cluster import profile as profile_module
from torusweep.cluster.profile import Profile
from torusweep.errors import spelled, suggestion
from torusweep.surveys.spec.document import from_dict, read_toml

ProfileLike = str | os.PathLike[str] | Mapping[str, Any] | Profile

_LISTS = ("modules", "prologue", "directives", "driver_directives")


def bundled_profiles() -> dict[str, Path]:
    return {
        path.stem: path for path in sorted(Path(profile_module.__file__).with_name("profiles").glob("*.toml"))
    }


def load_profile(profile: ProfileLike) -> Profile:
    """From a TOML file, a bundled name or a dict."""
    if isinstance(profile, Profile):
        return profile
    if isinstance(profile, Mapping):
        document = from_dict(profile, "profile")
    else:
        document = read_toml(os.fspath(profile), "profile", bundled_profiles())
    settings = {}
    for written, value in document.data.items():
        key = spelled(written, Profile.model_fields)
        if key not in Profile.model_fields:
            raise document.error((written,), f"unknown setting; {suggestion(key, Profile.model_fields)}")
        if key in settings or isinstance(value, bool):
            raise document.error(
                (written,), "is given twice" if key in settings else "cannot be true or false"
            )
        if isinstance(value, str):
            value = [value] if key in _LISTS else value.strip().lower() if key == "kind" else value
        # Unquoted, TOML reads a walltime as a time of day.
        settings[key] = value.isoformat() if hasattr(value, "isoformat") else value
    try:
        return Profile.model_validate(settings)
    except ValidationError as errors:
        error = errors.errors()[0]
        message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if error["loc"] == ("kind",):
            kinds = bundled_profiles()
            message = f"unknown kind {settings['kind']!r}" if "kind" in settings else "is missing"
            message += f"; {suggestion(settings.get('kind', ''), kinds)}"
        raise document.error(tuple(map(str, error["loc"][:1])), message) from None
