"""`ppo` and `td3` with one network for all users, through the calls that a user makes."""

import contextlib
import copy
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, assert_same, scores_of, trajectory

from ofdma_agents import load_agent, make_agent
from ofdma_bench import compare
from ofdma_env import UsageError, load_scenario

FORMAT_1 = Path(__file__).parent.parent / "saved_format_1"
UNEQUAL = load_scenario(users=3, weights=[1, 2, 4], mean_gain_db=[0, 3, -3], deadline_s=[None, 0.1, 0.2])


def briefly_trained(name="ppo", scenario=UNEQUAL, **options):
    agent = make_agent(name, scenario, num_envs=8, **options)
    agent.learn(2048, seed=3)
    return agent


def observations(scenario, **settings):
    env = gym.make(ID, scenario=scenario, **settings)
    return np.array([step[0] for step in trajectory(env, [np.full(scenario.users, -0.2)] * 60, seed=0)])


def like_eight_users(users):
    """The same bits on offer in all."""
    return load_scenario("eight-users", users=users, packet_bits=8 * 319_488 / users)


@pytest.mark.parametrize("name", ["ppo", "td3"])
def test_users_are_known_by_their_rows_and_not_by_their_order(name):
    agent, rows = briefly_trained(name), observations(UNEQUAL, observation="users")[-1]
    levels = agent.act(rows)
    np.testing.assert_allclose(agent.act(rows[[2, 0, 1]]), levels[[2, 0, 1]], atol=1e-5)
    heavier = rows.copy()
    heavier[0, 10] += 1
    assert rows[0, 0] > 0 and abs(agent.act(heavier)[0] - levels[0]) > 1e-5


def test_a_program_that_gives_it_flat_observations_gets_the_same_levels():
    scenario = load_scenario(UNEQUAL, buffer=200, arrival_rate=60)  # no wait is cut
    agent = briefly_trained(scenario=scenario)
    flat, rows = observations(scenario), observations(scenario, observation="users")
    expected = [agent.act(one) for one in rows]
    np.testing.assert_allclose([agent.act(one) for one in flat], expected, atol=1e-5)
    np.testing.assert_allclose(agent.batch_actor(len(flat))(flat), expected, atol=1e-5)


def test_a_cell_whose_flat_observation_is_as_wide_as_a_row_is_not_mistaken():
    agent = briefly_trained(scenario=load_scenario(users=3, subbands=3))
    flat, rows = observations(agent.scenario)[-3:], observations(like_eight_users(5), observation="users")[-1]
    assert flat.shape[1] == rows.shape[1] and agent.act(rows).shape == (5,)
    np.testing.assert_allclose(agent.batch_actor(3)(flat), [agent.act(one) for one in flat], atol=1e-6)


@pytest.mark.parametrize(
    "settings", [{"observation": "dict"}, {"observation": "users", "observe_bits": True}]
)
def test_another_observation_is_refused_with_the_right_one(settings):
    with pytest.raises(UsageError, match="observation='users' and observe_bits=False"):
        make_agent("ppo").act(gym.make(ID, **settings).reset(seed=0)[0])


@pytest.mark.slow
def test_one_policy_beats_the_fixed_rules_in_cells_of_other_sizes(tmp_path):
    agent = make_agent("ppo", like_eight_users(6))
    agent.learn(150_000, seed=1)
    agent.save(tmp_path)
    for users in (4, 32):
        agents = {"mine": tmp_path, "mlwdf": "mlwdf", "plain": "water-filling"}
        table = compare(agents, like_eight_users(users), slots=3_000, seeds=1, workers=1)
        cost_s = table.set_index("agent").cost_s
        assert cost_s["mine"] < 0.95 * min(cost_s["mlwdf"], cost_s["plain"])
    saved, live = (scores_of(one, like_eight_users(16), slots=100) for one in (tmp_path, agent))
    assert saved.cost_s == live.cost_s


@pytest.mark.parametrize("name", ["ppo", "td3"])
@pytest.mark.parametrize("other", ["eight-users", "xr-cell"])
def test_a_saved_policy_acts_and_trains_on_in_any_cell(name, other, tmp_path):
    agent, scenario = briefly_trained(name, "two-users"), load_scenario(other)
    agent.save(tmp_path)
    loaded, rows = load_agent(tmp_path, scenario), observations(scenario, observation="users")
    np.testing.assert_array_equal(loaded.act(rows), agent.act(rows))
    # It has no discounted sum, and there is no potential for video.
    with pytest.warns(UserWarning, match="gamma: at 0") if other == "xr-cell" else contextlib.nullcontext():
        loaded.learn(256)
    assert loaded.trained_slots == 2304 and not np.array_equal(loaded.act(rows), agent.act(rows))


def test_an_agent_that_sees_bits_is_marked_and_one_that_does_not_is_blind_to_them():
    seeing, blind = (briefly_trained(scenario="two-users", observe_bits=bits) for bits in (True, False))
    rows = observations(seeing.scenario, observation="users", observe_bits=True)[-1]
    fewer = rows * np.append(np.ones(15), 0.5)
    assert not np.array_equal(seeing.act(rows), seeing.act(fewer))
    marked, plain = (scores_of(agent, "two-users", slots=200) for agent in (seeing, blind))
    assert marked.observe_bits and np.isnan(marked.gap)
    assert not plain.observe_bits and np.isfinite(plain.gap)


@pytest.mark.slow
def test_td3_beats_water_filling_in_a_short_run():
    agent = make_agent("td3")
    agent.learn(60_000, seed=1)
    assert scores_of(agent, "two-users", slots=10_000).gap < 0.1  # that has 0.15


@pytest.mark.parametrize("name", ["ppo", "td3"])
def test_a_copy_and_a_saved_agent_train_on_alike(name, tmp_path):
    agent = briefly_trained(name, "two-users")
    agent.save(tmp_path)
    twins = [agent, copy.deepcopy(agent), load_agent(tmp_path)]
    for twin in twins:
        twin.learn(256, seed=4)
    for twin in twins[1:]:
        assert_same(twin._arrays(), agent._arrays())


@pytest.mark.parametrize("name", ["ppo", "td3"])
def test_the_released_agents_are_one_option_away_and_resume(name):
    released = json.loads((FORMAT_1 / name / "agent.json").read_text())["options"]
    options = make_agent(name, per_user=False).options
    samples_own = {name: options[name] for name in ("num_envs", "hidden")}  # set small, for the file's size
    assert options == released | samples_own | {"per_user": False, "observe_bits": False}
    agent = load_agent(FORMAT_1 / name)
    before = agent.trained_slots
    agent.learn(64)
    assert agent.observation == "flat" and agent.trained_slots > before
    with pytest.raises(UsageError, match="made for users=2"):
        load_agent(FORMAT_1 / name, "eight-users")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per_user": True, "shared_weights": False}, "Set per_user=false"),
        ({"per_user": False, "observe_bits": True}, "only a per-user agent"),
        ({"per_user": False, "log_std_last": -3}, "log_std_last"),
        ({"per_user": "yes"}, "per_user: .*boolean"),
    ],
)
def test_options_that_contradict_each_other(options, message):
    with pytest.raises(UsageError, match=message):
        make_agent("ppo", **options)


def test_an_observation_that_is_not_numbers_is_refused():
    agent, (rows, info) = make_agent("ppo"), gym.make(ID, observation="users").reset(seed=0)
    with pytest.raises(UsageError, match=r"shape \(users, 15\)"):
        agent.act((rows, info))
    for bad in (rows * np.nan, np.full(12, np.inf)):
        with pytest.raises(UsageError, match="NaN or infinity"):
            agent.act(bad)
