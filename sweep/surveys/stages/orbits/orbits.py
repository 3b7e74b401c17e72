"""The stage `orbits`: a family of periodic orbits, its bifurcations, and the families that grow from those."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.measures import Quantity
from torusweep.models.model import Model
from torusweep.orbits.choices import PeriapsisSide, Spacing
from torusweep.orbits.named.names import family_name, resonant_period
from torusweep.quantities.motion import JACOBI, OMEGA0, PERIAPSIS_KM, PERIOD
from torusweep.records.family import BIFURCATIONS, FAMILIES, BifurcationRecord, FamilyLabel, family_row
from torusweep.records.orbit import CLOSURE_TOLERANCE, ORBITS, OrbitRecord, tracked_multiplier_columns
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.typed_stage import TaskInputs, TypedStage

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog
    from torusweep.orbits.family import Family
    from torusweep.orbits.orbit import Orbit

#: A function of an orbit that is zero at some value of a quantity, and positive on the side that is kept.
Margin = Callable[["Orbit"], float]

_DEFAULT_COUNT = 50
# The closing summary quotes this much of what this many families lack.
_MAX_CHARACTERS_SHOWN = 200
_MAX_FAMILIES_SHOWN = 3

# Guesses for `plan`. The first two are for each multiple of the period at which bifurcations are sought.
_BIFURCATIONS_PER_FAMILY = 3
_OFFSPRING_PER_FAMILY = 3
_SECONDS_PER_FAMILY = 0.5
_SECONDS_PER_ORBIT = 0.002
# Keeps the estimate finite for any `depth`.
_MAX_ESTIMATED_DEPTH = 20


class BranchPoint(TaskInputs):
    """The bifurcation at which a family starts, and which of the families there it is."""

    state: list[float]
    period: float
    #: The critical multiplier is exp(2πi winding/multiple).
    winding: int
    multiple: int
    side: int


class FamilyInputs(TaskInputs):
    """One family: that of the stage's settings, or else one that starts at a bifurcation."""

    label: FamilyLabel
    #: The number of bifurcations between it and the family of the settings.
    depth: int = 0
    branch_point: BranchPoint | None = None


