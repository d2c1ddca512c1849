"""Every command that writes is safe beside a second copy of itself, after a kill, and on a full disk."""

import json
import os
import signal
import subprocess
import sys
import threading

import minari
import numpy as np
import pandas as pd
import pytest

from ofdma_agents import Agent, load_agent, make_agent
from ofdma_agents import loading as agent_loading
from ofdma_bench import compare, record, train
from ofdma_env import UsageError

pytestmark = pytest.mark.filterwarnings("ignore:The runs of", "ignore:.*power budget", "ignore:With action=")
SHORT = {"slots": 100, "seeds": 1, "workers": 1}


def interrupted_by(other_command):
    """An agent in whose training the other command runs from start to end."""

    class Mine(Agent):
        default_train_slots = 1

        def learn(self, slots, seed):
            other_command()

        def act(self, observation):
            return np.zeros(2)

    return {"mine": Mine}


def rows_in(folder):
    return sorted(pd.read_csv(folder / "results.csv").agent)


def hidden_in(folder):
    return [path.name for path in folder.rglob(".*") if path.name != ".lock"]


def start(*arguments, **keywords):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **keywords)


def test_overlapping_comparisons_gather_all_their_rows(tmp_path):
    gathering = {"against": tmp_path, "out": tmp_path, **SHORT}
    compare("mlwdf", out=tmp_path, **SHORT)
    table = compare(interrupted_by(lambda: compare("log-rule", **gathering)), **gathering)
    assert sorted(table.agent) == rows_in(tmp_path) == ["log-rule", "mine", "mlwdf"]


@pytest.mark.long
def test_a_job_array_gathers_its_rows_in_a_new_folder(tmp_path):
    agents, out = ["log-rule", "max-weight", "mlwdf"], tmp_path / "new"
    command = "-m", "ofdma_bench", "compare", "--slots", 100, "--seeds", 1, "--workers", 1
    jobs = [start(*command, "--agents", agent, "--against", out, "--out", out) for agent in agents]
    assert [(job.communicate()[1].count("Error"), job.returncode) for job in jobs] == [(0, 0)] * 3
    assert rows_in(out) == agents


@pytest.mark.parametrize("other", [{"slots": 101}, {"seed": 1}, {"seeds": 2}, {"scenario": "pedestrian"}])
def test_rows_that_came_meanwhile_and_do_not_pair_are_kept(tmp_path, other):
    mine = interrupted_by(lambda: compare("mlwdf", out=tmp_path, **SHORT | other))
    with pytest.raises(UsageError, match=r"Another command has written.*runs are kept"):
        compare(mine, against=tmp_path, out=tmp_path, **SHORT)
    assert rows_in(tmp_path) == ["mlwdf"]


def test_replacing_rows_that_came_meanwhile_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="with rows of mlwdf.*--against"):
        compare(interrupted_by(lambda: compare("mlwdf", out=tmp_path, **SHORT)), out=tmp_path, **SHORT)


def test_overlapping_recordings_get_a_version_each(tmp_path):
    others = []

    class Mine(Agent):
        def batch_actor(self, cells):
            if cells == 3:  # the episodes are being written
                others.append(record(Mine, episodes=2, slots=100, out=tmp_path))
            return lambda seen: np.zeros((cells, 2))

    datasets = record(Mine, episodes=3, slots=100, out=tmp_path), *others
    found = [(one.id, len(minari.MinariDataset(one.storage.data_path))) for one in datasets]
    assert found == [("ofdma/two-users/Mine-v1", 3), ("ofdma/two-users/Mine-v0", 2)]


@pytest.mark.long
def test_what_a_killed_recording_left_goes_with_the_next(tmp_path, python):
    code = """
import os, signal, numpy as np, ofdma_agents, ofdma_bench
class Killed(ofdma_agents.Agent):
    def batch_actor(self, cells):
        if cells == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        return lambda seen: np.zeros((cells, 2))
ofdma_bench.record(Killed, episodes=3, slots=100, out="datasets")"""
    python("-c", code, exit_code=-signal.SIGKILL)
    assert hidden_in(tmp_path)
    record("mlwdf", episodes=1, slots=100, out=tmp_path / "datasets")
    assert not hidden_in(tmp_path)


