"""Whatever happens to a run, its catalog is that of an undisturbed one."""

import random
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support.commands import start, torusweep
from support.slurm import wait_until
from support.toy_cluster import threaded_client
from support.toy_stages import files

import torusweep as ts
from torusweep.surveys.execution.status import status

pytestmark = [pytest.mark.usefixtures("toy_folder"), pytest.mark.slow]

RUN = ["run", "garden.toml", "-o", "out.zarr", "--workers", "1"]


def test_a_hanging_task_is_recorded_and_then_retried_alone():
    Path("2").write_text("hang")
    options = ["--set", f"grown.trouble={Path.cwd()}", "--task-timeout", "1.5", "--retries", "0"]
    first = torusweep(*RUN, *options)
    assert (first.returncode, "still running after 1.5 s" in first.stdout) == (1, True)
    assert '"value":2.0' in ts.open_catalog("out.zarr").row("failures", 0)["inputs"]
    Path("2").unlink()
    assert "1 task computed, 3 reused, 0 failed" in torusweep(*RUN, *options).stdout


def test_a_full_disk_is_a_clear_error_that_loses_nothing():
    """A limit on the size of files makes writes fail as they do on a full disk."""
    torusweep(*RUN)
    before = files(Path("out.zarr"))
    wider = ["--set", "sown.count=30", "--set", "grown.count=60"]
    with start(
        *RUN, *wider, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2)
    ) as full:
        errors = full.communicate(timeout=100)[1]
    assert (full.returncode, "cannot write" in errors, "Traceback" in errors) == (3, True, False)
    assert files(Path("out.zarr")) == before
    report = ts.run("garden.toml", "out.zarr", workers=1, overrides=wider[1::2], progress=False)
    assert report.ok and report.reused > 5 and report.rows["leaves"] == 1800


def test_cancel_stops_a_local_run():
    Path("1").write_text("hang")
    with start(*RUN, "--set", f"grown.trouble={Path.cwd()}") as driver:
        try:
            wait_until(lambda: (now := status("out.zarr")) and now.done)
            assert ts.cancel("out.zarr") == ["the run"]
            assert driver.wait(20) == 130
        finally:
            driver.kill()


def test_workers_with_other_code_are_refused_before_any_task(tmp_path):
    worker_code = "import torusweep as t, distributed.cli.dask_worker as w; t.__version__ = '0.0.1'; w.main()"
    with threaded_client() as client:
        local = ["--no-nanny", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        with subprocess.Popen(
            [sys.executable, "-c", worker_code, client.scheduler.address, *local], stderr=subprocess.DEVNULL
        ) as worker:
            try:
                client.wait_for_workers(2, timeout=60)
                done = torusweep(*RUN[:4], "--scheduler", client.scheduler.address)
            finally:
                worker.kill()
    assert (done.returncode, "has torusweep 0.0.1" in done.stderr, status("out.zarr").done) == (3, True, 0)


def test_the_number_of_files_does_not_follow_the_number_of_tasks():
    counts = []
    with threaded_client() as client:
        for tasks in (3, 300):
            ts.run("garden.toml", f"{tasks}.zarr", client, overrides={"sown.count": tasks}, progress=False)
            counts.append(len(list(Path().glob(f"{tasks}.zarr*/**/*"))))
    assert counts[0] == counts[1]


def killed_repeatedly(survey, kills):
    """Kill the driver at random moments, a third of them in the assembly. Then let it finish."""
    chance = random.Random(1)
    kills_in_assembly = 0
    for kill in range(kills):
        Path("out.zarr.work/status.json").unlink(missing_ok=True)
        state = "computing" if kill < 2 * kills / 3 else "assembling"
        with start("run", *survey, "-o", "out.zarr", "--workers", "2") as driver:
            while driver.poll() is None and f'"{state}"' not in _status_text():
                time.sleep(0.002)
            if state == "computing":
                max_wait = 4.0
            elif kills_in_assembly:
                max_wait = 0.1
            else:  # an assembly may be over in a moment, so the first kill in one comes at once
                max_wait = 0.0
            time.sleep(chance.uniform(0, max_wait))
            driver.kill()
        if '"assembling"' in _status_text():
            kills_in_assembly += 1
        if Path("out.zarr").exists():
            assert ts.open_catalog("out.zarr").damage() == []
    assert kills_in_assembly
    assert torusweep("run", *survey, "-o", "out.zarr", "--workers", "2").returncode == 0
    return files(Path("out.zarr"))


def _status_text():
    path = Path("out.zarr.work/status.json")
    return path.read_text() if path.exists() else ""


@pytest.mark.parametrize(
    ("survey", "kills"),
    [
        (["garden.toml", "--set", "grown.depth=3", "--set", "grown.pause=0.05"], 3),
        pytest.param(
            ["quickstart", "--set", "halos.count=20", "--set", "tori.count=25"],
            20,
            marks=pytest.mark.validation,
        ),
    ],
)
def test_the_catalog_is_the_same_bit_for_bit(survey, kills):
    catalogs = []
    for workers in ("1", "4"):
        assert torusweep("run", *survey, "-o", "whole.zarr", "--workers", workers).returncode == 0
        catalogs.append(files(Path("whole.zarr")))
        shutil.rmtree("whole.zarr.work")
    assert catalogs[0] == catalogs[1] == killed_repeatedly(survey, kills)
