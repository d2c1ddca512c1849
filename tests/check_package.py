"""Install the package as a user would, outside the checkout, and use it from a folder of their own.

Usage: python tests/check_package.py [--light]
The light form installs only the wheel, with the lowest version that we declare of each library. It leaves
out the extras that need torch, whose older releases take gigabytes.
"""

import inspect
import os
import re
import subprocess
import sys
import tempfile
import time
import tomllib
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
PINNED = ROOT / "constraints.txt"

# Each `use_` function is run by the new installation's Python, and sees nothing else of this file.


def use_the_env():
    import unittest

    import gymnasium as gym
    import numpy as np
    from gymnasium.utils.env_checker import check_env

    import ofdma_env

    check_env(gym.make("ofdma_env:ofdma/Downlink-v0").unwrapped, skip_render_check=True)
    native = gym.make_vec("ofdma/Downlink-v0", 2, max_episode_steps=9)
    reference = gym.make_vec("ofdma/Downlink-v0", 2, "sync", max_episode_steps=9)
    # Before 1.4, Gymnasium writes the mode into the metadata of its first sub-env.
    gym.make_vec("ofdma/Downlink-v0", 2, "sync", vector_kwargs={"autoreset_mode": "SameStep"})
    assert reference.metadata["autoreset_mode"].value == "NextStep", reference.metadata
    native.reset(seed=0), reference.reset(seed=0)
    for _ in range(30):
        np.testing.assert_equal(native.step(np.zeros((2, 2)))[:4], reference.step(np.zeros((2, 2)))[:4])
    realistic = gym.make("ofdma/MixedCell-v0")
    realistic.reset(seed=0), realistic.step(np.zeros(32))
    networks = gym.make_vec("ofdma/Network-v0", 2, action="assignment", observe_neighbours=True)
    networks.reset(seed=0)
    assert networks.step(networks.action_space.sample())[0] in networks.observation_space
    unittest.TestCase().assertRaisesRegex(ofdma_env.UsageError, "multi-agent", ofdma_env.parallel_env)


def use_a_lock():
    from concurrent.futures import ThreadPoolExecutor

    from ofdma_env.support.folders import held_folder, is_held

    with held_folder("locked") as folder, held_folder("locked"), ThreadPoolExecutor() as other:
        assert is_held(folder) and other.submit(is_held, folder).result()
    assert not is_held(folder)


def use_a_saved_agent():
    from pathlib import Path

    import numpy as np

    from ofdma_agents import load_agent
    from ofdma_bench import train

    train("decomposed-vi", out="saved", train_slots=2000)
    (arrays,) = Path("saved").glob("*.npz")
    assert "allow_pickle" not in np.load(arrays).files, np.load(arrays).files
    assert load_agent("saved").trained_slots == 2000


def use_files():
    import gymnasium as gym
    import h5py
    import numpy as np
    import pandas as pd

    gains_db = np.arange(10.0, 30.0)
    table = pd.DataFrame({"snr": gains_db})
    table.to_parquet("gains.parquet"), table.to_excel("gains.xlsx", index=False)
    with h5py.File("gains.h5", "w") as file:
        file["snr"] = gains_db
    np.save("gains.npy", gains_db)

    def first_gains(path, **layout):
        channel = {"model": "trace", "path": path, "units": "db", "sample_period_s": 0.005, **layout}
        return gym.make("ofdma_env:ofdma/Downlink-v0", channel=channel, observation="dict").reset(seed=0)[0]

    expected = first_gains("gains.npy", axes="time")
    np.testing.assert_equal(first_gains("gains.h5", axes="time"), expected)
    for path in ("gains.parquet", "gains.xlsx"):
        np.testing.assert_equal(first_gains(path, columns="snr"), expected)


def use_offline():
    import minari

    from ofdma_bench import record

    name = record("mlwdf", episodes=2, slots=2000).id
    dataset = minari.load_dataset(name)
    assert [len(episode.rewards) for episode in dataset] == [2000, 2000]
    assert name in minari.list_local_datasets()
    assert dataset.recover_environment().reset(seed=0)[0] in dataset.observation_space


