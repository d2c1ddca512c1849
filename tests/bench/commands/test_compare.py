import functools
import threading

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, NETWORK_AGENTS, measure
from stable_baselines3 import PPO

from ofdma_agents import Agent, make_agent, solve
from ofdma_agents.registry import AGENTS
from ofdma_bench import compare
from ofdma_bench.protocol.seeds import Purpose, seed_for
from ofdma_env import load_scenario

QUICK = {"slots": 2000, "seeds": 2, "workers": 1}
WIDE = load_scenario(subbands=512)  # past the solver


class LongestQueue(Agent):
    action, observation = "assignment", "dict"

    def act(self, observation):
        return np.full(self.scenario.subbands, observation["qsi"].argmax())


def middle_level(observation):
    return np.zeros(2)


def test_every_kind_of_entrant_gets_a_row(tmp_path):
    trained = make_agent("decomposed-vi", WIDE)
    trained.learn(3000)
    trained.save(tmp_path / "saved")
    model = PPO("MlpPolicy", gym.make(ID, scenario=WIDE), seed=0)
    agents = ["water-filling", tmp_path / "saved", trained, LongestQueue, middle_level, model]
    table = compare(agents, WIDE, slots=500, seeds=1, workers=1).set_index("agent")
    assert not table.status.str.startswith("failed").any()
    assert table.backlog[str(tmp_path / "saved")] == table.backlog["DecomposedVI"]
    assert table.backlog["middle_level"] == pytest.approx(table.backlog["water-filling"], rel=0.01)
    assert table.trained_slots["DecomposedVI"] == 3000 and trained.power_scale == 1
    assert table.gap.isna().all() and (table.decision_us > 0).all()


def test_agents_meet_the_budget_and_none_beats_the_optimum():
    table = compare(
        "optimal,fast-vi,water-filling,max-weight", train_slots=5000, slots=200_000, seeds=4, workers=1
    )
    assert table.power_ratio.tolist() == pytest.approx([1] * 4, abs=0.025)
    assert (table.gap > -table.gap_ci).all()
    rows = table.set_index("agent")
    assert rows.gap.tolist() == pytest.approx((rows.cost_s / solve().objective_s - 1).tolist())
    assert (rows.behind_best["max-weight"] - rows.behind_best_ci["max-weight"]) > 0.3


@pytest.mark.parametrize("name", ["mixed-cell", "xr-cell"])
def test_every_classical_agent_that_fits_runs_on_realistic_cells(name):
    scenario = load_scenario(name)
    for agent in (
        key
        for key, entry in AGENTS.items()
        if not entry.is_deep and key not in ("optimal", "online-vi", *NETWORK_AGENTS)
    ):
        scheduler = make_agent(agent, scenario)
        scheduler.learn(200)
        scores = measure(scheduler, scenario, 0, 500)
        assert scores["on_time"] > 0 and scores["power_ratio"] > 0


def test_seeds_for_different_purposes_never_meet():
    seeds = [seed_for(purpose, root, run) for purpose in Purpose for root in range(10) for run in range(50)]
    assert len(set(seeds)) == len(seeds)


def test_a_sweep_runs_every_combination_and_an_unfit_point_fails_alone(tmp_path):
    (tmp_path / "sweep.yaml").write_text("users: [1, 6]\nchannel: [epa, {model: rician}]")
    table = compare(
        "round-robin,online-vi", sweep=tmp_path / "sweep.yaml", train_slots=1000, out=tmp_path, **QUICK
    )
    assert table[["users", "channel"]].to_numpy().tolist()[::2] == [
        [u, c] for u in (1, 6) for c in ("epa", {"model": "rician"})
    ]
    failed = table[table.status.str.startswith("failed")]
    assert failed[["users", "agent"]].to_numpy().tolist() == [[6, "online-vi"]] * 2


def test_a_learn_without_a_default_length_is_called_or_warned_of():
    asked = []

    class Learner(LongestQueue):
        def learn(self, slots, seed):
            asked.append(slots)

    compare([Learner], train_slots=7, slots=20, seeds=1, workers=1)
    assert asked == [7]
    with pytest.warns(UserWarning, match="Learner defines learn but is scored untrained"):
        compare([Learner], slots=20, seeds=1, workers=1)


def test_a_bound_act_and_a_partial_keep_their_forms():
    def longest(subbands, observation):
        return np.full(subbands, observation["qsi"].argmax())

    longest.action, longest.observation = "assignment", "dict"
    agents = [LongestQueue, LongestQueue(load_scenario()).act, functools.partial(longest, 4)]
    table = compare(agents, slots=100, seeds=1, workers=1)
    assert table.cost_s.tolist() == [table.cost_s[0]] * 3


def test_an_agent_that_cannot_reach_a_worker_is_told_why():
    lock = threading.Lock()
    status = compare([lambda seen: lock and np.zeros(2)], slots=20, seeds=1, workers=2).status[0]
    assert "_thread.lock" in status and "workers=1" in status
