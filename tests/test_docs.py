"""The code in the README, the docs and the examples runs, and their links lead somewhere."""

import importlib
import re
import runpy
import shlex
import sys
from pathlib import Path

import gymnasium as gym
import matplotlib
import numpy as np
import pandas as pd
import pytest
import typer
from helpers import CELLS, NR_CELLS

from ofdma_agents.registry import AGENTS
from ofdma_bench import suite
from ofdma_bench.cli import app
from ofdma_env import Scenario
from ofdma_env.channels import CHANNELS
from ofdma_env.phy.links import LINKS
from ofdma_env.scenarios.deployment import DEPLOYMENTS
from ofdma_env.traffic import TRAFFIC

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL, TRAINERS = ROOT / "docs/tutorial.md", ROOT / "docs/trainers.md"
ARCHITECTURE = ROOT / "docs/architecture.md"  # test_own_parts runs it, and undoes what it registers


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_blocks(page, edit=str):
    for block in blocks(page, "toml"):
        Path(block.splitlines()[0].removeprefix("# ")).write_text(block)
    exec(edit("\n".join(blocks(page, "python"))), names := {"__name__": "page"})
    return names


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page not in (TUTORIAL, TRAINERS, ARCHITECTURE)],
    ids=lambda page: page.name,
)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_blocks(page)


@pytest.mark.slow
def test_the_tutorials_training_gives_what_it_says():
    trained = run_blocks(TUTORIAL)["trained"]
    assert trained.agent.tolist() == ["my PPO", "zero action", "M-LWDF"]
    assert trained.gap.tolist() == pytest.approx([0.03, 0.15, 0.32], abs=0.03)


def test_the_tutorial_runs_and_shows_what_it_says():
    def shortened(code):
        code = code.replace("learn(300_000)", "learn(1)")
        return code.replace('"mlwdf"}, **settings)', '"mlwdf"}, slots=200, seeds=1, workers=1)')

    names = run_blocks(TUTORIAL, shortened)
    assert names["trained"].gap.notna().tolist() == [True] * 3
    best, mine, zero = (row for _, row in names["by_hand"].iterrows())
    assert (best.agent, mine.agent) == ("fast-vi", "ShortestQueueFirst")
    assert best.gap < 0.02 and mine.drop_rate > zero.drop_rate and mine.tied_with == "3"


def test_the_trainers_page_runs_and_shows_what_it_says():
    names = run_blocks(TRAINERS)
    assert names["throughput_bps"] == pytest.approx(1e8, rel=0.1)
    assert names["info"]["cost"].mean() == pytest.approx(1, abs=0.05) and names["multiplier"] > 0


def test_the_listed_versions_are_the_tested_ones():
    rows = re.findall(r"^\| ([\w-]+) \| ([\d.]+) \|.*`make test`", TRAINERS.read_text(), re.MULTILINE)
    pins = (ROOT / "constraints.txt").read_text().replace("_", "-")
    assert len(rows) == 5 and all(f"{name.lower()}=={version}\n" in pins for name, version in rows)


def test_the_primers_water_levels_are_the_envs():
    def powers(action, steps=3000):
        env = gym.make("ofdma/Downlink-v0", arrival_rate=1e4, max_episode_steps=-1)  # no queue is empty
        env.reset(seed=0), env.step(action)
        return np.mean([env.step(action)[4]["power"] for _ in range(steps)]) / Scenario().power_budget

    budgets = [powers([action, action]) for action in (0, 0.23, -0.23, 1, -1)]
    assert budgets == pytest.approx([1, 2, 0.5, 20, 0], rel=0.01)


