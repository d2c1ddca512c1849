"""Scoring and training neither move the caller's random state nor depend on it."""

import functools
import random

import numpy as np
import pytest
import torch
from helpers import ID, assert_same
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

from ofdma_agents import Agent, load_agent, make_agent
from ofdma_bench import compare, train
from ofdma_env.sb3 import DownlinkVecEnv

QUICK = {"scenario": "eight-users", "slots": 100, "seeds": 1}


class Noisy(Agent):
    spread, offset = 0.1, torch.zeros(8)

    def __init__(self, scenario):
        super().__init__(scenario)
        self.bias = (self.offset + torch.randn(8)).numpy()

    def act(self, observation):
        return self.spread * (self.bias + np.random.randn(8) + random.random() + torch.rand(8).numpy())


def process_state():
    return random.getstate(), np.random.get_state(), torch.get_rng_state().numpy(), torch.get_num_threads()


@pytest.mark.parametrize(
    "call",
    [
        lambda folder: compare([Noisy, "ppo(num_envs=16,train_slots=1)"], **QUICK, workers=1),
        lambda folder: make_agent("sac", num_envs=4).learn(8),
        lambda folder: [train("ppo(num_envs=16)", out=folder, train_slots=1), load_agent(folder)],
    ],
    ids=["compare", "learn", "train and load"],
)
def test_the_callers_state_is_untouched(call, tmp_path, request):
    request.addfinalizer(functools.partial(torch.set_num_threads, torch.get_num_threads()))
    torch.set_num_threads(2)  # a run takes one
    before = process_state()
    call(tmp_path)
    assert_same(process_state(), before)


def test_scoring_in_a_callback_changes_nothing_that_is_learned():
    class Score(BaseCallback):
        def _on_step(self):
            return self.n_calls != 20 or compare([self.model], **QUICK, workers=1).backlog.notna().all()

    weights = []
    for callback in (None, Score()):
        env = VecNormalize(DownlinkVecEnv(ID, 2, scenario="eight-users"))
        model = PPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(96, callback)
        weights.append(model.policy.parameters_to_vector())
    assert_same(*weights)


@pytest.mark.long
def test_random_agents_get_the_same_numbers_on_any_worker(monkeypatch):
    rng = np.random.default_rng(0)
    monkeypatch.setattr(Noisy, "spread", 0.3)  # a worker imports this module afresh
    monkeypatch.setattr(Noisy, "offset", torch.arange(8.0) / 4)
    agents = {"global generators": Noisy, "own generator": lambda seen: rng.uniform(-0.3, 0.3, 8)}
    costs_s = []
    for workers in (1, 1, 2):
        np.random.seed(len(costs_s))
        costs_s.append(compare(agents, **QUICK | {"seeds": 2}, workers=workers).cost_s.tolist())
    assert costs_s[0] == costs_s[1] == costs_s[2] and np.isfinite(costs_s).all()


def test_each_seed_builds_a_class_anew():
    drawn = []

    class Drawing(Noisy):
        default_train_slots = 1

        def learn(self, slots, seed):
            drawn.append(self.bias[0])

    compare([Drawing], **QUICK | {"seeds": 2, "slots": 20}, workers=1)
    assert len(set(drawn)) == 2
