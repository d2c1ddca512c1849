"""Where runs execute: in this process, or in local worker processes."""

import os
import pickle
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import cloudpickle
import loky

from ofdma_bench.execution.opened_files import files_read
from ofdma_bench.protocol.runs import Result, Run, failure, perform
from ofdma_env import UsageError

Finished = Iterator[tuple[int, Result]]


def execute(run: Run) -> Result:
    if run.watched_module is None:
        return perform(run)
    with files_read(run.watched_module) as digests:
        result = perform(run)
    return result | {"files_read": digests}


def packed(run: Run) -> bytes:
    try:
        return cloudpickle.dumps(run)
    except Exception as error:
        raise UsageError(
            f"The agent cannot be sent to a worker ({error}). Pass workers=1, or let it hold only what "
            "can be pickled, such as a model's policy without its env."
        ) from None


def execute_packed(run: bytes) -> Result:
    try:
        unpacked = pickle.loads(run)
    except Exception as error:  # such as an agent's module that this machine lacks
        return failure(UsageError(f"A worker cannot rebuild the agent ({error!r:.200}). Try workers=1."))
    return execute(unpacked)


def execute_locally(runs: dict[int, Run], workers: int | None) -> Finished:
    """Yield each run's key and result as it finishes."""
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
                key = waiting.pop()
                try:
                    run = packed(runs[key])
                except UsageError as refusal:
                    yield key, failure(refusal)
                    continue
                pool = idle.pop()
                busy[pool.submit(execute_packed, run)] = key, pool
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
    return loky.ProcessPoolExecutor(1, initializer=start_worker, initargs=(os.getpid(),), env=env)


def start_worker(parent: int) -> None:
    """Keep agents' prints out of the results, and end when the parent is killed."""
    os.dup2(2, 1)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
