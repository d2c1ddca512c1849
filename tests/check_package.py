"""Install the package as a user would, outside the checkout, and use it from a folder of their own.

Usage: python tests/check_package.py [--light]
The light form installs only the wheel, with the lowest Gymnasium that we declare.
"""

import subprocess
import sys
import tempfile
import tomllib
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DEPENDENCIES = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
LOWEST = [dependency.replace(">=", "==") for dependency in DEPENDENCIES]
USE_THE_ENV = """
import gymnasium as gym, numpy as np
from gymnasium.utils.env_checker import check_env
check_env(gym.make("ofdma_env:ofdma/Downlink-v0").unwrapped, skip_render_check=True)
native = gym.make_vec("ofdma/Downlink-v0", 2, max_episode_steps=9)
reference = gym.make_vec("ofdma/Downlink-v0", 2, "sync", max_episode_steps=9)
native.reset(seed=0), reference.reset(seed=0)
for _ in range(30):
    np.testing.assert_equal(native.step(np.zeros((2, 2)))[:4], reference.step(np.zeros((2, 2)))[:4])
realistic = gym.make("ofdma/MixedCell-v0")
realistic.reset(seed=0), realistic.step(np.zeros(32))
networks = gym.make_vec("ofdma/Network-v0", 2, action="assignment", observe_neighbours=True)
networks.reset(seed=0)
assert networks.step(networks.action_space.sample())[0] in networks.observation_space
import ofdma_env, unittest
unittest.TestCase().assertRaisesRegex(ofdma_env.UsageError, "multi-agent", ofdma_env.parallel_env)
import agents, benchmarks
assert agents.OWNER == benchmarks.OWNER == "user"
"""


def run(*command, cwd, exit_code=0):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    if done.returncode != exit_code:
        sys.exit(f"{command} exited with {done.returncode}:\n{done.stdout}\n{done.stderr}")
    return done


def check(title, requirements, deep, agents="mlwdf"):
    print(f"checking {title}", flush=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        venv.create(folder / "venv", with_pip=True)
        tools = folder / "venv" / "bin"
        run(tools / "pip", "install", "--no-compile", *requirements, cwd=folder)
        for package in ("agents", "benchmarks"):
            (folder / package).mkdir()
            (folder / package / "__init__.py").write_text('OWNER = "user"')
        run(tools / "python", "-c", USE_THE_ENV, cwd=folder)
        compare = [tools / "ofdma", "compare", "--set", "users=4", "--slots", 5000, "--train-slots", 5000]
        compare += ["--seeds", 1, "--out", "out", "--agents"]
        printed = run(*compare, f"{agents},ppo" if deep else agents, cwd=folder).stdout
        assert "failed" not in printed and "mlwdf" in (folder / "out/report.html").read_text(), printed
        published = run(
            tools / "ofdma", "compare", "--scenario", "xr-cell", "--against", "published", cwd=folder
        )
        assert "fast-vi" in published.stdout, published.stdout
        if not deep:
            assert ".[deep]" in run(*compare, "ppo", cwd=folder, exit_code=2).stderr
        assert ".[offline]" in run(tools / "ofdma", "record", "mlwdf", cwd=folder, exit_code=2).stderr


def main():
    with tempfile.TemporaryDirectory() as name:
        run(sys.executable, "-m", "build", "--wheel", "--outdir", name, cwd=ROOT)
        (wheel,) = Path(name).glob("*.whl")
        files = zipfile.ZipFile(wheel).namelist()
        packages = {file.split("/")[0] for file in files if "dist-info" not in file}
        assert packages == {"ofdma_env", "ofdma_agents", "ofdma_bench"}, packages
        assert all(f"{package}/py.typed" in files for package in packages)
        pinned, repository = ["--constraint", ROOT / "constraints.txt"], f"git+file://localhost{ROOT}"
        lowest_gymnasium = next(pin for pin in LOWEST if pin.startswith("gymnasium"))
        others = Path(name) / "constraints.txt"
        others.write_text((ROOT / "constraints.txt").read_text().replace("gymnasium==", "# "))
        check(
            f"the wheel with {lowest_gymnasium}",
            [wheel, lowest_gymnasium, "--constraint", others],
            deep=False,
        )
        if "--light" not in sys.argv:
            check("the wheel with every lowest version", [wheel, *LOWEST], deep=False, agents="mlwdf,fast-vi")
            check("the wheel with deep", [f"{wheel}[deep]", *pinned], deep=True)
            check("the git URL", [repository, *pinned], deep=False)
            check("the git URL with deep", [f"ofdma-env[deep] @ {repository}", *pinned], deep=True)


if __name__ == "__main__":
    main()
