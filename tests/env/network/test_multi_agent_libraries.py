"""What SuperSuit, TorchRL and PettingZoo's own tools read from `parallel_env`."""

import numpy as np
import pytest
from helpers import assert_same
from pettingzoo.test import api_test
from pettingzoo.utils import parallel_to_aec
from torchrl.envs import PettingZooWrapper, check_env_specs

from ofdma_env import UsageError, parallel_env

MASKED = {"sites": 3, "action": "assignment", "observation": "dict", "arrival_rate": 60}


@pytest.fixture
def supersuit():
    return pytest.importorskip("supersuit")


def test_supersuit_skips_frames_by_the_envs_seed_and_in_its_world(supersuit):
    skipping, plain = supersuit.frame_skip_v0(parallel_env(sites=3), (1, 4)), parallel_env(sites=3)
    skipping.reset(seed=3), plain.reset(seed=3)
    actions, skips = dict.fromkeys(plain.agents, np.zeros(4)), np.random.default_rng(3)
    for _ in range(10):
        assert_same(
            skipping.step(actions)[0], [plain.step(actions) for _ in range(skips.integers(1, 5))][-1][0]
        )


def test_an_assigned_generator_decides_the_next_world():
    worlds = []
    for seed in (1, 1, 2):
        (env := parallel_env(sites=3)).reset(seed=7)
        env.np_random = np.random.default_rng(seed)
        worlds.append(env.reset()[0]["site_0"].tolist())
    assert worlds[0] == worlds[1] != worlds[2]
    with pytest.raises(UsageError, match="np_random must be"):
        env.np_random = 5


def test_an_unseeded_reset_can_be_repeated_from_np_random_seed():
    env = parallel_env(sites=3)
    assert_same(env.reset(), parallel_env(sites=3).reset(seed=env.np_random_seed))


def test_supersuits_copies_share_their_worlds_only_if_the_env_was_reset(supersuit):
    def copies_are_equal(env, seed=None):
        seen = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 2).reset(seed=seed)[
            0
        ]
        return np.array_equal(seen[:3], seen[3:])

    env = parallel_env(sites=3)
    assert not copies_are_equal(env)
    env.reset(seed=0)
    assert copies_are_equal(env) and not copies_are_equal(env, seed=0)


def test_a_sample_under_the_mask_serves_only_users_with_packets():
    env, chosen = parallel_env(**MASKED), set()
    seen, infos = env.reset(seed=0)
    for number, agent in enumerate(env.agents):
        env.action_space(agent).seed(number)
    for _ in range(30):
        actions = {agent: env.action_space(agent).sample(infos[agent]["action_mask"]) for agent in env.agents}
        for agent, action in actions.items():
            allowed = np.append(seen[agent]["qsi"] > 0, True)
            assert_same(infos[agent]["action_mask"], [allowed.astype(np.int8)] * 6)
            assert allowed[action].all()
            chosen.update(action.tolist())
        seen, *_, infos = env.step(actions)
    assert chosen == set(range(5))
    assert "action_mask" not in parallel_env().reset(seed=0)[1]["site_0"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pettingzoos_turns_carry_the_mask():
    turns = parallel_to_aec(parallel_env(**MASKED | {"observation": "flat"}, max_episode_steps=5))
    api_test(turns, num_cycles=20)
    turns.reset(seed=0)
    assert turns.action_space("site_0").sample(turns.last()[4]["action_mask"]).tolist() == [4] * 6


@pytest.mark.parametrize("is_categorical", [True, False])
def test_torchrl_samples_under_the_mask(is_categorical):
    env = PettingZooWrapper(parallel_env(**MASKED), seed=0, categorical_actions=is_categorical)
    check_env_specs(env, seed=0)
    steps = env.rollout(20)["site"]
    masks, actions = (
        steps["action_mask"],
        steps["action"] if is_categorical else steps["action"].int().argmax(-1),
    )
    assert (masks[..., :-1] == (steps["observation", "qsi"] > 0).unsqueeze(-2)).all()
    assert masks.gather(-1, actions.unsqueeze(-1)).all() and (actions < 4).any()
