"""Work for the task runner, chosen by the payload."""

import os
import time
from pathlib import Path


def work(payload):
    action, _, argument = payload.decode().partition(" ")
    if action == "raise":
        raise ValueError(argument)
    if action == "die":
        os._exit(1)
    if action == "hang":
        time.sleep(600)
    if action == "tally":
        with Path(argument).open("a") as file:
            file.write("x")
    if action == "flaky" and not Path(argument).exists():
        Path(argument).touch()
        raise OSError("only the first time")
    if action == "blas":
        from threadpoolctl import threadpool_info

        return str(max(library["num_threads"] for library in threadpool_info())).encode()
    return payload.upper()


def sleep_for(payload):
    time.sleep(float(payload))
    return payload
