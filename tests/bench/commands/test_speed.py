import json

import numpy as np

from ofdma_bench import speed
from ofdma_bench.commands import speed as steps
from ofdma_bench.commands import task_times


def test_each_ratio_is_that_of_the_printed_times(monkeypatch):
    monkeypatch.setattr(steps, "ROUND_S", 0.001)
    monkeypatch.setattr(steps, "SCALING_CELLS", [(8, 4, 10)])
    monkeypatch.setattr(steps, "MIXED_ENVS", 2)
    monkeypatch.setattr(steps, "THREADED_ENVS", 4)
    monkeypatch.setattr(steps, "NETWORK_ENVS", 1)
    monkeypatch.setattr(steps, "NETWORK_SITES", [7])
    table = speed(rounds=3).set_index("case")
    assert table.against["mixed-cell, 2 envs"] == "mixed-cell with plain models, 2 envs"
    assert table.against["mixed-cell, 4 envs, two threads"] == "mixed-cell, 4 envs, one thread"
    assert table.index.str.contains("action=|observation=").sum() == 5
    assert table.against["two-users, gym.make"] == "CartPole-v1, gym.make"
    assert table.against["7 sites with 1,176 links"] == "one cell with 1,176 links"
    np.testing.assert_allclose(table.ratio * table.us_per_step, table.us_per_step[table.against])


def test_tasks_are_timed_and_printed(ofdma, monkeypatch):
    commands = {"ofdma --help": task_times.COMMANDS["ofdma --help"]}
    small = {"COMMANDS": commands, "TRACE_ROWS": [200], "THREADED_ENVS": 4, "PPO_SLOTS": 1}
    for name, value in small.items():
        monkeypatch.setattr(task_times, name, value)
    rows = json.loads(ofdma("speed", "--tasks", "--json").out)
    assert [row["unit"] for row in rows] == ["s", "s", "s", "ms", "ms", "%"] and 0 < rows[-1]["value"] < 100
    assert "reading a text trace of 200 rows" in ofdma("speed", "--tasks").out
