import numpy as np
import pytest
import reference
from helpers import measure, physical_env, scores_at_budget

from ofdma_agents import make_agent, solve
from ofdma_bench.protocol.budget import corrected_cost_s
from ofdma_env import load_scenario


def gap(scores, scenario):
    best = solve(scenario)
    return (
        corrected_cost_s(scores["objective_s"], scores["power_ratio"], 0, scenario, best) / best.objective_s
        - 1
    )


@pytest.mark.parametrize(
    "scenario", [reference.CELLS[3], load_scenario(buffer=6, subbands=2, arrival_rate=[12, 30])]
)
def test_twenty_thousand_slots_reach_the_optimum(scenario):
    assert -0.01 < gap(scores_at_budget(make_agent("fast-vi", scenario), 5_000_000, 20_000), scenario) < 0.02


def test_eight_users():
    scores = scores_at_budget(make_agent("fast-vi", "eight-users"), 1_000_000)
    assert scores["backlog"] / 8 <= 2.10
    assert scores["power_ratio"] == pytest.approx(1, abs=0.02)


def test_it_follows_a_change_of_load_and_fading_that_it_is_not_told_of():
    # The weights keep the cost per packet the same, so only the statistics change.
    later = load_scenario(buffer=5, arrival_rate=[6, 40], weights=[0.3, 2], mean_gain_db=-6)
    agent = make_agent("fast-vi", load_scenario(buffer=5), memory_slots=5000)
    agent.learn(20_000)
    stale = gap(measure(agent, later, 1, 2_000_000), later)
    env = physical_env(scenario=later)
    seen, _ = env.reset(seed=2)
    for _ in range(25_000):
        seen, _, _, _, info = env.step(agent.act(seen))
        agent.update(seen, info)
    assert agent.tables.arrival_pmf @ np.arange(6) == pytest.approx([0.03, 0.2], rel=0.2)
    assert gap(measure(agent, later, 1, 2_000_000), later) < min(0.02, stale / 2)
