"""The simulator against theory that shares none of its code."""

import collections

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, measure, physical_env, random_actions, scores_at_budget, trajectory
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from ofdma_agents import Agent, make_agent
from ofdma_env import Scenario
from ofdma_env.simulator.tally import delay_quantile_slots, new_tally, record_delivery


class AlwaysUserZero(Agent):
    action = "assignment"

    def batch_actor(self, cells):
        return lambda batch: np.zeros((cells, self.scenario.subbands), int)


@pytest.mark.parametrize(("arrival_rate", "packet_bits"), [(20, 1.2e6), (400, 6e4)])
def test_single_queue_matches_its_exact_chain(arrival_rate, packet_bits):
    scenario = Scenario(
        users=1, subbands=1, buffer=5, snr_db=10, arrival_rate=arrival_rate, packet_bits=packet_bits
    )
    lengths, arrivals = np.arange(6), stats.poisson(arrival_rate * 0.005)

    def departure_chance(count):
        def density(gain):
            return stats.poisson.pmf(count, 5e4 * np.log2(1 + 10 * gain) / packet_bits) * np.exp(-gain)

        return integrate.quad(density, 0, 40)[0]

    chances = [departure_chance(count) for count in lengths]
    serve, admit = np.zeros((6, 6)), np.zeros((6, 6))
    for queued in lengths:
        serve[queued, 1 : queued + 1] = chances[:queued][::-1]
        serve[queued, 0] = 1 - serve[queued].sum()
        admit[queued, queued:5] = arrivals.pmf(lengths[: 5 - queued])
        admit[queued, 5] = 1 - admit[queued].sum()
    law = np.linalg.matrix_power(serve @ admit, 10_000)[0]
    delivered = law @ lengths - law @ serve @ lengths

    scores = measure(AlwaysUserZero(scenario), scenario, 0, 2_000_000)
    assert scores["backlog"] == pytest.approx(law @ lengths, rel=0.015)
    assert scores["drop_rate"] == pytest.approx(1 - delivered / arrivals.mean(), rel=0.04)


@pytest.mark.parametrize("agent", ["mlwdf", "round-robin"])
def test_littles_law(agent):
    scores = scores_at_budget(make_agent(agent), slots=1_000_000)
    assert scores["backlog"] == pytest.approx(40 * (1 - scores["drop_rate"]) * scores["delay_s"], rel=0.01)


@given(
    users=st.integers(1, 5),
    subbands=st.integers(1, 6),
    buffer=st.integers(1, 20),
    arrival_rate=st.just(0) | st.floats(1e-9, 2000),
    packet_bits=st.floats(1e3, 1e7),
    deadline_s=st.sampled_from([None, 0.005, 0.03]),
    seed=st.integers(0, 2**32),
)
def test_packets_are_conserved_and_the_reward_is_the_stated_cost(seed, **fields):
    env = gym.make(
        ID, observation="dict", action="raw", power_price=1e-5, drop_penalty_s=0.3, weights=2, **fields
    )
    before, _ = env.reset(seed=seed)
    per_packet = 2 / fields["arrival_rate"] if fields["arrival_rate"] else 0
    for after, reward, terminated, _, info in trajectory(env, random_actions(env.action_space, 60, seed)):
        assert (after["qsi"] == before["qsi"] + info["arrived"] - info["delivered"] - info["dropped"]).all()
        assert ((after["age"] > 0) == (after["qsi"] > 0)).all()
        assert after["age"].max() <= (fields["deadline_s"] or np.inf)
        packets = before["qsi"].sum() + 0.3 / 0.005 * info["dropped"].sum()
        assert -reward == pytest.approx((packets and per_packet * packets) + 1e-5 * info["power"])
        assert not terminated
        before = after


@pytest.mark.parametrize("deadline_slots", [None, 3])
def test_service_matches_a_plain_python_queue(deadline_slots):
    env = physical_env(
        traffic={"model": "poisson", "sizes": "fixed"},
        packet_bits=9e4,
        arrival_rate=400,
        deadline_s=deadline_slots and deadline_slots * 0.005,
        observe_bits=True,
    )
    seen, _ = env.reset(seed=0)
    queues = [collections.deque(), collections.deque()]
    for slot, action in enumerate(random_actions(env.action_space, 500)):
        rates = 12_500 * np.log2(1 + action["power"] * seen["csi"][action["assignment"], range(4)])
        seen, _, _, _, info = env.step(action)
        for user, queue in enumerate(queues):
            bits, delivered = rates[action["assignment"] == user].sum(), 0
            while queue and bits >= queue[0][0]:
                bits, delivered = bits - queue.popleft()[0], delivered + 1
            if queue:
                queue[0][0] -= bits
            while deadline_slots and queue and slot - queue[0][1] >= deadline_slots:
                queue.popleft()
            queue.extend([9e4, slot] for _ in range(min(info["arrived"][user], 10 - len(queue))))
            assert (info["delivered"][user], seen["qsi"][user]) == (delivered, len(queue))
            assert seen["bits"][user] == pytest.approx(sum(packet[0] for packet in queue), abs=1)
            assert seen["age"][user] == pytest.approx((slot + 1 - queue[0][1]) * 0.005 if queue else 0)
        assert info["power"] == pytest.approx(action["power"].sum())


def test_no_action_changes_the_world():
    runs = []
    for level in (-1, 1):
        env = gym.make(ID, observation="dict", buffer=1, arrival_rate=100)
        steps = trajectory(env, [[level, level]] * 500, seed=9)[1:]
        runs.append([(step[0]["csi"], step[4]["arrived"], step[4]["dropped"]) for step in steps])
    gains, arrived, dropped = (
        all(np.array_equal(one[part], other[part]) for one, other in zip(*runs, strict=True))
        for part in range(3)
    )
    assert gains and arrived and not dropped


def test_mean_gains_and_rates_are_per_user():
    env = gym.make_vec(ID, 500, observation="dict", mean_gain_db=[0, -10], arrival_rate=[0, 300])
    steps = trajectory(env, [np.zeros((500, 2))] * 100, seed=0)[1:]
    assert np.mean([step[0]["csi"] for step in steps], axis=(0, 1, 3)) == pytest.approx([1, 0.1], rel=0.01)
    assert np.mean([step[4]["arrived"] for step in steps], axis=(0, 1)) == pytest.approx([0, 1.5], rel=0.01)


def test_delay_quantiles_hold_for_long_delays_too():
    delays = np.random.default_rng(0).exponential(3000, 5000).astype(int) + 1
    tally = new_tally(Scenario(users=1), 1, 0)
    for delay in delays:
        record_delivery(tally, 0, 0, delay, 1)
    for share in (0.2, 0.95, 0.99):
        exact = np.quantile(delays, share, method="inverted_cdf")
        assert delay_quantile_slots(tally, share) == pytest.approx(exact, rel=0.003)
