import importlib.util
import json
import os
import re
import subprocess
import sys

import pytest

from ofdma_agents.registry import AGENTS
from ofdma_env.scenarios.presets import PRESETS

QUICK = ["--slots", 2000, "--seeds", 2, "--workers", 1]


def test_help_loads_no_numerics(python):
    done = python("-X", "importtime", "-m", "ofdma_bench", "--help")
    assert "compare" in done.stdout and "numpy" not in done.stderr


def test_list_shows_every_name(ofdma):
    assert {*AGENTS, *PRESETS, "cqi-2", "nr", "dense-urban"} <= set(
        ofdma("list").out.replace(",", " ").split()
    )


def test_json_stands_alone_even_if_a_users_agent_prints(ofdma, tmp_path, monkeypatch):
    (tmp_path / "chatty.py").write_text(
        "from ofdma_agents.baselines.mlwdf import MLWDF\nprint('importing')\n"
        "class Chatty(MLWDF):\n    default_train_slots = 1\n    def learn(self, *_): print('learning')\n"
    )
    monkeypatch.chdir(tmp_path)
    rows = json.loads(
        ofdma("compare", "--agents", "mlwdf,chatty:Chatty", "--set", "users=12", "--json", *QUICK).out
    )
    assert rows[0]["backlog"] == rows[1]["backlog"] and rows[0]["gap"] is None
    assert {"agent", "delay_s", "drop_rate", "power_ratio", "backlog_ci"} <= set(rows[0])


def test_the_table_is_ranked_for_each_point_of_a_sweep(ofdma):
    cells = ["--set", "packet_bits=1.2e6", "--sweep", "users=[4,5]"]  # not so overloaded that the two tie
    printed = ofdma("compare", "--agents", "round-robin,mlwdf(label=[red]x)", *cells, *QUICK).out
    assert (
        printed.index("users = 4")
        < printed.index("[red]x")
        < printed.index("round-robin")
        < printed.index("users = 5")
    )


def test_solve(ofdma):
    figures = json.loads(ofdma("solve", "--assignment", "strongest", "--set", "weights=[1,4]", "--json").out)
    assert figures["backlog"] == pytest.approx(17.83, rel=0.01) and figures["gap_bound"] < 0.005


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare --agents mlwfd", "Did you mean 'mlwdf'"),
        ("compare --agents mlwdf,mlwdf", "two are called"),
        ("compare --agents mlwdf(x=1)", "Unknown"),
        ("compare --agents nowhere:Agent", "cannot import"),
        ("compare --agents no/folder", "not a saved agent"),
        ("compare --set snr=3", "Did you mean 'snr_db'"),
        ("compare --set users", "key=value"),
        ("compare --seeds 0", "seeds must be"),
        ("compare --seeds 1000000", "limit of 100,000 runs"),
        ("compare --slots -5", "slots must be"),
        ("compare --sweep users=3", "needs a list"),
        ("compare --scenario missing.toml", "no such file"),
        ("compare --scenario eight-users --agents online-vi", "decomposed-vi"),
        ("compare --agents mlwdf --out /dev/null/x", "out: cannot write"),
        ("solve --scenario eight-users --set users=12", "--assignment strongest"),
        ("solve --assignment strong", "Did you mean 'strongest'"),
        ("solve --price 0", "above 0"),
        ("train mlwdf --out unused", "not a built-in agent that learns"),
    ],
)
def test_a_mistake_exits_2_with_one_message(ofdma, arguments, message):
    printed = ofdma(*arguments.split(), exit_code=2)
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out


def test_a_deep_agent_without_the_extra_says_what_to_install(ofdma, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert 'pip install ".[deep]"' in ofdma("compare", "--agents", "ppo", exit_code=2).err


@pytest.mark.parametrize("encoding", ["cp932", "ascii"])
@pytest.mark.long
def test_a_terminal_that_lacks_our_characters_still_gets_the_table(tmp_path, encoding):
    (tmp_path / "mine.py").write_text("def broken(seen): raise ValueError('\\u00e9')")
    command = (
        "-m",
        "ofdma_bench",
        "compare",
        "--scenario",
        "eight-users",
        "--agents",
        "mlwdf,mine:broken",
        *QUICK,
    )
    with (tmp_path / "table.txt").open("wb") as table:
        settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONIOENCODING": encoding}}
        subprocess.run([sys.executable, *map(str, command)], stdout=table, check=True, **settings)
    assert re.search(r"1 \|mlwdf .*\n\|- \|mine:broken", (tmp_path / "table.txt").read_text(encoding))


def test_a_warning_is_printed_once():
    command = "-m", "ofdma_bench", "compare", "--scenario", "nr-xr", "--set", "snr_db=3", "--agents", "mlwdf"
    printed = subprocess.run(
        [sys.executable, *command, *map(str, QUICK)], capture_output=True, text=True, check=True
    )
    assert printed.stderr.count("snr_db: no effect") == 1