def use_multi_agent():
    from pettingzoo.test import parallel_api_test

    from ofdma_env import parallel_env

    env = parallel_env(action="assignment", observe_neighbours=True, max_episode_steps=9)
    parallel_api_test(env, num_cycles=12)
    mask = env.reset(seed=0)[1]["site_0"]["action_mask"]
    assert env.action_space("site_0").sample(mask).tolist() == [4] * 6  # idle, since no packet waits


def use_cluster():
    from distributed import LocalCluster

    from ofdma_bench import compare

    run = {"agents": ["mlwdf"], "slots": 2000, "seeds": 1}
    with LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None
    ) as cluster:
        there = compare(**run, scheduler=cluster.scheduler_address)
    assert there.cost_s[0] == compare(**run, workers=1).cost_s[0], there.status[0]


def use_deep():
    from pathlib import Path

    import gymnasium as gym
    import numpy as np
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy

    from ofdma_agents import load_agent
    from ofdma_agents.registry import AGENTS
    from ofdma_bench import compare, train
    from ofdma_env.sb3 import DownlinkVecEnv

    names = [name for name, entry in AGENTS.items() if entry.is_deep]
    for number, name in enumerate([*names, "ppo(per_user=false)", "td3(per_user=false)"]):
        agent = train(name, out=(out := f"deep-{number}"), train_slots=2000)
        forms = {"observation": agent.observation, "observe_bits": agent.observe_bits}
        seen = gym.make("ofdma/Downlink-v0", **forms).reset(seed=0)[0]
        np.testing.assert_equal(load_agent(out).act(seen), agent.act(seen))
        assert list(Path(out, "tensorboard").rglob("events.*")), name
    envs = DownlinkVecEnv("ofdma/Downlink-v0", 2, max_episode_steps=20)
    model = PPO("MlpPolicy", envs, n_steps=32, seed=0).learn(64)
    assert evaluate_policy(model, envs, 2, return_episode_rewards=True)[1] == [20, 20]
    assert compare([model], slots=100, seeds=1, workers=1).backlog.notna().all()


def use_trainers():
    import gymnasium as gym
    import minari
    from sb3_contrib import MaskablePPO
    from torchrl.envs import GymWrapper, PettingZooWrapper, check_env_specs

    from ofdma_env import parallel_env
    from ofdma_env.sb3 import DownlinkVecEnv

    envs = DownlinkVecEnv("ofdma/Downlink-v0", 2, action="assignment")
    assert MaskablePPO("MlpPolicy", envs, n_steps=32, seed=0).learn(64).num_timesteps == 64
    check_env_specs(GymWrapper(gym.make_vec("ofdma/Downlink-v0", 2)))
    check_env_specs(PettingZooWrapper(parallel_env(action="assignment")))
    env = minari.DataCollector(gym.make("ofdma/Downlink-v0", max_episode_steps=1), record_infos=True)
    env.reset(seed=0), env.step(env.action_space.sample())
    assert env.create_dataset("mine/collected-v0").total_steps == 1


USES = {
    "files": use_files,
    "offline": use_offline,
    "multi-agent": use_multi_agent,
    "cluster": use_cluster,
    "deep": use_deep,
    "trainers": use_trainers,
}


def run(*command, cwd, exit_code=0):
    own = {"MINARI_DATASETS_PATH": str(Path(cwd) / "datasets"), "PYTHONPATH": ""}
    own["PYTHONDONTWRITEBYTECODE"] = ""  # pip compiles nothing, so each import would do it anew
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=os.environ | own, capture_output=True, text=True
    )
    if done.returncode != exit_code:
        sys.exit(f"{command} exited with {done.returncode}:\n{done.stdout}\n{done.stderr}")
    return done


class Installation:
    """A new virtual environment, in a folder that has packages named like our source folders."""

    def __init__(self, folder):
        self.folder, self._tools = Path(folder), Path(folder) / "venv" / "bin"
        venv.create(self.folder / "venv", with_pip=True)
        for package in ("agents", "benchmarks"):
            (self.folder / package).mkdir()
            (self.folder / package / "__init__.py").write_text("raise ImportError('the user has this name')")

    def run(self, title, tool, *arguments, exit_code=0):
        start_s = time.monotonic()
        done = run(self._tools / tool, *arguments, cwd=self.folder, exit_code=exit_code)
        print(f"  {title}: {time.monotonic() - start_s:.0f} s", flush=True)
        return done

    def install(self, requirement, pins):
        (constraints := self.folder / "constraints.txt").write_text("\n".join(pins))
        title = " ".join(["install", *re.findall(r"\[.*\]", requirement)])
        self.run(title, "pip", "install", "--no-compile", "--constraint", constraints, requirement)

    def use(self, *uses):
        for use in uses:
            self.run(use.__name__, "python", "-c", f"{inspect.getsource(use)}\n{use.__name__}()")

    def ofdma(self, *arguments, exit_code=0):
        return self.run(f"ofdma {arguments[0]}", "ofdma", *arguments, exit_code=exit_code)


