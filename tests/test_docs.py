"""The code in the README, the docs and the examples runs, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
import typer

from ofdma_agents.registry import AGENTS
from ofdma_bench.cli import app
from ofdma_env import Scenario
from ofdma_env.channels import CHANNELS
from ofdma_env.phy.links import LINKS
from ofdma_env.scenarios.presets import PRESETS
from ofdma_env.traffic import TRAFFIC

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "toml"):
        Path(block.splitlines()[0].removeprefix("# ")).write_text(block)
    exec("\n".join(blocks(page, "python")), {"__name__": "page"})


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
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_printed_scores_are_the_published_ones():
    def table(page):
        return re.findall(r"^\| `(\S+)` \| (.*) \|$", (ROOT / page).read_text(), re.MULTILINE)

    boards = [
        pd.read_csv(ROOT / "benchmarks/results" / name / "results.csv", index_col=0) for name in PRESETS
    ]
    cells = [(boards[0], agent, row.split(" | ")[0]) for agent, row in table("README.md")]
    for agent, row in table("docs/results.md"):
        cells += [(board, agent, cell) for board, cell in zip(boards, row.split(" | "), strict=True) if cell]
    assert len(cells) > 80
    for board, agent, cell in cells:
        printed = cell.split()[0].replace(",", "").replace("best", "0.000")
        score = 100 * board["gap" if board.gap.notna().any() else "behind_best"][agent]
        assert f"{score:.{len(printed.partition('.')[2])}f}" == printed, agent


def test_every_name_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    models = [*CHANNELS.values(), *TRAFFIC.values(), *LINKS.values(), Scenario]
    names = {
        *AGENTS,
        *CHANNELS,
        *TRAFFIC,
        *LINKS,
        *(field for model in models for field in model.model_fields),
    }
    assert sorted(name for name in names if f"`{name}`" not in text) == []


@pytest.mark.parametrize(
    ("script", "arguments", "expected"),
    [
        ("train_sb3.py", [8192, 1000], "my PPO"),
        ("own_scheduler.py", [1000], "ShortestQueueFirst"),
        ("pytorch_loop.py", [20], "best possible: -0.37"),
    ],
)
def test_examples_run(python, script, arguments, expected):
    printed = python(ROOT / "examples" / script, *arguments).stdout
    assert expected in printed and "NaN" not in printed
