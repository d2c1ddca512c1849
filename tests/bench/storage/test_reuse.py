"""A stored run is reused just when nothing that decides its numbers has changed."""

import functools
import importlib
import itertools
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import ofdma_agents
import ofdma_bench
import ofdma_env
from ofdma_agents import make_agent
from ofdma_agents.deep.options import SETTINGS
from ofdma_bench import compare
from ofdma_bench.commands import compare as comparison
from ofdma_bench.execution import workers
from ofdma_bench.storage import fingerprint
from ofdma_env import load_scenario


@pytest.fixture
def runs_needed(tmp_path, monkeypatch):
    executed, execute = [], workers.execute
    monkeypatch.setattr(workers, "execute", lambda run: executed.append(run) or execute(run))
    monkeypatch.setattr(comparison, "write_results", lambda *arguments: None)
    base = {"agents": "rt-spd", "scenario": "eight-users", "slots": 100, "seeds": 1, "train_slots": 100}

    def count(**changes):
        executed.clear()
        table = compare(**base | changes, workers=1, out=tmp_path / "out")
        assert table.backlog.notna().all(), table.status.tolist()
        return len(executed)

    return count


def test_only_a_whole_run_with_the_same_settings_is_reused(tmp_path, runs_needed):
    assert [runs_needed(), runs_needed(), runs_needed(seeds=2)] == [1, 0, 1]
    assert runs_needed(agents="rt-spd(label=renamed)") == 0
    for path in tmp_path.glob("out/runs/*.json"):
        path.write_text(path.read_text().replace('"backlog": ', '"backlog": 1'))
    assert runs_needed() == 1
    other = load_scenario("eight-users", channel="epa")
    for change in (
        {"slots": 101},
        {"seed": 1},
        {"train_slots": 99},
        {"agents": "rt-spd(step=0.1)"},
        {"scenario": other},
    ):
        assert runs_needed(**change) == 1
    live = make_agent("mlwdf", "eight-users")
    with pytest.warns(UserWarning, match="cannot be reused"):
        assert [runs_needed(agents=[live]), runs_needed(agents=[live])] == [1, 1]


def test_the_deep_agents_settings_file_counts_for_them_alone(runs_needed, monkeypatch):
    both = {"agents": "mlwdf,ppo(num_envs=16)"}
    assert [runs_needed(**both), runs_needed(**both)] == [2, 0]
    monkeypatch.setitem(SETTINGS["sac"], "gamma", 0.9)
    assert runs_needed(**both) == 0
    monkeypatch.setitem(SETTINGS["ppo"], "gamma", 0.9)
    assert runs_needed(**both) == 1


def test_our_own_code_counts_where_a_run_can_reach_it(runs_needed, tmp_path, monkeypatch):
    for package in (ofdma_env, ofdma_agents, ofdma_bench):
        shutil.copytree(
            package.__path__[0], tmp_path / package.__name__, ignore=shutil.ignore_patterns("*.pyc")
        )
    locations, parse = (
        fingerprint._locations,
        functools.cache(lambda name, path, _: fingerprint._parse(name, path)),
    )
    monkeypatch.setattr(
        fingerprint, "_locations", lambda name: [tmp_path / name] if "ofdma" in name else locations(name)
    )
    # As a new process would, but only for the file that has changed.
    monkeypatch.setattr(fingerprint, "_parse_once", lambda name, path: parse(name, path, path.stat().st_size))

    def runs_after_editing(file, text="\nEDITED = 1\n"):
        with (tmp_path / file).open("a") as source:
            source.write(text)
        return runs_needed()

    assert runs_needed() == 1
    for file in (
        "ofdma_bench/reporting/plots.py",
        "ofdma_bench/protocol/table.py",
        "ofdma_env/envs/rendering/renderer.py",
        "ofdma_agents/baselines/round_robin.py",
    ):
        assert runs_after_editing(file) == 0
    assert runs_after_editing("ofdma_env/simulator/stages/serve.py", "\n# a comment\n") == 0
    for file in (
        "ofdma_env/simulator/stages/serve.py",
        "ofdma_bench/protocol/calibration.py",
        "ofdma_agents/baselines/rt_spd.py",
    ):
        assert runs_after_editing(file) == 1


MINE = """
import os
import numpy as np
from ofdma_agents import Agent
from my_helper import offset

AT_IMPORT = np.load("at_import.npy")

class Mine(Agent):
    default_train_slots = 1
    tilt = 0.0

    def __init__(self, scenario):
        super().__init__(scenario)
        self.from_outside = float(os.environ.get("MY_LEVEL", 0))

    def learn(self, slots, seed=0, progress=None):
        self.learned = np.load("in_training.npy")

    def act(self, observation):
        return AT_IMPORT + self.learned + offset() + self.from_outside + self.tilt
"""