def use_the_commands(installed, agents, has_deep):
    compare = ["compare", "--set", "users=4", "--slots", 5000, "--train-slots", 5000]
    compare += ["--seeds", 1, "--out", "out", "--agents"]
    printed = installed.ofdma(*compare, f"{agents},ppo" if has_deep else agents).stdout
    assert "failed" not in printed and "mlwdf" in (installed.folder / "out/report.html").read_text(), printed
    published = installed.ofdma("compare", "--scenario", "xr-cell", "--against", "published").stdout
    assert "fast-vi" in published, published
    if not has_deep:
        assert ".[deep]" in installed.ofdma(*compare, "ppo", exit_code=2).stderr
    assert ".[offline]" in installed.ofdma("record", "mlwdf", exit_code=2).stderr


def floors(requirements):
    """Each library's lowest version, as a pin."""
    pins = set()
    for requirement in requirements:
        if not requirement.startswith(PROJECT["name"]):
            assert ">=" in requirement, f"{requirement} has no lowest version"
            pins.add(re.sub(r"(\[.*\])?>=", "==", requirement.partition(";")[0]))
    return pins


def check_floors(wheel, is_light):
    print("checking the wheel with every lowest version", flush=True)
    cheap = [extra for extra in USES if extra not in ("deep", "trainers")]
    pins = floors(PROJECT["dependencies"]).union(*(floors(EXTRAS[extra]) for extra in USES))
    with tempfile.TemporaryDirectory() as folder:
        installed = Installation(folder)
        installed.install(str(wheel), pins)
        installed.use(use_the_env, use_a_lock, use_a_saved_agent)
        use_the_commands(installed, "mlwdf" if is_light else "mlwdf,fast-vi", has_deep=False)
        installed.install(f"{wheel}[{','.join(cheap)}]", pins)
        installed.use(*map(USES.get, cheap))
        if not is_light:
            installed.install(f"{wheel}[deep]", pins)
            installed.use(use_deep)
            # TorchRL has a higher floor of its own for torch.
            tested_torch = re.search(r"^torch==.*", PINNED.read_text(), re.MULTILINE)[0]
            others = [pin for pin in pins if not pin.startswith("torch==")]
            installed.install(f"{wheel}[trainers]", [*others, tested_torch])
            installed.use(use_trainers)


def check_pinned(requirement, has_deep):
    print(f"checking {requirement}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        installed = Installation(folder)
        installed.install(requirement, PINNED.read_text().splitlines())
        installed.use(use_the_env)
        use_the_commands(installed, "mlwdf", has_deep)


def main():
    assert set(EXTRAS) == {*USES, "dev"}, "every extra needs a use"
    untested = floors(EXTRAS["dev"]) - set(PINNED.read_text().split())
    assert not untested, f"the tools' lowest versions must be the pinned ones, which run: {untested}"
    with tempfile.TemporaryDirectory() as name:
        run(sys.executable, "-m", "build", "--wheel", "--outdir", name, cwd=ROOT)
        (wheel,) = Path(name).glob("*.whl")
        files = zipfile.ZipFile(wheel).namelist()
        packages = {file.split("/")[0] for file in files if "dist-info" not in file}
        assert packages == {"ofdma_env", "ofdma_agents", "ofdma_bench"}, packages
        assert all(f"{package}/py.typed" in files for package in packages)
        check_floors(wheel, is_light := "--light" in sys.argv)
        if not is_light:
            repository = f"git+file://localhost{ROOT}"
            check_pinned(f"{wheel}[deep]", has_deep=True)
            check_pinned(repository, has_deep=False)
            check_pinned(f"ofdma-env[deep] @ {repository}", has_deep=True)


if __name__ == "__main__":
    main()
