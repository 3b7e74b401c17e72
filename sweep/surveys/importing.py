"""A file of periodic orbits becomes a catalog, through a survey of one stage."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Never

from torusweep.catalogs.files import jpl
from torusweep.catalogs.files.orbit_files import OrbitFile, read_orbit_file
from torusweep.catalogs.query.selection import Names, split_names
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.errors import InputError, number, require_choice, spelled
from torusweep.models.cr3bp import CR3BP
from torusweep.models.systems import SYSTEMS
from torusweep.records.orbit_import import IMPORTS
from torusweep.surveys.execution.display import Listener
from torusweep.surveys.execution.engine import run
from torusweep.surveys.execution.report import Report
from torusweep.surveys.spec.plan import plan
from torusweep.surveys.stages.orbits.file_orbits import same_mass_ratio

if TYPE_CHECKING:
    from distributed import Client

STAGE = "imported"


def import_orbits(
    file: str | os.PathLike[str],
    catalog: Location,
    *,
    mu: float | None = None,
    system: str | None = None,
    length_km: float | None = None,
    time_s: float | None = None,
    columns: Names = (),
    client: Client | str | None = None,
    workers: int | None = None,
    progress: bool | Listener = True,
    family: str | None = None,
    point: int | None = None,
    branch: str | None = None,
    order: Literal["family", "file"] | None = None,
    other_mu: Literal["refuse", "skip"] | None = None,
    tolerance: float | None = None,
    max_shift: float | None = None,
    **unknown: Never,
) -> Report:
    """Correct each periodic orbit of a file in the CR3BP, and write them as a catalog.

    Every row of the file gets one in the table ``imports``, which says what became of it.

    Parameters
    ----------
    file : str or path-like
        JPL's CSV or JSON, or any table of states and periods, as text, JSON or Parquet. They must be
        nondimensional, in the barycentric rotating frame.
    catalog : str or path-like
        The folder or the ``s3://`` URL to write.
    mu : float, optional
        The mass ratio. It or `system` is needed where the file states none, and must agree where it does.
    system : str, optional
        A named system, such as "earth-moon", which gives the mass ratio and the units.
    length_km : float, optional
        The unit of length, in km. By default that of a named system, or else the one that the file states.
    time_s : float, optional
        The unit of time, in seconds. Its default is found in the same way.
    columns : str or sequence of str, default ()
        The names of the columns from the left, for a header that is absent or wrong. "_" skips one.
    client : distributed.Client or str, optional
        A running Dask cluster, or the address of its scheduler. It is left running.
    workers : int, optional
        The number of local processes to start. By default one a core, or just one for a single family.
    progress : bool or callable, default True
        Whether to show progress on standard error; or a function, which is called with a `Progress` about
        twice a second.
    family, point, branch : str, int, str, optional
        The name of the orbits, in place of what the file says.
    order : {"family", "file"}, optional
        Whether to sort the orbits along their family, which is the default, or to keep the file's order.
    other_mu : {"refuse", "skip"}, optional
        What to do with rows whose mass ratio is not the model's. By default they are refused.
    tolerance : float, optional
        The largest closure error after correction, nondimensional. By default 1e-8.
    max_shift : float, optional
        The largest correction, as a part of the orbit's extent and of its period. By default 0.01.
    **unknown
        Any other keyword is an `InputError`, which suggests the right spelling.

    Returns
    -------
    Report
        The catalog's path, its numbers of rows, and any failures.

    Raises
    ------
    InputError
        If the file cannot be read as a table of orbits, or the mass ratio is missing or contradicted.

    Examples
    --------
    >>> import tempfile
    >>> import torusweep as ts
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = ts.export("earth-moon-periodic", "orbits", f"{folder}/two.csv", where="orbit in (100, 101)")
    ...     report = ts.import_orbits(f"{folder}/two.csv", f"{folder}/two.zarr", progress=False)
    >>> report.rows["orbits"]
    2
    """
    names = split_names(columns)
    content = read_orbit_file(file, names)
    stage = {"kind": "file_orbits", "file": os.fspath(file), "columns": names}
    if len(content.mass_ratios) > 1 and mu is None and not system:
        stage["other_mu"] = "skip"  # each mass ratio gets a model, which takes only its own rows
    settings = {
        "family": family,
        "point": point,
        "branch": branch,
        "order": order,
        "other_mu": other_mu,
        "tolerance": tolerance,
        "max_shift": max_shift,
        **unknown,
    }
    scales = {"length_km": length_km, "time_s": time_s}
    survey = {
        "name": Path(file).stem,
        "description": f"The orbits of {Path(file).name}, corrected.",
        "model": _model(content, os.fspath(file), mu, system) | _given(scales),
        "stages": {STAGE: stage | _given(settings)},
    }
    try:
        tasks = plan(survey).stages[0].tasks
    except InputError as error:  # the caller wrote no survey
        raise type(error)(re.sub(rf"^survey: (stages\.{STAGE}|model)(\.|: )", "", str(error))) from None
    if client is None and workers is None and tasks == 1:
        workers = 1
    return run(survey, catalog, client, workers=workers, progress=progress)


def rows_left_out(report: Report) -> int:
    """Count the rows of an imported file that gave no orbit, being rejected or unreadable."""
    return Catalog(report.path).select(IMPORTS.name, "orbit_id < 0", limit=0).matched


def _given(values: Mapping[str, object]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _model(content: OrbitFile, origin: str, mu: float | None, system: str | None) -> dict[str, Any]:
    """Write the survey's model table, from what the caller gives and what the file states."""
    model: dict[str, Any] = {}
    given = None if mu is None else CR3BP(number("mu", mu)).mu
    if system is not None:
        system = require_choice("system", spelled(system, SYSTEMS), SYSTEMS)
        model["system"] = system
        if given is None:
            given = SYSTEMS[system].mu
        elif CR3BP(given).system != system:
            raise InputError(
                f"mu = {given!r} is not that of {system}, {SYSTEMS[system].mu!r}; give one of them"
            )
    if given is None:
        values = _stated_mass_ratios(content, origin)
    else:
        given_as = "--mu" if mu is not None else f"that of {system}"
        values = [_agreed_mass_ratio(content, origin, given, given_as)]
    model["mu"] = values[0] if len(values) == 1 else values
    # JPL's units are not the physical ones that named systems have here.
    named_system = CR3BP(values[0]).system
    if content.source == jpl.SOURCE or not named_system:
        model |= content.scales
        if named_system:
            model["system"] = named_system
    return model


def _stated_mass_ratios(content: OrbitFile, origin: str) -> list[float]:
    """Take the mass ratios from a file, which must state them in its rows. None is ever guessed."""
    if content.mentions:
        mention = content.mentions[0]
        raise InputError(
            f"{origin} has no column mu, but {mention.place} has {mention.value!r}; "
            "if that is the mass ratio, give it as --mu"
        )
    if not content.mass_ratios:
        raise InputError(f"{origin} states no mass ratio; give --mu, or a --system such as earth-moon")
    return content.mass_ratios


def _agreed_mass_ratio(content: OrbitFile, origin: str, given: float, given_as: str) -> float:
    """Check the caller's mass ratio against any that the file states, and choose the one with most digits."""
    for value in content.mass_ratios:
        if not same_mass_ratio(value, given):
            raise InputError(
                f"{origin} states the mass ratio {value!r}, and {given_as} is {given!r}; leave the option out"
            )
    # Of two that agree, one is the other rounded.
    return max([given, *content.mass_ratios], key=lambda value: len(repr(value)))