class Orbits(TypedStage[FamilyInputs]):
    """Continue a family of periodic orbits, store some members, locate its bifurcations, and follow those too."""

    kind = "orbits"
    tables = (FAMILIES, ORBITS, BIFURCATIONS)
    inputs_type = FamilyInputs
    driver_settings = ("depth",)

    family: str | None = Field(
        None, description='The name of the family, such as "halo". With a state, it is only a label.'
    )
    point: int | None = Field(None, description="The libration point of a family that has one.")
    branch: str | None = Field(
        None,
        coerce_numbers_to_str=True,
        description='The branch of a family that has several, such as "south".',
    )
    eccentricity: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="The eccentricity of the Kepler ellipse from which a resonant family starts.",
    )
    periapsis: PeriapsisSide | None = Field(
        None, description="Whether that ellipse's periapsis points towards the smaller body, or away from it."
    )
    state: tuple[float, ...] = Field(
        (), description="In place of a name, a guess at the initial state of one member, nondimensional."
    )
    period_guess: PositiveFloat | None = Field(
        None, description="A guess at the period of the orbit through state, nondimensional."
    )
    count: PositiveInt | None = Field(
        None,
        description="The number of orbits, evenly spaced over the part of the family within the bounds. "
        f"It is {_DEFAULT_COUNT} unless values are listed.",
    )
    spacing: Spacing = Field("arclength", description="What is even between those orbits.")
    period: tuple[PositiveFloat, ...] = Field(
        (), description="Store every member that has one of these periods, nondimensional."
    )
    jacobi: tuple[float, ...] = Field(
        (), description="Store every member that has one of these Jacobi constants."
    )
    omega0: tuple[PositiveFloat, ...] = Field(
        (), description="Store every member that has one of these frequencies, 2π over the period."
    )
    periapsis_km: tuple[PositiveFloat, ...] = Field(
        (),
        description="Store every member that has one of these least distances from the smaller body, in km.",
    )
    resonance: tuple[str, ...] = Field(
        (), description='Store every member in one of these resonances with a forcing, such as "9:2 synodic".'
    )
    min_period: PositiveFloat | None = Field(None, description="The shortest period kept, nondimensional.")
    max_period: PositiveFloat | None = Field(None, description="The longest period kept, nondimensional.")
    min_jacobi: float | None = Field(None, description="The least Jacobi constant kept.")
    max_jacobi: float | None = Field(None, description="The greatest Jacobi constant kept.")
    min_periapsis_km: PositiveFloat | None = Field(
        None, description="Keep no orbit that comes nearer than this to the smaller body's centre, in km."
    )
    tolerance: PositiveFloat = Field(
        CLOSURE_TOLERANCE, description="The largest closure error after one period, nondimensional."
    )
    max_multiple: int = Field(
        2, ge=0, le=12, description="Locate bifurcations up to this multiple of the period, or none for 0."
    )
    depth: NonNegativeInt = Field(
        0, description="Follow the families that start at the bifurcations, and theirs, to this depth."
    )

    def check(self, model: Model) -> None:
        """Refuse settings that contradict one another, or that the model cannot answer."""
        if self.count and self._listed_count:
            raise InputError("give count, or lists of values such as period, but not both")
        if self.state:
            if len(self.state) != model.size or self.point or self.branch:
                raise InputError(f"state is {model.size} numbers, and does not go with point or branch")
        elif self.family is None or self.period_guess:
            raise InputError("give a family by name, or a state with its period_guess")
        else:
            is_resonant = family_name(self.family, self.point, self.branch).name == "resonant"
            if (self.eccentricity or self.periapsis) and not is_resonant:
                raise InputError("eccentricity and periapsis choose a resonant family")
        if self.depth and not self.max_multiple:
            raise InputError("depth follows bifurcations, so max_multiple must be at least 1")
        if (self.min_periapsis_km or self.periapsis_km) and not model.has_length:
            setting = "min_periapsis_km" if self.min_periapsis_km else "periapsis_km"
            raise InputError(f"{setting} needs a model with a length_km")
        for resonance in self.resonance:
            resonant_period(model, resonance)

    @property
    def _listed_values(self) -> list[tuple[Quantity, tuple[float, ...]]]:
        return [
            (PERIOD, self.period),
            (JACOBI, self.jacobi),
            (OMEGA0, self.omega0),
            (PERIAPSIS_KM, self.periapsis_km),
        ]

    @property
    def _listed_count(self) -> int:
        return sum(len(values) for _, values in self._listed_values) + len(self.resonance)

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make the one task of the family that the settings give."""
        if self.family and not self.state:
            name = family_name(self.family, self.point, self.branch)
            label = FamilyLabel(name.name, name.point or -1, name.branch)
        else:
            label = FamilyLabel(self.family or "custom")
        yield self.task(FamilyInputs(label=label))

    def follow_up(self, model: Model, inputs: dict[str, Any], result: Mapping[str, Source]) -> Iterator[Task]:
        """Make a task of each family that starts at a bifurcation, with a name such as "halo/3b"."""
        parent = self.inputs_of(inputs)
        if parent.depth >= self.depth:
            return
        for number, row in enumerate(result[BIFURCATIONS.name], start=1):
            for side, letter in enumerate(_side_letters(row["multiple"])):
                branch_point = BranchPoint(
                    state=row["state"].tolist(),
                    period=row["period"],
                    winding=int(row["winding"]),
                    multiple=int(row["multiple"]),
                    side=side,
                )
                label = replace(parent.label, family=f"{parent.label.family}/{number}{letter}")
                child = FamilyInputs(label=label, depth=parent.depth + 1, branch_point=branch_point)
                yield self.task(child, {"parent_id": row})

    def run_task(self, model: Model, inputs: FamilyInputs) -> Mapping[str, Rows]:
        """Continue one family, and store its chosen orbits and its bifurcations."""
        label = inputs.label
        try:
            family = self._continue_family(model.unforced, inputs)
        except (ConvergenceError, InputError) as error:
            row = family_row(
                label,
                depth=inputs.depth,
                members=0,
                end_reason="not_found",
                end_detail=str(error),
                missing=str(error),
            )
            return {FAMILIES.name: row}

        orbits, missing = self._choose_orbits(model, family)
        try:
            bifurcations = family.bifurcations(self.max_multiple) if self.max_multiple else []
        except ConvergenceError as error:
            bifurcations = []
            missing.append(f"its bifurcations: {error}")

        orbit_rows = OrbitRecord().to_rows(model, orbits, tolerance=self.tolerance, **label.member_columns)
        # Listed orbits may lie far apart, so that no multiplier can be followed from one to the next.
        if orbits and not self._listed_count:
            orbit_rows |= tracked_multiplier_columns(orbits)
        bifurcations = [each for each in bifurcations if self._is_within_bounds(each.orbit)]
        return {
            FAMILIES.name: family_row(
                label,
                depth=inputs.depth,
                members=len(orbits),
                start_reason=family.beginning.reason if family.beginning else "",
                end_reason=family.end.reason,
                end_detail=family.end.detail,
                missing="; ".join(missing),
            ),
            ORBITS.name: orbit_rows,
            BIFURCATIONS.name: BifurcationRecord().to_rows(model, bifurcations, **label.member_columns),
        }

    def _continue_family(self, model: Model, inputs: FamilyInputs) -> Family:
        from torusweep.orbits.branch_switching import switch_branches
        from torusweep.orbits.correction import correct
        from torusweep.orbits.family import one_way
        from torusweep.orbits.following import family_through
        from torusweep.orbits.named.families import named_family

        name = inputs.label.family
        if start := inputs.branch_point:
            orbit = correct(model, start.state, start.period)
            branches = switch_branches(orbit, Fraction(start.winding, start.multiple), name)
            return one_way(name, branches[start.side % len(branches)])
        if self.state:
            return family_through(correct(model, self.state, self.period_guess), name)
        wanted = family_name(name, self.point, self.branch)
        return named_family(model, wanted, eccentricity=self.eccentricity, periapsis=self.periapsis)

    def _choose_orbits(self, model: Model, family: Family) -> tuple[list[Orbit], list[str]]:
        """The orbits asked for, and a remark on each that is not among them."""
        orbits = []
        missing = []
        if self._listed_count:
            for description, margin in self._targets(model):
                found = [orbit for orbit in family.where(margin) if self._is_within_bounds(orbit)]
                orbits += found
                if not found:
                    missing.append(f"no orbit has {description}")
        else:
            orbits = family.spaced(self.count or _DEFAULT_COUNT, self._bounds(), self.spacing)
            if not orbits:
                missing.append("no orbit is within the bounds")

        closed = []
        for orbit in orbits:
            if orbit.closure <= self.tolerance:
                closed.append(orbit)
            else:
                missing.append(f"the orbit of period {orbit.period:.9g} closes only to {orbit.closure:.1e}")
        return closed, missing

    def _targets(self, model: Model) -> Iterator[tuple[str, Margin]]:
        """Each listed value in words, with a function that is zero on the orbits that have it."""
        for quantity, values in self._listed_values:
            for value in values:
                yield f"{quantity.name} {value}", _above(quantity, value)
        for resonance in self.resonance:
            yield f"resonance {resonance}", _above(PERIOD, resonant_period(model, resonance))

    def _bounds(self) -> list[Margin]:
        """A margin for each bound that is set."""
        bounds = [
            (_above, PERIOD, self.min_period),
            (_below, PERIOD, self.max_period),
            (_above, JACOBI, self.min_jacobi),
            (_below, JACOBI, self.max_jacobi),
            (_above, PERIAPSIS_KM, self.min_periapsis_km),
        ]
        return [side(quantity, bound) for side, quantity, bound in bounds if bound is not None]

    def _is_within_bounds(self, orbit: Orbit) -> bool:
        return all(margin(orbit) >= 0 for margin in self._bounds())

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Expect a tree in which every family has the same number of offspring."""
        count = self._listed_count or self.count or _DEFAULT_COUNT
        offspring = float(_OFFSPRING_PER_FAMILY * self.max_multiple)
        families = sum(offspring**level for level in range(min(self.depth, _MAX_ESTIMATED_DEPTH) + 1))
        return Estimate(
            tasks=families,
            seconds=families * (_SECONDS_PER_FAMILY + _SECONDS_PER_ORBIT * count),
            rows={
                FAMILIES.name: families,
                ORBITS.name: families * count,
                BIFURCATIONS.name: families * _BIFURCATIONS_PER_FAMILY * self.max_multiple,
            },
        )

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """Say what was asked for and not found, in the first few families that lack anything."""
        rows = catalog.select(FAMILIES.name, f"stage == {name!r} and missing != ''").rows
        for missing in catalog.read(FAMILIES.name, rows[:_MAX_FAMILIES_SHOWN], ["missing"])["missing"]:
            yield f"{missing[:_MAX_CHARACTERS_SHOWN]} (see the table families)"


def _side_letters(multiple: int) -> str:
    """A letter for each family that leaves a bifurcation. The two sides of a period-doubling are one family."""
    if multiple == 0:
        return ""
    return "a" if multiple == 2 else "ab"


def _above(quantity: Quantity, bound: float) -> Margin:
    return lambda orbit: quantity(orbit) - bound


def _below(quantity: Quantity, bound: float) -> Margin:
    return lambda orbit: -(quantity(orbit) - bound)
