"""The action "priorities-and-levels": against closed forms, the plain auction, and its own rules."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, SteadyGains
from hypothesis import given, settings
from hypothesis import strategies as st

from ofdma_env import Scenario, UsageError
from ofdma_env.scenarios.operating_point import budget_level

KEYWORDS = {"action": "priorities-and-levels", "observe_bits": True, "observation": "dict", "info": "full"}
NATS = Scenario().bits_per_nat


def filled(gains, nats, **fields):
    """An env in which each user has one packet of that size."""
    sizes = {"traffic": "periodic", "arrival_rate": 200, "packet_bits": np.multiply(nats, NATS), "buffer": 1}
    env = gym.make(ID, users=len(nats), channel=SteadyGains(np.array(gains)), **KEYWORDS | sizes | fields)
    env.reset(seed=0)
    assert env.step(-np.ones(2 * len(nats)))[0]["qsi"].all()
    return env


def step(env, priorities, levels):
    """With both as they are, and not as logarithms."""
    unit = budget_level(env.unwrapped.scenario)
    info = env.step(np.append(np.log(priorities) / 9, np.log(np.divide(levels, unit)) / 6))[4]
    allocation = env.unwrapped._batch.allocation
    return np.where(allocation.power[0] > 0, allocation.user[0], -1).tolist(), allocation.power[0], info


def test_a_lone_queue_is_emptied_with_the_least_power():
    gains = np.array([4, 2, 1, 0.01])
    users, powers, info = step(filled([gains], [3]), [1], [2000])
    level = (np.exp(3) / gains[:3].prod()) ** (1 / 3)  # Σ ln(level · gain) = 3 nats
    assert users == [0, 0, 0, -1] and info["delivered"] == [1]
    assert powers[:3] == pytest.approx(level - 1 / gains[:3], abs=0.004 * level)


@pytest.mark.parametrize(("short_by", "delivered", "level"), [(1.45, 1, 145), (1.55, 0, 100)])
def test_a_level_rises_by_up_to_half_if_that_empties_the_queue(short_by, delivered, level):
    _, powers, info = step(filled([[1] * 4], [4 * np.log(100 * short_by)]), [1], [100])
    assert info["delivered"] == [delivered] and powers == pytest.approx([level - 1] * 4, rel=0.004)


@pytest.mark.parametrize(("priorities", "users"), [([100, 1], [1, 1, 0, 1]), ([1, 100], [1] * 4)])
def test_the_first_user_takes_its_best_subbands_until_it_is_covered_whatever_its_level(priorities, users):
    found, powers, _ = step(filled([[1, 2, 3, 1], [5] * 4], [2, 1000]), priorities, [10, 5000])
    assert found == users and powers[0] == pytest.approx(5000 - 1 / 5, rel=1e-4)
    assert powers[2] == pytest.approx(np.expm1(2) / 3 if users[2] == 0 else powers[0], rel=0.005)


@pytest.mark.parametrize("link", ["shannon", "cqi-2"])
@pytest.mark.parametrize("limit", ["mean", "subband"])
def test_with_endless_queues_and_priorities_equal_to_levels_it_is_the_plain_auction(link, limit):
    fields = {"users": 3, "traffic": "full-buffer", "link": link, "snr_db": 10, "power_limit": limit}
    ours, plain = gym.make(ID, **KEYWORDS | fields), gym.make(ID, info="full", **fields)
    ours.reset(seed=1), plain.reset(seed=1)
    for levels in np.random.default_rng(0).uniform(-0.4, 0.4, (100, 3)):
        own, other = ours.step(np.append(levels / 3, levels / 2))[4], plain.step(levels)[4]
        assert own["served_bits"] == pytest.approx(other["served_bits"], rel=1e-4)


@settings(max_examples=20)
@given(
    limit=st.sampled_from(["mean", "slot", "subband"]),
    link=st.sampled_from(["shannon", "cqi-1"]),
    bits=st.sampled_from([300, 2e4, 4e5]),
    seed=st.integers(0, 99),
)
def test_it_keeps_the_limit_and_wastes_no_subband_that_another_user_wants(limit, link, bits, seed):
    fields = {"users": 4, "packet_bits": bits, "arrival_rate": 100, "snr_db": 12, "link": link}
    env, rng = gym.make(ID, power_limit=limit, **KEYWORDS | fields), np.random.default_rng(seed)
    seen, cell = env.reset(seed=seed)[0], env.unwrapped.scenario
    for action in rng.uniform(-0.5, 0.5, (60, 8)):
        is_silent = rng.random(8) < 0.1
        before, (seen, *_, info) = seen["bits"], env.step(np.where(is_silent, -1, action))
        offered, powers = env.unwrapped.offered_bits, env.unwrapped._batch.allocation.power[0]
        assert not offered[is_silent[:4] | is_silent[4:] | (before == 0)].any()
        assert powers.max() <= cell.power_cap and (
            limit == "mean" or info["power"] <= cell.power_budget * 1.000001
        )
        if link == "shannon" and limit != "subband":
            assert (offered <= before + 0.004 * cell.subbands * NATS).all()
        else:  # at most one subband's top rate
            assert (offered <= before + 8 * NATS).all()
        if link == "shannon" and limit == "slot" and ((offered > 0) & (offered < before)).any():
            assert info["power"] == pytest.approx(cell.power_budget, rel=1e-3)


def test_a_vector_env_and_a_network_take_it():
    single = gym.make("ofdma/XRCell-v0", **KEYWORDS)
    envs = gym.make_vec("ofdma/XRCell-v0", 3, **KEYWORDS)
    single.reset(seed=6), envs.reset(seed=[4, 5, 6])
    for actions in np.random.default_rng(0).uniform(-0.2, 0.2, (80, 3, 20)):
        assert envs.step(actions)[1][2] == pytest.approx(single.step(actions[2])[1])
    network = gym.make("ofdma/Network-v0", **KEYWORDS)
    network.reset(seed=0)
    assert sum(network.step(np.zeros((7, 8)))[4]["delivered"].sum() for _ in range(50)) > 20


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"observe_bits": False}, "needs observe_bits=True"), ({"scenario": "nr-xr"}, "priorities-and-margins")],
)
def test_it_is_refused_by_cause(keywords, cause):
    with pytest.raises(UsageError, match=cause):
        gym.make(ID, **KEYWORDS | keywords)


def test_a_bad_action_is_named():
    env = filled([[1] * 4], [1])
    for action, cause in [([0, np.nan], "NaN"), ([0], "shape")]:
        with pytest.raises(UsageError, match=cause):
            env.step(action)
