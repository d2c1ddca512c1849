"""`compare`, `train` and `record` agree on what is the same scenario and agent."""

import hashlib
import json
import shutil
import sys
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest

from ofdma_agents import Agent, load_agent
from ofdma_bench import compare, record, train
from ofdma_bench.commands import compare as comparison
from ofdma_bench.execution import optimum
from ofdma_env import Scenario, UsageError, load_scenario

FORMAT_2 = Path(__file__).parents[1] / "format_2"
SHORT = {"slots": 300, "seeds": 1, "workers": 1}


def nested(folder, **inner):
    """A trace whose fading is a second trace."""
    trace = {"model": "trace", "units": "db", "sample_period_s": 0.01}
    fading = trace | {"path": folder / "fades.csv", "fading": "none"} | inner
    return load_scenario(channel=trace | {"path": folder / "levels.csv", "fading": fading})


def write_fades(folder, *levels_db):
    (folder / "fades.csv").write_text("\n".join(["snr", *map(str, levels_db)]))


@pytest.fixture
def folder(tmp_path):
    """What a release stored, with the two traces that it replayed."""
    shutil.copytree(FORMAT_2, tmp_path, dirs_exist_ok=True)
    for file in tmp_path.glob("*/*.json"):
        file.write_text(file.read_text().replace("FOLDER", str(tmp_path)))
    return tmp_path


class Steady:
    def __init__(self, gain_db):
        self.gain = 10 ** (gain_db / 10)

    def reset(self, grid, rng):
        self.shape = grid.users, grid.subbands

    def draw(self, slots):
        return np.full((slots, *self.shape), self.gain)


def test_a_change_to_a_nested_trace_is_another_scenario(folder):
    before = compare("mlwdf", nested(folder), out=folder / "out", **SHORT)
    shutil.copy(folder / "out/results.json", folder / "before.json")
    train("rt-spd", nested(folder), out=folder / "agent", train_slots=100)
    assert train("rt-spd", nested(folder), out=folder / "agent", train_slots=200).trained_slots == 200
    write_fades(folder, 25, 21, 27, 26)
    after = compare("mlwdf", nested(folder), out=folder / "out", **SHORT)
    assert after.backlog[0] == compare("mlwdf", nested(folder), **SHORT).backlog[0] < before.backlog[0] / 2
    with pytest.raises(UsageError, match=r"the content of .*fades\.csv"):
        compare("log-rule", nested(folder), against=folder / "before.json")
    with pytest.raises(UsageError, match=r"the content of .*fades\.csv"):
        train("rt-spd", nested(folder), out=folder / "agent", train_slots=300)


@pytest.mark.filterwarnings("ignore:.*power budget")
def test_a_dataset_names_the_content_of_every_trace(folder):
    dataset = record("mlwdf", nested(folder), episodes=1, slots=100, out=folder / "datasets")
    digests = {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.glob("*.csv")}
    assert dataset.storage.metadata["ofdma"]["traces"] == digests and len(digests) == 2


@pytest.mark.filterwarnings("error")
def test_another_way_to_the_same_file_is_the_same_scenario(folder):
    train("rt-spd", nested(folder), out=folder / "agent", train_slots=100)
    assert (
        train("rt-spd", nested(folder / "trained/.."), out=folder / "agent", train_slots=200).trained_slots
        == 200
    )


def test_a_nested_trace_is_split_into_its_parts(folder):
    write_fades(folder, -40, -40, 30, 30)
    whole, test = (nested(folder, train_share=0.5, **part) for part in ({}, {"part": "test"}))
    assert compare("mlwdf", whole, **SHORT).backlog[0] == compare("mlwdf", test, **SHORT).backlog[0]
    assert train("rt-spd", whole, out=folder / "agent", train_slots=1).scenario.channel.fading.part == "train"


@pytest.mark.filterwarnings("ignore:The runs of", "ignore:.*power budget")
@pytest.mark.parametrize("command", [compare, record])
def test_a_trace_that_changes_under_a_command_is_stored_as_neither(folder, command):
    class Meanwhile(Agent):
        default_train_slots = 1

        def learn(self, slots, seed):
            write_fades(folder, 25, 21, 27, 26, 25)

        def act(self, observation):
            return np.zeros(2)

    lengths = SHORT if command is compare else {"slots": 100, "episodes": 1}
    with pytest.raises(UsageError, match=r"fades\.csv changed while"):
        command(Meanwhile, nested(folder), out=folder / "out", **lengths)
    assert not list((folder / "out").rglob("*.json"))


def test_an_hdf5_link_that_moves_under_a_command_is_named(tmp_path):
    def link_to(name):
        with h5py.File(tmp_path / name, "w") as file:
            file["H"] = np.ones(20)
        with h5py.File(tmp_path / "index.h5", "w") as file:
            file["H"] = h5py.ExternalLink(name, "/H")

    class Meanwhile(Agent):
        default_train_slots = 1

        def learn(self, slots, seed):
            link_to("second.h5")

        def act(self, observation):
            return np.zeros(2)

    link_to("first.h5")
    channel = {"model": "trace", "path": tmp_path / "index.h5", "units": "linear", "sample_period_s": 1}
    with pytest.raises(UsageError, match=r"index\.h5 changed while"):
        compare(Meanwhile, Scenario(channel=channel), **SHORT)


