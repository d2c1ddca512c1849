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

from ofdma_agents import make_agent
from ofdma_bench import compare, workers
from ofdma_env import UsageError, load_scenario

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


def test_only_a_whole_run_with_the_same_settings_is_reused(tmp_path, monkeypatch):
    executed, execute = [], workers.execute
    monkeypatch.setattr(workers, "execute", lambda run: executed.append(run) or execute(run))
    base = {"agents": "rt-spd", "scenario": "eight-users", "slots": 100, "seeds": 1, "train_slots": 100}

    def runs_needed(**changes):
        executed.clear()
        compare(**base | changes, workers=1, out=tmp_path)
        return len(executed)

    assert [runs_needed(), runs_needed(), runs_needed(seeds=2)] == [1, 0, 1]
    for path in tmp_path.glob("runs/*.json"):
        path.write_text(path.read_text().replace('"backlog": ', '"backlog": 1'))
    assert runs_needed() == 1
    other = load_scenario("eight-users", buffer=9)
    for change in (
        {"slots": 101},
        {"seed": 1},
        {"train_slots": 99},
        {"agents": "rt-spd(step=0.1)"},
        {"scenario": other},
    ):
        assert runs_needed(**change) == 1
    live = make_agent("mlwdf", "eight-users")
    assert [runs_needed(agents=[live]), runs_needed(agents=[live])] == [1, 1]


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


def test_dask_gives_the_same_table_though_a_worker_is_killed(tmp_path, unbroken):
    def start(module, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{module}", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", *map(str, arguments)]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

    def kill_a_busy_worker():
        wait_for(lambda: list(tmp_path.glob("runs/*.json")) and all(client.processing().values()))
        processes[1].kill()

    processes, announcement = [], tmp_path / "scheduler.json"
    try:
        start("dask_scheduler", "--port", 0, "--scheduler-file", announcement)
        wait_for(lambda: announcement.exists() and announcement.read_text().strip().endswith("}"))
        address = json.loads(announcement.read_text())["address"]
        for _ in range(2):
            start("dask_worker", address, "--nthreads", 1, "--no-nanny")
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
            killer.start()
            table = compare(**SETTINGS, scheduler=address, out=tmp_path)
            assert not killer.is_alive() and len(client.processing()) == 1
    finally:
        for process in processes:
            process.kill()
            process.wait()
    pd.testing.assert_frame_equal(numbers(table), unbroken, check_exact=True)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as reserved, pytest.raises(UsageError, match="no Dask scheduler answers"):
        reserved.bind(("127.0.0.1", 0))
        compare("mlwdf", "eight-users", scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
