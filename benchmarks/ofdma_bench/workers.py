"""Where runs execute: in this process, in local worker processes, or on a Dask cluster."""

import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import loky

from ofdma_bench.runs import Result, Run, execute, failure
from ofdma_env import UsageError
from ofdma_env.errors import require_extra

Finished = Iterator[tuple[int, Result]]
_CONNECT_TIMEOUT_S = 10


def execute_all(runs: dict[int, Run], workers: int | None, scheduler: str | None) -> Finished:
    """Yield each run's key and result as it finishes."""
    if not runs:
        return iter(())
    if scheduler is not None:
        return _on_dask(runs, scheduler)
    if workers == 1:
        return ((key, execute(run)) for key, run in runs.items())
    return _on_processes(runs, min(workers or loky.cpu_count(), len(runs)))


def _on_processes(runs: dict[int, Run], workers: int) -> Finished:
    # A pool per worker, since a pool fails all its tasks when one process dies.
    waiting, idle = list(runs)[::-1], [_new_pool() for _ in range(workers)]
    busy: dict[Future, tuple[int, Any]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                key, pool = waiting.pop(), idle.pop()
                busy[pool.submit(execute, runs[key])] = key, pool
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                key, pool = busy.pop(future)
                error = future.exception()
                if error is not None:
                    pool.shutdown(kill_workers=True)
                idle.append(pool if error is None else _new_pool())
                yield key, future.result() if error is None else failure(error)
    finally:
        for pool in idle:
            pool.shutdown()
        for _, pool in busy.values():
            pool.shutdown(kill_workers=True)


def _new_pool() -> Any:
    # At its default of 300 MB, loky would take the import of torch for a leak and restart the worker.
    env = {"LOKY_MAX_MEMORY_LEAK_SIZE": "3e9"}
    return loky.ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),), env=env)


def _start_worker(parent: int) -> None:
    """Keep agents' prints out of the results, and end when the parent is killed."""
    os.dup2(2, 1)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_dask(runs: dict[int, Run], address: str) -> Finished:
    require_extra("cluster", "distributed", "--scheduler")
    from distributed import Client, as_completed

    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"scheduler: no Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    with client:
        keys = {}
        for key, run in runs.items():
            try:
                keys[client.submit(execute, run, pure=False)] = key
            except Exception as error:
                yield key, failure(error)
        for future in as_completed(keys, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = failure(error)
            yield keys[future], result
