"""`ofdma speed --tasks`: how long a user waits for start-up, the solver, a trace and training."""

import contextlib
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ofdma_agents.core.isolation import one_thread, seeded
from ofdma_bench.execution.progress import progress_bar
from ofdma_env import DownlinkVectorEnv, Scenario

Timing = tuple[str, float, str]  # the task, its figure, and the unit

_FIRST_STEP = "import gymnasium; e = gymnasium.make('ofdma_env:ofdma/Downlink-v0'); e.reset(); e.step([0, 0])"
_FIRST_USE = (
    "from ofdma_agents import make_agent; from ofdma_agents.core.driver import driver_for; "
    "from ofdma_bench.protocol.measure import simulate; agent = make_agent({!r}); "
    "agent.learn(min(agent.default_train_slots, 1)); simulate(driver_for(agent), agent.scenario, 0, 1)"
)
_SOLVE = ["-m", "ofdma_bench", "solve", "--set"]
_THREE_USERS = ["--set", "users=3", "--set", "packet_bits=1.7e6"]
# In this order, since each leaves its kernels in the cache for the next.
COMMANDS = {
    "import, make and a step: the first time": ["-c", _FIRST_STEP],
    "import, make and a step: after that": ["-c", _FIRST_STEP],
    "first use of mlwdf": ["-c", _FIRST_USE.format("mlwdf")],
    "first use of one more baseline, exp-rule": ["-c", _FIRST_USE.format("exp-rule")],
    "first use of fast-vi": ["-c", _FIRST_USE.format("fast-vi")],
    "ofdma --help": ["-m", "ofdma_bench", "--help"],
    "ofdma solve, two users: the first time": [*_SOLVE, "snr_db=30"],
    "ofdma solve, two users: another cell": [*_SOLVE, "snr_db=36"],
    "ofdma solve, three users who differ": [*_SOLVE, "weights=[1,1,2]", *_THREE_USERS],
    "ofdma solve, three equal users: the first time": [*_SOLVE, "snr_db=36", *_THREE_USERS],
    "ofdma solve, three equal users: another cell": [*_SOLVE, "snr_db=33", *_THREE_USERS],
    "ofdma solve, eight equal users": [*_SOLVE, "snr_db=13.1", "--scenario", "eight-users"],
}
TRACE_ROWS, LOG_USERS = (100_000, 1_000_000), 100
THREADED_ENVS, THREADED_STEPS = 65_536, 300
PPO_SLOTS = 400_000


def task_times(progress: bool = False) -> pd.DataFrame:
    """Each task is timed once, with a cache of its own. PPO's row needs the `deep` extra."""
    with tempfile.TemporaryDirectory() as scratch, progress_bar(progress, counted=False) as bar:
        bar.add_task("Timing, for a few minutes")
        rows = [*_commands(Path(scratch)), *_traces(Path(scratch)), *_threads()]
        if importlib.util.find_spec("stable_baselines3"):
            rows.append(_share_of_ppo())
    return pd.DataFrame(rows, columns=["task", "value", "unit"])


def _seconds(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> float:
    start = time.perf_counter()
    work(*arguments, **keywords)
    return time.perf_counter() - start


def _commands(cache: Path) -> Iterator[Timing]:
    environment = os.environ | {"OFDMA_CACHE_DIR": str(cache)}
    for name, arguments in COMMANDS.items():
        command = [sys.executable, *arguments]
        yield name, _seconds(subprocess.run, command, env=environment, capture_output=True, check=True), "s"


def _traces(folder: Path) -> Iterator[Timing]:
    for rows in TRACE_ROWS:
        path = folder / f"{rows}.csv"
        np.savetxt(path, np.random.default_rng(0).normal(size=(rows, 4)), "%.4f", ",")
        channel = {"model": "trace", "path": path, "units": "db", "sample_period_s": 1}
        yield f"reading a text trace of {rows:,} rows", _seconds(Scenario, channel=channel), "s"
        path = folder / f"{rows}-log.csv"
        time_ms, user = np.divmod(np.arange(rows), LOG_USERS)
        np.savetxt(path, np.c_[time_ms, user, np.random.default_rng(0).normal(size=rows)], "%d,%d,%.4f")
        log = {"path": path, "sample_period_s": None, "time_column": 0, "time_unit": "ms", "user_column": 1}
        taken_s = _seconds(Scenario, users=LOG_USERS, channel=channel | log)
        yield f"reading a log of {rows:,} rows and {LOG_USERS} users", taken_s, "s"


def _threads() -> Iterator[Timing]:
    for threads in (1, 2):
        with contextlib.closing(DownlinkVectorEnv(THREADED_ENVS, threads=threads)) as envs:
            actions = envs.action_space.sample()
            envs.reset(seed=0)
            envs.step(actions)  # compiles
            mean_s = float(np.mean([_seconds(envs.step, actions) for _ in range(THREADED_STEPS)]))
        yield f"a step of {THREADED_ENVS:,} envs, threads={threads}", 1e3 * mean_s, "ms"


def _share_of_ppo() -> Timing:
    from stable_baselines3 import PPO

    from ofdma_env.sb3 import DownlinkVecEnv

    class TimedEnv(DownlinkVecEnv):
        spent_s = 0.0

        def step(self, actions: np.ndarray) -> Any:
            start = time.perf_counter()
            result = super().step(actions)
            self.spent_s += time.perf_counter() - start
            return result

    with seeded(0), one_thread():
        envs = TimedEnv(num_envs=128)
        model = PPO("MlpPolicy", envs, n_steps=64, batch_size=1024, n_epochs=2, device="cpu")  # as `ppo` has
        total_s = _seconds(model.learn, PPO_SLOTS)
    return "the env's share of PPO's training time", 100 * envs.spent_s / total_s, "%"
