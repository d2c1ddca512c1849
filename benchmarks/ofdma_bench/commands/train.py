"""`train`: one agent, with checkpoints, TensorBoard logs and a learning curve."""

import contextlib
import importlib.util
import os
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ofdma_agents import Agent, load_agent
from ofdma_agents.core.agent import CurvePoint
from ofdma_agents.core.isolation import random_state_kept
from ofdma_agents.core.saved_folder import MANIFEST, damaged, read_manifest
from ofdma_agents.registry import AGENTS
from ofdma_bench.execution.progress import progress_bar
from ofdma_bench.inputs.agent_specs import AgentSpec, read_spec
from ofdma_bench.protocol.seeds import Purpose, seed_for
from ofdma_bench.reporting.export import as_csv
from ofdma_bench.reporting.plot_style import saved
from ofdma_bench.reporting.plots import training_figure
from ofdma_bench.storage.identity import OWN_MODEL, ScenarioIdentity, learner_difference
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.engine import ScenarioSource, with_part
from ofdma_env.support.errors import whole_number
from ofdma_env.support.folders import held_folder, write_files

_MOST_OVERSHOOT = 1.1  # deep agents train in whole rollouts


@random_state_kept()
def train(
    agent: str,
    scenario: ScenarioSource = "two-users",
    *,
    out: str | os.PathLike[str],
    train_slots: int | None = None,
    randomize: Mapping[str, Any] | None = None,
    seed: int = 0,
    checkpoint_s: float = 10.0,
    progress: bool = False,
) -> Agent:
    """Train a built-in learner, and save it with its learning curve and TensorBoard logs.

    Args:
        agent: Its name, with any options in brackets: "ppo(gamma=0.9)".
        scenario: A name, a file or a `Scenario`.
        out: The folder. If it holds this agent for this scenario and seed, training goes on from there.
            While another command trains in it, this one waits.
        train_slots: The slots that it should have seen in all. Default: its own.
        randomize: For a deep agent, fields to draw anew for each episode: `{"snr_db": [20, 30]}`.
        seed: Picks the training seed.
        checkpoint_s: The seconds between saves.
        progress: Whether to show a progress bar.

    Returns:
        The trained agent. `compare` takes it, or its folder.

    Example:
        >>> from ofdma_bench import train
        >>> train("fast-vi", "two-users", out="my-agent", train_slots=2_000).trained_slots
        2000
    """
    spec = read_spec(agent)
    if randomize:
        if "randomize" in spec.options:
            raise UsageError("randomize is given twice: in the agent's brackets, and beside them.")
        spec = replace(spec, options=spec.options | {"randomize": randomize})
    training = with_part(load_scenario(scenario), "train")
    learner = spec.build(training)
    if spec.identity not in AGENTS or not learner.default_train_slots:
        raise UsageError(f"{agent} is not a built-in agent that learns. Try fast-vi or ppo.")
    spec.slots_to_train(learner, train_slots)  # refuses a bad number before any waiting
    identity, root_seed = ScenarioIdentity.of(learner.scenario), whole_number("seed", seed, least=0)
    learner.train_seed, learner.train_traces = root_seed, identity.traces
    with held_folder(out) as folder:
        if (folder / MANIFEST).exists():
            learner = _resumed(learner, identity, spec, training, folder)
        elif identity.fields is None:
            warnings.warn(f"This training cannot be resumed: its scenario holds {OWN_MODEL}.", stacklevel=3)
        total = spec.slots_to_train(learner, train_slots)
        if learner.trained_slots > _MOST_OVERSHOOT * total:
            warnings.warn(
                f"{folder} already holds {learner.trained_slots:,} slots of training, more than the "
                f"{total:,} asked for. It is kept; name a new folder for a shorter one.",
                stacklevel=3,
            )
        _learn(learner, spec.label, total, root_seed, _Recorder(learner, folder, checkpoint_s), progress)
    return learner


