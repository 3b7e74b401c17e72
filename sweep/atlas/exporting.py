"""Rows of a catalog, or their trajectories, written to a file."""

import math
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from torusweep.atlas.atlas import Atlas
from torusweep.atlas.trajectories import CHOICES, Sampling
from torusweep.catalogs.files import formats, jpl
from torusweep.catalogs.query.selection import Names, split_names
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Rows
from torusweep.catalogs.storage.store import Location, is_url, local_path
from torusweep.errors import InputError, require_choice, spelled

FORMATS = ("csv", "json", "parquet", "jpl-csv", "jpl-json", "oem")
STANDARD_OUTPUT = "-"

_JPL_BRANCHES = {"north": "N", "south": "S", "east": "E", "west": "W"}
_SPELLINGS = {"barycenter": "barycentre", "nd": "nondimensional"}


def export(
    catalog: Catalog | Location,
    table: str,
    file: str | os.PathLike[str],
    *,
    format: str | None = None,
    where: str | None = None,
    columns: Names | None = None,
    sort: Names | None = None,
    limit: int | None = None,
    samples: int | None = None,
    **sampling: Any,
) -> int:
    """Write the rows that `Catalog.query` would give, and return their number.

    `format` is csv, json, parquet, jpl-csv, jpl-json or oem, by default after the file's ending. With `samples`,
    each orbit or torus gives states at that many steps a period, as `sampling` says: `frame`, `origin`,
    `units`, `revolutions` and `arcs`. An earlier file is replaced only once the new one is whole.
    """
    atlas = catalog if isinstance(catalog, Atlas) else Atlas(getattr(catalog, "path", catalog))  # type: ignore[arg-type]
    schema, form, sampler = atlas.table(table), _format(file, format), _sampling(samples, sampling)
    names = split_names(columns or ())
    if form.startswith("jpl") and (names or sampler):
        raise InputError("JPL's layouts have fixed columns, and no trajectories")
    if names == ["all"] or not (names or sampler):
        names = [schema.dimension, *(column.name for column in schema.stored_columns)]
    described = {name: atlas.describe(table, name) for name in names}
    rows = atlas.select(table, where, sort, limit).rows
    if form == "oem":
        from torusweep.transfers.oem import oem_text

        if table != "refined" or len(rows) != 1 or columns or sampler:
            raise InputError(
                f"an OEM holds one whole row of the table refined, and this chooses {len(rows)} of {table}; use --where"
            )
        text = oem_text(atlas.refined(rows[0]), f"{atlas.name.removesuffix('.zarr')}-{rows[0]}")
        with _replacing(file, atlas) as out:
            out.write(text)
        return 1
    if form.startswith("jpl"):
        _write_jpl(atlas, table, rows, form, file)
        return len(rows)
    units = {name: column.units for name, column in described.items()}
    if sampler:
        sampler.check(atlas, table, rows)
        batches, units = sampler.batches(atlas, table, rows, names), units | sampler.column_units
    else:
        batches = atlas.batches(table, rows, list(described))
    with _replacing(file, atlas, binary=form == "parquet") as out:
        if form == "parquet":
            formats.write_parquet(batches, out, units)
        else:
            (formats.write_csv if form == "csv" else formats.write_json)(batches, out)
    return len(rows)


def _format(file: str | os.PathLike[str], given: str | None) -> str:
    ending = "csv" if file == STANDARD_OUTPUT else Path(file).suffix[1:].lower()
    if given is None and ending not in FORMATS:
        raise InputError(f"the name {file} tells no format; give --format, one of {', '.join(FORMATS)}")
    form = spelled(given or ending, [*FORMATS, "jpl"])
    form = ("jpl-json" if ending == "json" else "jpl-csv") if form == "jpl" else form
    require_choice("format", form, FORMATS)
    return form


def _sampling(samples: int | None, settings: dict[str, Any]) -> Sampling | None:
    given = {name: value for name, value in settings.items() if value is not None}
    for name, value in given.items():
        require_choice("argument", name, Sampling.__dataclass_fields__)
        if samples is None:
            raise InputError(f"{name} is for trajectories, which need --samples")
        if name in CHOICES:
            word = spelled(value, [*CHOICES[name], *_SPELLINGS])
            given[name] = _SPELLINGS.get(word, word)
    return None if samples is None else Sampling(samples, **given)


@contextmanager
def _replacing(file: str | os.PathLike[str], source: Catalog, binary: bool = False) -> Iterator[Any]:
    if file == STANDARD_OUTPUT:
        yield sys.stdout.buffer if binary else sys.stdout
        return
    path = local_path(file)
    if path.is_dir():
        raise InputError(f"{file} is a folder; name a file")
    if not is_url(source.path) and path.resolve().is_relative_to(Path(source.path).resolve()):
        raise InputError(f"{file} lies inside the catalog; choose another place")

    def opened(target: Path) -> IO[Any]:
        return target.open("wb") if binary else target.open("w", encoding="utf-8", newline="")

    if path.exists() and not path.is_file():  # a pipe or a device
        with opened(path) as out:
            yield out
        return
    path = path.resolve()
    draft = path.with_name(f".torusweep-{secrets.token_hex(8)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with opened(draft) as out:
                yield out
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise OSError(f"cannot write {file}: {error.strerror or error}") from None


def _write_jpl(atlas: Atlas, table: str, rows: np.ndarray, form: str, file: str | os.PathLike[str]) -> None:
    if not all(name in atlas.table(table).by_name for name in jpl.COLUMNS):
        raise InputError(f"JPL's layouts hold periodic orbits, and {table} has none")
    values = atlas.read(table, rows, [*jpl.COLUMNS, "model_id", "family", "point", "branch"])
    if form == "jpl-json" and len(models := set(values["model_id"].tolist())) > 1:
        raise InputError(f"JPL's JSON holds one system, and these rows have {len(models)}; pick a model_id")
    with _replacing(file, atlas) as out:
        if form == "jpl-csv":
            jpl.write_jpl_csv(rows, values, out)
        else:
            jpl.write_jpl_json(values, _jpl_system(atlas, min(models, default=0)), _jpl_family(values), out)


def _jpl_system(atlas: Atlas, model_id: int) -> dict[str, Any]:
    model: Any = atlas.model(model_id)
    scales = {"lunit": model.length_km, "tunit": model.time_s, "radius_secondary": model.secondary.radius_km}
    return {
        "name": (model.system or "custom").title(),
        "mass_ratio": np.format_float_scientific(model.mu, trim="0"),
        **{name: value for name, value in scales.items() if not math.isnan(value)},
        **{f"L{point}": [*map(repr, model.libration_point(point).tolist())] for point in range(1, 6)},
    }


def _jpl_family(values: Rows) -> dict[str, str]:
    """Nothing, for rows of several families."""
    labels = set(zip(values["family"], values["point"].tolist(), values["branch"], strict=True))
    if len(labels) != 1:
        return {}
    family, point, branch = labels.pop()
    branch = branch.replace(":", "") if family == "resonant" and len(branch) == 3 else branch
    words = {"libration_point": str(point) if point > 0 else "", "branch": _JPL_BRANCHES.get(branch, branch)}
    return {"family": family} | {key: word for key, word in words.items() if word}
