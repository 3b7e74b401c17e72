"""Surveys on a real Slurm. The expected catalog is that of an undisturbed local run."""

import json
import os
import signal
import socket
import ssl
import subprocess
from pathlib import Path

import psutil
import pytest
from support.commands import start, torusweep
from support.slurm import local_slurm, wait_until, why_no_slurm
from support.toy_stages import files

from torusweep.surveys.execution.status import status

# In CI, a missing Slurm is a failure.
pytestmark = [
    pytest.mark.skipif(
        bool(why_no_slurm()) and not os.environ.get("TORUSWEEP_REQUIRE_SLURM"), reason=f"{why_no_slurm()}"
    ),
    pytest.mark.usefixtures("toy_folder"),
    pytest.mark.slow,
]

AWKWARD = 'it\'s "a" $(touch hacked) %j\r\n#SBATCH --hold .zarr'


@pytest.fixture(scope="module")
def slurm():
    with local_slurm() as configuration:
        yield configuration


@pytest.fixture(autouse=True)
def _use_slurm(slurm, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", slurm)


def profile(**changes):
    settings = {
        "kind": "slurm",
        "cores": 1,
        "memory": "2GB",
        "walltime": "00:10:00",
        "jobs": 2,
        "interface": "lo",
    }
    lines = (
        f"{key} = {json.dumps(value)}\n" for key, value in (settings | changes).items() if value is not None
    )
    Path("profile.toml").write_text("".join(lines))
    return ["--cluster", "profile.toml"]


def queued(*options):
    return subprocess.check_output(["squeue", "--noheader", "--format=%i", *options], text=True).split()


def running_tasks(catalog):
    return list(Path(f"{catalog}.work").glob("running/*"))


def test_a_cancelled_worker_is_replaced_and_costs_its_task_nothing():
    Path("2").write_text("hang")
    survey = ["garden.toml", "--set", f"grown.trouble={Path.cwd()}", "--retries", "0"]
    with start("run", *survey, "-o", AWKWARD, *profile(jobs=1, cores=2)) as driver:
        try:
            wait_until(lambda: (now := status(AWKWARD)) and now.done >= 2 and running_tasks(AWKWARD))
            assert "Worker jobs: 1 running" in torusweep("status", AWKWARD).stdout
            check_that_only_the_user_can_connect(driver.pid, next(Path(f"{AWKWARD}.work").glob("private-*")))
            Path("2").unlink()
            subprocess.run(["scancel", *queued()], check=True)
            output, errors = driver.communicate(timeout=90)
        finally:
            driver.kill()
    assert (driver.returncode, "0 failed" in output) == (0, True), errors
    wait_until(lambda: not queued())
    torusweep("run", *survey, "-o", "local.zarr", "--workers", "1")
    assert files(Path(AWKWARD)) == files(Path("local.zarr"))
    assert not Path("hacked").exists() and not list(Path().glob("*.work/private-*"))


def listening(process):
    return {c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN}


def check_that_only_the_user_can_connect(pid, private):
    assert {path.stat().st_mode & 0o077 for path in (private, *private.glob("*.pem"))} == {0}
    job = next(p for p in psutil.process_iter(["cmdline"]) if private.name in str(p.info["cmdline"]))
    assert len(job.children()) == 2
    for process in (psutil.Process(pid), *job.children()):
        wait_until(lambda process=process: listening(process))
        assert listening(process) == {"127.0.0.1"}
    address = json.loads((private / "orders.json").read_text())["address"]
    assert address.startswith("tls://127.0.0.1:")
    context = ssl.create_default_context(cafile=private / "certificate.pem")
    context.check_hostname = False
    context.verify_flags = ssl.VERIFY_DEFAULT
    with (
        socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])), timeout=10) as plain,
        pytest.raises(ssl.SSLError, match=r"(?i)certificate|EOF"),
        context.wrap_socket(plain, suppress_ragged_eofs=False) as stranger,
    ):
        stranger.recv(1)