def _learn(learner: Agent, label: str, total: int, seed: int, recorder: "_Recorder", shown: bool) -> None:
    with progress_bar(shown) as bar, contextlib.closing(recorder):
        verb = "Resuming" if learner.trained_slots else "Training"
        task = bar.add_task(f"{verb} {label}", total=total, completed=learner.trained_slots)

        def report(slots: int) -> None:
            bar.advance(task, slots)
            if time.monotonic() >= recorder.due_at_s:
                recorder.checkpoint()

        try:
            if learner.trained_slots < total:
                # A resumed run must not replay the world that it has already seen.
                world = seed_for(Purpose.TRAINING, seed, learner.trained_slots)
                learner.learn(total - learner.trained_slots, world, report)
            recorder.checkpoint()
        except KeyboardInterrupt:
            kept = f"{recorder.folder} holds {recorder.saved_slots:,} slots"
            warnings.warn(f"Interrupted. {kept}; repeat the command to go on.", stacklevel=4)
            raise


def _resumed(
    fresh: Agent, ours: ScenarioIdentity, spec: AgentSpec, training: Scenario, folder: Path
) -> Agent:
    manifest = read_manifest(folder)
    try:
        theirs = ScenarioIdentity.of_saved_agent(manifest)
        difference = ours.difference(theirs)
    except (KeyError, TypeError, AttributeError) as error:
        raise damaged(folder, error) from None
    if difference == OWN_MODEL:
        raise UsageError(
            f"out: {folder} holds an agent that cannot be resumed, since one of the two scenarios holds "
            f"{OWN_MODEL}. Name a new folder, or go on with load_agent(folder, scenario).learn(slots)."
        )
    if not difference:
        stored = load_agent(folder, training)
        difference = learner_difference(spec, fresh, stored)
    if difference:
        raise UsageError(
            f"out: {folder} holds an agent of another kind, options or scenario ({difference}). "
            "Repeat its command to resume it, or name a new folder."
        )
    ours.warn_of_unrecorded_traces(theirs, folder)
    if stored.train_seed is None:
        warnings.warn(
            f"{folder} does not record its seed. Seed {fresh.train_seed} applies only to further training.",
            stacklevel=4,
        )
    elif stored.train_seed != fresh.train_seed:
        raise UsageError(
            f"out: {folder} holds an agent trained with seed {stored.train_seed}, not {fresh.train_seed}. "
            "Give each seed its own folder."
        )
    return stored


class _Recorder:
    """Keeps the folder up to date with the agent."""

    def __init__(self, agent: Any, folder: Path, period_s: float) -> None:
        self._agent, self.folder, self._logged, self._period_s = agent, folder, len(agent.curve), period_s
        self.due_at_s, self.saved_slots = time.monotonic() + period_s, agent.trained_slots
        self._log: Any = None
        if importlib.util.find_spec("tensorboard"):
            from ofdma_agents.core.event_log import EventLog

            agent.tensorboard_folder = folder / "tensorboard" / "algorithm"
            self._log = EventLog(folder / "tensorboard" / "cell")

    def checkpoint(self) -> None:
        self._agent.save(self.folder)
        self.saved_slots = self._agent.trained_slots
        for slots, objective_s, power_ratio in self._agent.curve[self._logged :] if self._log else ():
            self._log.add(slots, {"cell/objective_s": objective_s, "cell/power_ratio": power_ratio})
        self._logged, self.due_at_s = len(self._agent.curve), time.monotonic() + self._period_s

    def close(self) -> None:
        self._agent.tensorboard_folder = None
        if points := [point for point in self._agent.curve if point.slots <= self.saved_slots]:
            curve = pd.DataFrame(points, columns=CurvePoint._fields)
            picture = saved(training_figure(curve))
            write_files(self.folder, {"learning_curve.csv": as_csv(curve), "learning_curve.png": picture})
