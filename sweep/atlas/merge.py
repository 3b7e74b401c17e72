"""Several catalogs become one."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from torusweep import __version__
from torusweep.atlas.atlas import Atlas
from torusweep.atlas.overlap import CatalogRows, look_up, place_rows, regroup
from torusweep.atlas.workspace import workspace_of
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.catalogs.storage.store import Location, is_url, local_path, path_or_url
from torusweep.catalogs.union import united_tables
from torusweep.catalogs.writer import CatalogWriter, check_destination
from torusweep.errors import InputError
from torusweep.records.failures import FAILURES

ORIGIN_ID = Column("origin_id", "index into the root attribute 'origins'", dtype="int64")


def merge(catalogs: Iterable[Catalog | Location], output: Location) -> Atlas:
    """Write the rows of several catalogs to one, and open it.

    A row that several hold, bit for bit and under the same model and tolerance, is written once.

    Parameters
    ----------
    catalogs : iterable of Atlas, str or path-like
        The catalogs, or their folders, URLs or bundled names.
    output : str or path-like
        The folder or URL of the merged catalog. It may be one of the inputs.

    Returns
    -------
    Atlas
        The merged catalog. Its column ``origin_id`` says which survey each row came from.
    """
    if isinstance(catalogs, str | os.PathLike | Catalog):
        raise InputError("give the catalogs to merge as a list")
    inputs = [catalog if isinstance(catalog, Catalog) else Catalog(catalog) for catalog in catalogs]
    if not inputs:
        raise InputError("give at least one catalog to merge")
    refuse_output_inside(inputs, output)
    check_destination(output)
    tables = united_tables(table for catalog in inputs for table in catalog.tables.values())
    tables = {name: _with_origin(table) for name, table in tables.items()}
    sources, attributes = _sources(inputs, tables)

    workspace = workspace_of(output)
    with workspace.locked():
        changed = regroup(sources, place_rows(sources))
        with CatalogWriter(output, tables.values(), attributes) as writer:
            for position, source in enumerate(sources):
                for table in source.places:
                    for rows in _merged_rows(source, sources[position + 1 :], table, changed):
                        writer.append(table, rows)
                source.catalog.drop_caches()
            writer.commit()
        workspace.clear_status()  # it told of the catalog that is now gone
    return Atlas(output)


def refuse_output_inside(inputs: Iterable[Catalog], output: Location) -> None:
    """Raise an `InputError` if the output lies inside an input, which writing there would damage."""
    for catalog in inputs:
        if _absolute(output).startswith(_absolute(catalog.path) + "/"):
            raise InputError(f"{output} lies inside the input {catalog.path}; choose another output")


def _absolute(location: Location) -> str:
    return str(path_or_url(location) if is_url(location) else local_path(location).resolve())


def _with_origin(table: Table) -> Table:
    return table if ORIGIN_ID.name in table.by_name else replace(table, columns=(*table.columns, ORIGIN_ID))


def _sources(inputs: Sequence[Catalog], tables: dict[str, Table]) -> tuple[list[CatalogRows], dict[str, Any]]:
    """The inputs with their models and origins renumbered, and the merged root attributes."""
    models: dict[str, Any] = {}
    origins: dict[str, Any] = {}
    sources = []
    for catalog in inputs:
        model_ids = _numbered(catalog.attributes.get("models", []), models)
        records = catalog.attributes.get("origins") or [{**catalog.attributes, "catalog": catalog.name}]
        ids = {"model_id": model_ids, ORIGIN_ID.name: _numbered(records, origins)}
        sources.append(CatalogRows(catalog, tables, ids))
    surveys = [origin.get("survey") for origin in origins.values()]
    joined = {"name": "merged", "description": "The surveys in the root attribute 'origins'."}
    return sources, {
        "survey": surveys[0] if surveys[0] and surveys.count(surveys[0]) == len(surveys) else joined,
        "models": list(models.values()),
        "origins": list(origins.values()),
        "torusweep_version": __version__,
    }


def _numbered(items: Sequence[Any], known: dict[str, Any]) -> np.ndarray:
    """The place of each item in `known`, to which the new ones are added."""
    keys = [json.dumps(item, sort_keys=True) for item in items]
    known.update({key: item for key, item in zip(keys, items, strict=True) if key not in known})
    places = {key: place for place, key in enumerate(known)}
    return np.array([places[key] for key in keys], np.int64)


def _merged_rows(
    source: CatalogRows, later: Sequence[CatalogRows], table: str, changed: dict[tuple[str, str], np.ndarray]
) -> Iterator[Rows]:
    """The rows kept from one input. A column that it lacks is filled from a later copy of the row."""
    names = source.names(table)
    lacking = [
        column
        for column in source.tables[table].columns
        if column.name not in names and column.name != ORIGIN_ID.name
    ]
    donors = []
    for other in reversed(later):
        if not len(other.places.get(table, ())):
            continue
        columns = [column for column in lacking if column.name in other.names(table)]
        if columns:
            order = np.argsort(other.places[table], kind="stable")
            donors.append((other, order, other.places[table][order], columns))
    for block in source.blocks(table, np.flatnonzero(source.kept[table])):
        rows = _renumbered(source, table, block, names)
        places = source.places[table][block]
        rows.setdefault(ORIGIN_ID.name, np.full(len(block), source.ids[ORIGIN_ID.name][0]))
        for other, order, theirs, columns in donors:
            at = np.minimum(np.searchsorted(theirs, places), len(order) - 1)
            both = theirs[at] == places
            values = _renumbered(other, table, order[at[both]], [column.name for column in columns])
            for column in columns:
                rows.setdefault(column.name, column.missing(len(block)))[both] = values[column.name]
        yield rows | {name: changed[table, name][places] for name in rows if (table, name) in changed}


def _renumbered(source: CatalogRows, table: str, block: np.ndarray, names: Sequence[str]) -> Rows:
    rows = source.read(table, block, names)
    for column in source.tables[table].columns:
        if column.name in rows and column.refers_to in source.places:
            rows[column.name] = look_up(source.places[column.refers_to], rows[column.name])
    if table == FAILURES.name and "links" in rows:
        rows["links"] = np.array([_renumbered_links(source, text) for text in rows["links"]], object)
    return rows


def _renumbered_links(source: CatalogRows, text: str) -> str:
    """A failure names its source rows in JSON, under the columns that its results would have had."""
    places = {
        column.name: source.places[column.refers_to]
        for table in source.catalog.tables.values()
        for column in table.columns
        if column.refers_to in source.places
    }
    links = json.loads(text or "{}")
    for column, row in links.items():
        if column in places and row >= 0:
            links[column] = int(places[column][row])
    return json.dumps(links)