def test_a_submitted_survey_outlives_the_walltimes_of_its_workers_and_of_its_driver():
    cluster = profile(jobs=None, max_jobs=2, walltime="00:00:10", driver_walltime="00:00:25")
    survey = ["garden.toml", "--set", "sown.count=80", "--set", "grown.pause=0.5", "--retries", "0"]
    submitted = torusweep("submit", *survey, "-o", AWKWARD, *cluster)
    assert submitted.stdout.strip() in queued(), submitted.stderr
    Path("garden.toml").unlink()
    assert torusweep("submit", "quickstart", "-o", AWKWARD, *cluster).returncode == 2
    wait_until(lambda: (now := status(AWKWARD)) and now.state == "finished", 240)
    wait_until(lambda: not queued())
    logs = [log.read_text() for log in Path(f"{AWKWARD}.work/jobs").iterdir()]
    assert any("Requeued as job" in log for log in logs) and len(logs) > 5
    assert (status(AWKWARD).done, status(AWKWARD).failed) == (81, 0)
    assert len(json.loads(torusweep("query", AWKWARD, "stems", "--format", "json").stdout)) == 80


def test_cancel_stops_that_survey_alone():
    other = subprocess.check_output(
        ["sbatch", "--parsable", "-o", os.devnull, "--wrap", "sleep 300"], text=True
    )
    Path("1").write_text("hang")
    job = torusweep(
        "submit", "garden.toml", "--set", f"grown.trouble={Path.cwd()}", "-o", "out.zarr", *profile(jobs=1)
    )
    wait_until(lambda: (now := status("out.zarr")) and now.done)
    assert f"Driver: job {job.stdout.strip()}, running" in torusweep("status", "out.zarr").stdout
    assert f"driver job {job.stdout.strip()}" in torusweep("cancel", "out.zarr").stdout
    wait_until(lambda: queued() == other.split())
    assert status("out.zarr").state == "interrupted"
    subprocess.run(["scancel", other.strip()], check=True)
    wait_until(lambda: not queued())


def test_the_users_own_job_names_and_filters_hide_no_job(monkeypatch):
    cluster = profile(directives=["--job-name=mine", "--hold"])
    with monkeypatch.context() as patch:
        for name in ("SBATCH_JOB_NAME", "SQUEUE_PARTITION", "SCANCEL_PARTITION"):
            patch.setenv(name, "other")
        job = torusweep("submit", "garden.toml", "-o", "out.zarr", *cluster).stdout.strip()
        assert torusweep("cancel", "out.zarr").stdout == f"Stopped driver job {job}.\n"
    assert not queued()
    assert "cancelled before it began" in torusweep("status", "out.zarr").stdout


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"queue": "no such $(queue)"}, "invalid partition specified: no such $(queue)"),
        ({"walltime": "10:00:00"}, "can never start (PartitionTimeLimit)"),
        ({"modules": ["python/9"], "jobs": 3}, "module: command not found"),
    ],
)
def test_jobs_that_cannot_work_are_an_error_and_not_a_wait(changes, cause):
    done = torusweep("run", "garden.toml", "-o", "out.zarr", *profile(**changes))
    assert (done.returncode, cause in done.stderr, "Traceback" in done.stderr) == (3, True, False), (
        done.stderr
    )
    wait_until(lambda: not queued())


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.validation)]
)
def test_a_stopped_driver_leaves_no_job(number):
    Path("1").write_text("hang")
    with start(
        "run", "garden.toml", "--set", f"grown.trouble={Path.cwd()}", "-o", "out.zarr", *profile(jobs=1)
    ) as driver:
        try:
            wait_until(lambda: (now := status("out.zarr")) and now.done)
        finally:
            driver.send_signal(number)
        assert "Traceback" not in driver.communicate(timeout=20)[1]
    wait_until(lambda: not queued())


@pytest.mark.validation
def test_a_task_longer_than_any_job_is_recorded_though_its_driver_is_requeued():
    Path("1").write_text("hang")
    survey = ["garden.toml", "--set", f"grown.trouble={Path.cwd()}", "--retries", "1"]
    torusweep("submit", *survey, "-o", "out.zarr", *profile(jobs=1, walltime="00:00:25"))
    wait_until(lambda: (now := status("out.zarr")) and now.state == "finished", 200)
    assert (status("out.zarr").done, status("out.zarr").failed) == (4, 1)
    assert "a job's walltime" in torusweep("query", "out.zarr", "failures", "--format", "json").stdout
