import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import ID, trajectory

from ofdma_agents import LearnedPowerPrice, VarianceReducedReward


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
