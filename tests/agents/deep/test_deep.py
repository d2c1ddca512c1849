import numpy as np
import pytest
import reference
import torch
from helpers import ID, assert_same, measure
from stable_baselines3 import PPO

from ofdma_agents import make_agent
from ofdma_agents.core.driver import driver_for
from ofdma_agents.deep import SharedUserNetwork, SharedUserPolicy, networks
from ofdma_bench.protocol.calibration import calibrate
from ofdma_env import UsageError
from ofdma_env.sb3 import DownlinkVecEnv


def test_shared_weights_treat_users_alike():
    torch.manual_seed(0)
    network, order = SharedUserNetwork(users=3, subbands=4), [2, 0, 1]
    gains, rest = torch.randn(5, 3, 4), torch.rand(5, 2, 3)
    outputs, swapped = (
        network(torch.cat([gains[:, users].flatten(1), rest[:, :, users].flatten(1)], 1))
        for users in ([0, 1, 2], order)
    )
    torch.testing.assert_close(swapped, outputs[:, order])
    assert outputs.std(dim=1).min() > 1e-4


@pytest.mark.parametrize("users", [3, 40])
def test_training_and_acting_see_the_same_network_in_small_and_large_cells(users, monkeypatch):
    envs = DownlinkVecEnv(ID, 5, users=users)
    policy, seen = PPO(SharedUserPolicy, envs, seed=0).policy, torch.from_numpy(envs.reset())
    actions, values, _ = policy(seen, deterministic=True)
    monkeypatch.setattr(networks, "_USERS_WORTH_TRANSPOSING", 1 if users == 3 else 100)  # the other way
    assert torch.equal(actions, policy._predict(seen, deterministic=True))
    assert torch.equal(values, policy.predict_values(seen)) and values.std() > 0


def test_the_shared_policy_refuses_other_action_types():
    with pytest.raises(UsageError, match="action='levels'"):
        PPO(SharedUserPolicy, DownlinkVecEnv(ID, action="raw"))


@pytest.mark.slow
def test_ppo_beats_the_best_baseline_in_a_short_run():
    agent = make_agent("ppo")
    agent.learn(200_000, seed=1)
    calibrate(driver_for(agent), agent.scenario, 2, 100_000)
    scores, yardstick = (
        measure(one, agent.scenario, 3, 400_000) for one in (agent, make_agent("water-filling"))
    )
    assert scores["power_ratio"] == pytest.approx(1, abs=0.04) and agent.power_scale == pytest.approx(
        1, abs=0.2
    )
    assert scores["backlog"] < min(0.95 * yardstick["backlog"], reference.BASELINES["water-filling"][1])


@pytest.mark.slow
def test_ppo_does_not_silence_a_cell_of_many_users():
    agent = make_agent("ppo", "mixed-cell")
    agent.learn(32_768)
    assert agent.curve[-1].power_ratio > 0.6


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
@pytest.mark.parametrize("name", ["ppo", "sac", "td3", "dqn"])
def test_training_is_seeded_and_batches_act_as_single_cells(name):
    first, again, other = (make_agent(name, "pedestrian", num_envs=8) for _ in range(3))
    for agent, seed in ((first, 0), (again, 0), (other, 1)):
        agent.learn(512, seed)
    assert_same(first._arrays(), again._arrays())
    price = "level_shift" if name in ("ppo", "td3") else "price"
    assert first._arrays()[price] != other._arrays()[price]
    batch = np.random.default_rng(0).random((4, 12), np.float32)
    np.testing.assert_allclose(first.batch_actor(4)(batch), [first.act(row) for row in batch], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gama": 1}, "Did you mean 'gamma'"),
        ({"n_steps": 0}, "n_steps: .* equal to 1"),
        ({"anneal": 3}, "anneal: .*boolean"),
        ({"gamma": -1}, "gamma: .* equal to 0"),
        ({"gamma": np.nan}, "gamma: .*finite"),
        ({"hidden": True}, "hidden: should be a number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(UsageError, match=message):
        make_agent("ppo", **options)


@pytest.mark.parametrize(
    ("name", "option"),
    [("ppo", "gamma"), ("ppo", "gae_lambda"), ("sac", "tau"), ("dqn", "exploration_final_eps")],
)
def test_a_share_above_1_is_not_trained_on(name, option):
    with pytest.raises(UsageError, match=f"{option}: should be at most 1"):
        make_agent(name, **{option: 2}).learn(1)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ppo", {"per_user": False, "n_steps": 1, "num_envs": 1}),
        ("ppo", {"hidden": 10**15}),
        ("sac", {"buffer_size": 10**15}),
    ],
)
def test_options_that_no_model_can_be_built_with_are_blamed(name, options):
    with pytest.raises(UsageError, match=f"{name} cannot be built with these options"):
        make_agent(name, **options).learn(1)
