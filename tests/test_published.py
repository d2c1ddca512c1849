"""The published claims at full length, on the harness's own seeds. Run with `make test-slow`."""

import pytest
import reference

from ofdma_agents import solve
from ofdma_bench import compare
from ofdma_env import load_scenario

pytestmark = pytest.mark.slow
BASELINES = "mlwdf,rt-spd,round-robin,water-filling,max-weight,proportional-fair,exp-rule,log-rule"
OTHER_CELLS = [
    load_scenario(subbands=3, buffer=8, snr_db=18, packet_bits=[6e5, 1.2e6], mean_gain_db=[-4, 2]),
    load_scenario(subbands=6, buffer=20, snr_db=24, arrival_rate=[8, 45], packet_bits=1.5e6, weights=[1, 2]),
    load_scenario(subbands=8, buffer=15, snr_db=27, arrival_rate=[25, 12]),
    load_scenario(subbands=1, buffer=4, snr_db=12, packet_bits=[2e5, 9e5], weights=[3, 1]),
    load_scenario(slot_s=0.001, snr_db=20, arrival_rate=150, packet_bits=2e5, drop_penalty_s=0.1),
]


def each_of_five_seeds(agent, scenario):
    """Five trainings, each scored for long enough that its own error is about 0.5%."""
    rows = [
        compare([agent], scenario, seeds=1, seed=seed, slots=8_000_000, workers=1).iloc[0]
        for seed in range(5)
    ]
    print(agent, [f"{row.backlog:.3f} at {row.power_ratio:.3f}" for row in rows])
    assert all(abs(row.power_ratio - 1) <= 0.02 for row in rows)
    return [row.backlog for row in rows]


@pytest.mark.parametrize("column", range(4))
def test_online_vi_is_within_5_percent_of_the_optimum(column):
    assert each_of_five_seeds("online-vi", reference.CELLS[column]) == pytest.approx(
        [reference.OPTIMUM[column]] * 5, rel=0.05
    )


@pytest.mark.parametrize(
    "scenario", [*reference.CELLS, *(load_scenario("eight-users", snr_db=snr) for snr in (13, 16))]
)
def test_decomposed_vi_is_within_3_percent_of_its_limit(scenario):
    limit = solve(scenario, assignment="strongest").backlog
    assert each_of_five_seeds("decomposed-vi", scenario) == pytest.approx([limit] * 5, rel=0.03)


@pytest.mark.parametrize("scenario", reference.CELLS + OTHER_CELLS)
def test_fast_vi_is_within_2_percent_after_20_000_slots(scenario):
    row = compare(["fast-vi"], scenario, train_slots=20_000, workers=1).iloc[0]
    print(f"gap {row.gap:.4f} ± {row.gap_ci:.4f} at {row.power_ratio:.3f}")
    assert -1.5 * row.gap_ci < row.gap <= 0.02 and row.status == "ok"


@pytest.mark.parametrize(
    "fields", [{"users": 4}, {"users": 8}, {"users": 32}, {"users": 32, "packet_bits": 9e4}], ids=str
)
def test_no_baseline_beats_fast_vi(fields):
    table = compare(
        f"fast-vi,{BASELINES}", load_scenario("eight-users", **fields), slots=200_000, seeds=3, workers=1
    )
    print(table[["agent", "backlog", "backlog_ci", "drop_rate", "power_ratio"]].head(3))
    ours = table.set_index("agent").loc["fast-vi"]
    assert ours.backlog - ours.backlog_ci <= table.backlog.min() and ours.status == "ok"
