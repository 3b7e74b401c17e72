"""The stage `file_orbits`: the periodic orbits of a file, each corrected again."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat

from torusweep.catalogs.files.mass_ratios import LEAST_DIGITS
from torusweep.catalogs.files.orbit_files import Entry, OrbitFile, place, read_orbit_file
from torusweep.catalogs.query.selection import split_names
from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.orbits.named.names import family_name
from torusweep.records.family import FAMILIES, FamilyLabel, family_row
from torusweep.records.orbit import CLOSURE_TOLERANCE, ORBITS, OrbitRecord
from torusweep.records.orbit_import import IMPORTS, ImportOutcome, ImportRecord
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.typed_stage import TaskInputs, TypedStage
from torusweep.wording import counted

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog
    from torusweep.orbits.orbit import Orbit

# A row closes as it stands if it comes back this near. JPL's closest passes reach 5e-7.
_MAX_FILE_CLOSURE = 1e-6
# A longer period is taken to be in other units than the model's.
_MAX_PERIOD = 1000.0
# This many significant digits tell any two floats apart.
_FLOAT_DIGITS = 17
# The closing summary names this many of the rows that were not taken as they are.
_MAX_ROWS_SHOWN = 10
# A guess for `plan`.
_SECONDS_PER_ROW = 0.01
# A libration point as files write it: "2", "L2", or "2.0" from a spreadsheet.
_POINT = re.compile(r"[Ll]?([1-5])(?:[.,]0*)?")


def same_mass_ratio(first: float, second: float) -> bool:
    """Whether one mass ratio is the other, or the other rounded to six digits or more."""
    return any(
        float(f"{long:.{digits - 1}e}") == short
        for long, short in ((first, second), (second, first))
        for digits in range(LEAST_DIGITS, _FLOAT_DIGITS + 1)
    )


class _FamilyKey(NamedTuple):
    label: FamilyLabel
    #: What tells like-named families of one file apart.
    mark: str


class FileFamily(TaskInputs):
    """The rows of a file that belong to one family."""

    label: FamilyLabel
    entries: list[Entry]


class FileOrbits(TypedStage[FileFamily]):
    """Read periodic orbits from a file, correct each, and record what became of every row."""

    kind = "file_orbits"
    tables = (FAMILIES, ORBITS, IMPORTS)
    paths: ClassVar = ("file",)
    inputs_type = FileFamily
    driver_settings = ("file", "columns", "family", "point", "branch", "other_mu")

    file: str = Field(
        description="The file's path. If it states no mass ratio, it is taken to have the model's."
    )
    columns: tuple[str, ...] = Field((), description="The names of the file's columns, if it has no header.")
    family: str | None = Field(None, description="The name of the family, in place of what the file says.")
    point: int | None = Field(
        None, ge=1, le=5, description="The libration point, in place of what the file says."
    )
    branch: str | None = Field(
        None, coerce_numbers_to_str=True, description="The family's branch, in place of what the file says."
    )
    order: Literal["family", "file"] = Field(
        "family",
        description="Whether the orbits are put in order along their family, or keep the file's order.",
    )
    other_mu: Literal["refuse", "skip"] = Field(
        "refuse", description="What to do with rows whose mass ratio is not the model's."
    )
    tolerance: PositiveFloat = Field(
        CLOSURE_TOLERANCE, description="The largest closure error after one period, nondimensional."
    )
    max_shift: PositiveFloat = Field(
        1e-2,
        description="The largest relative change of a row's state or period that its correction may make.",
    )

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Read the file, and make one task of each of its families."""
        for key, entries in self._families(model).items():
            yield self.task(FileFamily(label=key.label, entries=entries))

    def _families(self, model: Model) -> dict[_FamilyKey, list[Entry]]:
        """The file's rows for this model, by family."""
        content = read_orbit_file(self.file, split_names(",".join(self.columns)))
        accepted = self._accepted_mass_ratios(content, model)
        families = defaultdict(list)
        # A row that cannot be read stays with the one before it, in family and in mass ratio.
        key = next(self._key(entry) for entry in content.entries if not entry.problem)
        mu = content.mass_ratios[0] if content.mass_ratios else None
        for entry in content.entries:
            if not entry.problem:
                key = self._key(entry)
            mu = entry.mu or mu
            if mu is None or mu in accepted:
                families[key].append(entry)
        return families

    def _accepted_mass_ratios(self, content: OrbitFile, model: Model) -> set[float]:
        """Those of the file's mass ratios that are the model's. Any other is an error, unless it is to be skipped."""
        # A user's own equations may have a mu, though they declare no primary and so have no `mass_ratio`.
        mu = model.parameters.get("mu", model.mass_ratio)
        stated = content.mass_ratios
        if self.other_mu == "skip" and mu in stated:
            accepted = {mu}
        else:
            accepted = {value for value in stated if same_mass_ratio(value, mu)}
        if len(accepted) < len(stated) and (self.other_mu == "refuse" or not accepted):
            other = next(
                entry for entry in content.entries if entry.mu is not None and entry.mu not in accepted
            )
            advice = '; other_mu = "skip" leaves such rows out' if accepted else ""
            raise InputError(
                f"{self.file}, {place(other.line, other.position)}: the mass ratio is {other.mu!r}, "
                f"and the model's is {mu!r}{advice}"
            )
        if content.mentions and not any(mention.agrees_with(mu) for mention in content.mentions):
            mention = content.mentions[0]
            raise InputError(
                f"{self.file}: {mention.place} seems to give the mass ratio {mention.value!r}, and the model's is "
                f"{mu!r}; use the file's, or take that number out of the file if it is something else"
            )
        return accepted

    def _key(self, entry: Entry) -> _FamilyKey:
        """The family of a row, by the settings or else by the file, in our spelling if the name is one of ours."""
        file_family, file_point, file_branch, mark = entry.label
        digit = _POINT.fullmatch(file_point)
        point = self.point or (int(digit[1]) if digit else None)
        family = self.family or file_family or "imported"
        branch = self.branch or file_branch
        with suppress(InputError):  # any other name stays as it is
            known = family_name(family, point, branch)
            family = known.name
            branch = known.branch if branch else ""
        return _FamilyKey(FamilyLabel(family, point or -1, branch), mark)

    def run_task(self, model: Model, inputs: FileFamily) -> Mapping[str, Rows]:
        """Correct the rows of one family, and put the orbits that are kept in order."""
        from torusweep.orbits.ordering import along_family

        label = inputs.label
        outcomes = [self._examine(model, entry, label.family) for entry in inputs.entries]
        kept = {index: each.kept_orbit for index, each in enumerate(outcomes) if each.kept_orbit is not None}
        indices = list(kept)
        if self.order == "family":
            indices = [indices[position] for position in along_family(list(kept.values()))]
        orbits = [kept[index] for index in indices]
        orbit_ids = np.full(len(outcomes), -1)
        orbit_ids[indices] = np.arange(len(orbits))

        lost = len(outcomes) - len(orbits)
        return {
            FAMILIES.name: family_row(
                label,
                members=len(orbits),
                end_reason="imported",
                end_detail="the members are those of a file",
                missing=f"{counted(lost, 'row')} of the file; see the table imports" if lost else "",
            ),
            ORBITS.name: OrbitRecord().to_rows(
                model, orbits, tolerance=self.tolerance, **label.member_columns
            ),
            IMPORTS.name: ImportRecord().to_rows(model, outcomes, family_id=0) | {"orbit_id": orbit_ids},
        }

    def _examine(self, model: Model, entry: Entry, family: str) -> ImportOutcome:
        """Correct one row, and judge whether the orbit found is the one that the file means."""
        from torusweep.orbits.correction import correct
        from torusweep.orbits.orbit import Orbit

        if entry.problem:
            return ImportOutcome(entry, "unreadable", entry.problem)
        if entry.period > _MAX_PERIOD:
            reason = f"the period is above the limit of {_MAX_PERIOD:g}; is it nondimensional?"
            return ImportOutcome(entry, "rejected", reason)

        closure = Orbit(model, entry.state, entry.period).closure
        closes = closure <= _MAX_FILE_CLOSURE
        as_given = f"it closes by {closure:.1e}" if closes else f"it does not close, missing by {closure:.1e}"
        try:
            orbit = correct(model, entry.state, entry.period, family)
        except (ConvergenceError, np.linalg.LinAlgError) as error:
            return ImportOutcome(entry, "rejected", f"{as_given}, and {error}", closure)

        shift = _relative_shift(entry, orbit)
        # The comparisons are negated so that NaN is rejected too.
        if not shift <= self.max_shift:
            reason = f"{as_given}, and the nearest orbit is {shift:.1e} away, which is above max_shift"
            return ImportOutcome(entry, "rejected", reason, closure, orbit, shift)
        if not orbit.closure <= self.tolerance:
            reason = f"corrected, it closes only to {orbit.closure:.1e}, which is above the tolerance"
            return ImportOutcome(entry, "rejected", reason, closure, orbit, shift)
        if closes:
            return ImportOutcome(entry, "closed", "", closure, orbit, shift)
        reason = f"{as_given}; the orbit kept is {shift:.1e} away"
        return ImportOutcome(entry, "corrected", reason, closure, orbit, shift)

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Count the file's families and rows."""
        families = self._families(model)
        size = sum(map(len, families.values()))
        return Estimate(
            tasks=len(families),
            seconds=_SECONDS_PER_ROW * size,
            rows={FAMILIES.name: len(families), ORBITS.name: size, IMPORTS.name: size},
        )

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """Count the rows by their status, and name the first few that were not taken as they are."""
        rows = catalog.select(IMPORTS.name, f"stage == {name!r}", "position").rows
        values = catalog.read(IMPORTS.name, rows, ["line", "position", "status", "reason"])
        statuses = values["status"]
        tally = ", ".join(f"{times:,} {status}" for status, times in Counter(statuses).most_common())
        yield f"{counted(len(rows), 'row')}: {tally}"
        # Rows that were lost come before those that were only corrected.
        noted = sorted(np.flatnonzero(statuses != "closed"), key=lambda index: statuses[index] == "corrected")
        for index in noted[:_MAX_ROWS_SHOWN]:
            where = place(values["line"][index], values["position"][index])
            yield f"{where}: {statuses[index]}: {values['reason'][index]}"
        if len(noted) > _MAX_ROWS_SHOWN:
            yield f"and {len(noted) - _MAX_ROWS_SHOWN:,} more in the table imports"


def _relative_shift(entry: Entry, orbit: Orbit) -> float:
    """The larger of the change of the state over the orbit's size, and the relative change of the period."""
    start = orbit.mesh.at([0.0])[0]
    size = np.ptp([start, *orbit.mesh.nodes], axis=0).max()
    return max(np.abs(start - entry.state).max() / size, abs(orbit.period / entry.period - 1))
