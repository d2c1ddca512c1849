"""Runs on a Dask cluster.

Each runs in a child process of its worker. Dask blames all of a worker's tasks when it dies, and a
worker's threads share one set of random generators, so an agent must not run in the worker itself.
"""

import os
import pickle
import subprocess
import sys
import time
import warnings
from typing import Any

from ofdma_bench.execution.workers import Finished, execute_packed, packed, start_worker
from ofdma_bench.protocol.runs import Result, Run, failure
from ofdma_env import UsageError
from ofdma_env.support.errors import require_extra

_CONNECT_TIMEOUT_S = 10
_POLL_S = 1.0
_RESTART_TIMEOUT_S = 60  # for a new worker, after the last one has gone


def execute_on_dask(runs: dict[int, Run], address: str) -> Finished:
    require_extra("cluster", "distributed", "--scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"scheduler: no Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    with client:
        waiting = {}
        for key, run in runs.items():
            try:
                waiting[client.submit(_execute_in_child, packed(run), pure=False)] = key
            except Exception as error:
                yield key, failure(error)
        yield from _results(client, waiting, address)


def _results(client: Any, waiting: dict[Any, int], address: str) -> Finished:
    last_staffed_s, is_staffed = None, True
    while waiting:
        for future in [future for future in waiting if future.done()]:
            key = waiting.pop(future)
            try:
                yield key, future.result()
            except Exception as error:
                yield key, failure(error)
        was_staffed, is_staffed = is_staffed, bool(client.nthreads())
        last_staffed_s = time.monotonic() if is_staffed else last_staffed_s
        if waiting and was_staffed and not is_staffed:
            limit = "" if last_staffed_s is None else f" for up to {_RESTART_TIMEOUT_S} s"
            warnings.warn(
                f"The Dask scheduler at {address} has no worker. Waiting for one{limit}.", stacklevel=1
            )
        if last_staffed_s is not None and time.monotonic() - last_staffed_s > _RESTART_TIMEOUT_S:
            lost = failure(RuntimeError("the cluster has no worker left. Start one and repeat the command."))
            yield from ((key, lost) for key in waiting.values())
            return
        time.sleep(_POLL_S * bool(waiting))


def _execute_in_child(run: bytes) -> Result:
    command = [sys.executable, "-P", "-m", __name__, str(os.getpid())]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(path or os.curdir for path in sys.path)}
    child = subprocess.run(command, input=run, stdout=subprocess.PIPE, env=environment)
    if not child.stdout:
        return failure(RuntimeError(f"the run's process was terminated, with exit code {child.returncode}."))
    return pickle.loads(child.stdout)


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "wb") as answer:
        start_worker(int(sys.argv[1]))
        pickle.dump(execute_packed(sys.stdin.buffer.read()), answer)
