"""The stage `file_orbits`: the periodic orbits of a file, each corrected again."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.catalogs.files.mass_ratios import LEAST_DIGITS
from torusweep.catalogs.files.orbit_files import Entry, place, read_orbit_file
from torusweep.catalogs.query.selection import split_names
from torusweep.catalogs.schema import Column, Rows, Table
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.orbits.named.names import family_name
from torusweep.records.columns import STATE, count, reference, text
from torusweep.records.rows import orbit_rows
from torusweep.records.tables import FAMILIES, ORBITS
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Stage, Task
from torusweep.wording import counted

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog
    from torusweep.orbits.orbit import Orbit

_MEASURES = {"period": "period", "jacobi": "Jacobi constant", "stability": "stability index"}

IMPORTS = Table(
    "imports",
    "import_row",
    (
        reference("orbit_id", "orbits", "row of the corrected orbit"),
        reference("family_id", "families", "row of the family"),
        count("position", "place among the file's rows, from 1"),
        count("line", "line of the file"),
        text("file_id", "the file's Id"),
        text("status", "closed, corrected, rejected or unreadable"),
        text("reason", "why the row was not taken as it is"),
        Column("file_state", "initial state in the file", dims=STATE),
        *(Column(f"file_{name}", f"{words} in the file") for name, words in _MEASURES.items()),
        Column("file_closure", "closure of the file's state after the file's period"),
        *(Column(name, f"{words} after correction") for name, words in _MEASURES.items()),
        Column("shift", "relative change of the state or the period in correction"),
    ),
    summary=("line", "position", "status", "orbit_id", "file_closure", "shift", "reason"),
)

# A row closes as it stands if it comes back this near. JPL's closest passes reach 5e-7.
_CLOSES = 1e-6
_LONGEST_PERIOD = 1000.0
_SHOWN = 10


def same_mass_ratio(a: float, b: float) -> bool:
    """Whether one is the other, or the other rounded to six digits or more."""
    return any(
        float(f"{long:.{digits - 1}e}") == short
        for long, short in ((a, b), (b, a))
        for digits in range(LEAST_DIGITS, 18)
    )


class FileOrbits(Stage):
    kind = "file_orbits"
    tables = (FAMILIES, ORBITS, IMPORTS)
    paths: ClassVar = ("file",)

    file: str
    columns: tuple[str, ...] = ()
    #: These name the orbits, in place of what the file says.
    family: str | None = None
    point: int | None = Field(None, ge=1, le=5)
    branch: str | None = Field(None, coerce_numbers_to_str=True)
    order: Literal["family", "file"] = "family"
    #: What to do with rows whose mass ratio is not the model's.
    other_mu: Literal["refuse", "skip"] = "refuse"
    tolerance: PositiveFloat = 1e-8
    max_shift: PositiveFloat = 1e-2

    def _families(self, model: Model) -> dict[tuple[Any, ...], list[Entry]]:
        """The rows for this model, by family."""
        content = read_orbit_file(self.file, split_names(",".join(self.columns)))
        mu, stated = model.parameters["mu"], content.mass_ratios
        exact = self.other_mu == "skip" and mu in stated
        ours = {mu} if exact else {value for value in stated if same_mass_ratio(value, mu)}
        if len(ours) < len(stated) and (self.other_mu == "refuse" or not ours):
            other = next(e for e in content.entries if e.mu is not None and e.mu not in ours)
            raise InputError(
                f"{self.file}, {place(other.line, other.position)}: the mass ratio is {other.mu!r}, "
                f"and the model's is {mu!r}" + ('; other_mu = "skip" leaves such rows out' if ours else "")
            )
        if content.mentions and not any(mention.agrees_with(mu) for mention in content.mentions):
            mention = content.mentions[0]
            raise InputError(
                f"{self.file}: {mention.place} seems to give the mass ratio {mention.value!r}, and the model's is "
                f"{mu!r}; use the file's, or take that number out of the file if it is something else"
            )
        families = defaultdict(list)
        key = next(self._key(entry) for entry in content.entries if not entry.problem)
        owner = stated[0] if stated else None
        for entry in content.entries:
            # A row that cannot be read stays with the one before it.
            key, owner = key if entry.problem else self._key(entry), entry.mu or owner
            if owner is None or owner in ours:
                families[key].append(entry)
        return families

    def _key(self, entry: Entry) -> tuple[Any, ...]:
        family, written, branch, mark = entry.label
        digit = re.fullmatch(r"[Ll]?([1-5])(?:[.,]0*)?", written)
        point = self.point or (int(digit[1]) if digit else None)
        family, branch = self.family or family or "imported", self.branch or branch
        with suppress(InputError):  # any other name stays as it is
            known = family_name(family, point, branch)
            family, branch = known.name, known.branch if branch else ""
        return family, point or -1, branch, mark

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        settings = self.model_dump(include={"order", "tolerance", "max_shift"})
        for key, entries in self._families(model).items():
            label = dict(zip(("family", "point", "branch"), key[:3], strict=True))
            yield Task({"label": label, "entries": [asdict(entry) for entry in entries], **settings})

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.orbits.ordering import along_family

        label, entries = inputs["label"], [Entry(**entry) for entry in inputs["entries"]]
        records, found = zip(*(_examine(model, entry, inputs) for entry in entries), strict=True)
        kept = [(record, orbit) for record, orbit in zip(records, found, strict=True) if orbit]
        if inputs["order"] == "family":
            kept = [kept[index] for index in along_family([orbit for _, orbit in kept])]
        for number, (record, _) in enumerate(kept):
            record["orbit_id"] = number
        orbits = [orbit for _, orbit in kept]
        lost = len(entries) - len(orbits)
        summary = label | {
            "depth": 0,
            "members": len(orbits),
            "end_reason": "imported",
            "end_detail": "the members are those of a file",
            "missing": f"{counted(lost, 'row')} of the file; see the table imports" if lost else "",
        }
        return {
            "families": {name: np.array([value]) for name, value in summary.items()},
            "orbits": orbit_rows(model, orbits, tolerance=inputs["tolerance"], family_id=0, **label),
            "imports": {name: np.array([record[name] for record in records]) for name in records[0]},
        }

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        families = self._families(model)
        size = sum(map(len, families.values()))
        return Estimate(
            len(families), 0.01 * size, {"families": len(families), "orbits": size, "imports": size}
        )

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        rows = catalog.select("imports", f"stage == {name!r}", "position").rows
        values = catalog.read("imports", rows, ["line", "position", "status", "reason"])
        statuses = Counter(values["status"])
        yield f"{counted(len(rows), 'row')}: " + ", ".join(f"{n:,} {s}" for s, n in statuses.most_common())
        noted = np.flatnonzero(values["status"] != "closed")
        for at in sorted(noted, key=lambda at: values["status"][at] == "corrected")[:_SHOWN]:
            where = place(values["line"][at], values["position"][at])
            yield f"{where}: {values['status'][at]}: {values['reason'][at]}"
        if len(noted) > _SHOWN:
            yield f"and {len(noted) - _SHOWN:,} more in the table imports"


def _examine(model: Model, entry: Entry, inputs: dict[str, Any]) -> tuple[dict[str, Any], Orbit | None]:
    """The row of `imports`, and the orbit if it is kept."""
    from torusweep.orbits.correction import correct
    from torusweep.orbits.orbit import Orbit

    record = {
        "orbit_id": -1,
        "family_id": 0,
        "position": entry.position,
        "line": entry.line,
        "file_id": entry.id,
        "file_state": entry.state,
        **{f"file_{name}": getattr(entry, name) for name in _MEASURES},
        **dict.fromkeys((*_MEASURES, "file_closure", "shift"), math.nan),
    }

    def refused(reason: str, status: str = "rejected") -> tuple[dict[str, Any], None]:
        return record | {"status": status, "reason": reason}, None

    if entry.problem:
        return refused(entry.problem, "unreadable")
    if entry.period > _LONGEST_PERIOD:
        return refused(f"the period is above the limit of {_LONGEST_PERIOD:g}; is it nondimensional?")
    closure = record["file_closure"] = Orbit(model, entry.state, entry.period).closure
    gap = f"it {'closes' if closure <= _CLOSES else 'does not close, missing'} by {closure:.1e}"
    try:
        orbit = correct(model, entry.state, entry.period, inputs["label"]["family"])
    except (ConvergenceError, np.linalg.LinAlgError) as error:
        return refused(f"{gap}, and {error}")
    start = orbit.loop.at([0.0])[0]
    size = np.ptp([start, *orbit.loop.nodes], axis=0).max()
    shift = max(np.abs(start - entry.state).max() / size, abs(orbit.period / entry.period - 1))
    record |= {name: getattr(orbit, name) for name in _MEASURES} | {"shift": shift}
    if not shift <= inputs["max_shift"]:
        return refused(f"{gap}, and the nearest orbit is {shift:.1e} away, which is above max_shift")
    if not orbit.closure <= inputs["tolerance"]:
        return refused(f"corrected, it closes only to {orbit.closure:.1e}, which is above the tolerance")
    if closure <= _CLOSES:
        return record | {"status": "closed", "reason": ""}, orbit
    return record | {"status": "corrected", "reason": f"{gap}; the orbit kept is {shift:.1e} away"}, orbit