def test_commands_parse():
    lines = [
        line
        for page in PAGES
        for block in blocks(page, "sh")
        for line in block.replace("\\\n", "").splitlines()
    ]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ofdma ")]
    assert len(commands) > 5
    for name, *arguments in commands:
        typer.main.get_command(app).commands[name].make_context(name, arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def source_of(file):
    folders = "ofdma_env", "agents/ofdma_agents", "benchmarks/ofdma_bench"
    (path,) = [path for folder in folders if (path := ROOT / folder / file).exists()]
    return path.read_text()


def test_the_files_and_functions_that_are_named_exist():
    architecture, paper = ((ROOT / "docs" / name).read_text() for name in ("architecture.md", "paper.md"))
    assert all(map(source_of, re.findall(r"`([\w/]+\.py)`", architecture + paper)))
    rows = re.findall(r"^\| .* \| (`.*`) \| (`.*\.py`) \|$", paper, re.MULTILINE)
    assert len(rows) > 10
    for functions, files in rows:
        source = "".join(map(source_of, re.findall(r"`(.*?)`", files)))
        assert set(re.findall(r"\w+", functions)) <= set(re.findall(r"(?:def|class) (\w+)", source))


def test_the_printed_speeds_are_what_the_printed_times_give():
    rows = re.findall(
        r"^\| (.*) \| ([\d.]+) \| ([\d.]+)× \|$", (ROOT / "docs/speed.md").read_text(), re.MULTILINE
    )
    assert len(rows) > 20 and rows[0][2] == "1"
    for case, time_us, ratio in rows:
        if ratio == "1":
            yardstick = float(time_us)
        assert yardstick / float(time_us) == pytest.approx(float(ratio), rel=0.01), case


def test_the_tables_are_those_that_make_results_writes(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "benchmarks/publish")
    write, texts = importlib.import_module("write"), [page.read_text() for page in PAGES]
    assert sorted(re.findall(r"<!-- table: (\w+)", "".join(texts))) == sorted(write.TABLES)
    assert list(map(write.rewritten, texts)) == texts
    assert "is missing" not in capsys.readouterr().err
    assert write.rewritten(texts[0].replace("| `water-filling` | ", "| `water-filling` | 1")) == texts[0]


def test_the_printed_scores_are_the_published_ones():
    def rows(page, name):
        table = (ROOT / page).read_text().partition(f"<!-- table: {name} -->\n\n")[2].partition("\n\n")[0]
        return re.findall(r"^\| `(\S+)`[^|]*\| (.*) \|$", table, re.MULTILINE)

    names = [name for name in CELLS if name not in NR_CELLS]
    boards = [pd.read_csv(ROOT / "benchmarks/results" / name / "results.csv", index_col=0) for name in names]
    headline, on_the_suite = rows("README.md", "headline"), suite().set_index("agent").iqm
    assert "ppo" in dict(headline)
    assert all(row.startswith(f"{on_the_suite[agent]:.3f} (") for agent, row in headline)
    cells = [(boards[0], agent, row.split(" | ")[1]) for agent, row in headline if agent in boards[0].index]
    for agent, row in rows("docs/results.md", "boards"):
        cells += [(board, agent, cell) for board, cell in zip(boards, row.split(" | "), strict=True) if cell]
    assert len(cells) > 80
    for board, agent, cell in cells:
        printed = cell.split()[0].replace(",", "").replace("best", "0.000")
        score = 100 * board["gap" if board.gap.notna().any() else "behind_best"][agent]
        assert f"{score:.{len(printed.partition('.')[2])}f}" == printed, agent
        assert cell.endswith(f", {board.peak_power_ratio[agent]:.1f}×)") == (
            "bound_s" in board.dropna(axis=1)
        )


def test_every_name_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    models = [*CHANNELS.values(), *TRAFFIC.values(), *LINKS.values(), *DEPLOYMENTS.values(), Scenario]
    names = {
        *AGENTS,
        *CHANNELS,
        *TRAFFIC,
        *LINKS,
        *DEPLOYMENTS,
        *(field for model in models for field in model.model_fields),
    }
    assert sorted(name for name in names if f"`{name}`" not in text) == []


@pytest.fixture
def run_example(tmp_path, monkeypatch):
    """In this process, which has loaded torch and the kernels already."""

    def run(script, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        with matplotlib.rc_context():
            return runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")

    return run


@pytest.mark.parametrize(
    ("script", "arguments", "expected"),
    [
        ("../docs/pictures/draw.py", ["."], "water-filling.png"),
        ("train_sb3.py", [8192, 300], "my PPO"),
        ("own_scheduler.py", [1000], "ShortestQueueFirst"),
        ("pytorch_loop.py", [20], "best possible: -0.37"),
        ("cleanrl_ppo.py", [4096, 300], "my PPO"),
        ("train_torchrl.py", [4096, 300], "my PPO"),
        ("per_user_ppo.py", [1024, 300], "my PPO"),
        ("jax_ppo.py", [1024, 300], "my PPO"),
        ("train_pettingzoo.py", [500, 40], "my PPO"),
        ("behaviour_cloning.py", [1, 300], "clone"),
    ],
)
def test_examples_run(run_example, capsys, script, arguments, expected):
    run_example(script, *arguments)
    assert expected in (printed := capsys.readouterr().out) and "NaN" not in printed


@pytest.mark.slow
@pytest.mark.parametrize("script", ["cleanrl_ppo.py", "train_torchrl.py"])
def test_the_examples_learn_to_beat_mlwdf_and_the_action_that_they_start_from(run_example, script):
    gaps = run_example(script)["table"].set_index("agent").gap
    assert gaps["my PPO"] < 0.12 < gaps["mlwdf"]


@pytest.mark.slow
def test_the_clone_comes_within_a_twentieth_of_its_teacher(run_example):
    costs_s = run_example("behaviour_cloning.py")["table"].set_index("agent").cost_s
    assert costs_s["clone"] < 1.05 * costs_s["teacher"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_table_swallows_the_line_below_it(page):
    assert re.findall(r"^\|.*\n[^|\n].*", page.read_text(), re.MULTILINE) == []
