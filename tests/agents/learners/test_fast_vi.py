import numpy as np
import pytest
import reference
from helpers import assert_same, measure, physical_env, scores_at_budget, scores_of

from ofdma_agents import load_agent, make_agent, solve
from ofdma_agents.core.saved_folder import FORMAT_1_OPTIONS
from ofdma_bench.protocol.budget import power_charge_s
from ofdma_env import UsageError, load_scenario


def gap(scores, scenario):
    best = solve(scenario)
    return (
        scores["objective_s"] + power_charge_s(scores["power_ratio"], scenario, best)
    ) / best.objective_s - 1


@pytest.mark.parametrize(
    "scenario", [reference.CELLS[3], load_scenario(buffer=6, subbands=2, arrival_rate=[12, 30])]
)
def test_twenty_thousand_slots_reach_the_optimum(scenario):
    assert -0.01 < gap(scores_at_budget(make_agent("fast-vi", scenario), 5_000_000, 20_000), scenario) < 0.02


@pytest.mark.long
def test_tables_by_load_come_near_the_optimum_and_each_part_counts():
    scenario = load_scenario("eight-users", users=5, packet_bits=4.8e5)
    whole, *parts = (
        scores_of(name, scenario, slots=100_000, train_slots=150_000).gap
        for name in ("fast-vi", "fast-vi(load_bins=1)", "fast-vi(refine=false)")
    )
    assert -0.005 < whole < 0.015 and min(parts) > whole + 0.005


VIDEO = load_scenario("xr-cell", users=5, subbands=8, bandwidth_hz=50e6)


def test_deadlines_and_fixed_sizes_are_put_to_use():
    aware, unaware = (
        scores_of(name, VIDEO, slots=60_000, train_slots=30_000)
        for name in ("fast-vi", "fast-vi(packet_detail=false)")
    )
    assert aware.cost_s < 0.95 * unaware.cost_s and aware.drop_rate < unaware.drop_rate / 2


def test_a_cell_that_sends_whole_packets_in_each_slot_does_not_fall_silent():
    fields = {"traffic": "periodic", "packet_bits": 1e5, "arrival_rate": 200, "deadline_s": 0.02}
    scenario = load_scenario(users=3, snr_db=24, drop_penalty_s=0.1, **fields)
    row = scores_of("fast-vi", scenario, slots=20_000, train_slots=20_000)
    assert row.drop_rate < 0.01 and row.status == "ok"


def test_what_it_remembers_of_a_packet_is_what_was_sent():
    scenario = load_scenario("eight-users", users=4, packet_bits=6e5, **{"traffic.sizes": "fixed"})
    agent, env = make_agent("fast-vi", scenario), physical_env(scenario=scenario, observe_bits=True)
    agent.learn(3000)
    seen, is_right = env.reset(seed=0)[0], []
    for _ in range(2000):
        before, seen = seen, env.step(agent.act(seen))[0]
        is_same_packet = seen["age"] > before["age"] + 1e-9
        sent = (seen["qsi"] - seen["bits"] / 6e5)[is_same_packet]
        is_right += np.isclose(
            agent._live_scheduler().own.policy.heads.sent_packets[0, is_same_packet], sent, atol=1e-4
        ).tolist()
    assert len(is_right) > 2000 and np.mean(is_right) > 0.9  # two packets of one slot cannot be told apart


@pytest.mark.parametrize("is_of_format_1", [False, True])
def test_saved_tables_keep_their_shape_in_another_scenario(tmp_path, is_of_format_1):
    small = VIDEO.replace(users=2)
    agent = make_agent("fast-vi", small, **FORMAT_1_OPTIONS["fast-vi"] if is_of_format_1 else {})
    agent.learn(11_000)
    agent.save(tmp_path)
    moved = load_agent(tmp_path, load_scenario(subbands=8))
    assert_same(moved._arrays(), agent._arrays())
    moved.learn(100)
    assert moved.potential.shape == ((11, 11) if is_of_format_1 else (2, 11))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("shape.stages", 9),
        ("shape.packets", 11),
        ("shape.loads", 0),
        ("shape.fixed_size", 0),
        ("is_joint", True),
    ],
)
def test_a_saved_shape_that_a_kernel_could_overrun_is_refused(tmp_path, name, value):
    agent = make_agent("fast-vi", VIDEO)
    arrays = agent._arrays()
    agent._arrays = lambda: arrays | {name: np.full_like(arrays[name], value)}
    agent.save(tmp_path)
    with pytest.raises(UsageError, match=r"damaged|at most 3 users"):
        load_agent(tmp_path)


@pytest.mark.long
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


@pytest.mark.parametrize("options", [{"load_bins": 4}, {"refine": True}, {"packet_detail": True}])
def test_a_part_that_a_joint_table_lacks_is_refused(options):
    with pytest.raises(UsageError, match="Add table='per-user'"):
        make_agent("fast-vi", "two-users", **options)
