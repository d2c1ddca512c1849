"""`train`: one agent, with checkpoints, TensorBoard logs and a learning curve."""

import importlib.util
import os
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ofdma_agents import Agent, load_agent, make_agent
from ofdma_agents.core.agent import CurvePoint
from ofdma_agents.core.isolation import random_state_kept
from ofdma_agents.core.saved_folder import FORMAT_1_OPTIONS, MANIFEST
from ofdma_agents.registry import AGENTS
from ofdma_bench.execution.progress import progress_bar
from ofdma_bench.inputs.agent_specs import AgentSpec, read_spec
from ofdma_bench.protocol.seeds import Purpose, seed_for
from ofdma_bench.reporting.export import write_csv
from ofdma_bench.reporting.plot_style import saved
from ofdma_bench.reporting.plots import training_figure
from ofdma_bench.storage.store import plain_scenario
from ofdma_env import UsageError, load_scenario
from ofdma_env.engine import ScenarioSource, output_folder, whole_number, with_part, write_atomically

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
    learner = spec.build(with_part(load_scenario(scenario), "train"))
    if spec.identity not in AGENTS or not learner.default_train_slots:
        raise UsageError(f"{agent} is not a built-in agent that learns. Try fast-vi or ppo.")
    total, root_seed = spec.slots_to_train(learner, train_slots), whole_number("seed", seed, least=0)
    folder = output_folder(out)
    learner.train_seed = root_seed
    if (folder / MANIFEST).exists():
        learner = _resumed(learner, spec, folder)
        total = spec.slots_to_train(learner, train_slots)
    if learner.trained_slots > _MOST_OVERSHOOT * total:
        warnings.warn(
            f"{folder} already holds {learner.trained_slots:,} slots of training, more than the {total:,} "
            "asked for. It is kept; name a new folder for a shorter one.",
            stacklevel=3,
        )
    recorder = _Recorder(learner, folder)
    with progress_bar(progress) as bar:
        verb = "Resuming" if learner.trained_slots else "Training"
        task = bar.add_task(f"{verb} {spec.label}", total=total, completed=learner.trained_slots)

        def report(slots: int) -> None:
            bar.advance(task, slots)
            if time.monotonic() - recorder.saved_at_s >= checkpoint_s:
                recorder.checkpoint()

        try:
            if learner.trained_slots < total:
                # A resumed run must not replay the world that it has already seen.
                world = seed_for(Purpose.TRAINING, root_seed, learner.trained_slots)
                learner.learn(total - learner.trained_slots, world, report)
            recorder.checkpoint()
        except KeyboardInterrupt:
            warnings.warn(
                f"Interrupted. {folder} holds {recorder.saved_slots:,} slots; repeat the command to go on.",
                stacklevel=3,
            )
            raise
        finally:
            recorder.close()
    return learner


def _resumed(fresh: Agent, spec: AgentSpec, folder: Path) -> Agent:
    fields = plain_scenario(fresh.scenario)
    stored = load_agent(folder, None if fields else fresh.scenario)
    is_alike = (type(stored), plain_scenario(stored.scenario)) == (type(fresh), fields)
    if not is_alike or stored.options not in (fresh.options, _options_in_format_1(spec, fresh)):
        others = [
            name
            for name in stored.options | fresh.options
            if stored.options.get(name) != fresh.options.get(name)
        ]
        which = f" ({', '.join(others)})" if is_alike else ""
        raise UsageError(
            f"out: {folder} holds an agent of another kind, options or scenario{which}. "
            "Repeat its command to resume it, or name a new folder."
        )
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


def _options_in_format_1(spec: AgentSpec, fresh: Agent) -> dict[str, Any] | None:
    """What the same command once meant, if anything, so that it still resumes its folder."""
    added = FORMAT_1_OPTIONS.get(str(spec.identity), {})
    try:
        return make_agent(type(fresh), fresh.scenario, **added | spec.options).options
    except UsageError:
        return None


class _Recorder:
    """Keeps the folder up to date with the agent."""

    def __init__(self, agent: Any, folder: Path) -> None:
        self._agent, self._folder, self._logged = agent, folder, len(agent.curve)
        self.saved_at_s, self.saved_slots = time.monotonic(), agent.trained_slots
        self._writer: Any = None
        if importlib.util.find_spec("tensorboard") and importlib.util.find_spec("torch"):
            from torch.utils.tensorboard import SummaryWriter

            agent.tensorboard_folder = folder / "tensorboard" / "algorithm"
            self._writer = SummaryWriter(str(folder / "tensorboard" / "cell"))

    def checkpoint(self) -> None:
        self._agent.save(self._folder)
        self.saved_slots = self._agent.trained_slots
        if self._writer is not None:
            for point in self._agent.curve[self._logged :]:
                self._writer.add_scalar("cell/objective_s", point.objective_s, point.slots)
                self._writer.add_scalar("cell/power_ratio", point.power_ratio, point.slots)
            self._writer.flush()
        self._logged, self.saved_at_s = len(self._agent.curve), time.monotonic()

    def close(self) -> None:
        self._agent.tensorboard_folder = None
        if self._writer is not None:
            self._writer.close()
        if points := [point for point in self._agent.curve if point.slots <= self.saved_slots]:
            curve = pd.DataFrame(points, columns=CurvePoint._fields)
            write_csv(curve, self._folder / "learning_curve.csv")
            write_atomically(self._folder / "learning_curve.png", saved(training_figure(curve)))
