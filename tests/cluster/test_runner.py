import importlib
import shutil
from contextlib import contextmanager, nullcontext

import psutil
import pytest
from support.toy_cluster import threaded_client
from support.toy_work import sleep_for, work
from threadpoolctl import threadpool_info

from torusweep.cluster.errors import ClusterError
from torusweep.cluster.limits import Limits
from torusweep.cluster.local import local_client
from torusweep.cluster.runner import Runner, task_key
from torusweep.cluster.store import ResultStore
from torusweep.cluster.workspace import Workspace


@pytest.fixture(scope="module")
def threads():
    with threaded_client() as client:
        yield lambda: nullcontext(client)


@pytest.fixture
def workspace(tmp_path):
    workspace = Workspace(tmp_path / "work")
    with workspace.locked():
        yield workspace


def run(workspace, connect, payloads, **limits):
    """The result or the failure of each payload, in order."""
    store = ResultStore(workspace.results)
    with Runner(workspace, store, connect, Limits(**limits)) as runner:
        for number, payload in enumerate(map(str.encode, payloads)):
            runner.add(work, task_key(payload), payload, number)
        outcomes = sorted(filter(None, runner.outcomes()))
    return [outcome.failure or store.read(task_key(outcome.payload)) for outcome in outcomes]


def test_equal_tasks_are_computed_once_and_a_second_run_needs_no_cluster(workspace, threads, tmp_path):
    payloads = [f"tally {tmp_path / 'tally'}"] * 3
    first = run(workspace, threads, payloads)
    assert first == run(workspace, None, payloads) == [payloads[0].upper().encode()] * 3
    assert (tmp_path / "tally").read_text() == "x"


def test_a_task_that_raises_is_retried_then_recorded(workspace, threads, tmp_path):
    results = run(workspace, threads, ["raise no\nluck", f"flaky {tmp_path / 'seen'}"], retries=3)
    assert results[0] == "ValueError: no luck"
    assert results[1].startswith(b"FLAKY")
    assert workspace.log.read_text().count("ValueError: no luck") == 4


def test_threaded_workers_get_one_blas_thread_and_the_caller_gets_its_own_back(workspace, threads):
    importlib.import_module("scipy.linalg")
    before = threadpool_info()
    assert run(workspace, threads, [f"blas {n}" for n in range(20)]) == [b"1"] * 20
    assert threadpool_info() == before


def test_a_worker_that_cannot_store_results_stops_the_run(workspace, threads):
    def connect():
        shutil.rmtree(workspace.results)
        return threads()

    with pytest.raises(ClusterError, match="cannot write"):
        run(workspace, connect, ["a"])


def test_local_workers_stay_on_loopback_outlive_bad_tasks_and_leave_no_process(workspace):
    this = psutil.Process()
    before = set(this.children())
    hosts = set()

    @contextmanager
    def connect():
        with local_client(1, workspace.log) as client:
            for process in {this, *this.children()} - before:
                hosts.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")
            yield client

    assert run(workspace, connect, ["die", "a", "hang", "b"], retries=0, timeout=1) == [
        "its worker died: a crash, too little memory, or a signal",
        b"A",
        "still running after 1 s",
        b"B",
    ]
    assert hosts == {"127.0.0.1"}
    assert set(this.children()) <= before


def test_a_hang_on_a_worker_that_cannot_be_ended_is_given_up_on(workspace, threads, monkeypatch):
    monkeypatch.setattr("torusweep.cluster.runner.GRACE_SECONDS", 0)
    with Runner(workspace, ResultStore(workspace.results), threads, Limits(timeout=0.5)) as runner:
        for payload in (b"3", b"0"):
            runner.add(sleep_for, task_key(payload), payload, payload)
        failures = {outcome.tag: outcome.failure for outcome in filter(None, runner.outcomes())}
    assert failures == {b"3": "still running after 0.5 s", b"0": None}