def test_a_users_agent_is_run_again_after_a_change_to_anything_it_reads(runs_needed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("my_agent.py").write_text(MINE)
    Path("my_helper.py").write_text("def offset(): return 0.0")
    for name in ("at_import", "in_training"):
        np.save(name, np.zeros(8))

    def after_a_restart():
        for name in ("my_agent", "my_helper"):
            monkeypatch.delitem(sys.modules, name, raising=False)
        return runs_needed(agents="my_agent:Mine")

    assert [after_a_restart(), after_a_restart()] == [1, 0]
    for change in (
        lambda: Path("my_helper.py").write_text("def offset(): return 0.01"),
        lambda: np.save("at_import", np.full(8, 0.01)),
        lambda: np.save("in_training", np.full(8, 0.01)),
        lambda: monkeypatch.setenv("MY_LEVEL", "0.01"),
    ):
        change()
        assert [after_a_restart(), after_a_restart()] == [1, 0]
    Path("my_agent.py").write_text(MINE + "# a comment")
    assert after_a_restart() == 0
    sys.modules["my_agent"].Mine.tilt = 0.01
    assert runs_needed(agents="my_agent:Mine") == 1
    # A run of the old code, still in memory, must not be stored as one of the new.
    Path("my_helper.py").write_text("def offset(): return 0.02")
    sys.modules["my_agent"].Mine.tilt = 0.0
    assert [runs_needed(agents="my_agent:Mine"), after_a_restart()] == [1, 1]


@pytest.fixture
def restarted(runs_needed, tmp_path, monkeypatch):
    """The runs that `mine:steady` needs once the modules in this folder are imported anew."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name, module in list(sys.modules.items()):
            if str(vars(module).get("__file__")).startswith(str(tmp_path)):
                del sys.modules[name]
        importlib.invalidate_caches()

    yield lambda **changes: forget() or runs_needed(agents="mine:steady", **changes)
    forget()


STEADY = "\nimport numpy\ndef steady(seen): return numpy.full(8, {})"
DATACLASS = """
import dataclasses

@dataclasses.dataclass
class Config:
    level: float = 0.1

def annotations_of(namespace):  # what Python 3.14 gives every class with annotations
    return lambda format: namespace
Config.__annotate_func__ = vars(Config).get("__annotate_func__") or annotations_of(dict(vars(Config)))
"""


def test_a_module_with_a_dataclass_is_reused(restarted):
    for level in ("0.1", "0.2"):
        Path("mine.py").write_text(DATACLASS.replace("0.1", level) + STEADY.format("Config().level"))
        assert [restarted(), restarted()] == [1, 0]


@pytest.mark.parametrize(
    "code",
    [
        "import importlib\nhelper = importlib.import_module('helper')" + STEADY.format("helper.LEVEL"),
        "import functools, runpy\nlevel = functools.cache(lambda: runpy.run_path('helper.py')['LEVEL'])\n"
        "level.__qualname__ = 'level'" + STEADY.format("level()"),
    ],
    ids=["imported by a computed name", "read by the first seed alone"],
)
def test_every_seed_is_run_again_after_a_change_that_no_import_statement_shows(restarted, code):
    Path("mine.py").write_text(code)
    for level in (0.1, 0.25):
        Path("helper.py").write_text(f"LEVEL = {level}")
        assert [restarted(seeds=2), restarted(seeds=2)] == [2, 0]


def test_a_new_file_in_a_folder_that_the_agent_lists_is_a_change_and_one_beside_its_modules_is_not(restarted):
    newest = "float(max(glob.glob('levels/*'))[7:]) + __import__('helper').OFFSET"
    Path("mine.py").write_text("import glob" + STEADY.format(newest))
    Path("helper.py").write_text("OFFSET = 0")
    for level in (0.1, 0.2):
        Path(f"levels/{level}").mkdir(parents=True)
        assert restarted() == 1
        Path(f"notes-{level}.txt").touch()
        assert restarted() == 0


@pytest.mark.parametrize("folder", ["home/.local/lib/python3.11/site-packages", "target"])
def test_a_library_counts_by_its_version_wherever_it_is_installed(restarted, tmp_path, monkeypatch, folder):
    def install(version, level, from_a_checkout=False):
        shutil.rmtree(site, ignore_errors=True)
        (about := site / f"library-{version}.dist-info").mkdir(parents=True)
        (about / "METADATA").write_text(f"Name: library\nVersion: {version}\n")
        (about / "RECORD").write_text(f"library.py,sha256={level},\n")
        (site / "library.py").write_text(f"LEVEL = {level}")
        if from_a_checkout:
            (about / "direct_url.json").write_text("{}")
        os.utime(site, ns=(0, next(ticks)))
        return restarted()

    site, ticks, parsed, parse = tmp_path / folder, itertools.count(), [], fingerprint._parse
    monkeypatch.setattr(fingerprint, "_parse", lambda name, path: parsed.append(name) or parse(name, path))
    monkeypatch.syspath_prepend(site)
    Path("mine.py").write_text("import library" + STEADY.format("library.LEVEL"))
    assert [install(1, 0.1), install(1, 0.1), install(2, 0.1)] == [1, 0, 1]
    assert [install(2, level, from_a_checkout=True) for level in (0.1, 0.1, 0.2)] == [1, 0, 1]
    assert set(parsed) == {"mine"}


@pytest.mark.long
def test_a_new_process_reuses_the_runs_of_a_users_agent(python, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\nNAMES = {'a', 'b', 'c'}\n"
        "def steady(seen): return np.zeros(8) * ('a' in {'a', 'z'})"
    )
    command = "-m ofdma_bench compare --agents mine:steady --scenario eight-users --slots 50 --seeds 1"
    printed = [python(*command.split(), "--workers", 1, "--out", "out").stderr for _ in range(2)]
    assert [re.findall(r"\d+ reused", text) for text in printed] == [[], ["1 reused"]]
