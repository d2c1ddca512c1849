"""TorchRL's two ways in, against the env stepped directly."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import ID, assert_same
from torchrl.envs import GymEnv, GymWrapper, check_env_specs

from ofdma_agents import LearnedPowerPrice, VarianceReducedReward
from ofdma_env import UsageError


def shaped(env):
    return VarianceReducedReward(LearnedPowerPrice(env))


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"action": "assignment", "observation": "dict", "info": "full", "deadline_s": 0.1},
        {"action": "discrete", "observation": "users", "randomize": {"snr_db": [20, 30]}},
        {"action": "raw", "observe_bits": True},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "make",
    [
        lambda **keywords: GymEnv(ID, **keywords),
        lambda **keywords: GymWrapper(shaped(gym.make(ID, **keywords))),
        lambda **keywords: GymWrapper(gym.make_vec(ID, 3, **keywords)),
        lambda **keywords: GymWrapper(shaped(gym.make_vec(ID, 3, autoreset_mode="Disabled", **keywords))),
    ],
    ids=["by id", "single", "vector", "wrapped vector"],
)
def test_the_specs_hold_with_and_without_info(make, keywords):
    check_env_specs(make(**keywords))
    check_env_specs(env := make(**keywords).auto_register_info_dict())
    assert {"power", "dropped"} <= set(env.rollout(3)["next"].keys())


def test_one_of_gymnasiums_wrappers_works_once_it_has_the_attribute():
    envs = gym.wrappers.vector.ClipReward(gym.make_vec(ID, 3), -1, 0)
    envs.autoreset_mode = envs.unwrapped.autoreset_mode
    check_env_specs(GymWrapper(envs))


def test_torchrls_own_workers_find_the_id():
    check_env_specs(env := GymEnv(f"ofdma_env:{ID}", num_envs=2))
    env.close()


@pytest.mark.parametrize(
    "keywords", [{}, {"autoreset_mode": "Disabled"}, {"autoreset_mode": "SameStep"}], ids=str
)
def test_a_vector_rollout_across_truncations_is_that_of_single_envs(keywords):
    env = GymWrapper(gym.make_vec(ID, 3, max_episode_steps=7, arrival_rate=200, **keywords))
    env.set_seed(0)
    first = env.reset(seed=5)
    # TorchRL resets a SameStep env once more when all its episodes end, which skips a world.
    rollout = env.rollout(
        7 if keywords.get("autoreset_mode") == "SameStep" else 25,
        tensordict=first,
        auto_reset=False,
        break_when_any_done=False,
    )
    for cell, steps in enumerate(rollout):
        single = gym.make(ID, max_episode_steps=7, arrival_rate=200)
        seen = single.reset(seed=5 + cell)[0]
        for step in steps:
            assert_same(step["observation"].numpy(), seen)
            seen, reward, _, truncated, _ = single.step(step["action"].numpy())
            assert_same(step["next", "observation"].numpy(), seen)
            assert (step["next", "reward"].item(), step["next", "truncated"].item()) == (
                np.float32(reward),
                truncated,
            )
            seen = single.reset()[0] if truncated else seen


def test_the_attribute_names_the_mode_that_was_asked_for():
    for mode in AutoresetMode:
        assert gym.make_vec(ID, autoreset_mode=mode).autoreset_mode is mode
    envs = gym.make_vec(ID)
    assert envs.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    assert AutoresetMode.SAME_STEP != envs.autoreset_mode == AutoresetMode.NEXT_STEP


def test_frameskip_is_still_refused():
    with pytest.raises(UsageError, match="a step is one slot"):
        gym.make(ID, frameskip=4)
