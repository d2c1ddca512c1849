"""Each quick way to share out subbands, through `step`, against a search of every user and step."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID

from ofdma_env.scenarios.operating_point import budget_level


class Steps:
    gap_db = 2

    def __init__(self, rates):
        self.rates = rates

    def efficiencies(self):
        return self.rates


LINKS = {
    "one step": Steps([2.0]),
    "cqi-1": "cqi-1",
    "sixteen steps": Steps(np.linspace(0.5, 8, 16)),
    "many steps, some a hair apart": Steps(
        np.sort(np.r_[np.geomspace(0.01, 12, 60), 3 + 1e-4 * np.arange(9)])
    ),
}


def searched_bits(scenario, levels, gains):
    """The bits that each user is offered, and the power, if the first of the highest bids takes a subband."""
    rates = np.append(0, scenario.link.efficiencies())
    powers = 10 ** (scenario.link.gap_db / 10) * (2**rates - 1) / gains[..., None].astype(float)
    bids = np.where(powers <= scenario.power_cap, levels[:, None, None] * rates * np.log(2) - powers, -1)
    winners, subbands = bids.max(axis=2).argmax(axis=0), np.arange(scenario.subbands)
    steps = bids[winners, subbands].argmax(axis=1)
    bits = np.bincount(winners, rates[steps] * np.log(2) * scenario.bits_per_nat, scenario.users)
    return bits, powers[winners, subbands, steps].sum()


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    "fields",
    [{}, {"subbands": 25, "snr_db": 3}, {"channel": "markov"}, {"snr_db": -45}, {"mean_gain_db": 75}],
    ids=["plain", "wide", "ties", "at the cap", "far past the top step"],
)
def test_rate_steps_go_to_the_highest_bid(link, fields):
    settings = {"users": 5, "snr_db": 12, "arrival_rate": 4000, "link": LINKS[link]} | fields
    envs = gym.make_vec(ID, 10, observation="dict", **settings)
    scenario, rng = envs.scenario, np.random.default_rng(0)
    envs.reset(seed=0)
    seen, total = envs.step(np.zeros((10, 5)))[0], 0
    for _ in range(20):
        actions = rng.choice([-1, -0.3, 0, 0.7, 1], (10, 5))  # few values, so that levels tie
        levels = budget_level(scenario) * np.exp(3 * actions) * (actions > -1) * (seen["qsi"] > 0)
        expected = [searched_bits(scenario, *cell) for cell in zip(levels, seen["csi"], strict=True)]
        seen, _, _, _, info = envs.step(actions)
        # Steps a hair apart are worth the same but for rounding.
        np.testing.assert_allclose(envs.offered_bits, [bits for bits, _ in expected], rtol=1e-4)
        np.testing.assert_allclose(info["power"], [power for _, power in expected], rtol=1e-4)
        total += envs.offered_bits.sum()
    assert total > 0 or fields == {"snr_db": -45}


@pytest.mark.parametrize("fields", [{"channel": "markov"}, {"subbands": 7, "mean_gain_db": [0, -20, 9]}])
def test_bids_across_many_cells_are_those_of_each_cell_alone(fields):
    ways = [gym.make_vec(ID, 12, mode, users=3, **fields) for mode in ("vector_entry_point", "sync")]
    actions = np.random.default_rng(0).choice([-1, -0.9, 0, 1], (100, 12, 3))
    powers = []
    for envs in ways:
        envs.reset(seed=0)
        powers.append([(step := envs.step(action))[4]["power"] + step[1] for action in actions])
    np.testing.assert_array_equal(*powers)
