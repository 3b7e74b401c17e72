"""A Dask cluster of threads in the test's own process, on loopback."""

from contextlib import contextmanager

from distributed import Client, LocalCluster


@contextmanager
def threaded_client(threads=2):
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=threads, processes=False, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
