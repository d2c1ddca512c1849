import json

import numpy as np

from ofdma_bench import speed
from ofdma_bench.commands import speed as steps
from ofdma_bench.commands import task_times


def test_each_case_is_timed_by_the_step_against_its_own_yardstick(monkeypatch):
    monkeypatch.setattr(steps, "ROUND_S", 0.001)
    monkeypatch.setattr(steps, "SCALING_CELLS", [(8, 4, 10)])
    monkeypatch.setattr(steps, "MIXED_ENVS", 2)
    monkeypatch.setattr(steps, "THREADED_ENVS", 4)
    monkeypatch.setattr(steps, "NETWORK_ENVS", 1)
    monkeypatch.setattr(steps, "RANDOMIZED_ENVS", 2)
    monkeypatch.setattr(steps, "NETWORK_SITES", [7])
    turn_s = steps._turn_s
    monkeypatch.setattr(steps, "_turn_s", lambda case: turn_s(case) and 1.0)  # every turn takes a second
    table = speed(rounds=3)
    assert table.columns.tolist() == ["case", "us_per_step", "ratio", "against"]
    table = table.set_index("case")
    assert table.against["mixed-cell, 2 envs"] == "mixed-cell with plain models, 2 envs"
    assert table.against["mixed-cell, 4 envs, two threads"] == "mixed-cell, 4 envs, one thread"
    assert table.against["two-users, 2 envs, four fields randomized"] == "two-users, 2 envs"
    assert table.index.str.contains("action=|observation=").sum() == 5
    assert table.against["two-users, gym.make"] == "CartPole-v1, gym.make"
    assert table.against["7 sites with 1,176 links"] == "one cell with 1,176 links"
    loop = table.loc["mlwdf in the harness's loop"]  # 200,000 steps a turn, to CartPole's 2,000
    np.testing.assert_allclose([loop.us_per_step, loop.ratio], [5, 100])


def test_tasks_are_timed_and_printed(ofdma, monkeypatch):
    commands = {"ofdma --help": task_times.COMMANDS["ofdma --help"]}
    small = {"COMMANDS": commands, "TRACE_ROWS": [200], "THREADED_ENVS": 4, "PPO_SLOTS": 1}
    for name, value in small.items():
        monkeypatch.setattr(task_times, name, value)
    rows = json.loads(ofdma("speed", "--tasks", "--json").out)
    assert [row["unit"] for row in rows] == ["s", "s", "s", "ms", "ms", "%"] and 0 < rows[-1]["value"] < 100
    assert "reading a text trace of 200 rows" in ofdma("speed", "--tasks").out
