"""A file of periodic orbits becomes a catalog, through a survey of one stage."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torusweep.catalogs.files import jpl
from torusweep.catalogs.files.orbit_files import OrbitFile, read_orbit_file
from torusweep.catalogs.query.selection import Names, split_names
from torusweep.catalogs.storage.store import Location
from torusweep.errors import InputError, number, require_choice, spelled
from torusweep.models.cr3bp import CR3BP
from torusweep.models.systems import SYSTEMS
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
    **settings: Any,
) -> Report:
    """Correct each orbit of JPL's CSV or JSON, or of a table of states and periods, and write a catalog.

    `mu` or `system` is needed where the file states no mass ratio, and must agree where it does.
    `settings` are those of the stage `file_orbits`, such as `family` and `tolerance`. Every row of the
    file has one in the table `imports`, which says what became of it.
    """
    names = split_names(columns)
    content = read_orbit_file(file, names)
    stage = {"kind": "file_orbits", "file": os.fspath(file), "columns": names}
    stage |= {"other_mu": "skip"} if len(content.mass_ratios) > 1 and mu is None and not system else {}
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


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _model(content: OrbitFile, origin: str, mu: float | None, system: str | None) -> dict[str, Any]:
    stated, model = content.mass_ratios, dict[str, Any]()
    given = None if mu is None else CR3BP(number("mu", mu)).mu
    if system is not None:
        system = model["system"] = spelled(system, SYSTEMS)
        require_choice("system", system, SYSTEMS)
        if given is not None and CR3BP(given).system != system:
            raise InputError(
                f"mu = {given!r} is not that of {system}, {SYSTEMS[system].mu!r}; give one of them"
            )
        given = given or SYSTEMS[system].mu
    if given is None and content.mentions:
        mention = content.mentions[0]
        raise InputError(
            f"{origin} has no column mu, but {mention.place} has {mention.value!r}; "
            "if that is the mass ratio, give it as --mu"
        )
    if given is None and not stated:
        raise InputError(f"{origin} states no mass ratio; give --mu, or a --system such as earth-moon")
    for value in stated:
        if given and not same_mass_ratio(value, given):
            yours = f"--mu is {given!r}" if mu is not None else f"that of {system} is {given!r}"
            raise InputError(f"{origin} states the mass ratio {value!r}, and {yours}; leave the option out")
    # Of two that agree, one is the other rounded.
    values = [max([given, *stated], key=lambda value: len(repr(value)))] if given else stated
    model["mu"] = values[0] if len(values) == 1 else values
    # JPL's units are not the physical ones that named systems have here.
    if content.source == jpl.SOURCE or not CR3BP(values[0]).system:
        model |= content.scales | ({"system": name} if (name := CR3BP(values[0]).system) else {})
    return model
