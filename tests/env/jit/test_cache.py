"""An edit to any compiled code takes effect, though the cache is warm."""

import shutil
import sys

import pytest

import ofdma_agents
import ofdma_env
from ofdma_env.jit import cache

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
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/**/*.nbc")}

    before, compiled = first_gain(), cached()
    assert compiled and (first_gain(), cached()) == (before, compiled)
    # Rayleigh's kernel takes its logarithm from this file, which numba does not watch for it.
    numerics = copied / "ofdma_env/jit/numerics.py"
    line = "return f32(exponent) * f32(LN2) + twice_atanh"
    numerics.write_text(numerics.read_text().replace(line, f"return f32(2) * ({line[7:]})"))
    assert first_gain() == pytest.approx(2 * before)


def test_every_file_with_compiled_code_names_the_folders_of_its_callers(copied, monkeypatch, tmp_path):
    monkeypatch.setenv("OFDMA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "source_digest", cache.source_digest.__wrapped__)  # as in a new process
    for package in ("ofdma_env", "ofdma_agents"):
        monkeypatch.setattr(sys.modules[package], "__path__", [str(copied / package)])

    def folders():
        return [cache.kernel_folder.__wrapped__(package) for package in ("ofdma_env", "ofdma_agents")]

    marks = ("@kernel", "@inline", "@DirectKernel", "@intrinsic", "NamedTuple")
    files = [path for path in copied.rglob("*.py") if any(mark in path.read_text() for mark in marks)]
    assert len(files) > 30
    for path in files:
        before = folders()
        path.write_text(path.read_text() + "EDITED = 1\n")
        is_env = path.is_relative_to(copied / "ofdma_env")
        assert [old != new for old, new in zip(before, folders(), strict=True)] == [is_env, True], path
