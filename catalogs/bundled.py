"""The surveys that come with the package."""

from pathlib import Path

from torusweep.catalogs.errors import CatalogError, nearest_spelling

_SURVEYS = Path(__file__).parent / "surveys"


def survey_names() -> list[str]:
    return sorted(path.stem for path in _SURVEYS.glob("*.toml"))


def survey_path(name: str) -> Path:
    names = survey_names()
    if name not in names:
        raise CatalogError(f"no bundled survey is named {name!r}; {nearest_spelling(name, names)}")
    return _SURVEYS / f"{name}.toml"