def test_a_training_with_a_model_object_is_not_taken_for_another(tmp_path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        train("rt-spd", Scenario(channel=Steady(10)), out=tmp_path, train_slots=100)
    saved = (tmp_path / "agent.json").read_text()
    for scenario in (Scenario(channel=Steady(40)), Scenario()):
        with pytest.raises(UsageError, match=r"cannot be resumed.*object of your own"):
            train("rt-spd", scenario, out=tmp_path, train_slots=100)
    assert (tmp_path / "agent.json").read_text() == saved and "cannot be resumed" in str(caught[0].message)


def test_a_subclass_of_a_built_in_model_is_not_taken_for_it(tmp_path):
    class Strong(type(Scenario().channel)):
        def source(self, grid, cells):
            return Scenario(channel="rician").channel.source(grid, cells)

    plain = compare("mlwdf", "pedestrian", sweep={"channel": ["rayleigh"]}, out=tmp_path, **SHORT)
    with pytest.warns(UserWarning, match="cannot be reused, since the scenario holds a model object"):
        mine = compare("mlwdf", load_scenario("pedestrian", channel=Strong()), out=tmp_path, **SHORT)
    assert mine.backlog[0] != plain.backlog[0]


def test_what_a_release_stored_of_a_nested_trace_opens_with_a_word_on_what_it_lacks(folder):
    stored = json.loads((folder / "compared/results.json").read_text())["rows"]
    with pytest.warns(UserWarning, match=r"does not record the content of [^,]*fades\.csv\. "):
        table = compare(scenario=nested(folder), against=folder / "compared")
    assert table[["agent", "cost_s"]].to_dict("records") == [
        {"agent": row["agent"], "cost_s": pytest.approx(row["cost_s"])} for row in stored
    ]
    curve = load_agent(folder / "trained").curve
    with pytest.warns(UserWarning, match="does not record the content of"):
        resumed = train("rt-spd", nested(folder), out=folder / "trained", train_slots=2000)
    assert resumed.trained_slots == 2000 and resumed.curve[:-1] == curve


@pytest.fixture
def unsolved(monkeypatch):
    """Lets `two-users` stand for a cell that is slow to solve, while the list is not empty."""
    is_unsolved = [True]
    monkeypatch.setattr(optimum, "would_stall", lambda scenario: bool(is_unsolved))
    return is_unsolved


@pytest.mark.filterwarnings("ignore:No gap for")
@pytest.mark.parametrize("was_solved", [False, True])
def test_twins_tie_though_the_cell_was_solved_for_only_one_of_them(tmp_path, unsolved, was_solved):
    unsolved[:] = [] if was_solved else [True]
    compare("mlwdf", out=tmp_path, slots=2000, seeds=2, workers=1)
    unsolved[:] = [True] if was_solved else []
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = compare({"twin": "mlwdf"}, against=tmp_path, workers=1)
    assert table.cost_s[0] == table.cost_s[1] and table.gap.notna().tolist() == [was_solved] * 2
    assert ["before this cell was solved" in str(one.message) for one in caught] == [True] * (not was_solved)


@pytest.mark.filterwarnings("ignore:No gap for")
def test_stored_rows_of_both_kinds_are_warned_of(tmp_path, unsolved):
    compare("mlwdf", out=tmp_path / "before", **SHORT)
    unsolved.clear()
    compare("log-rule", out=tmp_path / "after", **SHORT)
    with pytest.warns(UserWarning, match="Scored before this cell was solved: mlwdf. "):
        compare(against=[tmp_path / "before", tmp_path / "after"])


def test_each_run_that_cannot_be_reused_says_why(tmp_path, monkeypatch):
    steady = "import numpy\ndef steady(seen): return numpy.zeros(2)\n"
    (tmp_path / "with_lock.py").write_text(f"import threading\nLOCK = threading.Lock()\n{steady}")
    with zipfile.ZipFile(tmp_path / "code.zip", "w") as archive:
        archive.writestr("zipped.py", steady)
    monkeypatch.syspath_prepend(tmp_path), monkeypatch.syspath_prepend(tmp_path / "code.zip")
    monkeypatch.setattr(comparison, "write_results", lambda *arguments: None)
    agents = {"a": lambda seen: np.zeros(2), "b": "with_lock:steady", "c": "zipped:steady", "d": "mlwdf"}
    with pytest.warns(UserWarning) as caught:
        compare(agents, out=tmp_path / "out", **SHORT)
    reasons = ["came as an object", "cannot pickle '_thread.lock'", "zipped has no file"]
    assert [reason in str(one.message) for reason, one in zip(reasons, caught, strict=True)] == [True] * 3
    del sys.modules["with_lock"], sys.modules["zipped"]
