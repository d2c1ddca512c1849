import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, physical_env

from ofdma_agents import load_agent, make_agent
from ofdma_bench import compare
from ofdma_env import UsageError, load_scenario


def test_it_acts_as_the_levels_of_its_formula_do():
    fields = {"weights": [1, 3, 2], "packet_bits": [5e5, 2e6, 1e6], "mean_gain_db": [-3, 0, 4]}
    scenario = load_scenario(users=3, deadline_s=[0.2, None, 0.4], **fields)
    agent = make_agent("tuned-rule", scenario)
    agent.tables.exponents[:] = theta = [-0.2, 0.3, -0.5, 0.1, 0.8, 0.4, -0.2, -0.3]
    traits = np.log([scenario.holding_cost_s, fields["packet_bits"], scenario.mean_gains])
    env, twin = physical_env(scenario=scenario), gym.make(ID, scenario=scenario)
    seen, _ = env.reset(seed=0)
    twin.reset(seed=0)
    for _ in range(300):
        queued, wait_s = np.maximum(seen["qsi"], 1), seen["age"]
        urgency = (wait_s / scenario.per_user("deadline_s")) ** 2
        terms = [np.ones(3), np.log(queued), (queued / 10) ** 4, np.log1p(20 * wait_s), urgency]
        log_levels = theta @ np.vstack([*terms, traits - traits.mean(axis=1, keepdims=True)])
        seen, reward, *_ = env.step(agent.act(seen))
        assert reward == pytest.approx(twin.step(log_levels / 3)[1], rel=1e-4)


def test_the_search_meets_the_budget_and_beats_the_fixed_rules(tmp_path):
    scenario = load_scenario(weights=[1, 3], buffer=8)
    agent, reported = make_agent("tuned-rule", scenario), []
    agent.learn(4_000_001, seed=3, progress=reported.append)
    assert agent.trained_slots == sum(reported) == 4_000_001
    assert agent.exponents["holding_cost"] > 0 == agent.exponents["urgency"] == agent.exponents["size"]
    agent.save(tmp_path)
    assert load_agent(tmp_path).exponents == agent.exponents
    table = compare([tmp_path, "water-filling", "max-weight"], scenario, slots=200_000, seeds=1, workers=1)
    assert table.agent[0] == str(tmp_path) and table.gap[0] < 0.04 < table.gap[1]
    assert table.power_scale[0] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("slots", [0, 1, 4001])
@pytest.mark.parametrize(
    "fields", [{"arrival_rate": [0, 20]}, {"arrival_rate": 0}, {"users": 1, "buffer": 1}]
)
def test_any_length_of_search_ends_in_any_cell(slots, fields):
    agent = make_agent("tuned-rule", load_scenario(**fields))
    agent.learn(slots)
    assert agent.trained_slots == slots and np.isfinite(list(agent.exponents.values())).all()


def test_it_does_not_pretend_to_learn_slot_by_slot():
    with pytest.raises(UsageError, match="Call learn"):
        make_agent("tuned-rule").update({}, {})
