import sys
import types

import gymnasium as gym
import numpy as np
import pytest
from helpers import ID, random_actions, trajectory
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
