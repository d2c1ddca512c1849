import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from helpers import ID, assert_same, random_actions, trajectory

from ofdma_env import DownlinkEnv, UsageError

SHARE = 10**3.3


def decision(action_type, action):
    env = DownlinkEnv(action=action_type, arrival_rate=4000)
    trajectory(env, random_actions(env.action_space, 1), seed=0)
    env.step(action)
    return env._batch.allocation.user[0].tolist(), env._batch.allocation.power[0]


def test_each_form_means_what_it_says():
    users, power = decision("raw", [0, -1, 0.5, -1, 0.1, -1, 0.2, 7])
    assert users == [1, -1, 0, 1]
    assert power == pytest.approx(SHARE * np.exp([0.3, -np.inf, 1.5, 3]))
    users, power = decision("assignment", [1, 2, 0, 0])
    assert users == [1, -1, 0, 0]
    assert power == pytest.approx([SHARE, 0, SHARE, SHARE])
    users, power = decision("allocation", {"assignment": [0, -1, 1, 1], "power": [5, 0, 1e300, -3]})
    assert users == [0, -1, 1, 1]
    assert power == pytest.approx([5, 0, 1000 * SHARE, 0])
    assert decision("levels", [-1, 0])[0] == decision("discrete", 7)[0] == [1] * 4
    assert decision("discrete", 0)[0] == [-1] * 4
    assert_same(decision("levels", [1e300, -9]), decision("levels", [1, -1]))


@pytest.mark.parametrize(
    ("form", "action", "message"),
    [
        ("levels", [np.nan, 0], "NaN"),
        ("levels", np.array([np.inf, 0], np.float32), "infinity"),
        ("levels", np.zeros(3, np.float32), r"shape \(2,\), not \(3,\)"),
        ("levels", np.zeros((1, 2), np.float32), "shape"),
        ("levels", ["1", "0"], "real numbers"),
        ("levels", None, "real numbers"),
        ("raw", [np.nan] * 8, "NaN"),
        ("assignment", [0, 1, 3, 0], "from 0 to 2, not 3"),
        ("assignment", [0, 0.5, 0, 0], "whole numbers"),
        ("discrete", 49, "from 0 to 48"),
        ("discrete", np.int64(-1), "from 0 to 48, not -1"),
        ("discrete", [3], "shape"),
        ("assignment", [0, -1, 0, 0], "from 0 to 2, not -1"),
        ("assignment", [0, 0, 0, np.inf], "not inf"),
        ("allocation", {"assignment": [0, -2, 0, 0], "power": [1] * 4}, "not -2"),
        ("allocation", {"assignment": [0] * 4, "power": 1}, r"power'\] must have shape"),
        ("discrete", np.nan, "not nan"),
        ("allocation", {"assignment": [0, 0, 0, 2], "power": [1] * 4}, "from -1 to 1"),
        ("allocation", {"assignment": [0] * 4, "power": [1, 1, 1, np.nan]}, "NaN"),
        ("allocation", {"power": [1] * 4}, "dict of 'assignment' and 'power'"),
    ],
)
def test_a_bad_action_raises_and_changes_nothing(form, action, message):
    env = gym.make(ID, action=form, arrival_rate=100)
    good = random_actions(env.action_space, 20)
    trajectory(env, good, seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(UsageError, match=message):
        env.step(action)
    assert_same(trajectory(env, good), trajectory(twin, good))


@pytest.mark.parametrize("threads", [1, 4])
def test_one_bad_row_stops_the_whole_batch(threads):
    env, twin = (gym.make_vec(ID, 4, threads=threads) for _ in range(2))
    assert_same(env.reset(seed=0), twin.reset(seed=0))
    with pytest.raises(UsageError, match="NaN"):
        env.step(np.array([[0, 0]] * 3 + [[0, np.nan]], np.float32))
    assert_same(env.step(np.zeros((4, 2))), twin.step(np.zeros((4, 2))))


@pytest.mark.parametrize("form", ["levels", "raw", "assignment", "allocation"])
def test_an_action_may_lie_in_memory_in_any_order(form):
    def scattered(action):
        if isinstance(action, dict):
            return {key: scattered(part) for key, part in action.items()}
        return np.asfortranarray(action[::-1])[::-1]

    envs = gym.make_vec(ID, 5, action=form, arrival_rate=100, threads=4)
    actions = random_actions(envs.action_space, 20)
    assert_same(trajectory(envs, list(map(scattered, actions)), seed=0), trajectory(envs, actions, seed=0))


def test_steps_need_a_reset():
    with pytest.raises(ResetNeeded):
        DownlinkEnv().step([0, 0])
    env = gym.make_vec(ID, 1, max_episode_steps=1, autoreset_mode="Disabled")
    trajectory(env, [[[0, 0]]], seed=0)
    with pytest.raises(ResetNeeded, match="reset_mask"):
        env.step([[0, 0]])


def test_rendering_shows_the_last_slot(capsys):
    action = {"assignment": [1, -1, 0, 0], "power": [SHARE, 0, 2 * SHARE, SHARE]}
    frames = {}
    for mode in ("ansi", "rgb_array", "human"):
        env = gym.make(ID, action="allocation", observation="dict", render_mode=mode)
        gains = trajectory(env, [action], seed=0)[0][0]["csi"]
        frames[mode] = env.render()
        env.close()
    _, first, second, power = frames["ansi"].splitlines()
    assert (first.count("*"), second.count("*")) == (2, 1)
    assert f"{10 * np.log10(gains[1, 0]):.1f}*" in second
    assert power.split()[1:5] == ["1.00", "0.00", "2.00", "1.00"]
    assert frames["rgb_array"].dtype == np.uint8 and frames["rgb_array"].std() > 10
    assert frames["ansi"] in capsys.readouterr().out
