"""What the stages that search for transfers have in common."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, PositiveFloat

from torusweep.catalogs.schema import Rows, Table
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.cr3bp import CR3BP
from torusweep.models.epochs import epoch_seconds
from torusweep.models.model import Model
from torusweep.orbits.named.names import family_name
from torusweep.records.columns import one_row
from torusweep.records.rows import essentials
from torusweep.records.tables import ORBITS, TORI
from torusweep.records.transfer_tables import SEARCHES, TRANSFERS
from torusweep.surveys.sources import Source, SourceRow
from torusweep.surveys.stage import Stage

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog
    from torusweep.orbits.orbit import Orbit
    from torusweep.tori.torus import Torus
    from torusweep.transfers.results import Transfers


def _epoch(value: Any) -> str:
    epoch_seconds(value)
    return str(value)


#: Text, or a date of TOML's own.
Epoch = Annotated[str, BeforeValidator(_epoch)]


def _family_and_point(model: Model, row: SourceRow) -> tuple[str, int]:
    """The name of a source. A torus has that of what it grew from, or is just "torus" if that is not known."""
    if row.table.name == "orbits":
        return row["family"], row["point"]
    if orbit := row.linked(ORBITS, "orbit_id"):
        return f"quasi-{orbit['family']}", orbit["point"]
    if parent := row.linked(TORI, "parent_torus_id"):
        return _family_and_point(model, parent)
    if row["hold"] != "amplitudes":
        return "torus", -1
    # The stage `lissajous` does not store its point, but the torus surrounds it.
    x = row["nodes"][:, 0].mean()
    points = (1, 2, 3) if len(model.bodies) > 1 else (1, 2)
    return "lissajous", min(points, key=lambda point: abs(model.libration_point(point)[0] - x))


class TransferStage(Stage):
    tables: ClassVar[tuple[Table, ...]] = (SEARCHES, TRANSFERS)
    sources: ClassVar = {"source": ("tori", "orbits")}

    def own_ends(
        self, model: Model, sources: Mapping[str, Source]
    ) -> Iterator[tuple[dict[str, Any], dict[str, SourceRow]]]:
        """The inputs and the links of a task for each source."""
        for row in sources["source"]:
            inputs = {
                "source": essentials(row),
                "name": (getattr(model, "system", None) or "", *_family_and_point(model, row)),
                "settings": self.model_dump(),
            }
            yield inputs, {f"{row.table.dimension}_id": row}

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        rows = catalog.read(
            "transfers", catalog.select("transfers", f"stage == {name!r}").rows, ["dv_mps", "flight_days"]
        )
        if len(dv := rows["dv_mps"]):
            yield f"{len(dv):,} transfers, from {dv.min():.2f} m/s and from {rows['flight_days'].min():.1f} days"
        if absent := catalog.select("searches", f"stage == {name!r} and found == 0").matched:
            yield f"{absent:,} searches found none (see the table searches)"


class TwoSystems(TransferStage):
    """The other end lies in another system, and so is named here: an orbit by its Jacobi constant, or else a
    Lissajous."""

    other_system: str | None = None
    other_mu: float | None = None
    other_length_km: PositiveFloat | None = None
    other_time_s: PositiveFloat | None = None
    other_family: str = "lyapunov"
    other_point: int | None = None
    other_branch: str | None = None
    other_jacobi: float | None = None
    other_amplitudes_km: tuple[PositiveFloat, ...] = ()
    step_off_km: PositiveFloat | None = None
    other_step_off_km: PositiveFloat | None = None

    @property
    def _other_model(self) -> CR3BP:
        return CR3BP(
            self.other_mu, system=self.other_system, length_km=self.other_length_km, time_s=self.other_time_s
        )

    def check(self, model: Model) -> None:
        if model.kind != "cr3bp" or math.isnan(model.speed_mps * self._other_model.speed_mps):
            raise InputError("both systems must be CR3BPs with their length_km and time_s")
        if len(self.other_amplitudes_km) != 2 * (self.other_jacobi is None):
            raise InputError("give other_jacobi, or the two other_amplitudes_km of a Lissajous orbit")
        family_name(self.other_family, self.other_point, self.other_branch)

    @property
    def other(self) -> Orbit | Torus:
        wanted = (
            self.other_family,
            self.other_point,
            self.other_branch,
            self.other_jacobi,
            self.other_amplitudes_km,
        )
        return named_end(json.dumps(self._other_model.spec()), *wanted)

    @property
    def other_name(self) -> tuple[str, str, int]:
        return (
            self._other_model.system or "",
            "lissajous" if self.other_amplitudes_km else self.other_family,
            self.other_point or -1,
        )


@lru_cache(maxsize=32)
def named_end(
    spec: str,
    name: str,
    point: int | None,
    branch: str | None,
    jacobi: float | None,
    amplitudes: tuple[float, ...] = (),
) -> Any:
    """Of several orbits with one Jacobi constant, the first along the family."""
    from torusweep.models.registry import build_model
    from torusweep.orbits.named.families import family
    from torusweep.tori.lissajous import lissajous

    model = build_model(json.loads(spec))
    if jacobi is None:
        return lissajous(model, point or 0, *amplitudes)
    if not (
        found := family(
            model, name, point=point, branch=branch, until=lambda orbit: orbit.jacobi < jacobi
        ).at(jacobi=jacobi)
    ):
        raise ConvergenceError(f"no {name} orbit of {model!r} has the Jacobi constant {jacobi}")
    return found[0]


def searched(
    search: Callable[[], Transfers], departure: Iterable[Any], arrival: Iterable[Any]
) -> dict[str, Rows]:
    """The rows of a search, given the system, the family and the point of each end."""
    try:
        found = search()
    except (ConvergenceError, InputError) as error:
        return {"searches": one_row({"found": 0, "status": str(error)})}
    tables = {
        "searches": one_row(
            {"impacts": 0, "failed": 0, **found.tally, "found": len(found), "status": "searched"}
        )
    }
    if found.phase_map:
        tables["phase_maps"] = found.phase_map | {"search_id": np.zeros(len(found.phase_map["theta0"]), int)}
    if not len(found):
        return tables
    labels = {"search_id": 0, "course_nodes": 0}
    for end, name in (("departure", departure), ("arrival", arrival)):
        labels |= dict(zip((f"{end}_system", f"{end}_family", f"{end}_point"), name, strict=True))
    rows = found.columns | {key: np.full(len(found), value) for key, value in labels.items()}
    courses = [course() for course in found.courses]
    rows["course"] = np.vstack([np.empty((0, 8)), *(course.nodes for course in courses)])
    if courses:
        rows |= {
            "course_nodes": np.array([len(each.nodes) for each in courses]),
            "course_burn": np.array([each.burn for each in courses]),
        }
    return tables | {"transfers": rows}
