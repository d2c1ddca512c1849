"""The timings in docs/speed.md that `ofdma speed` does not take. Needs the `deep` extra.

Usage: python benchmarks/other_timings.py
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO

from ofdma_env import Scenario
from ofdma_env.sb3 import DownlinkVecEnv

FIRST_STEP = "import gymnasium; e = gymnasium.make('ofdma_env:ofdma/Downlink-v0'); e.reset(); e.step([0, 0])"


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def time_commands(folder: Path) -> None:
    solve = ["-m", "ofdma_bench", "solve", "--set"]
    commands = {
        "import, make and a step, first time": ["-c", FIRST_STEP],
        "import, make and a step, warm": ["-c", FIRST_STEP],
        "ofdma --help": ["-m", "ofdma_bench", "--help"],
        "ofdma solve, two users, first time": [*solve, "snr_db=30"],
        "ofdma solve, two users, warm": [*solve, "snr_db=33"],
        "ofdma solve, three users": [*solve, "users=3", "--set", "packet_bits=1.7e6"],
    }
    environment = os.environ | {"OFDMA_CACHE_DIR": str(folder)}
    for name, arguments in commands.items():
        run = partial(subprocess.run, [sys.executable, *arguments], env=environment, capture_output=True)
        print(f"{name}: {seconds(partial(run, check=True)):.2f} s")


def time_traces(folder: Path) -> None:
    for rows in (100_000, 1_000_000):
        path = folder / f"{rows}.csv"
        np.savetxt(path, np.random.default_rng(0).normal(size=(rows, 4)), "%.4f", ",")
        channel = {"model": "trace", "path": path, "units": "db", "sample_period_s": 1}
        print(f"reading {rows:,} rows of four columns: {seconds(partial(Scenario, channel=channel)):.2f} s")


def time_threads() -> None:
    for threads in (1, 2):
        envs = gym.make_vec("ofdma/Downlink-v0", 65_536, threads=threads)
        envs.reset(seed=0)
        step = partial(envs.step, envs.action_space.sample())
        mean_s = np.mean([seconds(step) for _ in range(320)][16:])
        print(f"65,536 envs, threads={threads}: {1e3 * mean_s:.2f} ms a step")


class _TimedEnv(DownlinkVecEnv):
    spent_s = 0.0

    def step(self, actions: np.ndarray) -> Any:
        start = time.perf_counter()
        result = super().step(actions)
        self.spent_s += time.perf_counter() - start
        return result


def time_ppo() -> None:
    torch.set_num_threads(1)
    envs = _TimedEnv(num_envs=128)
    model = PPO("MlpPolicy", envs, n_steps=64, batch_size=1024, n_epochs=2, seed=0)
    total_s = seconds(partial(model.learn, 400_000))
    print(f"env and adapter in PPO, 128 envs and two epochs: {envs.spent_s / total_s:.1%} of the time")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        time_commands(Path(scratch))
        time_traces(Path(scratch))
    time_threads()
    time_ppo()
