import shutil
from pathlib import Path

import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ofdma_agents import load_agent
from ofdma_agents.core.compiled_agent import CompiledAgent
from ofdma_bench import compare, train
from ofdma_bench.commands import train as training
from ofdma_env import UsageError, load_scenario
from ofdma_env.simulator.batch import Batch


@pytest.mark.filterwarnings("ignore:Interrupted")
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
    if agent.startswith("ppo"):
        losses = EventAccumulator(str(tmp_path / "tensorboard/algorithm")).Reload().Scalars("train/loss")
        assert losses[0].step < 2 * 20_000 < losses[-1].step  # it counts each user's step
    with pytest.raises(UsageError, match="another kind, options or scenario"):
        train(agent, "two-users-weighted", out=tmp_path)


def test_a_folder_is_not_passed_off_as_another_training(tmp_path, ofdma):
    command = "train", "rt-spd", "--out", tmp_path, "--train-slots"
    ofdma(*command, 2000, "--seed", 0)
    assert "seed 0, not 1" in ofdma(*command, 2000, "--seed", 1, exit_code=2).err
    with pytest.warns(UserWarning, match="already holds 2,000 slots"):
        train("rt-spd", out=tmp_path, train_slots=1000)


def test_the_command_that_began_a_fast_vi_of_format_1_still_resumes_it(tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "agents/saved_format_1/fast-vi-per-user", tmp_path / "old")
    slots = load_agent(tmp_path / "old").trained_slots
    for more in (100, 200):  # by the second time the folder is of format 2
        with pytest.warns(UserWarning, match="does not record its seed"):
            resumed = train("fast-vi", "eight-users", out=tmp_path / "old", train_slots=slots + more)
        assert resumed.trained_slots == slots + more and resumed.settings.load_bins == 1
    with pytest.raises(UsageError, match="another kind, options"):
        train("fast-vi(load_bins=8)", "eight-users", out=tmp_path / "old")


@pytest.mark.parametrize("agent", ["ppo(num_envs=16,hidden=4)", "td3(num_envs=8,hidden=8)"])
def test_the_command_that_began_a_deep_agent_of_format_1_still_resumes_it(agent, tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "agents/saved_format_1" / agent[:3], tmp_path / "old")
    old = load_agent(tmp_path / "old")
    with pytest.warns(UserWarning, match="does not record its seed"):
        resumed = train(agent, old.scenario, out=tmp_path / "old", train_slots=old.trained_slots + 8)
    assert resumed.trained_slots > old.trained_slots and not resumed.options["per_user"]


def test_an_agent_with_an_option_that_format_1_lacked_resumes(tmp_path):
    for slots in (64, 128):
        resumed = train("ppo(observe_bits=true,num_envs=2)", out=tmp_path, train_slots=slots)
    assert resumed.trained_slots == 128
    with pytest.raises(UsageError, match="another kind, options"):
        train("ppo(observe_bits=true,num_envs=4)", out=tmp_path)


def test_a_training_of_format_1_resumes(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "format_1" / "trained", tmp_path, dirs_exist_ok=True)
    curve = load_agent(tmp_path).curve
    with pytest.warns(UserWarning, match="does not record its seed"):
        resumed = train("rt-spd", out=tmp_path, train_slots=3000)
    assert resumed.trained_slots == 3000 and resumed.curve[:2] == curve


def test_an_interrupt_says_what_was_kept_and_the_curve_ends_there(tmp_path, monkeypatch):
    learn = CompiledAgent.learn

    def learn_past_a_checkpoint(agent, slots, seed, progress):
        learn(agent, 2000, seed)
        progress(2000)
        learn(agent, 3000, seed)
        raise KeyboardInterrupt

    monkeypatch.setattr(CompiledAgent, "learn", learn_past_a_checkpoint)
    with pytest.raises(KeyboardInterrupt), pytest.warns(UserWarning, match="holds 2,000 slots"):
        train("rt-spd", out=tmp_path, checkpoint_s=0)
    assert pd.read_csv(tmp_path / "learning_curve.csv").slots.max() == 2000


@pytest.mark.parametrize("agent", ["ppo", "td3", "sac"])
def test_an_agent_trains_on_drawn_cells_resumes_and_is_swept_over_others(
    tmp_path, ofdma, cells_trained_in, agent
):
    command = (
        "train",
        f"{agent}(num_envs=8,batch_size=64)",
        "--randomize",
        "snr_db=[20,25]",
        "--out",
        tmp_path,
    )
    ofdma(*command, "--train-slots", 256)
    seen = {cell.snr_db for cell in cells_trained_in}
    assert len(seen) == 8 and 20 < min(seen) < max(seen) < 25
    ofdma(*command, "--train-slots", 1280)
    seen = {cell.snr_db for cell in cells_trained_in}
    assert len(seen) == 16 + (agent != "sac")  # a per-user agent has drawn one group anew
    assert load_agent(tmp_path).options["randomize"] == {"snr_db": [20, 25]}
    assert "another kind, options" in ofdma(*command[:2], "--out", tmp_path, exit_code=2).err
    table = compare([tmp_path], "pedestrian", sweep={"snr_db": [30, 36]}, slots=200, seeds=1, workers=1)
    assert table.backlog.notna().all() and table.trained_slots.tolist() == [1280] * 2


@pytest.mark.parametrize(
    ("agent", "randomize", "message"),
    [
        ("fast-vi", "snr_db=[20,25]", "Only the deep agents"),
        ("ppo", "users=[2,4]", "users would change the spaces"),
        ("ppo", "snr=[2,4]", "Did you mean 'snr_db'"),
        ("ppo(randomize={snr_db=[1,2]})", "weights=[1,2]", "given twice"),
    ],
)
def test_a_range_that_cannot_be_trained_on_is_refused(tmp_path, ofdma, agent, randomize, message):
    assert message in ofdma("train", agent, "--randomize", randomize, "--out", tmp_path, exit_code=2).err


NETWORK = load_scenario("seven-cells", sites=3, users=2)


@pytest.fixture
def cells_trained_in(monkeypatch):
    seen, start = [], Batch.reset
    monkeypatch.setattr(
        Batch, "reset", lambda batch, *cells: start(batch, *cells) or seen.extend(batch.scenarios)
    )
    return seen


@pytest.mark.parametrize("agent", ["ppo(per_user=false,n_steps=4,batch_size=8,", "sac("])
@pytest.mark.parametrize("fields", [{"mean_gain_db": 0}, {"snr_db": 5}, {"layout_seed": 7}], ids=str)
def test_a_networks_ranges_are_drawn_before_its_lone_cell_is(tmp_path, cells_trained_in, agent, fields):
    ranges = {name: [value, value] for name, value in fields.items()}
    for slots in (8, 16):
        train(f"{agent}num_envs=2)", NETWORK, out=tmp_path, randomize=ranges, train_slots=slots)
    load_agent(tmp_path).learn(8)
    assert cells_trained_in == [NETWORK.replace(**fields).lone_cell()] * 6


def test_such_a_training_of_format_2_resumes_on_the_networks_ranges(tmp_path, cells_trained_in):
    shutil.copytree(Path(__file__).parents[2] / "agents/saved_format_2/sac-network", tmp_path / "old")
    train(
        "sac(num_envs=4,hidden=4,randomize={snr_db=[30,34]})", NETWORK, out=tmp_path / "old", train_slots=16
    )
    assert cells_trained_in == [NETWORK.replace(snr_db=cell.snr_db).lone_cell() for cell in cells_trained_in]
    assert len({cell.snr_db for cell in cells_trained_in}) == 4
