"""The bound never passes a cost that can be reached: by brute force, by any agent, or by the optimum."""

import itertools

import numpy as np
import pytest
from helpers import SteadyGains
from hypothesis import given, settings
from hypothesis import strategies as st

from ofdma_agents import lower_bound, make_agent, solve
from ofdma_agents.bound import queues
from ofdma_agents.bound.market import Market
from ofdma_agents.bound.worlds import look_back
from ofdma_agents.core.driver import driver_for
from ofdma_agents.core.worlds import Worlds, start_batch
from ofdma_bench.protocol.measure import simulate, worlds_of
from ofdma_env import Scenario, load_scenario

LIMITS = ("mean", "slot", "subband")
TINY_SLOTS = 7


def rounds_in(scenario, worlds, count=30):
    """Without the check for looseness, which would hide the cells that are hardest to get right."""
    return list(Market(scenario, look_back(scenario, worlds)).rounds(count))


class TwoRates:
    def efficiencies(self):
        return [1, 2]


def tiny_cell(seed, limit):
    rng = np.random.default_rng(seed)
    return Scenario(
        users=2,
        subbands=2,
        link=TwoRates(),
        buffer=int(rng.integers(1, 4)),
        arrival_rate=110,
        packet_bits=rng.uniform(2e4, 9e4, 2),
        weights=rng.uniform(1, 3, 2),
        snr_db=rng.uniform(2, 9),
        drop_penalty_s=rng.choice([0.004, 0.02, 0.1]),
        deadline_s=[[None, 0.01, 0.015][one] for one in rng.integers(3, size=2)],
        power_limit=limit,
    )


def allocations(cell, gains):
    """Every one that wastes no power, as each subband's user, power and bits."""
    choices = []
    for on_subband in gains.T.astype(float):
        options = [(-1, 0.0, 0.0)]
        for user, rate in itertools.product(range(2), (1, 2)):
            power = (2**rate - 1) / on_subband[user] * (1 + 1e-7)
            if cell.power_limit == "subband":
                is_highest = power <= cell.power_share and (rate == 2 or 3 * power > cell.power_share)
                power = cell.power_share if is_highest else np.inf
            if power <= cell.power_cap:
                options.append((user, power, rate * cell.bandwidth_hz / 2 * cell.slot_s))
        choices.append(options)
    most = cell.power_budget if cell.power_limit == "slot" else np.inf
    return [one for one in itertools.product(*choices) if one[0][1] + one[1][1] <= most]


def after_slot(cell, user, queue, bits, slot, arrivals):
    """A queue of (bits, slot of birth), and the packets that it dropped."""
    queue = list(queue)
    while queue and bits >= queue[0][0]:
        bits -= queue.pop(0)[0]
    queue[:1] = [(round(left - bits, 3), born) for left, born in queue[:1]]
    offered = len(queue) + len(arrivals)
    kept = [packet for packet in queue if slot - packet[1] < cell.deadline_slots[user]]
    kept = (kept + [(size, slot) for size in arrivals])[: cell.buffer]
    return tuple(kept), offered - len(kept)


def best_schedule(cell, block, price):
    """The least total cost, with power at that price, and a schedule that has it."""
    best, holding_s, drop_s = {((), ()): (0.0, ())}, cell.holding_cost_s, cell.drop_cost_s
    for slot in range(TINY_SLOTS):
        packets, later = slice(*block.first_packet[slot : slot + 2]), {}
        arrivals = [block.packet_bits[packets][block.packet_queue[packets] == k] for k in range(2)]
        for allocation in allocations(cell, block.gain[slot, 0]):
            bits = [sum(own for holder, _, own in allocation if holder == k) for k in range(2)]
            steps = [
                {one: after_slot(cell, k, one, bits[k], slot, arrivals[k]) for one in set(own)}
                for k, own in enumerate(zip(*best, strict=True))
            ]
            for state, (cost_s, schedule) in best.items():
                after, dropped = zip(*(steps[k][state[k]] for k in range(2)), strict=True)
                cost_s += sum(holding_s[k] * len(state[k]) + drop_s[k] * dropped[k] for k in range(2))
                cost_s += price * (allocation[0][1] + allocation[1][1])
                if cost_s < later.get(after, (np.inf,))[0]:
                    later[after] = cost_s, (*schedule, allocation)
        best = later
    return min(best.values())


@pytest.mark.parametrize("limit", LIMITS)
def test_no_schedule_of_a_tiny_cell_is_below_the_bound(limit):
    shares = []
    for seed in range(8):
        cell = tiny_cell(seed, limit)
        found = max(rounds_in(cell, Worlds(seed, 1, 0, TINY_SLOTS), 100), key=lambda one: one.bounds_s[0])
        batch, price = start_batch(cell, seed, 1), found.power_price * (limit == "mean")
        least_s, schedule = best_schedule(cell, batch.block, price)
        replayed_s = 0
        for allocation in schedule:  # the simulator agrees with the search's own model
            batch.allocation.user[0], batch.allocation.power[0], _ = zip(*allocation, strict=True)
            batch.advance()
            replayed_s += (
                -batch.outcome.reward[0] + (price - batch.params.power_price[0]) * batch.outcome.power[0]
            )
        assert replayed_s == pytest.approx(least_s)
        shares.append(found.bounds_s[0] / (least_s / TINY_SLOTS - price * cell.power_budget))
    assert 0 < min(shares) <= max(shares) <= 1 and np.mean(shares) > 0.6


