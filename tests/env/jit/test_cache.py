"""A cache that is stale, damaged, full or shared costs time, and never a failure or a wrong result."""

import os
import shutil

import numpy as np
import pytest

import ofdma_agents
import ofdma_env
from ofdma_env.jit.dependencies import code_digest

FIRST_GAIN = """
import gymnasium as gym
print(gym.make("ofdma_env:ofdma/Downlink-v0", observation="dict").reset(seed=0)[0]["csi"][0, 0])
"""


@pytest.fixture
def copied(tmp_path):
    for package in (ofdma_env, ofdma_agents):
        target = tmp_path / "copy" / package.__name__
        shutil.copytree(package.__path__[0], target, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "copy"


def test_an_edit_to_a_callee_in_another_file_changes_what_the_env_returns(copied, python, tmp_path):
    def first_gain():
        settings = {"PYTHONPATH": str(copied), "OFDMA_CACHE_DIR": str(tmp_path / "cache")}
        return float(python("-B", "-c", FIRST_GAIN, env=settings).stdout)

    def cached():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/kernels/*/*")}

    before, compiled = first_gain(), cached()
    assert compiled and (first_gain(), cached()) == (before, compiled)
    # Rayleigh's kernel takes its logarithm from this file, which numba does not watch for it.
    numerics = copied / "ofdma_env/jit/numerics.py"
    line = "return f32(exponent) * f32(LN2) + twice_atanh"
    numerics.write_text(numerics.read_text().replace(line, f"return f32(2) * ({line[7:]})"))
    assert first_gain() == pytest.approx(2 * before)


def test_an_edit_elsewhere_compiles_nothing_and_a_warm_start_does_not_load_numba(copied, python):
    code = FIRST_GAIN + "import sys; print('numba' in sys.modules)"
    python("-c", code)
    for path in (copied / "ofdma_env").rglob("*.py"):
        if path.parent.name != "jit":
            path.write_text(f"# Every line has moved.\n{path.read_text()}\nEDITED = 1\n")
    assert python("-B", "-c", code, env={"PYTHONPATH": str(copied)}).stdout.split()[1] == "False"


SOURCE = """
import math, types
from typing import NamedTuple
import numpy as np
from ofdma_env.jit.kernels import inline

SCALE, TABLE, other = 2, np.array([1, 2]), types.ModuleType("other")
other.OFFSET = 3

class Pair(NamedTuple):
    first: float
    second: float

@inline
def inner(x):
    return Pair(x, 4.0).first * SCALE + other.OFFSET + TABLE[0] + math.floor(x)

def made(bound):
    def outer(x):
        return inner(x) + bound
    return outer

function = made(5)
"""


@pytest.mark.parametrize(
    "edit",
    [
        ("= 2,", "= 2.0,"),
        ("[1, 2]", "[7, 2]"),
        ("OFFSET = 3", "OFFSET = 7"),
        ("4.0", "7.0"),
        ("first: float\n    second", "second: float\n    first"),
        ("floor", "ceil"),
        ("made(5)", "made(7)"),
        ("x) + bound", "x) - bound"),
    ],
)
def test_whatever_can_change_a_kernels_code_changes_its_key(edit):
    def digest(source):
        exec(source, names := {"__name__": "kernels"})
        return code_digest(names["function"])

    assert None is not digest(SOURCE) == digest("\n\n" + SOURCE) != digest(SOURCE.replace(*edit)) is not None


def test_a_kernel_that_names_something_unknown_or_changed_is_not_cached():
    exec(SOURCE, names := {"__name__": "kernels"})
    assert code_digest(names["function"]) and not code_digest(names["made"](object()))
    names["SCALE"] = 7
    assert not code_digest(names["function"])


# One small kernel, so that each case costs little. It prints its result, and whether it was compiled.
ONE_KERNEL = """
import sys, numpy as np
from ofdma_env.simulator.radio import clipped_log
print(clipped_log(np.full(1, 2, np.float32))[0], "ofdma_env.jit.translation" in sys.modules)
"""


@pytest.fixture
def is_cached(python, tmp_path):
    def run(before="", **settings):
        printed = python(
            "-c", before + ONE_KERNEL, env={"OFDMA_CACHE_DIR": str(tmp_path / "cache")} | settings
        )
        result, was_compiled = printed.stdout.split()
        assert float(result) == pytest.approx(np.log(2))
        return was_compiled == "False"

    return run


def test_a_damaged_entry_is_compiled_anew(is_cached, tmp_path):
    assert [is_cached(), is_cached()] == [False, True]
    (entry,) = tmp_path.glob("cache/kernels/*/*")
    whole = entry.read_bytes()
    for damaged in (b"", whole[:200] + bytes([whole[200] ^ 1]) + whole[201:]):
        entry.write_bytes(damaged)
        assert not is_cached()
    assert is_cached()


def test_a_full_disk_and_a_folder_that_cannot_exist_cost_only_time(is_cached, tmp_path):
    is_cached("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))")
    is_cached(OFDMA_CACHE_DIR=f"{os.devnull}/cache")
    assert not list(tmp_path.glob("cache/kernels/*/*"))


@pytest.mark.long
def test_another_processor_or_compiler_does_not_load_our_code(is_cached, tmp_path):
    compiler = (
        "import importlib.metadata as m; v = m.version; m.version = lambda n: v(n) + '.1' * (n == 'numba')"
    )
    processor = {"NUMBA_CPU_NAME": "generic"}
    others = is_cached(**processor), is_cached(compiler), is_cached(NUMBA_BOUNDSCHECK="0")
    assert [*others, is_cached(), is_cached(**processor)] == [False] * 4 + [True]


def test_code_that_is_edited_under_a_running_process_is_not_cached_as_the_old(is_cached, copied, tmp_path):
    edit = "import ofdma_env; open(ofdma_env.jit.__file__, 'a').write('EDITED = 1')"
    is_cached(edit, PYTHONPATH=str(copied))
    assert not list(tmp_path.glob("cache/kernels/*/*"))


OUTSIDER = """
import numpy as np
from ofdma_agents.baselines.round_robin import RoundRobin
from ofdma_env.jit.kernels import inline

@inline
def power():
    return {}

@inline
def decide(policy, params, view, allocation):
    allocation.power[0, 0] = power()

class Mine(RoundRobin):
    _decide, _uses_auction = decide, False
"""


def test_an_edit_to_a_compiled_agent_outside_the_packages_takes_effect(python, tmp_path):
    code = "import mine, ofdma_env; print(mine.Mine(ofdma_env.Scenario()).act(SEEN)['power'][0])"
    seen = "SEEN = {'csi': [[1] * 4] * 2, 'qsi': [1, 1], 'age': [0, 0]}; "
    for power in (1.0, 2.0):
        (tmp_path / "mine.py").write_text(OUTSIDER.format(power))
        assert float(python("-B", "-c", seen + code).stdout) == power


def test_without_the_compiler_the_same_code_runs_as_python(python):
    code = """
import gymnasium as gym, numpy as np, ofdma_env
from ofdma_agents import make_agent
results = []
for fields in ({}, {"channel": "markov", "link": "cqi-1", "deadline_s": 0.05}):
    env = gym.make("ofdma/Downlink-v0", arrival_rate=80, **fields)
    env.reset(seed=0)
    results.append(sum(env.step([0, 0.1])[1] for _ in range(50)))
agent = make_agent("fast-vi", ofdma_env.Scenario(buffer=2))
agent.learn(30)
results.append(float(agent.potential.sum()))
"""
    exec(code, names := {})
    printed = python("-W", "error", "-c", code + "print(*results)", env={"NUMBA_DISABLE_JIT": "1"}).stdout
    assert list(map(float, printed.split())) == pytest.approx(names["results"], rel=1e-4)
