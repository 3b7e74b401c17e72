import pytest
from support.toy_cluster import threaded_client

import torusweep as ts
from torusweep.atlas.verify import verify


@pytest.fixture
def run_survey(request, tmp_path):
    """Run and verify the bundled survey that the test is named for, with any settings that thin it."""
    name = request.node.name.removeprefix("test_survey_").replace("_", "-")

    def run(overrides=None):
        path = tmp_path / f"{name}.zarr"
        with threaded_client(1) as client:
            assert ts.run(name, path, client, overrides=overrides, progress=False).ok
        verification = verify(path, sample=4)
        assert verification.passed, verification
        assert any(len(table.rows) for table in verification.tables.values())
        return ts.open_catalog(path)

    return run