@settings(max_examples=25)
@given(
    fields=st.fixed_dictionaries(
        {
            "power_limit": st.sampled_from(LIMITS),
            "link": st.sampled_from(["shannon", "cqi-1", {"model": "cqi-2", "gap_db": 3}]),
            "channel": st.sampled_from(["rayleigh", "epa", "rician"]),
            "traffic": st.sampled_from(["poisson", "periodic", ["on-off", "full-buffer", "poisson"]]),
            "snr_db": st.integers(-5, 40),
            "packet_bits": st.sampled_from([1e3, 1e5, [3e5, 2e4, 1e6]]),
            "deadline_s": st.sampled_from([None, 0.005, [0.03, None, 0.2]]),
            "drop_penalty_s": st.sampled_from([0, 0.05, 2]),
            "buffer": st.sampled_from([1, 3, 30]),
            "csi_delay_slots": st.sampled_from([0, 0, 1]),
            "csi_backoff_db": st.sampled_from([0, 0, 3]),
        }
    ),
    seed=st.integers(0, 99),
)
def test_no_agent_is_below_the_bound_of_any_round_in_the_same_worlds(fields, seed):
    cell = Scenario(users=3, weights=[1, 2, 5], mean_gain_db=[3, 0, -6], **fields)
    rounds = rounds_in(cell, worlds_of(cell, seed, 400, 200))
    for name in ("packet-index", "max-weight"):
        run = simulate(driver_for(make_agent(name, cell)), cell, seed, 400, 200)
        excess = cell.power_budget * (run.power_ratio - 1) * (cell.power_limit == "mean")
        assert all(one.bounds_s.mean() <= run.objective_s + one.power_price * excess for one in rounds)


def test_the_bound_is_below_the_exact_optimum():
    light = load_scenario(buffer=5, subbands=2, packet_bits=4e5, drop_penalty_s=2)
    found = lower_bound(light, slots=20_000, rounds=20)
    assert 0.6 < found.bound_s / solve(light).objective_s < 1
    heavy = load_scenario("eight-users-penalty")
    best_s = max(one.bounds_s.mean() for one in rounds_in(heavy, Worlds(0, 4, 0, 1000)))
    assert 0.25 < best_s / solve(heavy).objective_s < 1


def lone_user(slots_of_work, **fields):
    """One packet in ten slots, on a band that carries 1 nat/s/Hz at the budget."""
    cell = Scenario(users=1, channel=SteadyGains(), snr_db=10 * np.log10(np.e - 1), traffic="periodic")
    return cell.replace(packet_bits=slots_of_work * 4 * cell.bits_per_nat, drop_penalty_s=10, **fields)


def test_a_lone_packet_takes_the_whole_slots_that_its_bits_need():
    cell = lone_user(2.95, power_limit="subband")
    assert lower_bound(cell, slots=2000).bound_s == pytest.approx(3 * cell.slot_s, rel=0.03)


def test_a_packet_that_cannot_meet_its_deadline_costs_the_wait_and_the_penalty():
    cell = lone_user(5, power_limit="subband", deadline_s=0.015).replace(drop_penalty_s=0.02)
    assert lower_bound(cell, slots=2000).bound_s == pytest.approx(0.015 + 0.02, rel=0.03)


def test_a_small_packet_waits_for_the_large_one_before_it():
    class Pairs:
        def reset(self, demand, user, rng):
            pass

        def draw(self, start_s, end_s):
            times_s = np.arange(np.ceil(start_s / 0.1 - 0.01), np.ceil(end_s / 0.1 - 0.01)) * 0.1 + 0.001
            return times_s.repeat(2), np.tile([7.9, 0.01], times_s.size) * lone_user(1).packet_bits

    cell = lone_user(1, power_limit="subband", traffic=Pairs())
    assert 0.9 < lower_bound(cell, slots=4000).bound_s / (8 * cell.slot_s) <= 1.02  # and not (8 + 1) / 2


def test_waits_past_the_longest_that_it_follows_are_cut_short():
    cell = lone_user(1e6, power_limit="subband", arrival_rate=0.1, buffer=100).replace(drop_penalty_s=1e4)
    (world,) = look_back(cell, worlds := Worlds(0, 1, 0, 12_000))
    waits = np.minimum(11_999 - world.born_slot, queues.MOST_WAIT_SLOTS)
    best_s = max(one.bounds_s[0] for one in rounds_in(cell, worlds, 20))
    assert best_s == pytest.approx(cell.holding_cost_s[0] * waits.sum() / 12_000, rel=0.01)


def test_a_queue_with_more_endings_than_are_kept_still_has_a_true_bound():
    cell = lone_user(0.3, arrival_rate=4000, power_limit="subband", deadline_s=1, buffer=10_000)
    (found,) = rounds_in(cell, Worlds(0, 1, 0, 700), 1)  # 14,000 packets with 200 endings each
    run = simulate(driver_for(make_agent("max-weight", cell)), cell, 0, 700)
    assert 0 < found.bounds_s[0] < run.objective_s
