"""What the stages that search for transfers have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, ClassVar

from torusweep.catalogs.schema import Rows, Table
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.orbit import ORBITS
from torusweep.records.torus import TORI
from torusweep.records.transfer import SEARCHES, TRANSFERS, EndName, failed_search_rows, search_rows
from torusweep.surveys.sources import SourceRow
from torusweep.surveys.typed_stage import Inputs, StoredResult, TaskInputs, TypedStage

if TYPE_CHECKING:
    from torusweep.catalogs.reader import Catalog
    from torusweep.transfers.results import Transfers


class SourceInputs(TaskInputs):
    """The end of a transfer that is a row of the survey, and its name from `source_name`."""

    source: StoredResult
    name: EndName


class TransferStage(TypedStage[Inputs]):
    """A stage whose every task is one search, which gets a row of `searches` even if it fails."""

    tables: ClassVar[tuple[Table, ...]] = (SEARCHES, TRANSFERS)
    sources: ClassVar = {"source": ("tori", "orbits")}

    @abstractmethod
    def search(self, model: Model, inputs: Inputs) -> Transfers:
        """Find the transfers of one task."""

    @abstractmethod
    def end_names(self, model: Model, inputs: Inputs) -> tuple[EndName, EndName]:
        """Name the departure and the arrival of one task."""

    def run_task(self, model: Model, inputs: Inputs) -> Mapping[str, Rows]:
        """Make one search, and store what it found or why it failed."""
        departure, arrival = self.end_names(model, inputs)
        try:
            found = self.search(model, inputs)
        except (ConvergenceError, InputError) as error:
            return failed_search_rows(str(error))
        return search_rows(model, found, departure, arrival)

    @classmethod
    def summarize(cls, catalog: Catalog, name: str) -> Iterable[str]:
        """Give the least cost and time, and count the searches that found nothing."""
        of_stage = f"stage == {name!r}"
        rows = catalog.read(
            "transfers", catalog.select("transfers", of_stage).rows, ["dv_mps", "flight_days"]
        )
        dv = rows["dv_mps"]
        if len(dv):
            yield f"{len(dv):,} transfers, from {dv.min():.2f} m/s and from {rows['flight_days'].min():.1f} days"
        empty_searches = catalog.select("searches", f"{of_stage} and found == 0").matched
        if empty_searches:
            yield f"{empty_searches:,} searches found none (see the table searches)"


def source_name(model: Model, row: SourceRow) -> EndName:
    """Name an orbit or a torus. A torus is named for what it grew from, or just "torus" if that is not known."""
    system = model.system or ""
    if row.table.name == ORBITS.name:
        return EndName(system, str(row["family"]), int(row["point"]))
    if orbit := row.linked(ORBITS, "orbit_id"):
        return EndName(system, f"quasi-{orbit['family']}", int(orbit["point"]))
    if parent := row.linked(TORI, "parent_torus_id"):
        return source_name(model, parent)
    if row["hold"] != "amplitudes":
        return EndName(system, "torus")
    # The stage `lissajous` does not store its point, but the torus surrounds it.
    mean_x = row["nodes"][:, 0].mean()
    points = (1, 2, 3) if model.has_primary else (1, 2)
    nearest = min(points, key=lambda point: abs(model.libration_point(point)[0] - mean_x))
    return EndName(system, "lissajous", nearest)
