"""One BLAS thread a task, on any worker: more would fight over the cores, and change the rounding."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_tasks = 0
_process_limit = ExitStack()
# threadpoolctl lets only the thread that set a process-wide limit lift it.
_keeper = ThreadPoolExecutor(1, thread_name_prefix="blas-limit")


@cache
def _libraries() -> ThreadpoolController:
    import_module("scipy.linalg")  # scipy has a BLAS of its own, and only a loaded one can be limited
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the process until its last task ends, and this thread where a library counts by thread."""
    global _tasks
    with _lock:
        if not _tasks:
            _keeper.submit(lambda: _process_limit.enter_context(_libraries().limit(limits=1))).result()
        _tasks += 1
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        with _lock:
            _tasks -= 1
            if not _tasks:
                _keeper.submit(_process_limit.close).result()
