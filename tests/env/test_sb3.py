"""What Stable-Baselines3 gets through our adapter, and from our parts."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.vector import VectorWrapper
from helpers import ID, assert_same
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from ofdma_agents.deep import SharedUserPolicy
from ofdma_env.sb3 import DownlinkVecEnv
from ofdma_env.support.errors import UsageError


class OnlyUserOne(VectorWrapper):
    """Ends sub-env 0 at each step, reports on sub-env 1, and allows only user 1."""

    def __init__(self):
        super().__init__(gym.make_vec(ID, 2, action="assignment", autoreset_mode="Disabled"))
        self.actions = []

    def step(self, actions):
        self.actions.append(actions)
        observation, reward, _, truncated, info = self.env.step(actions)
        more = {"mine": np.array([0, 7]), "_mine": np.array([False, True]), "nested": {"a": np.array([1, 2])}}
        return observation, reward, np.array([True, False]), truncated, info | more

    def action_masks(self):
        return np.tile([False, True, False], (2, 4))


def test_what_a_vector_wrapper_adds_is_passed_on():
    envs = DownlinkVecEnv(wrapped := OnlyUserOne())
    envs.reset()
    observations, _, done, (ended, running) = envs.step(np.zeros((2, 4), int))
    assert done.tolist() == [True, False] and not ended["TimeLimit.truncated"]
    assert not np.array_equal(ended["terminal_observation"], observations[0]) and ended["episode"]["l"] == 1
    assert "mine" not in ended and (running["mine"], running["nested"]) == (7, {"a": 2})
    wrapped.actions.clear()
    MaskablePPO("MlpPolicy", envs, n_steps=32, seed=0).learn(64)
    assert set(np.ravel(wrapped.actions)) == {1}


def test_episodes_are_logged(tmp_path):
    model = PPO("MlpPolicy", DownlinkVecEnv(ID, 2, max_episode_steps=10), n_steps=32, seed=0)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(64)
    logged = pd.read_csv(tmp_path / "progress.csv").iloc[0]
    assert logged["rollout/ep_len_mean"] == 10 and logged["rollout/ep_rew_mean"] < 0


def test_the_adapter_applies_or_refuses_what_is_set():
    envs = DownlinkVecEnv(ID, 2)
    envs.set_attr("power_price", 0.5)
    assert [scenario.power_price for scenario in envs.get_attr("scenario")] == [0.5, 0.5]
    for call in (
        lambda: envs.set_attr("power_price", 1, indices=0),
        lambda: envs.set_attr("snr_db", 1),
        lambda: DownlinkVecEnv(envs.env, users=3),
        lambda: DownlinkVecEnv(envs.env, 5),
    ):
        with pytest.raises(UsageError):
            call()


@pytest.mark.parametrize("options", [{"snr_db": 3}, [{"snr_db": 3}, {}, {"weights": np.array([1, 9])}]])
def test_each_sub_env_gets_its_own_options(options):
    runs = []
    for envs in (DownlinkVecEnv(ID, 3), DummyVecEnv([lambda: gym.make(ID)] * 3)):
        envs.seed(0), envs.set_options(options)
        runs.append([envs.reset(), *(envs.step(np.zeros((3, 2)))[:2] for _ in range(50))])
    assert_same(*runs)


def test_the_shared_policy_trains_on_normalised_observations():
    model = PPO(SharedUserPolicy, VecNormalize(DownlinkVecEnv(ID, 8, arrival_rate=100)), n_steps=32, seed=0)
    assert all(weights.isfinite().all() for weights in model.learn(512).policy.parameters())


@pytest.mark.parametrize("make", [gym.make, DownlinkVecEnv])
def test_the_refusal_of_a_dict_action_says_what_to_use(make):
    with pytest.raises(AssertionError, match="use action='levels', 'raw' or 'assignment'"):
        PPO("MlpPolicy", make(ID, action="allocation"))


@pytest.mark.parametrize("name", ["scenario", "power_price"])
def test_get_attr_gives_each_sub_envs_own_cell(name):
    found, ranges = [], {"snr_db": [20, 30]}
    for envs in (
        DownlinkVecEnv(ID, 3, randomize=ranges),
        DummyVecEnv([lambda: gym.make(ID, randomize=ranges)] * 3),
    ):
        envs.seed(0), envs.reset()
        found.append(envs.get_attr(name, [2, 0]))
    assert found[0] == found[1]
