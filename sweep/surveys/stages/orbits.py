"""The stage `orbits`: members of one family of periodic orbits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from torusweep.catalogs.schema import Rows
from torusweep.errors import InputError
from torusweep.models.model import Model
from torusweep.surveys.records import orbit_rows
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Stage, Task
from torusweep.surveys.tables import FAMILIES, ORBITS

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog

_MEASURES = ("period", "jacobi", "omega0")
_COUNT = 50


class Orbits(Stage):
    kind = "orbits"
    tables = (FAMILIES, ORBITS)

    family: Literal["lyapunov", "halo"]
    point: Literal[1, 2]
    branch: Literal["north", "south"] | None = None
    #: This many orbits, evenly spaced along the family; or else those with the listed values.
    count: PositiveInt | None = None
    period: tuple[PositiveFloat, ...] = ()
    jacobi: tuple[float, ...] = ()
    omega0: tuple[PositiveFloat, ...] = ()
    min_period: PositiveFloat | None = None
    max_period: PositiveFloat | None = None
    min_jacobi: float | None = None
    max_jacobi: float | None = None
    min_periapsis_km: PositiveFloat | None = None
    #: The largest closure error.
    tolerance: PositiveFloat = 1e-8

    def check(self, model: Model) -> None:
        if self.count and self._listed:
            raise InputError("give count, or lists of period, jacobi or omega0, but not both")
        if self.family == "lyapunov" and self.branch:
            raise InputError(f"the lyapunov family is planar and has no {self.branch!r} branch")
        if self.min_periapsis_km and math.isnan(model.length_km):
            raise InputError("min_periapsis_km needs a model with a length_km")

    @property
    def _listed(self) -> int:
        return sum(len(getattr(self, name)) for name in _MEASURES)

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        yield Task(self.model_dump())

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.orbits.named import family

        self = Orbits(**inputs)
        members = family(model, self.family, point=self.point, branch=self.branch)
        within = [
            lambda orbit, name=key[4:], bound=bound, sign=(1 if key[:4] == "min_" else -1): (
                sign * (getattr(orbit, name) - bound)
            )
            for key, bound in inputs.items()
            if key[:4] in ("min_", "max_") and bound is not None
        ]
        orbits, missing = [], []
        for name in _MEASURES:
            for value in inputs[name]:
                found = [o for o in members.at(**{name: value}) if all(limit(o) >= 0 for limit in within)]
                orbits += found
                missing += [] if found else [f"no orbit has {name} {value}"]
        if not self._listed:
            orbits = members.spaced(self.count or _COUNT, within)
            missing += [] if orbits else ["no orbit is within the bounds"]
        missing += [
            f"the orbit of period {o.period:.9g} closes only to {o.closure:.1e}"
            for o in orbits
            if not o.closure <= self.tolerance
        ]
        orbits = [orbit for orbit in orbits if orbit.closure <= self.tolerance]
        branch = self.branch or ("north" if self.family == "halo" else "")
        label = {"family": self.family, "point": self.point, "branch": branch}
        summary = {
            "members": len(orbits),
            "end_reason": members.end.reason,
            "end_detail": members.end.detail,
            "missing": "; ".join(missing),
        }
        return {
            "families": {key: np.array([value]) for key, value in (label | summary).items()},
            "orbits": orbit_rows(model, orbits, family_id=0, tolerance=self.tolerance, **label),
        }

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        count = self._listed or self.count or _COUNT
        return Estimate(1, 0.3 + 0.003 * count, {"families": 1, "orbits": count})

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        rows = catalog.select("families", f"stage == {name!r} and missing != ''").rows
        for missing in catalog.read("families", rows[:3], ["missing"])["missing"]:
            yield f"{missing[:200]} (see the table families)"
