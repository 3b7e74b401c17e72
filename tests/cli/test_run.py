"""`run`, `plan`, `list` and `status` in processes of their own, on toy stages."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from support.commands import COMMAND, start, torusweep
from support.toy_cluster import threaded_client
from support.toy_stages import files

from torusweep import __version__
from torusweep.catalogs.bundled import survey_names
from torusweep.surveys.execution.status import status

RUN = ["run", "garden.toml", "-o", "out.zarr"]

pytestmark = pytest.mark.usefixtures("toy_folder")


def wait_for_tasks(count):
    deadline = time.monotonic() + 60
    while not (now := status("out.zarr")) or now.done < count:
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "torusweep", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "sympy", "dask", "distributed", "xarray", "numpy", "pydantic"}
    assert {"run", "plan", "list", "status", "query", "plot"} <= set(done.stdout.split())


def test_version_and_list():
    assert torusweep("--version").stdout == f"torusweep {__version__}\n"
    listed = [line.split()[0] for line in torusweep("list").stdout.splitlines()]
    assert listed == [*survey_names(), *["--cluster"] * 4]


def test_plan_counts_and_writes_nothing(tmp_path):
    done = torusweep("plan", "garden.toml", "--set", "sown.count=[40,60]")
    assert "About 102 tasks and 1 core-hour." in done.stdout  # 100 tasks of 36 s
    assert [path.name for path in tmp_path.iterdir()] == ["garden.toml"]


@pytest.mark.parametrize(
    "arguments", [[*RUN, "--set", "sown.cuont=1"], [*RUN, "--workers", "0"], ["status", "out.zarr"]]
)
def test_bad_input_is_one_line_and_status_2(tmp_path, arguments):
    done = torusweep(*arguments)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert [path.name for path in tmp_path.iterdir()] == ["garden.toml"]


def test_any_text_prints_in_an_ascii_locale(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert "garden: café" in torusweep("plan", "garden.toml", "--set", "description=café").stdout


def test_a_closed_pipe_is_no_error_to_show():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "plan", "garden.toml"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.stderr == b""


def test_failures_give_status_1_and_commands_that_work(tmp_path):
    (tmp_path / "1").write_text("die")
    (tmp_path / "2").write_text("raise")
    options = ["--workers", "1", "--retries", "0", "--set", f"grown.trouble={tmp_path}"]
    done = torusweep("run", "garden.toml", "-o", "it's $(a) b.zarr", *options)
    assert done.returncode == 1
    assert "2 tasks computed, 0 reused, 2 failed." in done.stdout
    assert "grown: 1 stems grew" in done.stdout
    assert "[bold]no[/bold] growth" in done.stdout
    assert all(line.startswith("garden: ") for line in done.stderr.splitlines())
    suggested = shlex.split(done.stdout.split("Try next:\n")[1].splitlines()[0])
    assert "its worker died" in torusweep(*suggested[1:]).stdout
    assert "2 tasks failed" in torusweep("status", "it's $(a) b.zarr").stdout


def test_a_terminal_gets_a_bar_with_rate_and_time_left(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    ours, theirs = os.openpty()
    command = [*COMMAND, *RUN, "--workers", "1", "--set", "sown.count=20", "--set", "grown.pause=0.1"]
    shown = b""
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs),
        os.fdopen(ours, "rb", 0) as terminal,
    ):
        os.close(theirs)
        with suppress(OSError):  # how Linux ends a terminal's output
            while chunk := terminal.read(4096):
                shown += chunk
    assert re.search(r"━.*\d+/21 tasks, [\d.]+ tasks/s, [\d.]+ s left", shown.decode())


def test_ctrl_c_stops_a_stuck_run_which_no_second_writer_could_enter(tmp_path):
    (tmp_path / "3").write_text("hang")
    with start(*RUN, "--workers", "1", "--set", f"grown.trouble={tmp_path}") as driver:
        try:
            wait_for_tasks(1)
            workers = psutil.Process(driver.pid).children()
            assert "garden: running for" in torusweep("status", "out.zarr").stdout
            second = torusweep(*RUN)
        finally:
            os.killpg(driver.pid, signal.SIGINT)
        errors = driver.communicate(timeout=20)[1]
    assert (second.returncode, f"process {driver.pid}" in second.stderr) == (2, True)
    assert (driver.returncode, "Traceback" in errors, "to resume" in errors) == (130, False, True)
    assert [worker.is_running() for worker in workers] == [False]
    assert status("out.zarr").state == "interrupted"


def test_a_killed_run_resumes_to_the_bytes_of_an_undisturbed_one_on_another_cluster(tmp_path):
    settings = ["--set", "grown.depth=3", "--set", "grown.pause=0.1"]
    with start(*RUN, "--workers", "2", *settings) as driver:
        try:
            wait_for_tasks(4)
            workers = psutil.Process(driver.pid).children()
        finally:
            driver.kill()
    deadline = time.monotonic() + 20
    while any(worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE for worker in workers):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert "was killed" in status("out.zarr").message
    with threaded_client(threads=8) as client:
        settings += ["--scheduler", client.scheduler.address]
        resumed = torusweep(*RUN, *settings)
        torusweep("run", "garden.toml", "-o", "whole.zarr", *settings)
    assert (resumed.returncode, " 0 reused" in resumed.stdout) == (0, False)
    assert files(tmp_path / "out.zarr") == files(tmp_path / "whole.zarr")
