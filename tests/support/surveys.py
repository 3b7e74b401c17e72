"""Small surveys and commands, run in this process."""

from support.toy_cluster import threaded_client
from typer.testing import CliRunner

import torusweep as ts
from torusweep.atlas.verify import verify
from torusweep.cli.app import app


def surveyed(survey, folder):
    with threaded_client(1) as client:
        assert ts.run(survey, folder / "a.zarr", client, progress=False).ok
    assert verify(folder / "a.zarr", sample=2).passed
    return ts.open_catalog(folder / "a.zarr")


def command(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
