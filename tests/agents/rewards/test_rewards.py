import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from helpers import ID, assert_same, random_actions, trajectory

from ofdma_agents import LearnedPowerPrice, VarianceReducedReward
from ofdma_env import UsageError


@pytest.mark.parametrize(
    "fields", [{}, {"drop_penalty_s": 0.2, "users": 3, "buffer": 25}, {"traffic": "on-off"}], ids=str
)
def test_the_reward_differs_from_the_true_one_by_zero_mean_noise_and_a_telescoping_sum(fields):
    plain, native = (gym.make_vec(ID, 200, max_episode_steps=-1, **fields) for _ in range(2))
    env = VarianceReducedReward(native, learn=False)
    env.state["weights"] *= np.random.default_rng(0).uniform(0, 3, env.state["weights"].shape)
    env.state["weights"] += 0.5
    actions = [np.full(plain.action_space.shape, 0.05)] * 2000
    true, shaped = (sum(step[1] for step in trajectory(one, actions, seed=0)[1:]) for one in (plain, env))
    noise = shaped + env.potential(native.queue_lengths) - true
    assert abs(noise.mean()) <= 3 * noise.std() / np.sqrt(200) + 1e-8


def test_the_reward_is_unbiased_for_a_policy_that_sees_bits():
    native = gym.make_vec(ID, 200, max_episode_steps=-1, observation="dict", observe_bits=True)
    plain = gym.make_vec(ID, 200, max_episode_steps=-1)
    env, (seen, _), noise = VarianceReducedReward(native, learn=False), native.reset(seed=0), 0
    plain.reset(seed=0)
    for _ in range(1000):
        actions = np.where(seen["bits"] / np.maximum(seen["qsi"], 1) < 2.5e6, 0.1, -1)  # small packets only
        seen, shaped, *_ = env.step(actions)
        noise += shaped - plain.step(actions)[1]
    noise += env.potential(native.queue_lengths)
    assert abs(noise.mean()) <= 3 * noise.std() / np.sqrt(200)


@pytest.mark.long
def test_a_learned_potential_keeps_the_mean_and_removes_most_of_the_variance_of_returns():
    actions, returns = [np.zeros((256, 2))] * 6000, {}
    for name in ("true", "plain", "learned"):
        env = gym.make_vec(ID, 256, max_episode_steps=-1)
        env = env if name == "true" else VarianceReducedReward(env, learn=name == "learned")
        returns[name] = np.reshape(
            [step[1] for step in trajectory(env, actions, seed=0)[2001:]], (-1, 200, 256)
        ).mean(axis=1)
    assert returns["learned"].mean() == pytest.approx(returns["true"].mean(), rel=0.02)
    assert returns["learned"].var() < min(returns["true"].var(), returns["plain"].var()) / 30


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("traffic", ["poisson", "periodic"])
def test_wrappers_give_each_slot_one_reward_in_any_autoreset_mode(mode, traffic):
    def rewards(mode, steps):
        native = gym.make_vec(ID, 2, max_episode_steps=30, autoreset_mode=mode, traffic=traffic)
        env, found = VarianceReducedReward(LearnedPowerPrice(native, 100)), []
        env.reset(seed=0)
        for _ in range(steps):
            _, reward, _, truncated, info = env.step(np.zeros((2, 2)))
            found += [reward] if info else []
            if mode is AutoresetMode.DISABLED and truncated.any():
                env.reset(options={"reset_mask": truncated})
        return found[:80]

    np.testing.assert_array_equal(rewards(mode, 90), rewards(AutoresetMode.DISABLED, 90))


def test_the_learned_price_brings_a_price_taker_to_the_budget():
    env = LearnedPowerPrice(gym.make_vec(ID, 64, arrival_rate=200), response_slots=10_000)
    first, powers = env.price, []
    env.reset(seed=0)
    for _ in range(1500):
        powers.append(env.step(np.full((64, 2), np.log(3 * first / env.price) / 3))[4]["power"])
    assert np.mean(powers[-300:]) == pytest.approx(env.unwrapped.scenario.power_budget, rel=0.01)
    assert env.price == pytest.approx(3 * first, rel=0.02)


def both_wrappers(env):
    return VarianceReducedReward(LearnedPowerPrice(env, 100))


CASES = pytest.mark.parametrize(
    "keywords",
    [
        {"drop_penalty_s": 0.2, "buffer": 3},
        {"traffic": "periodic"},
        {"observe_bits": True, "randomize": {"arrival_rate": [10, 90]}},
        {"drop_penalty_s": 0.2, "randomize": {"snr_db": [20, 40], "weights": [1, 3], "buffer": [2, 20]}},
    ],
    ids=str,
)


@CASES
@pytest.mark.parametrize(
    ("kind", "mode"), [*(("sync", mode) for mode in AutoresetMode), ("async", AutoresetMode.NEXT_STEP)]
)
def test_wrappers_give_the_same_numbers_under_gymnasiums_vector_envs(kind, mode, keywords):
    def rewards(envs):
        envs.reset(seed=0)
        for step, action in enumerate(random_actions(envs.action_space, 60)):
            _, reward, _, truncated, _ = envs.step(action)
            yield reward
            mask = (np.arange(3) == {7: 1, 19: 0}.get(step)) | truncated & (mode is AutoresetMode.DISABLED)
            if mask.any():
                envs.reset(options={"reset_mask": mask, "snr_db": 25})
        envs.close()

    keywords = keywords | {"max_episode_steps": 20}
    native = both_wrappers(gym.make_vec(ID, 3, autoreset_mode=mode, **keywords))
    theirs = both_wrappers(gym.make_vec(ID, 3, kind, vector_kwargs={"autoreset_mode": mode}, **keywords))
    assert_same(list(rewards(theirs)), list(rewards(native)))


