"""Limits on each slot's and each subband's power, and full buffers, on the links that have subband rates."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, NETWORK_ID, SteadyGains, random_actions, scores_of, trajectory
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from ofdma_env import Scenario
from ofdma_env.envs.actions import ACTION_TYPES
from ofdma_env.phy.cqi import cqi_rates

STEP_SNRS = np.append(0, 2 ** cqi_rates(1) - 1)


def full_env(**keywords):
    usual = {"traffic": "full-buffer", "observation": "dict", "info": "full", "users": 3, "snr_db": 8}
    return gym.make(ID, **usual | keywords)


def slots(env, actions, seed=0):
    """The gains that each action met, and its info."""
    steps = trajectory(env, actions, seed)
    return [(before[0]["csi"], after[4]) for before, after in itertools.pairwise(steps)]


@given(
    seed=st.integers(0, 999),
    link=st.sampled_from(["shannon", "cqi-1", "nr"]),
    action=st.sampled_from(list(ACTION_TYPES)),
    limit=st.sampled_from(["slot", "subband"]),
    snr_db=st.sampled_from([-30, 5, 60]),
    sites=st.sampled_from([1, 3]),
)
def test_no_slot_passes_its_limit_and_power_is_free(seed, limit, **keywords):
    keywords |= {"scenario": "two-users", "power_limit": limit, "arrival_rate": 400, "info": "full"}
    env = gym.make(NETWORK_ID, **keywords)
    share = env.unwrapped.scenario.power_share
    for *_, info in trajectory(env, random_actions(env.action_space, 30, seed), seed)[1:]:
        assert (info["cost"] <= 1 + 1e-9).all() and (info["subband_power"] >= 0).all()
        assert info["site_reward"] == pytest.approx(-info["user_cost"].sum(axis=1))
        if limit == "subband":
            assert info["subband_power"] == pytest.approx(share * (info["assignment"] >= 0), rel=1e-12)


@pytest.mark.parametrize("link", ["shannon", "cqi-1"])
def test_under_the_subband_limit_levels_are_priorities(link):
    env = full_env(link=link, power_limit="subband")
    actions = random_actions(env.action_space, 50)
    for action, (gains, info) in zip(actions, slots(env, actions), strict=True):
        snrs = 10**0.8 * gains
        rates = np.log2(1 + (snrs if link == "shannon" else STEP_SNRS[STEP_SNRS.searchsorted(snrs) - 1]))
        bids = np.exp(3 * action)[:, None] * rates
        assert info["assignment"].tolist() == np.where(bids.any(axis=0), bids.argmax(axis=0), -1).tolist()


def test_under_the_slot_limit_equal_levels_water_fill_the_budget_and_only_ratios_count():
    env, budget = full_env(power_limit="slot"), 4 * 10**0.8
    for (gains, info), (_, higher) in zip(
        *(slots(env, [[level] * 3] * 30) for level in (-0.9, 0.8)), strict=True
    ):
        floors = 1 / gains.max(axis=0)
        level = optimize.brentq(
            lambda level, floors=floors: np.maximum(level - floors, 0).sum() - budget, 0, 1e4
        )
        assert info["subband_power"] == pytest.approx(np.maximum(level - floors, 0), abs=1e-3)
        assert info["cost"] == pytest.approx(1, abs=1e-9) and higher["subband_power"] == pytest.approx(
            info["subband_power"]
        )


@pytest.mark.parametrize("action", ["levels", "allocation"])
def test_on_rate_steps_the_slots_power_buys_whole_steps_and_the_cheapest_first(action):
    env, budget = full_env(link="cqi-1", power_limit="slot", action=action, users=1), 4 * 10**0.8
    asked = [0] if action == "levels" else {"assignment": [0] * 4, "power": [budget] * 4}
    for (gains,), info in slots(env, [asked] * 40):
        extra = np.diff(STEP_SNRS)[:, None] / gains
        order = np.argsort(extra / np.diff(cqi_rates(1), prepend=0)[:, None], axis=None)
        bought = order[extra.ravel()[order].cumsum() <= budget]
        assert info["subband_power"] == pytest.approx(
            np.bincount(bought % 4, extra.ravel()[bought], 4), rel=1e-5
        )


def test_powers_that_fit_stay_and_others_fall_in_proportion():
    env = full_env(power_limit="slot", action="allocation", snr_db=10)
    actions = [{"assignment": [0, 1, 2, -1], "power": powers} for powers in ([30, 5, 0, 9], [40, 30, 10, 9])]
    assert [info["subband_power"].tolist() for _, info in slots(env, actions)] == [
        [30, 5, 0, 0],
        [20, 15, 5, 0],
    ]


def test_a_full_buffer_is_never_empty_never_late_and_costs_nothing():
    env = full_env(traffic=["full-buffer", "poisson", "full-buffer"], deadline_s=0.005, drop_penalty_s=1)
    steps = trajectory(env, random_actions(env.action_space, 300), 0)
    assert all(step[0]["qsi"][::2].tolist() == [1, 1] and step[0]["age"][0] == 0.005 for step in steps)
    assert sum(step[4]["user_cost"] > 0 for step in steps[1:]).astype(bool).tolist() == [False, True, False]


def test_a_full_buffers_throughput_is_the_links_rate():
    cell = Scenario(traffic="full-buffer", channel=SteadyGains([[1], [3]]), snr_db=0, power_limit="subband")
    row = scores_of("round-robin", cell, slots=1000)
    assert (row.throughput_bps, row.throughput_geomean_bps) == pytest.approx((15e6, 5e6 * 2**0.5), rel=1e-6)
    assert (row.throughput_p5_bps, row.cost_s, row.backlog) == pytest.approx((5.25e6, 0, 0), rel=1e-6)
    assert (row.status, row.power_scale, row.peak_power_ratio) == ("ok", 1, 1)
