import itertools

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID
from hypothesis import given
from hypothesis import strategies as st

from ofdma_env import Scenario
from ofdma_env.jit.kernels import kernel
from ofdma_env.phy.auction import allocate_by_levels
from ofdma_env.phy.links import LINKS, build_link
from ofdma_env.phy.water_filling import View, new_allocation

allocate = kernel(allocate_by_levels)


@given(
    seed=st.integers(0, 10**6),
    name=st.sampled_from([name for name in LINKS if name != "nr"]),
    gap_db=st.sampled_from([0, 4]),
    capped=st.booleans(),
)
def test_lemma_2_equals_brute_force_over_all_assignments(seed, name, gap_db, capped):
    rng, cap = np.random.default_rng(seed), 5.0 if capped else 1e4
    model = Scenario(link={"model": name, "gap_db": gap_db}).link
    gains = rng.exponential(size=(3, 4)).astype(np.float32)
    allocation = new_allocation(1, 3, 4)
    allocation.level[0] = levels = 10 ** rng.uniform(-0.5, 2.5, 3) * (rng.random(3) < 0.8)
    allocate(
        build_link(model, cap), View(gains[None], np.log(gains)[None], *np.ones((2, 1, 3), int)), allocation
    )

    def worth(user, subband, power):
        bits = np.log2(1 + power * float(gains[user, subband]) / 10 ** (gap_db / 10))
        if len(steps := np.append(0, model.efficiencies())) > 1:
            bits = steps[np.searchsorted(steps, bits, side="right") - 1]
        return levels[user] * bits * np.log(2) - power

    grid = np.append(0, np.geomspace(1e-3, cap, 40_000))
    best = [[worth(user, subband, grid).max() for subband in range(4)] for user in range(3)]
    brute = max(
        sum(best[k][n] for n, k in enumerate(choice)) for choice in itertools.product(range(3), repeat=4)
    )
    ours = sum(worth(k, n, allocation.power[0, n]) for n, k in enumerate(allocation.user[0]) if k >= 0)
    assert brute - 1e-4 <= ours <= brute * 1.001 + 1e-3
    assert allocation.power.max() <= cap


@pytest.mark.parametrize("fields", [{}, {"users": 8, "snr_db": 0}, {"mean_gain_db": -25, "snr_db": 20}])
def test_the_middle_level_spends_the_budget_when_no_queue_is_empty(fields):
    env = gym.make_vec(ID, 1000, arrival_rate=4000, **fields)
    env.reset(seed=0)
    powers = [env.step(np.zeros(env.action_space.shape))[4]["power"] for _ in range(50)]
    assert not powers[0].any()
    assert np.mean(powers[1:]) == pytest.approx(env.scenario.power_budget, rel=0.015)
