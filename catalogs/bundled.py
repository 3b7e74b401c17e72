"""The surveys and the catalogs that come with the package."""

from pathlib import Path

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.wording import suggestion

_SURVEYS = Path(__file__).parent / "surveys"
_CATALOGS = Path(__file__).parent / "precomputed"


def survey_names() -> list[str]:
    return sorted(path.stem for path in _SURVEYS.glob("*.toml"))


def survey_path(name: str) -> Path:
    names = survey_names()
    if name not in names:
        raise CatalogError(f"no bundled survey is named {name!r}; {suggestion(name, names)}")
    return _SURVEYS / f"{name}.toml"


def catalog_names() -> list[str]:
    return sorted(path.parent.name for path in _CATALOGS.glob("*/zarr.json"))


def bundled_catalog(location: object) -> Path | None:
    """The folder of a bundled name, unless the user has one of their own that is called so."""
    if isinstance(location, str) and location in catalog_names() and not Path(location).exists():
        return _CATALOGS / location
    return None
