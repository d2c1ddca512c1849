"""Each user's own cost, against a second run of the slot in which that user is silent."""

import copy
import itertools

import numpy as np
import pytest
from scipy.stats import poisson

from ofdma_agents.rewards.load_potential import LoadPotential
from ofdma_agents.rewards.user_costs import DifferenceCosts, UserCosts
from ofdma_env import load_scenario
from ofdma_env.envs.actions.levels import Levels
from ofdma_env.phy.water_filling import IDLE
from ofdma_env.simulator.batch import Batch
from ofdma_env.simulator.tally import DROPPED

CELL = load_scenario(
    "eight-users", users=3, buffer=3, subbands=3, weights=[1, 1, 3], arrival_rate=60, drop_penalty_s=0.2
)
PRICE = 0.01


def decide(batch, levels):
    Levels(batch.scenario).attach(batch).apply(levels, (batch.count,), batch)


def crowded_batch(scenario=CELL, cells=12):
    batch = Batch(scenario, cells)
    batch.keys[:] = np.arange(cells)
    batch.reset()
    for _ in range(8):
        decide(batch, np.full((cells, scenario.users), -0.1))
        batch.advance()
    return batch


def next_lengths(queued, mean_departures):
    """One queue's law after a slot, and its mean drops."""
    law, dropped = np.zeros(CELL.buffer + 1), 0
    served = [*poisson.pmf(range(queued), mean_departures), poisson.sf(queued - 1, mean_departures)]
    for left, chance in zip(range(queued, -1, -1), served, strict=True):
        for arrived, share in enumerate(poisson.pmf(range(20), 60 * CELL.slot_s)):
            law[min(left + arrived, CELL.buffer)] += chance * share
            dropped += chance * share * max(left + arrived - CELL.buffer, 0)
    return law, dropped


def mean_ahead_s(potential, queued, offered_bits):
    """E[Φ(Q′) + the cost of drops], over every next state."""
    laws, dropped = zip(*map(next_lengths, queued, offered_bits / CELL.per_user("packet_bits")), strict=True)
    states = np.array(list(itertools.product(range(CELL.buffer + 1), repeat=CELL.users)))
    chances = np.array(laws)[range(CELL.users), states].prod(axis=1)
    return chances @ potential.of(states) + np.array(dropped) @ CELL.drop_cost_s


def test_an_outlook_is_the_exact_mean_of_the_potential():
    rng, potential = np.random.default_rng(0), LoadPotential(CELL, 1)
    potential.state["weights"] += rng.normal(0, 1, potential.state["weights"].shape)
    queued, bits = np.array([3, 1, 2]), rng.uniform(1e5, 5e5, 3)
    outlooks_s = potential.outlooks_s(queued[None], bits[None])[:, 0]
    for k in range(3):
        is_k = np.arange(3) == k
        exact = [mean_ahead_s(potential, np.where(is_k, left, queued), bits * ~is_k) for left in range(4)]
        np.testing.assert_allclose(np.diff(outlooks_s[k]), np.diff(exact), atol=1e-6)


def slot_cost_s(batch, levels, potential):
    batch = copy.deepcopy(batch)
    queued = batch.queues.length.reshape(batch.count, -1).copy()
    decide(batch, levels)
    batch.advance()
    bits = batch.outcome.offered_bits.reshape(queued.shape)
    ahead_s = [mean_ahead_s(potential, *cell) for cell in zip(queued, bits, strict=True)]
    return np.array(ahead_s) + PRICE * batch.outcome.power


def test_a_difference_cost_is_what_the_users_silence_would_change():
    batch, rng = crowded_batch(), np.random.default_rng(1)
    costs, levels = DifferenceCosts(batch), rng.uniform(-0.1, 0.1, (12, 3))
    # Exact where Φ is a sum over users. Its products of users are taken to first order.
    weights = costs.state["weights"]
    weights *= rng.uniform(0.5, 2, weights.shape)
    with_all = slot_cost_s(batch, levels, costs.potential)
    silent = [slot_cost_s(batch, np.where(np.arange(3) == k, -1, levels), costs.potential) for k in range(3)]
    found = costs.advance(levels, PRICE, usual_levels=np.full((12, 3), -1))
    np.testing.assert_allclose(found, (with_all - silent).T, atol=1e-5)
    assert (np.abs(found) > 1e-3).sum() > 12


@pytest.mark.parametrize("k", range(3))
def test_a_difference_cost_is_what_one_users_exploration_changes(k):
    batch, usual = crowded_batch(), np.random.default_rng(3).uniform(-0.1, 0.1, (12, 3))
    costs, levels = DifferenceCosts(batch), usual + 0.1 * (np.arange(3) == k)
    change_s = slot_cost_s(batch, levels, costs.potential) - slot_cost_s(batch, usual, costs.potential)
    np.testing.assert_allclose(costs.advance(levels, PRICE, usual)[:, k], change_s, atol=1e-5)
    assert np.abs(change_s).max() > 1e-3
    np.testing.assert_allclose(costs.advance(usual, PRICE, usual), 0, atol=1e-6)


@pytest.mark.parametrize("link", ["shannon", "cqi-1"])
def test_a_user_pays_for_its_queue_its_power_and_the_bids_that_it_beat(link):
    scenario = load_scenario(CELL, link=link)
    batch, levels = crowded_batch(scenario), np.random.default_rng(2).uniform(-0.1, 0.1, (12, 3))
    queued, bids = batch.queues.length.reshape(12, 3).copy(), np.zeros((12, 3, 3))
    for k, n in itertools.product(range(3), repeat=2):  # a bid is what the user would make of it alone
        alone = copy.deepcopy(batch)
        decide(alone, np.where(np.arange(3) == k, levels, -1))
        alone.allocation.user[:, np.arange(3) != n], alone.allocation.power[:, np.arange(3) != n] = IDLE, 0
        alone.advance()
        nats = alone.outcome.offered_bits.reshape(12, 3)[:, k] / scenario.bits_per_nat
        bids[:, k, n] = alone.allocation.level[:, k] * nats - alone.outcome.power
    found = UserCosts(batch).advance(levels, PRICE)
    won = batch.allocation.user[:, None] == np.arange(3)[:, None]
    paid = (won * (batch.allocation.power + np.sort(bids, axis=1)[:, -2])[:, None]).sum(axis=2)
    dropped = batch.outcome.packets[DROPPED].reshape(12, 3)
    expected = scenario.holding_cost_s * queued + scenario.drop_cost_s * dropped + PRICE * paid
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert (np.sort(bids, axis=1)[:, -2] > 0).sum() > 5