@CASES
def test_wrappers_give_the_same_numbers_on_a_single_env(keywords, monkeypatch):
    monkeypatch.setattr("ofdma_agents.rewards.least_squares._REFIT_SLOTS", 64)
    keywords = keywords | {"max_episode_steps": 50}
    single, native = both_wrappers(gym.make(ID, **keywords)), both_wrappers(gym.make_vec(ID, 1, **keywords))
    single.reset(seed=0), native.reset(seed=0)
    first_weights = single.state["weights"].copy()
    for action in random_actions(single.action_space, 200):
        _, reward, _, truncated, _ = single.step(action)
        assert type(reward) is float and reward == native.step(action[None])[1][0]
        if truncated:
            single.reset(), native.step(action[None])
    assert single.env.price == native.env.price and (single.state["weights"] != first_weights).any()


def test_a_wrapped_single_env_is_made_again_from_its_spec_and_from_a_pickle():
    env, actions = both_wrappers(gym.make(ID)), [np.zeros(2)] * 30
    twins = gym.make(EnvSpec.from_json(env.spec.to_json())), pickle.loads(pickle.dumps(env))
    expected = trajectory(env, actions, seed=0)
    for twin in twins:
        assert_same(trajectory(twin, actions, seed=0), expected)


@pytest.mark.parametrize("observe_bits", [False, True])
def test_each_drawn_cell_gets_the_reward_of_an_env_made_with_its_scenario(observe_bits):
    ranges = {"arrival_rate": [50, 200], "packet_bits": [5e5, 3e6], "weights": [1, 3]}
    native = gym.make_vec(ID, 3, randomize=ranges, drop_penalty_s=0.1, buffer=3, observe_bits=observe_bits)
    envs, actions = VarianceReducedReward(native, learn=False), random_actions(native.action_space, 100)
    rewards = np.array([step[1] for step in trajectory(envs, actions, seed=0)[1:]])
    for cell, scenario in enumerate(native.scenarios):
        alone = VarianceReducedReward(gym.make(ID, scenario=scenario, observe_bits=observe_bits), learn=False)
        alone.state["weights"][:] = envs.state["weights"]
        steps = trajectory(alone, [action[cell] for action in actions], seed=cell)[1:]
        np.testing.assert_allclose(rewards[:, cell], [step[1] for step in steps])


def test_each_episode_is_priced_and_budgeted_as_its_own_scenario():
    envs = LearnedPowerPrice(gym.make_vec(ID, 4, randomize={"snr_db": [10, 40]}, action="assignment"))
    plain, actions = (
        gym.make_vec(ID, 4, randomize={"snr_db": [10, 40]}, action="assignment"),
        [np.zeros((4, 4))] * 50,
    )
    # Each cell spends just its own budget, so the price has no cause to move.
    shaped, true = ([step[1] for step in trajectory(one, actions, seed=0)[1:]] for one in (envs, plain))
    np.testing.assert_allclose(shaped, true, rtol=1e-6)


@pytest.mark.parametrize("make", [gym.make, lambda name: gym.make_vec(name, 2, "sync"), gym.make_vec])
def test_another_kind_of_env_is_refused(make):
    with pytest.raises(UsageError, match="needs an env from gym"):
        LearnedPowerPrice(make("CartPole-v1"))


def test_a_subclass_is_not_silently_replaced_on_a_single_env():
    class Doubled(LearnedPowerPrice):
        price = 2

    assert Doubled(gym.make_vec(ID)).price == 2
    with pytest.raises(UsageError, match="Doubled wraps vector envs"):
        Doubled(gym.make(ID))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_wrapping_twice_is_warned_of(make):
    with pytest.warns(UserWarning, match="already has LearnedPowerPrice"):
        LearnedPowerPrice(both_wrappers(make(ID)))


def test_wrapping_each_sub_env_and_the_whole_is_warned_of():
    with pytest.warns(UserWarning, match="already has VarianceReducedReward"):
        VarianceReducedReward(gym.make_vec(ID, 2, "sync", wrappers=[VarianceReducedReward]))


def test_an_info_that_is_no_dict_is_refused():
    envs = LearnedPowerPrice(gym.wrappers.vector.DictInfoToList(gym.make_vec(ID, 2)))
    with pytest.raises(UsageError, match="DictInfoToList outside"):
        trajectory(envs, [np.zeros((2, 2))], seed=0)


def test_an_env_without_a_price_is_given_the_learned_one():
    free, priced = (LearnedPowerPrice(gym.make(ID, **fields)) for fields in ({"power_price": 0}, {}))
    rewards = ([step[1] for step in trajectory(env, [[0, 0]] * 100, seed=0)[1:]] for env in (free, priced))
    np.testing.assert_allclose(*rewards, atol=1e-12)
