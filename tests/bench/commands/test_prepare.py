import os

import pytest

USE = """
import sys, gymnasium as gym
from ofdma_agents import LearnedPowerPrice, VarianceReducedReward, make_agent
from ofdma_bench import compare
compare("max-weight,rt-spd", seeds=1, slots=120_000, train_slots=100, workers=1)
seen = {"csi": [[1] * 4] * 2, "qsi": [1, 1], "age": [0, 0]}
for agent in map(make_agent, ("max-weight", "rt-spd")):
    agent.learn(1), agent.act(seen), agent.update(seen, {"arrived": [0, 0], "dropped": [0, 0]})
ID, others = "ofdma/Downlink-v0", {"action": "raw", "observation": "users", "info": "full"}
for keywords in ({}, others, {"randomize": {"mean_gain_db": [0, 3]}}):
    for env in (gym.make(ID, **keywords), gym.make_vec(ID, 300, **keywords)):
        env = VarianceReducedReward(LearnedPowerPrice(env))
        env.reset(), env.step(env.action_space.sample())
print("numba" in sys.modules)
"""


@pytest.mark.long
def test_after_prepare_nothing_is_compiled(python, tmp_path):
    cache = {"OFDMA_CACHE_DIR": str(tmp_path / "cache")}
    printed = python("-m", "ofdma_bench", "prepare", "--agents", "max-weight,rt-spd", env=cache).stdout
    assert str(tmp_path / "cache") in printed
    assert python("-c", USE, env=cache).stdout == "False\n"


def test_a_cache_that_cannot_be_written_and_an_unfit_agent_are_errors(ofdma, monkeypatch):
    assert "wmmse: This agent is for several sites" in ofdma("prepare", "--agents", "wmmse", exit_code=2).err
    monkeypatch.setenv("OFDMA_CACHE_DIR", f"{os.devnull}/cache")
    assert "OFDMA_CACHE_DIR: cannot write" in ofdma("prepare", exit_code=2).err
