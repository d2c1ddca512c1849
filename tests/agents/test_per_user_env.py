"""`PerUserEnv` and `PerUserAgent`, as an outsider's trainer meets them."""

import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, scores_of

from ofdma_agents import PerUserAgent, PerUserEnv, make_agent
from ofdma_agents.core.driver import driver_for
from ofdma_agents.core.worlds import start_batch
from ofdma_bench import compare
from ofdma_bench.protocol.scores import total_objective_s
from ofdma_env import UsageError, load_scenario

XR = load_scenario("xr-cell", users=3, subbands=4, snr_db=2)
NR = load_scenario("nr-xr", deployment=None, snr_db=10, users=3, subbands=4)
CELLS = {
    "levels": (XR, {}),
    "bits": (XR, {"observe_bits": True}),
    "priorities": (XR, {"priorities": True}),
    "hard limit": (XR.replace(power_limit="subband"), {}),
    "5G": (NR, {}),
    "network": (load_scenario("seven-cells", sites=3), {}),
}


class Leaning(PerUserAgent):
    def policy(self, inputs):
        assert inputs.shape[1] == self.actor_inputs and (inputs[:, 0] == 1).all()
        return 0.05 * inputs[:, 1 : 1 + self.outputs]


def run(envs, agent, steps, seed=0):
    inputs, results = envs.reset(seed=seed)[0], []
    for _ in range(steps):
        assert inputs in envs.observation_space
        inputs, *rest = envs.step(0.05 * inputs[:, 1 : 1 + agent.outputs])
        results.append(rest)
    return results


@pytest.mark.parametrize(("cell", "options"), CELLS.values(), ids=CELLS)
def test_a_policy_does_in_the_env_of_its_scoring_what_it_did_in_training(cell, options):

    agent = Leaning(cell, **options)
    results = run(agent.training_env(2, learn_price=False), agent, 200, seed=4)
    driver_for(agent).play(batch := start_batch(cell, 4, 2, 0), 200)
    assert not any(terminated.any() or truncated.any() for _, terminated, truncated, _ in results)
    objective_s = np.mean([info["objective_s"] for *_, info in results])
    assert objective_s == pytest.approx(total_objective_s(batch.tally, cell) / 400, rel=1e-3)


def test_a_lone_user_pays_the_envs_own_cost():
    envs = PerUserEnv(
        cell := load_scenario(users=1, power_price=1e-5, drop_penalty_s=1), 8, learn_price=False
    )
    for *_, info in run(envs, Leaning(cell), 100):
        whole_s = info["objective_s"] + 1e-5 * cell.power_budget * info["power_ratio"]
        assert info["cost_s"].mean() == pytest.approx(whole_s)


def test_differences_are_0_without_exploration_and_blame_whoever_explores():
    envs = PerUserEnv("eight-users-penalty", 4, differences=True)
    envs.reset(seed=0)
    usual = np.zeros((32, 1))
    assert all(np.abs(envs.step(usual, usual)[4]["cost_s"]).max() < 1e-4 for _ in range(100))
    wasteful = np.tile([1.0] + [0] * 7, 4)[:, None]
    costs_s = sum(envs.step(wasteful, usual)[4]["cost_s"] for _ in range(20)).reshape(4, 8).sum(axis=0)
    assert costs_s[0] > 5 * np.abs(costs_s[1:]).max()


def test_the_price_is_learned_carried_to_the_next_env_and_used_in_scoring():
    class Loud(PerUserAgent):
        def policy(self, inputs):
            return np.full(len(inputs), 0.4)

    agent = Loud(load_scenario())
    for _ in range(2):
        envs = agent.training_env(64)
        envs.reset(seed=0)
        ratios = [envs.step(np.full((128, 1), 0.4))[4]["power_ratio"] for _ in range(400)]
    assert np.mean(ratios[200:]) == pytest.approx(1, abs=0.05)
    assert scores_of(agent, "two-users", slots=20_000).power_scale == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("cell", "options"), [CELLS["levels"], CELLS["priorities"], CELLS["5G"]])
def test_the_built_in_ppo_acts_as_an_outsiders_agent_with_its_network(cell, options):
    from ofdma_agents.deep.per_user_models import usual_outputs

    built_in = make_agent("ppo", cell, num_envs=4, learn_price=False, **options)
    built_in.learn(256)
    twin = PerUserAgent(cell, **options)
    twin.policy = lambda inputs: usual_outputs(built_in._policy(), inputs)
    env = gym.make(ID, scenario=cell, action=twin.action, observation="users", observe_bits=twin.observe_bits)
    seen = env.reset(seed=0)[0]
    for _ in range(100):
        action = built_in.act(seen)
        assert np.array_equal(action, twin.act(seen)) and action.dtype == np.float32
        seen = env.step(action)[0]


def test_a_seed_repeats_a_run_and_an_unseeded_reset_goes_on():
    agent = Leaning(XR)
    costs = [
        [info["objective_s"] for *_, info in run(envs, agent, 80, seed)]
        for envs in (PerUserEnv(XR, 2, learn_price=False), PerUserEnv(XR, 2, learn_price=False))
        for seed in (1, None, None)
    ]
    assert costs[:3] == costs[3:] and len(set(map(tuple, costs))) == 3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda envs: envs.step(np.zeros(4)), r"shape \(4, 1\)"),
        (lambda envs: envs.step(np.full((4, 1), np.nan)), "finite"),
        (lambda envs: envs.step([["a"]] * 4), "finite numbers"),
        (lambda envs: envs.step(np.zeros((4, 1)), np.zeros((4, 1))), "just when differences"),
        (lambda envs: envs.reset(options={"snr_db": 3}), "takes none"),
        (lambda envs: PerUserEnv("xr-cell", differences=True), "Poisson traffic"),
        (lambda envs: PerUserEnv(load_scenario(link="nr"), differences=True), "Poisson traffic"),
        (lambda envs: PerUserEnv(load_scenario(power_limit="subband"), differences=True), "Poisson traffic"),
        (lambda envs: PerUserEnv(observe_bits=True, differences=True), "none of observe_bits"),
        (lambda envs: PerUserEnv(cells=0), "cells must be"),
        (lambda envs: PerUserEnv(cells=10**9), "GiB"),
        (lambda envs: PerUserEnv(priorities="yes"), "True or False"),
    ],
)
def test_bad_input_is_refused_by_cause(call, cause):
    envs = PerUserEnv(cells=2)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((4, 1)))
    envs.reset(seed=0)
    with pytest.raises(UsageError, match=cause):
        call(envs)


@pytest.mark.long
def test_it_needs_no_torch():
    code = "import sys, ofdma_agents; ofdma_agents.PerUserEnv().reset(); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("train_slots", "seeds", "most_gap"),
    [
        pytest.param(60_000, 1, 0.08, marks=pytest.mark.long),
        pytest.param(200_000, 3, 0.04, marks=pytest.mark.slow),
    ],
)
def test_the_single_file_ppo_comes_near_the_optimum(train_slots, seeds, most_gap):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/per_user_ppo.py"))["PerUserPpo"]
    size = {"train_slots": train_slots, "seeds": seeds, "slots": 100_000, "workers": 1}
    row = compare([example], "eight-users-penalty", **size).iloc[0]
    assert 0 < row.gap < most_gap and row.status == "ok"
