"""Joining a Dask cluster that is already running."""

import subprocess
import sys

import pytest
from distributed import LocalCluster
from support.commands import start
from support.slurm import wait_until

from torusweep.surveys.execution.status import status

LOCAL = ["--no-nanny", "--nthreads", "1", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]


@pytest.mark.usefixtures("toy_folder")
@pytest.mark.parametrize("same", [True, False])
def test_a_worker_that_joins_later_computes_only_if_its_version_is_the_same(same):
    change = "" if same else "import torusweep; torusweep.__version__ = '0.0.1'; "
    code = f"{change}from distributed.cli.dask_worker import main; main()"
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        start("run", "garden.toml", "-o", "out.zarr", "--scheduler", cluster.scheduler_address) as driver,
    ):
        try:
            wait_until(lambda: cluster.scheduler.tasks)
            command = [sys.executable, "-c", code, cluster.scheduler_address, *LOCAL]
            with subprocess.Popen(command, stderr=subprocess.DEVNULL) as worker:
                try:
                    errors = driver.communicate(timeout=60)[1]
                finally:
                    worker.kill()
        finally:
            driver.kill()
    outcome = (driver.returncode, "has torusweep 0.0.1" in errors, status("out.zarr").done > 0)
    assert outcome == ((0, False, True) if same else (3, True, False)), errors
