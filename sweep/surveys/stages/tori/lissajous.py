"""The stage `lissajous`: one torus, by its amplitudes."""

from collections.abc import Iterator, Mapping
from typing import Literal

from pydantic import Field, PositiveFloat

from torusweep.catalogs.schema import Rows
from torusweep.errors import ConvergenceError, InputError
from torusweep.models.model import Model
from torusweep.records.branch import BRANCHES, branch_rows, empty_branch
from torusweep.records.torus import TORI
from torusweep.surveys.sources import Source
from torusweep.surveys.stage import Estimate, Task
from torusweep.surveys.typed_stage import TaskInputs, TypedStage
from torusweep.tori.options import TOLERANCE


class Lissajous(TypedStage[TaskInputs]):
    """Find the Lissajous orbit that has the given amplitudes of the Lindstedt-Poincaré series."""

    kind = "lissajous"
    tables = (BRANCHES, TORI)

    point: Literal[1, 2, 3] = Field(description="The collinear libration point.")
    amplitude_x_km: PositiveFloat = Field(
        description="The Fourier amplitude of x at the in-plane frequency, in km."
    )
    amplitude_z_km: PositiveFloat = Field(
        description="The Fourier amplitude of z at the out-of-plane frequency, in km."
    )

    def split(self, model: Model, sources: Mapping[str, Source]) -> Iterator[Task]:
        """Make the one task, which the settings define."""
        yield self.task(TaskInputs())

    def run_task(self, model: Model, inputs: TaskInputs) -> Mapping[str, Rows]:
        """Give a branch that holds the torus, or that says why there is none."""
        from torusweep.numerics.problem import Termination
        from torusweep.tori.branch import Branch
        from torusweep.tori.lissajous import lissajous

        try:
            torus = lissajous(model.unforced, self.point, self.amplitude_x_km, self.amplitude_z_km)
        except (ConvergenceError, InputError) as error:
            branch = empty_branch("not_found", str(error))
        else:
            branch = Branch([torus], Termination("arrived", ""), hops=0)
        return branch_rows(model, branch, tolerance=TOLERANCE, continued=False, hold="amplitudes")

    def estimate(self, model: Model, rows: Mapping[str, float]) -> Estimate:
        """Expect one small torus."""
        return Estimate(tasks=1, seconds=2, rows={BRANCHES.name: 1, TORI.name: 1}, ragged_bytes=5000)
