"""The stage `lissajous`: one torus, by its amplitudes."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

from pydantic import PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.columns import one_row
from torusweep.records.rows import torus_rows
from torusweep.records.tables import BRANCHES, TORI
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Stage, Task


class Lissajous(Stage):
    kind = "lissajous"
    tables = (BRANCHES, TORI)

    point: Literal[1, 2, 3]
    amplitude_x_km: PositiveFloat
    amplitude_z_km: PositiveFloat

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        yield Task(self.model_dump())

    @staticmethod
    def run(model: Model, inputs: dict[str, Any]) -> Mapping[str, Rows]:
        from torusweep.tori.accuracy import TOLERANCE
        from torusweep.tori.lissajous import lissajous

        try:
            tori, end = [lissajous(model.unforced, **inputs)], {"end_reason": "arrived"}
        except (ConvergenceError, InputError) as error:
            tori, end = [], {"end_reason": "not_found", "end_detail": str(error)}
        branch = {"hold": "amplitudes", "members": len(tori), "duplicates": 0} | end
        return {
            "branches": one_row(branch),
            "tori": torus_rows(model, tori, branch_id=0, hold="amplitudes", tolerance=TOLERANCE),
        }

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        return Estimate(1, 2, {"branches": 1, "tori": 1}, 5000)
