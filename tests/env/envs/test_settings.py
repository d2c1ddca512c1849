"""What a user sets takes effect or raises, and no value changes the types that the kernels hold."""

import functools
import types
from collections import UserDict, UserList

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, assert_same, physical_env, random_actions, trajectory

from ofdma_agents import make_agent
from ofdma_bench import compare
from ofdma_env.envs.single import DownlinkEnv
from ofdma_env.scenarios.loading import load_scenario
from ofdma_env.scenarios.scenario import Scenario
from ofdma_env.support.errors import UsageError

MAKERS = pytest.mark.parametrize(
    "make", [gym.make, functools.partial(gym.make_vec, num_envs=3, threads=4)], ids=["single", "vector"]
)
SPENT = f"""
import gymnasium as gym, numpy as np
class Link:
    gap_db = np.float32(3)
    def efficiencies(self): return np.arange(1, 9, dtype=np.int8)[::2]
def spent(**fields):
    env = gym.make("ofdma_env:{ID}", arrival_rate=np.float32(1000), **fields)
    env.reset(seed=0)
    return sum(env.step([0, 0])[4]["power"] for _ in range(9))
"""


def test_a_users_number_types_do_not_reach_the_next_env(python):
    exec(SPENT, names := {})
    printed = python("-c", SPENT + "print(spent(link=Link()), spent())").stdout
    assert list(map(float, printed.split())) == [names["spent"](link=names["Link"]()), names["spent"]()]


@pytest.mark.parametrize("gap_db", ["3", np.nan, np.ones(2), None, 1e9])
def test_a_links_gap_must_be_a_number(gap_db):
    with pytest.raises(UsageError, match="gap_db must be a number"):
        gym.make(ID, link=types.SimpleNamespace(gap_db=gap_db, efficiencies=lambda: [1, 2]))


@pytest.mark.parametrize("update", [{"buffer": 0}, {"users": -1}, {"snr": 3}])
def test_a_scenario_that_skipped_its_validation_gets_it(update):
    with pytest.raises(UsageError, match=next(iter(update))):
        gym.make(ID, scenario=Scenario().model_copy(update=update))


@MAKERS
def test_an_assigned_price_applies(make):
    env, made_so = make(ID), make(ID, power_price=0.5)
    actions = random_actions(env.action_space, 30)
    trajectory(env, actions[:20], seed=0)
    env.unwrapped.power_price = 0.5
    assert_same(trajectory(env, actions[20:]), trajectory(made_so, actions, seed=0)[21:])
    assert env.unwrapped.scenario == made_so.unwrapped.scenario
    with pytest.raises(UsageError, match="power_price"):
        env.unwrapped.power_price = -1


@MAKERS
@pytest.mark.parametrize("name", ["scenario", "snr_db", "observe_bits"])
def test_what_cannot_be_assigned_raises(make, name):
    with pytest.raises(UsageError, match=f"{name} cannot be changed"):
        setattr(make(ID).unwrapped, name, Scenario(users=3))


def test_a_subclass_may_use_a_fields_name_for_its_own():
    class Mine(DownlinkEnv):
        def __init__(self):
            super().__init__()
            self.buffer, self.scenario = [], Scenario()

    assert Mine().buffer == []


@MAKERS
def test_an_assigned_render_mode_and_generator_apply(make):
    envs = [make(ID), make(ID), make(ID, render_mode="ansi")]
    for env, seed in zip(envs, (1, 2, 1), strict=True):
        env.reset()
        env.unwrapped.np_random, env.unwrapped.render_mode = np.random.default_rng(seed), "ansi"
        env.reset()
    assert envs[0].render() == envs[2].render() != envs[1].render()


@MAKERS
def test_an_unseeded_reset_can_be_repeated_from_np_random_seed(make):
    env = make(ID)
    assert_same(env.reset(), make(ID).reset(seed=env.unwrapped.np_random_seed))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gym.make(ID).reset(options={"snr": 10}), "ignores the option snr.*mean 'snr_db'"),
        (lambda: gym.make_vec(ID).reset(options={"action": "raw"}), "option action. Pass it to gym.make"),
        (lambda: gym.make(ID).reset(options={"reset_mask": [True]}), "which is for vector envs"),
        (lambda: gym.make_vec(ID, max_episode_steps=None), "None means no limit here"),
        (lambda: gym.make("ofdma/XRCell-v0", arrival_rate=5), "arrival_rate: no effect"),
        (
            lambda: Scenario(channel={"model": "markov", "gains_db": [0], "transitions": [[1]], "states": 3}),
            "states: no",
        ),
    ],
)
def test_what_has_no_effect_says_so(call, message):
    with pytest.warns(UserWarning, match=message):
        call()


def test_a_seed_is_no_generator_and_a_masked_gain_no_gain():
    with pytest.raises(UsageError, match="np_random must be"):
        gym.make(ID).unwrapped.np_random = 5
    masked = types.SimpleNamespace(reset=lambda *_: None, draw=lambda slots: np.ma.masked_all((slots, 2, 4)))
    with pytest.raises(UsageError, match="finite power gains"):
        gym.make(ID, channel=masked).reset(seed=0)


def test_observe_bits_is_true_or_false():
    with pytest.raises(UsageError, match="observe_bits must be True or False"):
        gym.make(ID, observe_bits="false")


def test_a_configuration_librarys_lists_and_dicts_are_taken():
    """OmegaConf's, like these, are sequences and mappings but no lists or dicts."""
    traffic = ["poisson", {"model": "on-off", "on_s": 0.1}]
    wrapped = UserList([traffic[0], UserDict(traffic[1])])
    assert load_scenario(traffic=wrapped, weights=UserList([1, 4])) == Scenario(
        traffic=traffic, weights=[1, 4]
    )


def test_a_built_in_agent_keeps_the_cell_that_its_tables_fit():
    agent = make_agent("online-vi")
    for name, value in (("scenario", Scenario(buffer=99)), ("action", "levels"), ("power_scale", np.nan)):
        with pytest.raises(UsageError, match=name):
            setattr(agent, name, value)
    seen = physical_env().reset(seed=0)[0]
    for change in ({"qsi": [1e30, 0]}, {"age": [np.inf, 0]}):
        with pytest.raises(UsageError, match=next(iter(change))):
            agent.act(seen | change)
    agent.act(seen)
    with pytest.raises(UsageError, match="arrived"):
        agent.update(seen, {"arrived": [np.inf, 0], "dropped": [0, 0]})


def test_a_subclass_that_makes_its_tables_for_another_cell_is_not_run():
    class Smaller(type(make_agent("online-vi"))):
        def __init__(self, scenario):
            super().__init__(scenario.replace(buffer=1))

    row = compare([Smaller], "pedestrian", slots=100, seeds=1, train_slots=0, workers=1).iloc[0]
    assert "made for buffer=1" in row.status
