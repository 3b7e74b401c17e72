"""The surveys and the catalogs that come with the package."""

from pathlib import Path
from typing import Any

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.wording import suggestion

_SURVEYS = Path(__file__).parent / "surveys"
_CATALOGS = Path(__file__).parent / "precomputed"


def survey_names() -> list[str]:
    """List the bundled surveys, in alphabetical order."""
    return sorted(path.stem for path in _SURVEYS.glob("*.toml"))


def survey_path(name: str) -> Path:
    """Find the file of a bundled survey, or else raise a `CatalogError` that suggests a name."""
    names = survey_names()
    if name not in names:
        raise CatalogError(f"no bundled survey is named {name!r}; {suggestion(name, names)}")
    return _SURVEYS / f"{name}.toml"


def catalog_names() -> list[str]:
    """List the bundled catalogs, in alphabetical order."""
    return sorted(path.parent.name for path in _CATALOGS.glob("*/zarr.json"))


def catalog_recipes() -> dict[str, dict[str, Any]]:
    """Read the overrides with which each bundled catalog is made from the bundled survey of its name."""
    import tomllib  # a query starts without it

    return tomllib.loads((_CATALOGS / "recipes.toml").read_text(encoding="utf-8"))


def bundled_catalog(location: object) -> Path | None:
    """Find the folder of a bundled catalog by its name. A user's own file of that name comes first."""
    if isinstance(location, str) and location in catalog_names() and not Path(location).exists():
        return _CATALOGS / location
    return None
