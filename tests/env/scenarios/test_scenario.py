import hashlib

import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import ID, trajectory

from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.scenarios.operating_point import budget_level, default_power_price
from ofdma_env.scenarios.presets import PRESETS


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"usres": 3}, "Did you mean 'users'"),
        ({"users": 0}, "users: should be greater than or equal to 1, not 0"),
        ({"users": 1025}, "users: .* 1024"),
        ({"users": 2.5}, "users: .*integer"),
        ({"users": True}, "users: should be a number"),
        ({"subbands": 4097}, "subbands: .* 4096"),
        ({"buffer": 100_001}, "buffer: .* 100000"),
        ({"snr_db": float("nan")}, "snr_db: .*finite"),
        ({"weights": [1, 2, 3]}, "weights: has 3 values for 2 users"),
        ({"arrival_rate": [1, -1]}, "arrival_rate: .*not -1"),
        ({"arrival_rate": 1e9}, "arrival_rate: the limit"),
        ({"arrival_rate": 5e-324}, "arrival_rate: should be 0 or at least"),
        ({"packet_bits": "big"}, "packet_bits: .*number"),
        ({"deadline_s": 0.001}, "deadline_s: .*one slot"),
        ({"channel": "rayliegh"}, "Did you mean 'rayleigh'"),
        ({"channel": "os:system"}, "Unknown channel model"),
        ({"traffic": {"model": "poisson", "size": "fixed"}}, "Did you mean 'sizes'"),
        ({"link": {"gap_db": 3}}, "needs a 'model'"),
        ({"action": "level"}, "Did you mean 'levels'"),
        ({"observation": "dct"}, "Did you mean 'dict'"),
        ({"scenario": "two-user"}, "Did you mean 'two-users'"),
        ({"users": 13, "action": "discrete"}, "Use action='levels'"),
    ],
)
def test_bad_settings_name_their_cause(fields, message):
    with pytest.raises(UsageError, match=message):
        gym.make(ID, **fields)


def test_a_batch_past_the_memory_cap_is_refused():
    with pytest.raises(UsageError, match="limit is 2 GiB"):
        gym.make_vec(ID, 10**9)


@pytest.mark.parametrize("name", PRESETS)
def test_scenarios_are_frozen_and_survive_json(name):
    scenario = load_scenario(name)
    assert Scenario.from_json(scenario.to_json()) == scenario
    assert hash(scenario.replace()) == hash(scenario)
    with pytest.raises(ValueError, match="frozen"):
        scenario.users = 3


def test_numpy_values_and_dotted_settings_are_taken():
    scenario = load_scenario(users=np.int64(3), weights=np.arange(1, 4), **{"link.gap_db": 2})
    assert (scenario.users, scenario.weights, scenario.link.gap_db) == (3, (1, 2, 3), 2)


def test_derived_price_is_near_the_true_multiplier():
    ratios = np.array([default_power_price(cell) for cell in reference.CELLS]) / reference.POWER_PRICE
    assert ((ratios > 1 / 3) & (ratios < 3)).all()


# Price, central level and a hash of 300 steps. A released id's values never change.
PINNED = {
    "two-users": (1.51509e-05, 1996.61082, -114.904379, "fe25339a94b6"),
    "two-users-weighted": (3.78774e-05, 1996.61082, -223.811361, "fe25339a94b6"),
    "eight-users": (0.0117762, 20.4015194, -580.883626, "2fad192d8a88"),
    "eight-users-penalty": (0.0196115, 20.4015194, -958.914293, "2fad192d8a88"),
    "pedestrian": (2.50159e-05, 1996.61082, -151.888194, "04f509ab4838"),
    "xr-cell": (0.000369952, 15.5992163, -56.6251072, "24c7d1b8e893"),
    "mixed-cell": (0.00480978, 65.6331504, -3156.58935, "a37b76d79c70"),
    "seven-cells": (9.21949e-05, 2328.99638, -577.578189, "fcfd00926f53"),
    "nr-xr": (0, 240.580153, -39.45, "f5a46bc6cc80"),
    "nr-files": (0, 240.512048, -91.4, "ac660a7536dc"),
    "nr-mixed": (0, 240.338756, -883.533333, "a6519747dfc7"),
}


@pytest.mark.parametrize("name", PRESETS)
def test_registered_ids_keep_their_rewards_and_trajectories(name):
    env = gym.make(PRESETS[name].env_id)
    scenario = env.unwrapped.scenario
    steps = trajectory(
        env, [np.resize(np.linspace(-0.2, 0.2, scenario.users), env.action_space.shape)] * 300, seed=0
    )[1:]
    counts = np.array(
        [[step[4][key] for key in ("arrived", "delivered", "dropped")] for step in steps], "<i8"
    )
    found = env.unwrapped.power_price, budget_level(scenario), sum(step[1] for step in steps)
    assert found == pytest.approx(PINNED[name][:3], rel=1e-6)
    assert hashlib.sha256(counts).hexdigest()[:12] == PINNED[name][3]
