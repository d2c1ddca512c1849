"""Fields that change from episode to episode, by the options of `reset` and by `randomize`."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, NETWORK_ID, assert_same, random_actions, trajectory
from scipy import stats

from ofdma_agents import best_mean_reward
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import batch_of, row_of
from ofdma_env.scenarios.rows import OWN_NUMBERS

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
        gym.make_vec(ID, 20_000, randomize={"buffer": [5, 10]})
    gym.make_vec(ID, 20_000, randomize=RANGES)


IMPAIRED = {
    "shadowing_db": [0, 5],
    "shadowing_time_s": [0.1, 1],
    "csi_error_db": [0, 2],
    "csi_backoff_db": [0, 2],
}
BURSTS = {"traffic.on_s": [0.1, 0.3], "traffic.off_s": [0.2, 0.9], "arrival_rate": [5, 90]}
VIDEO = {"traffic.frames_per_s": [30, 90], "traffic.bits_per_s": [1e7, 5e7], "traffic.jitter_s": [0, 0.003]}
NETWORK = {"sites": 3, "action": "priced-levels", "observe_neighbours": True, "observation": "users"}
FAMILIES = [
    (RANGES | {"packet_bits": [1e5, 4e6], "drop_penalty_s": [0, 2], "deadline_s": [0.01, 0.2]}, {}),
    ({"snr_db": [-60, 0], "power_price": [0, 1]}, {"link": "cqi-1", "observation": "users"}),
    ({"snr_db": [-60, 0], "distance_m": [50, 200], "path_loss_exponent": [2, 4]}, {"observation": "dict"}),
    (IMPAIRED | {"channel.k_factor_db": [0, 9], "snr_db": [0, 30]}, {"channel": "rician", "action": "raw"}),
    (BURSTS | {"channel.doppler_hz": [1, 90]}, {"channel": "epa", "traffic": "on-off"}),
    ({"traffic.file_bits": [1e5, 1e6], "traffic.interval_s": [0.01, 0.2]}, {"traffic": "ftp3"}),
    (VIDEO | {"snr_db": [0, 30]}, {"traffic": "xr", "action": "assignment"}),
    ({"layout_seed": [0, 99], "site_distance_m": [200, 900], "snr_db": [20, 40]}, NETWORK),
]


def test_every_number_that_may_differ_in_a_batch_is_tried_below():
    untried = OWN_NUMBERS - {name for ranges, _ in FAMILIES for name in ranges}
    assert untried == {"wrap_around", "network_gain_db"}  # which have no ranges


@pytest.mark.parametrize(("ranges", "keywords"), FAMILIES)
def test_cells_that_differ_in_numbers_share_a_batch_and_each_runs_as_an_env_made_with_them(ranges, keywords):
    env_id, keywords = (
        NETWORK_ID if "sites" in keywords else ID,
        keywords | {"info": "full", "observe_bits": True},
    )
    envs = gym.make_vec(env_id, 9, randomize=ranges, **keywords)
    envs.reset(seed=50)
    envs.step(envs.action_space.sample())
    mask, actions = np.arange(9) % 4 > 0, random_actions(envs.action_space, 40)
    envs.reset(seed=0, options={"reset_mask": mask})  # so within a block, beside episodes that go on
    steps = trajectory(envs, actions)
    assert batch_of(envs).networks == 9 and len(set(envs.scenarios)) == 9
    interface = {name: value for name, value in keywords.items() if name not in Scenario.model_fields}
    for cell in (1, 7):
        alone = gym.make(env_id, scenario=envs.scenarios[cell], **interface)
        for (seen, reward, *_, info), own in zip(
            steps, trajectory(alone, [one[cell] for one in actions], cell)[1:], strict=True
        ):
            assert_same(
                [row_of(seen, cell), reward[cell], {key: info[key][cell] for key in own[4]}],
                [*own[:2], own[4]],
            )


@pytest.mark.parametrize(
    "options",
    [{"link": "cqi-1"}, {"buffer": 3}, {"csi_delay_slots": 1}, {"deadline_s": 0.02}, {"arrival_rate": 1e6}],
)
def test_a_cell_of_another_kind_runs_apart_and_comes_back(options):
    envs, alone = gym.make_vec(ID, 3), gym.make(ID)
    envs.reset(seed=0)
    for given, batches in ((options, 2), ({}, 1)):
        envs.reset(seed=5, options={"reset_mask": np.arange(3) == 1} | given)
        alone.reset(seed=6, options=given)
        assert len(envs._sub_envs.shards) == batches
        assert_same(
            *zip(*[(envs.step(np.zeros((3, 2)))[0][1], alone.step([0, 0])[0]) for _ in range(9)], strict=True)
        )


def test_a_family_of_cells_has_no_one_optimum():
    with pytest.raises(UsageError, match="draws snr_db anew"):
        best_mean_reward(gym.make(ID, randomize={"snr_db": [20, 30]}))
