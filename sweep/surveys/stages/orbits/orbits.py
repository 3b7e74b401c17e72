"""The stage `orbits`: a family of periodic orbits, its bifurcations, and the families that grow from those."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.orbits.named.names import family_name, resonant_period
from torusweep.records.columns import one_row, padded
from torusweep.records.rows import orbit_rows
from torusweep.records.tables import BIFURCATIONS, FAMILIES, ORBITS
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Stage, Task

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog
    from torusweep.orbits.bifurcations import Bifurcation
    from torusweep.orbits.family import Family
    from torusweep.orbits.orbit import Orbit

_MEASURES = ("period", "jacobi", "omega0", "periapsis_km", "resonance")
_BOUNDS = ("min_period", "max_period", "min_jacobi", "max_jacobi", "min_periapsis_km")
_COUNT = 50
# Families that a bifurcation tree gains for each that it has, as a guess for `plan`.
_OFFSPRING = 6


class Orbits(Stage):
    kind = "orbits"
    tables = (FAMILIES, ORBITS, BIFURCATIONS)

    #: A family by name; or else the one through a guess.
    family: str | None = None
    point: int | None = None
    branch: str | None = Field(None, coerce_numbers_to_str=True)
    eccentricity: float | None = Field(None, gt=0, lt=1)
    periapsis: Literal["towards", "away"] | None = None
    state: tuple[float, ...] = ()
    period_guess: PositiveFloat | None = None
    #: This many orbits, evenly spaced along the family; or else those with the listed values.
    count: PositiveInt | None = None
    spacing: Literal["arclength", "period", "jacobi"] = "arclength"
    period: tuple[PositiveFloat, ...] = ()
    jacobi: tuple[float, ...] = ()
    omega0: tuple[PositiveFloat, ...] = ()
    periapsis_km: tuple[PositiveFloat, ...] = ()
    #: With a forcing, as in "9:2 synodic".
    resonance: tuple[str, ...] = ()
    min_period: PositiveFloat | None = None
    max_period: PositiveFloat | None = None
    min_jacobi: float | None = None
    max_jacobi: float | None = None
    min_periapsis_km: PositiveFloat | None = None
    #: The largest closure error.
    tolerance: PositiveFloat = 1e-8
    #: Bifurcations are located up to this multiple of the period, or not at all for 0.
    max_multiple: int = Field(2, ge=0, le=12)
    depth: NonNegativeInt = 0

    def check(self, model: Model) -> None:
        if self.count and self._listed:
            raise InputError("give count, or lists of values such as period, but not both")
        if self.state:
            if len(self.state) != model.size or self.point or self.branch:
                raise InputError(f"state is {model.size} numbers, and does not go with point or branch")
        elif self.family is None or self.period_guess:
            raise InputError("give a family by name, or a state with its period_guess")
        elif family_name(self.family, self.point, self.branch).name != "resonant" and (
            self.eccentricity or self.periapsis
        ):
            raise InputError("eccentricity and periapsis choose a resonant family")
        if self.depth and not self.max_multiple:
            raise InputError("depth follows bifurcations, so max_multiple must be at least 1")
        if (self.min_periapsis_km or self.periapsis_km) and math.isnan(model.length_km):
            raise InputError(
                f"{'min_' * bool(self.min_periapsis_km)}periapsis_km needs a model with a length_km"
            )
        for each in self.resonance:
            resonant_period(model, each)

    @property
    def _listed(self) -> int:
        return sum(len(getattr(self, name)) for name in _MEASURES)

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        label = {"family": self.family or "custom", "point": -1, "branch": "", "depth": 0}
        if self.family and not self.state:
            name = family_name(self.family, self.point, self.branch)
            label |= {"family": name.name, "point": name.point or -1, "branch": name.branch}
        yield Task({"settings": self.model_dump(exclude={"depth"}), "label": label})

    def follow_up(self, model: Model, inputs: dict[str, Any], result: Mapping[str, Source]) -> Iterator[Task]:
        parent = inputs["label"]
        for number, row in enumerate(result["bifurcations"] if parent["depth"] < self.depth else ()):
            fork = {key: row[key] for key in ("state", "period", "winding", "multiple")}
            for side in range(0 if not fork["multiple"] else 1 if fork["multiple"] == 2 else 2):
                label = {
                    "family": f"{parent['family']}/{number + 1}{'ab'[side]}",
                    "depth": parent["depth"] + 1,
                }
                yield Task(
                    inputs | {"fork": fork | {"side": side}, "label": parent | label}, {"parent_id": row}
                )

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        settings, label = Orbits(**inputs["settings"]), inputs["label"]
        try:
            members = settings._grow(model.unforced, label["family"], inputs.get("fork"))
        except (ConvergenceError, InputError) as error:
            absent = {
                "members": 0,
                "end_reason": "not_found",
                "end_detail": str(error),
                "missing": str(error),
            }
            return {"families": one_row(label | absent)}
        orbits, missing = settings._choose(model, members)
        try:
            found = members.bifurcations(settings.max_multiple) if settings.max_multiple else []
        except ConvergenceError as error:
            found, missing = [], [*missing, f"its bifurcations: {error}"]
        summary = {
            "members": len(orbits),
            "start_reason": members.beginning.reason if members.beginning else "",
            "end_reason": members.end.reason,
            "end_detail": members.end.detail,
            "missing": "; ".join(missing),
        }
        shared = {key: label[key] for key in ("family", "point", "branch")} | {"family_id": 0}
        rows = orbit_rows(model, orbits, tolerance=settings.tolerance, **shared)
        if orbits and not settings._listed:
            rows |= _tracked_rows(orbits)
        forks = settings._bifurcation_rows(model, found, shared)
        return {"families": one_row(label | summary), "orbits": rows, "bifurcations": forks}

    def _grow(self, model: Model, name: str, fork: dict[str, Any] | None) -> Family:
        from torusweep.orbits import branch_switching as switching
        from torusweep.orbits import correction, following
        from torusweep.orbits.named import families as named

        if fork:
            orbit = correction.correct(model, fork["state"], fork["period"])
            starts = switching.departures(orbit, Fraction(fork["winding"], fork["multiple"]), name)
            return following.one_way(name, starts[fork["side"] % len(starts)])
        if self.state:
            return following.family_through(correction.correct(model, self.state, self.period_guess), name)
        return named.family(
            model, name, **self.model_dump(include={"point", "branch", "eccentricity", "periapsis"})
        )

    def _margins(self) -> list[partial[float]]:
        return [
            partial(_margin, key, getattr(self, key)) for key in _BOUNDS if getattr(self, key) is not None
        ]

    def _is_within(self, orbit: Orbit) -> bool:
        return all(margin(orbit) >= 0 for margin in self._margins())

    def _choose(self, model: Model, members: Family) -> tuple[list[Orbit], list[str]]:
        """The orbits asked for, and a word on each that is not among them."""
        orbits, missing = [], []
        for name in _MEASURES:
            for value in getattr(self, name):
                key, wanted = (
                    ("min_period", resonant_period(model, value))
                    if name == "resonance"
                    else (f"min_{name}", value)
                )
                found = list(filter(self._is_within, members.where(partial(_margin, key, wanted))))
                orbits += found
                missing += [] if found else [f"no orbit has {name} {value}"]
        if not self._listed:
            orbits = members.spaced(self.count or _COUNT, self._margins(), self.spacing)
            missing += [] if orbits else ["no orbit is within the bounds"]
        loose = [orbit for orbit in orbits if not orbit.closure <= self.tolerance]
        missing += [f"the orbit of period {o.period:.9g} closes only to {o.closure:.1e}" for o in loose]
        return [orbit for orbit in orbits if orbit not in loose], missing

    def _bifurcation_rows(self, model: Model, found: list[Bifurcation], shared: dict[str, Any]) -> Rows:
        found = [each for each in found if self._is_within(each.orbit)]
        rows = orbit_rows(model, [each.orbit for each in found], **shared)
        return {name: values for name, values in rows.items() if name in BIFURCATIONS.by_name} | {
            "kind": np.array([each.kind for each in found], str),
            "multiple": np.array([each.multiple for each in found], int),
            "winding": np.array([each.turn.numerator if each.turn else 0 for each in found], int),
        }

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        count = self._listed or self.count or _COUNT
        families = sum(
            (_OFFSPRING * self.max_multiple / 2) ** level for level in range(min(self.depth, 20) + 1)
        )
        sizes = {
            "families": families,
            "orbits": families * count,
            "bifurcations": families * 3 * self.max_multiple,
        }
        return Estimate(families, families * (0.5 + 0.002 * count), sizes)

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        rows = catalog.select("families", f"stage == {name!r} and missing != ''").rows
        for missing in catalog.read("families", rows[:3], ["missing"])["missing"]:
            yield f"{missing[:200]} (see the table families)"


def _margin(key: str, bound: float, orbit: Orbit) -> float:
    return (getattr(orbit, key[4:]) - bound) * (1 if key.startswith("min_") else -1)


def _tracked_rows(orbits: list[Orbit]) -> Rows:
    from torusweep.orbits.floquet import tracked

    multipliers = tracked([orbit.multipliers for orbit in orbits])
    return {
        "multipliers_real": padded(list(multipliers.real), 4),
        "multipliers_imag": padded(list(multipliers.imag), 4),
    }