@pytest.mark.long
def test_a_second_training_waits_and_a_killed_one_blocks_nobody(tmp_path):
    code = f"""
import os, time, ofdma_agents, ofdma_bench
def stuck(*arguments):
    if (child := os.fork()) == 0:  # it outlives its parent, as a worker may
        time.sleep(600)
    open({str(tmp_path / f".{'0' * 32}.partial")!r}, "w").close()
    print(child, flush=True)
    time.sleep(600)
type(ofdma_agents.make_agent("rt-spd")).learn = stuck
ofdma_bench.train("rt-spd", out={str(tmp_path)!r})"""
    first = start("-c", code)
    child = int(first.stdout.readline())
    try:
        second = start("-m", "ofdma_bench", "train", "rt-spd", "--train-slots", 1000, "--out", tmp_path)
        assert "Waiting for another command" in second.stderr.readline()
        assert not (tmp_path / "agent.json").exists()
        first.kill()
        assert "Saved after 1,000 slots" in second.communicate(timeout=300)[0] and not hidden_in(tmp_path)
    finally:
        first.kill(), os.kill(child, signal.SIGKILL), first.communicate()


def test_saves_at_once_leave_a_whole_agent(tmp_path):
    agents = [make_agent("rt-spd") for _ in range(4)]
    for slots, agent in enumerate(agents, 1):
        agent.learn(100 * slots)
    for _ in range(20):
        threads = [threading.Thread(target=agent.save, args=[tmp_path]) for agent in agents]
        [thread.start() for thread in threads], [thread.join() for thread in threads]
        assert load_agent(tmp_path).trained_slots >= 100


def test_an_agent_loads_though_it_is_saved_again_meanwhile(tmp_path, monkeypatch):
    agent, read_arrays = train("rt-spd", out=tmp_path, train_slots=100), agent_loading.read_arrays

    def after_a_checkpoint(*arguments):
        if agent.trained_slots == 100:
            agent.learn(100), agent.save(tmp_path)
        return read_arrays(*arguments)

    monkeypatch.setattr(agent_loading, "read_arrays", after_a_checkpoint)
    assert load_agent(tmp_path).trained_slots == 200


def on_a_full_disk(python, free_bytes, command):
    """What it printed, which must be one error."""
    code = f"""
import resource, matplotlib.font_manager, ofdma_bench.cli
resource.setrlimit(resource.RLIMIT_FSIZE, ({free_bytes}, {free_bytes}))
ofdma_bench.cli.main()"""
    printed = python("-c", code, *command.split(), "--out", "out", exit_code=2).stderr
    assert "Traceback" not in printed and printed.count("Error") == 1, printed
    assert "cannot be written: File too large" in printed


@pytest.mark.parametrize("free_bytes", [100, 50_000, 1_500_000])
@pytest.mark.long
def test_a_recording_on_a_full_disk_gives_one_error_and_leaves_nothing(python, tmp_path, free_bytes):
    record("max-weight", episodes=1, slots=100, out=tmp_path / "other")  # a full disk keeps no compiled code
    on_a_full_disk(python, free_bytes, "record max-weight --episodes 10 --slots 100")
    assert [path.name for path in (tmp_path / "out").iterdir()] == [".lock"]


@pytest.mark.long
def test_a_comparison_on_a_full_disk_leaves_the_earlier_files_as_they_were(python, tmp_path):
    def files():
        return {path: path.read_bytes() for path in out.rglob("*.*") if path.parent.name != "runs"}

    compare("mlwdf", out=(out := tmp_path / "out"), **SHORT)
    earlier = files()
    on_a_full_disk(python, 20_000, "compare --agents max-weight --slots 100 --seeds 1 --workers 1")
    assert files() == earlier and len(list(out.glob("runs/*.json"))) == 2


@pytest.mark.parametrize(
    ("agent", "free_bytes"), [("rt-spd", 10), ("rt-spd", 300), ("ppo(num_envs=2)", 1000)]
)
@pytest.mark.long
def test_a_training_on_a_full_disk_keeps_its_last_checkpoint(python, tmp_path, agent, free_bytes):
    train(agent, out=tmp_path / "out", train_slots=16)
    on_a_full_disk(python, free_bytes, f"train {agent} --train-slots 3000")
    assert json.loads((tmp_path / "out/agent.json").read_text())["trained_slots"] == 16
    assert load_agent(tmp_path / "out").trained_slots == 16 and not hidden_in(tmp_path)
