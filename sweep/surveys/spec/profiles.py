"""Reading a cluster profile."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from torusweep.cluster import profile as profile_module
from torusweep.cluster.profile import Profile
from torusweep.errors import SettingProblem, spelled, suggestion
from torusweep.surveys.spec.document import from_dict, read_toml

ProfileLike = str | os.PathLike[str] | Mapping[str, Any] | Profile

_LISTS = ("modules", "prologue", "directives", "driver_directives")


def bundled_profiles() -> dict[str, Path]:
    """Find the file of each bundled profile, by the name of its batch system."""
    folder = Path(profile_module.__file__).with_name("profiles")
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_profile(profile: ProfileLike) -> Profile:
    """Read and check a profile from a TOML file, a bundled name or a dict."""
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
        if key in settings:
            raise document.error((written,), "is given twice")
        if isinstance(value, bool):
            raise document.error((written,), "cannot be true or false")
        settings[key] = _as_meant(key, value)
    try:
        return Profile.model_validate(settings)
    except ValidationError as error:
        problem = SettingProblem.first_of(error)
    message = problem.requirement
    if problem.name == "kind":
        message = f"unknown kind {settings['kind']!r}" if "kind" in settings else "is missing"
        message += f"; {suggestion(settings.get('kind', ''), bundled_profiles())}"
    raise document.error((problem.name,) if problem.name else (), message)


def _as_meant(key: str, value: object) -> object:
    """Accept the ways in which people write a setting besides its proper one."""
    if isinstance(value, str) and key in _LISTS:
        return [value]
    if isinstance(value, str) and key == "kind":
        return value.strip().lower()
    if hasattr(value, "isoformat"):  # unquoted, TOML reads a walltime as a time of day
        return value.isoformat()
    return value
