"""Runs give the same table however they are spread, stored or interrupted."""

import json
import os
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from distributed import Client

from ofdma_bench import compare, suite
from ofdma_bench.execution import cluster
from ofdma_env import UsageError

SETTINGS = {
    "agents": "mlwdf,rt-spd",
    "scenario": "pedestrian",
    "slots": 300_000,
    "seeds": 4,
    "train_slots": 50_000,
}


def numbers(table):
    return table.drop(columns="decision_us")


@pytest.fixture(scope="module")
def unbroken():
    return numbers(compare(**SETTINGS, workers=1))


def wait_for(condition):
    for _ in range(30_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("the awaited state never came")


@pytest.mark.long
def test_a_killed_run_resumes_to_the_same_table(tmp_path, unbroken):
    arguments = [
        part for name, value in SETTINGS.items() for part in (f"--{name.replace('_', '-')}", str(value))
    ]
    command = [
        sys.executable,
        "-m",
        "ofdma_bench",
        "compare",
        *arguments,
        "--workers",
        "2",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: list(tmp_path.glob("runs/*.json")))
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*.json")}
    assert 0 < len(kept) < 8
    pd.testing.assert_frame_equal(
        numbers(compare(**SETTINGS, workers=2, out=tmp_path)), unbroken, check_exact=True
    )
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    settings = json.loads(next(iter(kept)).read_text())["settings"]
    assert (
        settings["scenario"]["channel"]["model"] == "epa"
        and len(settings["seeds"]) == 3
        and "numba" in settings["versions"]
    )


def test_a_failing_agent_fails_only_its_own_row():
    agents = {
        "raises": lambda observation: 1 / 0,
        "dies": lambda observation: os._exit(1),
        "nan": lambda observation: np.full(8, np.nan),
        "mlwdf": "mlwdf",
    }
    status = compare(agents, "eight-users", slots=20_000, seeds=1, workers=2).set_index("agent").status
    assert (
        "ZeroDivisionError" in status["raises"] and "NaN" in status["nan"] and "Terminated" in status["dies"]
    )
    assert status["mlwdf"] == "ok"


@pytest.fixture
def dask(tmp_path):
    """A scheduler on this machine: its client, and a function that starts a worker."""

    def start(module, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{module}", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", *map(str, arguments)]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return processes[-1]

    def start_worker(threads):
        worker = start("dask_worker", address, "--nthreads", threads, "--no-nanny")
        client.wait_for_workers(len(processes) - 1, timeout=120)
        return worker

    processes, announcement = [], tmp_path / "scheduler.json"
    try:
        start("dask_scheduler", "--port", 0, "--scheduler-file", announcement)
        wait_for(lambda: announcement.exists() and announcement.read_text().strip().endswith("}"))
        address = json.loads(announcement.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            yield client, start_worker
    finally:
        for process in processes:
            process.kill()
            process.wait()


def kill_when(worker, condition):
    killer = threading.Thread(target=lambda: wait_for(condition) or worker.kill(), daemon=True)
    killer.start()
    return killer


@pytest.mark.long
def test_dask_gives_the_same_table_though_a_worker_is_killed(tmp_path, unbroken, dask):
    client, start_worker = dask
    victim, _ = start_worker(1), start_worker(1)
    killer = kill_when(
        victim, lambda: list(tmp_path.glob("runs/*.json")) and all(client.processing().values())
    )
    table = compare(**SETTINGS, scheduler=client.scheduler.address, out=tmp_path)
    assert not killer.is_alive() and len(client.processing()) == 1
    pd.testing.assert_frame_equal(numbers(table), unbroken, check_exact=True)


@pytest.mark.long
def test_runs_on_one_dask_workers_threads_neither_disturb_nor_kill_each_other(dask):
    client, start_worker = dask
    start_worker(2)
    settings = {"scenario": "eight-users", "slots": 500, "seeds": 2, "train_slots": 20_000}
    agents = {"dies": lambda observation: os._exit(1), "ppo": "ppo(num_envs=16)"}
    table = compare(agents, **settings, scheduler=client.scheduler.address)
    assert table.cost_s[0] == compare([agents["ppo"]], **settings, workers=1).cost_s[0]
    assert table.agent[1] == "dies" and "terminated" in table.status[1]


@pytest.mark.long
def test_the_suite_gives_the_same_scores_on_dask(dask):
    client, start_worker = dask
    start_worker(1)
    settings = {"agents": "rt-spd", "tasks": "two-users", "seeds": 1}
    there, here = suite(**settings, scheduler=client.scheduler.address), suite(**settings, workers=1)
    assert there.iqm[0] == here.iqm[0] > 0.5


def test_a_cluster_that_loses_its_last_worker_says_so(dask, monkeypatch, tmp_path):
    client, start_worker = dask
    monkeypatch.setattr(cluster, "_RESTART_TIMEOUT_S", 1)
    worker, worker_is_busy = start_worker(1), tmp_path / "busy"

    def stuck(observation):
        worker_is_busy.touch()
        time.sleep(3600)

    kill_when(worker, worker_is_busy.exists)
    with pytest.warns(UserWarning, match="has no worker"):
        table = compare([stuck], "eight-users", seeds=1, scheduler=client.scheduler.address)
    assert "no worker left" in table.status[0]


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as reserved, pytest.raises(UsageError, match="no Dask scheduler answers"):
        reserved.bind(("127.0.0.1", 0))
        compare("mlwdf", "eight-users", scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
