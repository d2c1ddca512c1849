import importlib.util
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ofdma_agents import load_agent
from ofdma_agents.registry import AGENTS
from ofdma_bench import speed, train
from ofdma_bench.commands import reproduce as paper_figures
from ofdma_bench.commands import speed as timing
from ofdma_bench.commands import train as training
from ofdma_bench.inputs.parsing import parse_settings
from ofdma_env import UsageError
from ofdma_env.scenarios.presets import PRESETS

QUICK = ["--slots", 2000, "--seeds", 2, "--workers", 1]


def test_help_loads_no_numerics(python):
    done = python("-X", "importtime", "-m", "ofdma_bench", "--help")
    assert "compare" in done.stdout and "numpy" not in done.stderr


def test_list_shows_every_name(ofdma):
    assert {*AGENTS, *PRESETS, "cqi-2"} <= set(ofdma("list").out.split())


def test_values_are_toml_json_or_bare_words():
    typed = [
        "a=[1,4]",
        "b=epa",
        'c={"model": "xr"}',
        "d={model=epa, doppler_hz=[1,2]}",
        "e=[xr,ftp3]",
        "f=1e3",
        "g=it's",
    ]
    expected = [
        [1, 4],
        "epa",
        {"model": "xr"},
        {"model": "epa", "doppler_hz": [1, 2]},
        ["xr", "ftp3"],
        1000,
        "it's",
    ]
    assert list(parse_settings(typed).values()) == expected


def test_json_stands_alone_even_if_a_users_agent_prints(ofdma, tmp_path, monkeypatch):
    (tmp_path / "chatty.py").write_text(
        "from ofdma_agents.baselines.equal_power import MLWDF\nprint('importing')\n"
        "class Chatty(MLWDF):\n    default_train_slots = 1\n    def learn(self, *_): print('learning')\n"
    )
    monkeypatch.chdir(tmp_path)
    rows = json.loads(
        ofdma("compare", "--agents", "mlwdf,chatty:Chatty", "--set", "users=4", "--json", *QUICK).out
    )
    assert rows[0]["backlog"] == rows[1]["backlog"] and rows[0]["gap"] is None
    assert {"agent", "delay_s", "drop_rate", "power_ratio", "backlog_ci"} <= set(rows[0])


def test_the_table_is_ranked_for_each_point_of_a_sweep(ofdma):
    printed = ofdma(
        "compare", "--agents", "round-robin,mlwdf(label=[red]x)", "--sweep", "users=[4,5]", *QUICK
    ).out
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
        ("solve --scenario eight-users", "--assignment strongest"),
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


@pytest.mark.parametrize("agent", ["decomposed-vi", "ppo(num_envs=64)"])
def test_training_resumes_after_an_interrupt(tmp_path, monkeypatch, ofdma, agent):
    checkpoint = training._Recorder.checkpoint

    def interrupt_halfway(recorder):
        checkpoint(recorder)
        if recorder._agent.trained_slots >= 20_000:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training._Recorder, "checkpoint", interrupt_halfway)
        train(agent, out=tmp_path, train_slots=40_960, checkpoint_s=0)
    halfway = load_agent(tmp_path)
    assert 20_000 <= halfway.trained_slots < 30_000
    assert "Resuming" in ofdma("train", agent, "--train-slots", 40_960, "--out", tmp_path).err
    finished = load_agent(tmp_path)
    assert finished.trained_slots == 40_960 and finished.curve[: len(halfway.curve)] == halfway.curve
    logs = EventAccumulator(str(tmp_path / "tensorboard/cell")).Reload()
    assert (
        logs.Scalars("cell/objective_s")[-1].step
        == pd.read_csv(tmp_path / "learning_curve.csv").slots.max()
        == 40_960
    )
    with pytest.raises(UsageError, match="another kind, options or scenario"):
        train(agent, "two-users-weighted", out=tmp_path)


def test_a_folder_is_not_passed_off_as_another_training(tmp_path, ofdma):
    command = "train", "rt-spd", "--out", tmp_path, "--train-slots"
    ofdma(*command, 2000, "--seed", 0)
    assert "seed 0, not 1" in ofdma(*command, 2000, "--seed", 1, exit_code=2).err
    with pytest.warns(UserWarning, match="already holds 2,000 slots"):
        train("rt-spd", out=tmp_path, train_slots=1000)


def test_a_training_of_format_1_resumes(tmp_path):
    shutil.copytree(Path(__file__).parent / "format_1" / "trained", tmp_path, dirs_exist_ok=True)
    curve = load_agent(tmp_path).curve
    with pytest.warns(UserWarning, match="does not record its seed"):
        resumed = train("rt-spd", out=tmp_path, train_slots=3000)
    assert resumed.trained_slots == 3000 and resumed.curve[:2] == curve


def test_reproduce_writes_each_figure_with_its_numbers(ofdma, tmp_path, monkeypatch):
    lengths = dict.fromkeys(paper_figures.QUICK.train_slots, 3000)
    tiny = paper_figures.Effort(2, 3000, [33], [4], 5000, lengths, {"fast-vi": [10, 1000]})
    monkeypatch.setattr(paper_figures, "QUICK", tiny)
    assert len(ofdma("reproduce", "--quick", "--workers", 1, "--out", tmp_path).out.split()) == 5
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.csv"))) == 5
    figure_3 = pd.read_csv(tmp_path / "fig3_delay_vs_snr.csv").set_index("agent")
    assert figure_3.backlog["optimum"] == pytest.approx(5.05, rel=0.01)


def test_speed_reports_each_case_against_its_yardstick(monkeypatch):
    monkeypatch.setattr(timing, "ROUND_S", 0.001)
    monkeypatch.setattr(timing, "SCALING_CELLS", [(8, 4, 10)])
    table = speed(rounds=1).set_index("case")
    cartpole, ours = table.loc["CartPole-v1, gym.make"], table.loc["two-users, gym.make"]
    assert ours.ratio == pytest.approx(cartpole.us_per_step / ours.us_per_step)
