"""`make results` runs what a change has moved and no more, and no change has left a published row behind."""

import importlib
import json
import shlex
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer
from typer.testing import CliRunner

from ofdma_agents.baselines.round_robin import RoundRobin
from ofdma_bench import compare, jobs
from ofdma_bench.cli import app
from ofdma_bench.protocol import runs
from ofdma_env.scenarios.presets import PRESETS

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture
def publish(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS / "publish")
    names = "results", "parts", "pins", "boards", "experiments", "studies"
    return SimpleNamespace(**{name: importlib.import_module(name) for name in names})


@pytest.fixture
def make_results(publish, monkeypatch, tmp_path):
    """As a new process would run it, on other parts and in another folder."""
    for module in (publish.parts, publish.boards, publish.experiments):
        monkeypatch.setattr(module, "RESULTS", tmp_path / "results")
        monkeypatch.setattr(module, "WORK", tmp_path / "work")
    monkeypatch.setattr(publish.boards, "PUBLISHED_FOLDER", tmp_path)
    monkeypatch.setattr(publish.results, "write_tables", lambda: None)
    (command := typer.Typer()).command()(publish.results.main)

    def forget_pins():
        publish.pins.agent_pin.cache_clear(), publish.pins.protocol_pin.cache_clear()

    def run(part, *flags):
        forget_pins()
        monkeypatch.setattr(publish.results, "PARTS", {part.name: part})
        return CliRunner().invoke(command, flags, catch_exceptions=False).output.splitlines()[0]

    yield run
    forget_pins()


@pytest.mark.parametrize("name", PRESETS)
def test_every_row_of_a_board_is_still_trained_and_scored_as_it_was_then(name, publish):
    board = publish.results.PARTS[name]
    rows, stored = (
        json.loads((BENCHMARKS / "results" / name / "results.json").read_text())["rows"],
        board.stored_pins(),
    )
    assert sorted(stored) == sorted(board.labels) == sorted(row["agent"] for row in rows)
    assert not [row["agent"] for row in rows if row["status"] == "overtrained"]
    assert not [label for label in board.labels if board.is_stale(label)], "Run `make results`."


def test_the_studies_commands_parse_and_the_code_that_they_name_exists(publish):
    experiments = [one for study in publish.studies.STUDIES for one in study.experiments.values()]
    commands = [shlex.split(step.command) for one in experiments for step in one.steps]
    for _, name, *arguments in (words for words in commands if words[0] == "ofdma"):
        typer.main.get_command(app).commands[name].make_context(name, arguments)
    assert len({publish.pins.code_pin(*one.code) for one in experiments}) > 10
    with pytest.raises(FileNotFoundError):
        publish.pins.code_pin("examples/gone.py")


@pytest.mark.long
def test_a_board_runs_only_the_rows_that_moved_and_is_what_compare_gives(
    publish, make_results, monkeypatch, tmp_path
):
    performed, execute = [], jobs.execute_locally

    def in_this_process(todo, workers):
        performed.extend(run for run in todo.values() if run.slots == 4000)
        return execute(todo, 1)

    def published_costs_s():
        return {
            row["agent"]: row["cost_s"]
            for row in json.loads((tmp_path / "two-users.json").read_text())["rows"]
        }

    def board(*agents):
        return publish.boards.Leaderboard("two-users", 4000, agents, seeds=1)

    monkeypatch.setattr(jobs, "execute_locally", in_this_process)
    both = board("mlwdf", "round-robin")
    assert make_results(board("mlwdf", "log-rule")) == "two-users: mlwdf, log-rule"
    assert make_results(both, "--list") == make_results(both) == "two-users: round-robin"
    assert make_results(both) == "two-users: up to date" and len(performed) == 3
    direct = compare(both.agents, slots=4000, seeds=1, workers=1).set_index("agent").cost_s
    assert published_costs_s() == pytest.approx(direct.to_dict())

    with monkeypatch.context() as changed:
        first = RoundRobin.__init__
        changed.setattr(RoundRobin, "__init__", lambda self, scenario: first(self, scenario, skip_empty=True))
        assert make_results(both, "--list") == "two-users: round-robin"
    monkeypatch.setattr(runs, "calibrate", lambda *arguments: None)
    assert make_results(both, "--list") == "two-users: mlwdf, round-robin"


def test_a_study_resumes_after_its_last_whole_step_and_follows_its_code(
    publish, make_results, monkeypatch, tmp_path
):
    Step, log, script = publish.experiments.Step, tmp_path / "log", tmp_path / "step.py"
    monkeypatch.setattr(publish.pins, "ROOT", tmp_path)
    script.write_text(
        "import os, sys\n"
        "os.mkdir(sys.argv[1])\n"
        f"print(sys.argv[1], file=open({str(log)!r}, 'a'))\n"
        "print(sys.argv[1])\n"
        f"sys.exit(open({str(log)!r}).read() == 'a\\nb\\n')\n"  # the first attempt at b fails
    )
    steps = [Step(f"python {script} {name}", {"printed.txt": f"{name}.txt"}, restarts=name) for name in "ab"]
    study = publish.experiments.Study(
        "mine", {"all": publish.experiments.Experiment(steps, code=["step.py"])}
    )
    with pytest.raises(subprocess.CalledProcessError):
        make_results(study)
    assert make_results(study) == "mine: all" and log.read_text().split() == ["a", "b", "b"]
    assert (tmp_path / "results/b.txt").read_text() == "b\n"

    script.write_text(script.read_text() + "# a comment\n")
    assert make_results(study) == "mine: up to date"
    assert make_results(study, "--again") == "mine: all" and len(log.read_text().split()) == 5
    script.write_text(script.read_text() + "pass\n")
    assert make_results(study, "--list") == "mine: all"
