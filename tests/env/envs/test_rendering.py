import sys
import types

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, assert_same, random_actions, trajectory
from matplotlib import pyplot


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_frames_after_a_partial_reset_are_those_of_single_envs(mode):
    settings = {
        "render_mode": "ansi",
        "arrival_rate": 200,
        "max_episode_steps": 99 if mode == "Disabled" else 5,
    }
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **settings)
    singles = gym.make_vec(ID, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **settings)
    native.reset(seed=0), singles.reset(seed=0)
    for step, action in enumerate(random_actions(native.action_space, 15)):
        for envs in (native, singles):
            envs.step(action)
            if step == 2:
                envs.reset(options={"reset_mask": np.array([False, True, False])})
        assert native.render() == singles.render()


def test_human_mode_without_a_display_prints_and_leaves_no_figure(capsys):
    trajectory(gym.make(ID, render_mode="human"), [[0, 0]], seed=0)
    assert "packets queued" in capsys.readouterr().out and pyplot.get_fignums() == []


def test_human_mode_in_a_notebook_shows_one_picture_and_updates_it(monkeypatch, capsys):
    shown, updates = [], []
    shell = types.SimpleNamespace(kernel=None, execution_count=1)
    handle = types.SimpleNamespace(update=updates.append)
    display = types.SimpleNamespace(
        Image=bytes, display=lambda picture, display_id: shown.append(picture) or handle
    )
    monkeypatch.setitem(
        sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell, version_info=(9, 0))
    )
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    trajectory(gym.make(ID, render_mode="human"), [[0, 0]] * 3, seed=0)
    assert [picture[:4] for picture in shown + updates] == [b"\x89PNG"] * 3 and len(shown) == 1
    assert capsys.readouterr().out == "" and pyplot.get_fignums() == []


class Faint:
    def reset(self, scenario, rng):
        self.rng = rng

    def draw(self, slots):
        return 1e-8 * self.rng.exponential(size=(slots, 32, 25))


@pytest.mark.parametrize("fields", [{}, {"channel": Faint()}])
def test_a_large_cells_far_users_are_as_readable_as_its_near_ones(fields):
    env = gym.make("ofdma/MixedCell-v0", render_mode="rgb_array", **fields)
    trajectory(env, [-np.ones(32)] * 5, seed=0)
    gains = env.render()[30:250, 70:465, 0]
    for third in np.array_split(gains, 3):
        assert np.isin(third, (0, 255)).mean() < 0.03 and 140 < np.median(third) < 180


def test_a_frame_shows_each_holder_and_queue_in_its_users_row():
    env = gym.make("ofdma/MixedCell-v0", render_mode="rgb_array", action="assignment")
    trajectory(env, [np.full(25, 32)] * 100 + [holders := 7 * np.arange(25) % 33], seed=0)
    red, _, blue = env.render().astype(int).transpose(2, 0, 1)
    rows, columns = np.linspace(27.5, 254, 65)[1::2].astype(int), np.linspace(64.5, 469, 51)[1::2].astype(int)
    assert_same((red > blue)[rows][:, columns], holders == np.arange(32)[:, None])
    bars = (red != blue)[rows, 480:].sum(axis=1)
    assert np.rint(20 * bars / 134).tolist() == env.unwrapped.queue_lengths.tolist() and len(set(bars)) > 5


@pytest.mark.parametrize(("users", "subbands"), [(1, 1), (32, 25), (1024, 3), (2, 4096)])
def test_every_cell_has_a_frame_of_one_size(users, subbands):
    env = gym.make(ID, users=users, subbands=subbands, render_mode="rgb_array")
    env.reset(seed=0)
    assert (env.render().shape, env.render().dtype) == ((384, 640, 3), np.uint8)


def test_a_large_cells_text_is_narrow():
    env = gym.make("ofdma/MixedCell-v0", render_mode="ansi")
    trajectory(env, [np.ones(32)] * 50, seed=0)
    assert max(map(len, env.render().splitlines())) < 130
