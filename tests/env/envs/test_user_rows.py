"""`observation="users"` against the docs' table, worked out from `observation="dict"` in plain NumPy."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, random_actions, trajectory

UNEQUAL = {
    "users": 3,
    "subbands": 5,
    "mean_gain_db": [0, -7, 4],
    "weights": [1, 2, 5],
    "arrival_rate": [30, 60, 10],
    "packet_bits": [2e6, 1e6, 3e6],
    "deadline_s": [None, 0.05, 0.1],
    "drop_penalty_s": 0.3,
}


def per_20_db(ratio):
    return np.log10(ratio) / 2


def expected_row(scenario, seen, k):
    share, slot_s = scenario.power_budget / scenario.subbands, scenario.slot_s
    gains, mean, deadline_s = seen["csi"][k], scenario.mean_gains[k], scenario.per_user("deadline_s")[k]
    fades = seen["csi"] / scenario.mean_gains[:, None]
    rivals = [fades[other] for other in np.flatnonzero(seen["qsi"]) if other != k]
    leads = np.log(fades[k] / np.max([np.full(scenario.subbands, np.exp(-4)), *rivals], axis=0)).clip(-2, 2)
    size = scenario.per_user("packet_bits")[k]
    return [
        seen["qsi"][k] / scenario.buffer,
        np.log1p(seen["qsi"][k]),
        np.log1p(seen["age"][k] / slot_s),
        seen["age"][k] / deadline_s,
        per_20_db(gains * share).mean(),
        per_20_db(gains.max() * share),
        *per_20_db(np.exp([*np.sort(leads)[::-1], -2][:2])),
        ((1 + leads) / 2).clip(0, 1).mean(),
        per_20_db(mean * share),
        np.log(scenario.per_user("weights")[k]),
        np.log(scenario.per_user("arrival_rate")[k] * slot_s),
        np.log(size * np.log(2) / (scenario.bandwidth_hz * slot_s)),
        np.sqrt(slot_s / deadline_s),
        np.log1p(scenario.drop_penalty_s / slot_s),
        np.log1p(seen["bits"][k] / size),
    ]


@pytest.mark.parametrize(
    "fields",
    [UNEQUAL, {"users": 1, "subbands": 1}, {"scenario": "mixed-cell"}, UNEQUAL | {"csi_delay_slots": 2}],
    ids=["unequal", "smallest", "mixed-cell", "late gains"],
)
def test_each_column_is_what_the_docs_say(fields):
    envs = [gym.make(ID, observation=form, observe_bits=True, **fields) for form in ("users", "dict")]
    scenario, actions = (
        envs[0].unwrapped.scenario,
        [0.1 * one for one in random_actions(envs[0].action_space, 60)],
    )
    steps = list(zip(*(trajectory(env, actions, seed=1) for env in envs), strict=True))
    for (rows, *_), (seen, *_) in steps:
        expected = [expected_row(scenario, seen, k) for k in range(scenario.users)]
        np.testing.assert_allclose(rows, expected, atol=2e-4)
    assert any(seen["qsi"].any() for _, (seen, *_) in steps)


def test_bits_are_the_last_column_and_hidden_by_default():
    hidden, shown = (
        gym.make(ID, observation="users", observe_bits=bits, **UNEQUAL) for bits in (False, True)
    )
    actions = random_actions(hidden.action_space, 20)
    assert hidden.observation_space.shape == (3, 15)
    for one, other in zip(*(trajectory(env, actions, seed=0) for env in (hidden, shown)), strict=True):
        np.testing.assert_array_equal(one[0], other[0][:, :-1])


def test_a_user_without_traffic_has_finite_traits():
    env = gym.make(ID, observation="users", arrival_rate=[0, 20])
    rows = env.reset(seed=0)[0]
    assert rows in env.observation_space and rows[0, 11] == -25
