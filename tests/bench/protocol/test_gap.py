"""The gap, from the control variate."""

import numpy as np
import pytest
from helpers import scores_of

from ofdma_agents import Agent, solve
from ofdma_bench import compare
from ofdma_env import load_scenario

UNTRAINED = "optimal,water-filling,max-weight,mlwdf,proportional-fair,exp-rule,log-rule,round-robin"


@pytest.mark.long
def test_the_interval_is_a_quarter_percent_at_the_default_length():
    rows = compare(UNTRAINED, workers=1).set_index("agent")
    assert rows.gap_ci.max() <= 0.0025 and not rows.tied.any()
    assert abs(rows.gap["optimal"]) <= rows.gap_ci["optimal"] + solve().gap_bound


@pytest.mark.parametrize(
    ("agent", "scenario"),
    [
        ("fast-vi", "two-users"),
        ("round-robin", "two-users"),
        ("mlwdf", load_scenario(users=3, buffer=4, arrival_rate=[30, 0, 12], drop_penalty_s=0.3)),
    ],
    ids=["good", "bad", "with memory, drops and an idle user"],
)
def test_its_mean_is_the_plain_estimates(agent, scenario):
    row, best = scores_of(agent, scenario, slots=5_000_000, seeds=4, train_slots=10_000), solve(scenario)
    price = best.power_price * load_scenario(scenario).power_budget
    plain = (row.objective_s + price * (row.power_ratio - 1)) / best.objective_s - 1
    # The plain estimate's standard error is about 0.25% here.
    assert row.gap == pytest.approx(plain, abs=0.008) and abs(row.gap - plain) > 1e-9


def test_an_agent_that_sees_bits_says_so_and_has_no_gap(ofdma, tmp_path, monkeypatch):
    (tmp_path / "seeing.py").write_text(
        "def smallest(seen): return 0.1 - 0.2 * (seen['bits'] > seen['bits'].min())\n"
        "smallest.observation, smallest.observe_bits = 'dict', True"
    )

    class Smallest(Agent):
        observation, observe_bits = "dict", True

        def act(self, seen):
            return 0.1 - 0.2 * (seen["bits"] > seen["bits"].min())

    monkeypatch.chdir(tmp_path)
    rows = compare([Smallest, "seeing:smallest", "mlwdf"], slots=1000, seeds=1, workers=1).set_index("agent")
    assert rows.observe_bits.to_dict() == {"Smallest": True, "seeing:smallest": True, "mlwdf": False}
    assert np.isnan(rows.gap["Smallest"]) and rows.gap["mlwdf"] > 0
    assert rows.cost_s["Smallest"] == rows.cost_s["seeing:smallest"]
    printed = ofdma("compare", "--agents", "seeing:smallest", "--slots", 200, "--seeds", 1, "--workers", 1)
    assert "seeing:smallest (sees bits)" in printed.out
