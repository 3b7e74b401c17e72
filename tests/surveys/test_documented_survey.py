"""The examples in docs/surveys.md, as they are printed."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from support.toy_cluster import threaded_client

import torusweep as ts
from torusweep.surveys.stages import stage_class

PAGE = (Path(__file__).parents[2] / "docs" / "surveys.md").read_text(encoding="utf-8")


def example(language, path):
    path.write_text(re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1])
    return str(path)


def test_the_survey_runs_with_the_added_stage(tmp_path):
    runpy.run_path(example("python", tmp_path / "spans.py"))
    added = {"stages.spans": {"kind": "spans", "source": "halos", "revolutions": 2}}
    with threaded_client() as client:
        survey = example("toml", tmp_path / "halos.toml")
        report = ts.run(survey, tmp_path / "out.zarr", client, overrides=added, progress=False)
    assert (report.failures, report.rows["tori"]) == ([], 2 * 2 * 10)
    spans = ts.open_catalog(report.path).query("spans")
    np.testing.assert_allclose(spans.duration, [6.6, 6.732], rtol=1e-9)


@pytest.mark.parametrize("kind", ["orbits", "tori", "grid"])
def test_every_setting_is_described(kind):
    section = PAGE.split(f"### `{kind}`")[1].split("\n#")[0]
    assert [name for name in stage_class(kind).model_fields if f"`{name}`" not in section] == []
