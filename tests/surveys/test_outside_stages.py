"""Stages from outside the package are treated as the built-in ones are."""

import numpy as np
import pytest
from pydantic import Field

import torusweep as ts
from torusweep.catalogs.writer import CatalogWriter
from torusweep.records.checks.audit import Audit
from torusweep.records.failures import STAGE
from torusweep.surveys.stage import Estimate
from torusweep.surveys.typed_stage import TaskInputs, TypedStage


class Forgetful(TypedStage[TaskInputs]):
    kind = "forgetful"
    tables = ()
    driver_settings = ("limit",)

    limit: int = Field(3, description="The number of tasks.")

    def split(self, model, sources):
        yield self.task(TaskInputs())

    def estimate(self, model, rows):
        return Estimate(1)

    def run_task(self, model, inputs):
        return {"limit": self.limit}


def test_a_worker_is_told_why_it_lacks_a_setting_of_the_driver():
    stage = Forgetful(limit=5)
    assert stage.limit == 5
    with pytest.raises(AttributeError, match="limit is in driver_settings, so workers do not get it"):
        Forgetful.run(None, stage.task(TaskInputs()).inputs)


@pytest.mark.parametrize(("source", "has_orbit"), [("first", True), ("repeats", True), ("unstored", False)])
def test_verify_knows_a_stage_of_orbits_by_its_rows(tmp_path, source, has_orbit):
    stages = {
        "first": {"kind": "cyclers"},
        "repeats": {"kind": "cyclers"},
        "unstored": {"kind": "tori_about_orbits", "source": "first"},
        "arcs": {"kind": "manifolds", "source": source},
    }
    path = tmp_path / "cyclers.zarr"
    with CatalogWriter(
        path, [ts.Table("orbits", "orbit", (STAGE,))], {"survey": {"stages": stages}}
    ) as writer:
        writer.append("orbits", {"stage": np.array(["first"])})
        writer.commit()
    row = {"stage": "arcs", "orbit_id": 0, "torus_id": -1}
    audit = Audit(catalog=ts.open_catalog(path), model=None, index=0, row=row)
    assert (audit.source() is not None) == has_orbit
