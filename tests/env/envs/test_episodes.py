"""Fields that change from episode to episode, by the options of `reset` and by `randomize`."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, assert_same, random_actions, trajectory
from scipy import stats

from ofdma_agents import best_mean_reward
from ofdma_env import Scenario, UsageError

MAKERS = pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, num_envs=3, **k)])
RANGES = {"snr_db": [20, 40], "arrival_rate": [5, 50], "weights": [[1, 5], [2, 6]], "mean_gain_db": [-9, 0]}


def drawn(seed=0, episodes=1, **keywords):
    env = gym.make(ID, **keywords)
    return [env.reset(seed=None if i else seed) and env.unwrapped.scenario for i in range(episodes)]


@MAKERS
@pytest.mark.parametrize(
    ("interface", "fields"),
    [
        ({}, {"snr_db": 10}),
        ({"observation": "users", "info": "full"}, {"arrival_rate": [50, 5], "weights": [1, 4], "buffer": 3}),
        ({"action": "allocation", "observation": "dict"}, {"snr_db": 5, "mean_gain_db": [-10, 3]}),
        ({"channel": "epa", "action": "discrete"}, {"channel.doppler_hz": 90, "traffic": "on-off"}),
    ],
)
def test_an_episode_with_options_is_that_of_an_env_made_with_them(make, interface, fields):
    env, plain, changed = make(ID, **interface), make(ID, **interface), make(ID, **interface, **fields)
    actions = random_actions(env.action_space, 60)
    assert_same(
        [env.reset(seed=3, options=fields), *trajectory(env, actions)], trajectory(changed, actions, 3)
    )
    assert env.unwrapped.scenario == changed.unwrapped.scenario != plain.unwrapped.scenario
    assert env.unwrapped.power_price == changed.unwrapped.power_price
    plain.reset(seed=3)
    assert_same([env.reset(), *trajectory(env, actions)], [plain.reset(), *trajectory(plain, actions)])
    assert env.unwrapped.scenario == plain.unwrapped.scenario


def test_an_autoreset_ends_the_options():
    envs = gym.make_vec(ID, 2, max_episode_steps=3)
    envs.reset(seed=0)
    envs.step(np.zeros((2, 2)))
    envs.reset(options={"reset_mask": np.array([False, True]), "snr_db": 10})
    seen = [envs.step(np.zeros((2, 2))) and [one.snr_db for one in envs.scenarios] for _ in range(4)]
    assert seen == [[33, 10]] * 3 + [[33, 33]]


def test_a_drawn_episode_is_that_of_an_env_made_with_what_was_drawn():
    env = gym.make(ID, randomize=RANGES, observation="users")
    steps = trajectory(env, actions := random_actions(env.action_space, 100), seed=4)
    assert_same(
        steps, trajectory(gym.make(ID, scenario=env.unwrapped.scenario, observation="users"), actions, 4)
    )
    assert env.unwrapped.made_scenario == Scenario() != env.unwrapped.scenario


def test_draws_follow_from_the_seed_and_a_new_range_leaves_the_others_alone():
    first = drawn(1, 3, randomize=RANGES)
    assert first == drawn(1, 3, randomize=RANGES) != drawn(2, 3, randomize=RANGES)
    assert len({one.snr_db for one in first}) == 3
    assert [one.snr_db for one in drawn(1, 3, randomize={"snr_db": (20, 40)})] == [
        one.snr_db for one in first
    ]


def test_draws_are_uniform_and_each_user_has_its_own():
    ranges = RANGES | {"csi_delay_slots": [0, 2], "channel.doppler_hz": [1, 9]}
    scenarios = drawn(0, 200, randomize=ranges, channel="epa")
    rates, weights = (
        np.array([getattr(one, name) for one in scenarios]) for name in ("arrival_rate", "weights")
    )
    dopplers_hz = [one.channel.doppler_hz for one in scenarios]
    for values, low, width in (
        (rates[:, 1], 5, 45),
        (weights[:, 0], 1, 1),
        (weights[:, 1], 5, 1),
        (dopplers_hz, 1, 8),
    ):
        assert stats.kstest(values, "uniform", (low, width)).pvalue > 0.01
    assert abs(np.corrcoef(rates.T)[0, 1]) < 0.2
    assert {one.csi_delay_slots for one in scenarios} == {0, 1, 2}


@MAKERS
def test_an_option_holds_a_field_that_would_be_drawn(make):
    env = make(ID, randomize=RANGES)
    env.reset(seed=0, options={"snr_db": 7})
    for scenario in getattr(env, "scenarios", [env.unwrapped.scenario]):
        assert scenario.snr_db == 7 and scenario.arrival_rate != 20


@MAKERS
def test_a_copy_draws_the_same_episodes(make):
    env = make(ID, randomize=RANGES, max_episode_steps=5, render_mode="ansi")
    actions = random_actions(env.action_space, 4)
    trajectory(env, actions, seed=0)
    twin = pickle.loads(pickle.dumps(env))
    assert_same(*([one.render(), one.reset(), *trajectory(one, actions)] for one in (env, twin)))


@MAKERS
def test_an_assigned_price_holds_in_this_episode_and_the_next(make):
    env = make(ID, randomize={"snr_db": [20, 40]}, arrival_rate=0, action="assignment")
    env.reset(seed=0)
    env.unwrapped.power_price = 0.5
    for _ in range(2):
        _, reward, _, _, info = env.step(np.zeros(env.action_space.shape, int))
        assert np.all(reward < 0) and reward == pytest.approx(-0.5 * info["power"])
        env.reset()


@MAKERS
@pytest.mark.parametrize(
    ("keywords", "options", "message"),
    [
        ({"weights": [1, 2]}, {"users": 3}, "options: users would change the spaces"),
        ({}, {"subbands": 8}, "options: subbands would change the spaces"),
        ({"observation": "dict"}, {"buffer": 5}, "options: buffer would change the spaces"),
        ({}, {"snr_db": "loud"}, "snr_db: should be"),
        ({"randomize": {"slot_s": [0.001, 0.1]}}, {"deadline_s": 0.01}, "at least one slot"),
        ({}, ["snr_db"], "options must be a dict"),
    ],
)
def test_a_bad_option_is_refused_by_name_and_changes_nothing(make, keywords, options, message):
    env, actions = make(ID, **keywords), random_actions(make(ID).action_space, 10)
    first = trajectory(env, actions[:5], seed=0)
    with pytest.raises(UsageError, match=message):
        env.reset(seed=1, options=options)
    assert_same(first + trajectory(env, actions[5:]), trajectory(make(ID, **keywords), actions, seed=0))


@MAKERS
@pytest.mark.parametrize(
    ("randomize", "message"),
    [
        ({"users": [2, 4]}, "users would change the spaces"),
        ({"buffer": [2, 20]}, "buffer would change the spaces"),
        ({"snr": [1, 2]}, "Did you mean 'snr_db'"),
        ({"snr_db": [30, 20]}, "30 is above 20"),
        ({"snr_db": 20}, r"snr_db must be \[low, high\]"),
        ({"snr_db": [1, 2, 3]}, r"snr_db must be \[low, high\]"),
        ({"deadline_s": [1, np.inf]}, "finite"),
        ({"channel": ["epa", "eva"]}, r"channel must be \[low, high\]"),
        ({"weights": [0, 1]}, "weights: should be greater"),
        ({"weights": [[1, 1], [2, 2, 2]]}, "2 lows, but 3 highs"),
        ({"csi_delay_slots": [0.5, 2]}, "csi_delay_slots"),
        ({"slot_s": [0.001, 0.1], "deadline_s": [0.01, 1]}, "at least one slot"),
        ("snr_db", "must be a dict"),
    ],
)
def test_a_bad_range_is_refused_as_the_env_is_made(make, randomize, message):
    with pytest.raises(UsageError, match=f"randomize.*{message}"):
        make(ID, randomize=randomize, observation="dict")


def test_cells_that_are_apart_count_in_the_memory_limit():
    with pytest.raises(UsageError, match="the limit is 2 GiB"):
        gym.make_vec(ID, 20_000, randomize=RANGES)


def test_a_family_of_cells_has_no_one_optimum():
    with pytest.raises(UsageError, match="draws snr_db anew"):
        best_mean_reward(gym.make(ID, randomize={"snr_db": [20, 30]}))
