"""`record`: an agent's episodes as a Minari dataset, with its score."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import pandas as pd

from ofdma_agents import Agent
from ofdma_agents.core.copies import copy_of
from ofdma_agents.core.driver import driver_for
from ofdma_agents.core.forms import FormDriver, InForm
from ofdma_agents.core.isolation import one_thread, random_state_kept, seeded
from ofdma_agents.exact.optimal import Optimal
from ofdma_bench.execution.optimum import optimum_for
from ofdma_bench.execution.progress import progress_bar
from ofdma_bench.inputs.agent_specs import AgentSpec, read_spec
from ofdma_bench.inputs.scenario_names import scenario_name
from ofdma_bench.protocol.boards import Board, Entry
from ofdma_bench.protocol.budget import OVER_BUDGET
from ofdma_bench.protocol.episodes import Episode, play_episodes
from ofdma_bench.protocol.measure import default_slots
from ofdma_bench.protocol.references import reference_returns
from ofdma_bench.protocol.runs import Result, Run, score, training_stages
from ofdma_bench.protocol.seeds import Purpose, seed_for
from ofdma_bench.protocol.table import ranked_rows
from ofdma_bench.storage.identity import ScenarioIdentity
from ofdma_bench.storage.results_file import json_rows
from ofdma_bench.storage.store import versions
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.engine import (
    PRICED_LEVELS,
    PRIORITIES_AND_MARGINS,
    STOPPING_AT_BITS,
    ScenarioSource,
    with_part,
)
from ofdma_env.support.errors import require_extra, whole_number

if TYPE_CHECKING:
    from minari import MinariDataset

MAX_EPISODES = 100_000
_SCORES = ("cost_s", "gap", "objective_s", "backlog", "delay_s", "drop_rate", "power_ratio", "status")
_LIKE_COST, _NEAR_BUDGET = 0.05, 0.1
_OF_FIXED_POWERS = ("assignment", "discrete")  # these actions cannot carry a factor on the power


@random_state_kept()
def record(
    agent: Any,
    scenario: ScenarioSource = "two-users",
    *,
    episodes: int = 100,
    action: str | None = None,
    observation: str = "flat",
    observe_bits: bool = False,
    info: str = "basic",
    dataset_id: str | None = None,
    out: str | os.PathLike[str] | None = None,
    train_slots: int | None = None,
    slots: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> "MinariDataset":
    """Train an agent if it learns, bring it to the power budget, score it, and record its episodes.

    Args:
        agent: One agent, given in any way that `compare` takes.
        scenario: A name, a file or a `Scenario`.
        episodes: How many, of 2,000 slots each.
        action: The type of the recorded actions. Default: "levels" for a built-in agent that decides by
            water levels, and otherwise the agent's own. On the 5G link, "priorities-and-margins".
        observation, observe_bits, info: What is recorded of each slot, as `gym.make` takes them. The agent
            itself sees what it always does. An action with priorities turns `observe_bits` on.
        dataset_id: Such as "mine/fast-vi-v0". Default: "ofdma/SCENARIO/AGENT-vN", with the first free N.
        out: The folder of datasets. Default: Minari's own, where `minari.load_dataset` looks.
        train_slots, slots: The slots of training and of scoring, as for `compare`.
        seed: Picks the training, the scoring and the episodes.
        progress: Whether to show a progress bar.

    Returns:
        The dataset. `dataset.storage.metadata["ofdma"]` has the scenario, the score and the optimum.

    Example:
        >>> from ofdma_bench import record
        >>> dataset = record("water-filling", episodes=2, slots=1000, out="datasets")
        >>> dataset.id, dataset[0].actions.shape
        ('ofdma/two-users/water-filling-v0', (2000, 2))
    """
    require_extra("offline", "minari", "Recording a dataset")
    require_extra("offline", "h5py", "Recording a dataset")
    from ofdma_bench.storage.datasets import FORMAT_VERSION, DatasetName, datasets_folder, write_dataset

    if whole_number("episodes", episodes) > MAX_EPISODES:
        raise UsageError(f"episodes: the limit is {MAX_EPISODES:,}, not {episodes:,}.")
    spec, base, seed = read_spec(agent), load_scenario(scenario), whole_number("seed", seed, least=0)
    if base.sites > 1:
        raise UsageError(
            f"scenario: record writes the episodes of one cell, and this has {base.sites} sites. For a "
            "network, put minari.DataCollector around gym.make('ofdma/Network-v0')."
        )
    training, testing = with_part(base, "train"), with_part(base, "test")
    if (identity := ScenarioIdentity.of(training)).fields is None:
        raise UsageError(
            "scenario: a dataset stores it, and a model object of your own cannot be written as JSON. "
            "Put minari.DataCollector around gym.make instead."
        )
    slots = default_slots(testing) if slots is None else whole_number("slots", slots)
    built = spec.build(training)
    action = InForm(built, _usual_action(built) if action is None else action).action
    observe_bits = observe_bits or action in STOPPING_AT_BITS
    keywords: dict[str, Any] = {"action": action, "observation": observation, "observe_bits": observe_bits}
    keywords |= {"info": info, "scenario": identity.fields}
    env, folder = gym.make("ofdma/Downlink-v0", **keywords), datasets_folder(out)
    name = DatasetName(dataset_id, scenario_name(scenario), spec.label)
    name.free_id(folder)  # refuses a taken one before the work is done

    optimum = optimum_for(testing, isinstance(built, Optimal), progress)
    run = Run(
        testing, spec.maker(built, training), optimum, spec.slots_to_train(built, train_slots), slots, seed, 0
    )
    with progress_bar(progress) as bar:
        task = bar.add_task(f"Training and scoring {spec.label}", total=episodes)
        with seeded(run.seed(Purpose.TRAINING)), one_thread():
            driver, about = _scored_driver(spec, run, action)
        bar.update(task, description=f"Recording {spec.label}")
        # Halved, since readers of the file hold a seed as a signed integer.
        seeds = [seed_for(Purpose.RECORDING, seed, index) // 2 for index in range(episodes)]
        played = bar.track(play_episodes(driver, keywords, seeds), episodes, task_id=task)
        metadata = reference_returns(training, is_solved=optimum is not None) | {
            "algorithm_name": spec.label,
            "description": f"Episodes of {spec.label} in ofdma-env. The key 'ofdma' has its score.",
            "ofdma": {
                "format_version": FORMAT_VERSION,
                "scenario": identity.fields,
                "traces": identity.traces,
            }
            | about,
        }
        return write_dataset(folder, name, env, _of_one_scenario(played, identity, training), metadata)


def _of_one_scenario(
    episodes: Iterable[Episode], first: ScenarioIdentity, scenario: Scenario
) -> Iterator[Episode]:
    for episode in episodes:
        first.check_files_unchanged(scenario)
        yield episode


def _usual_action(agent: Agent) -> str:
    """One cell has no prices of interference, so there priced levels are plain ones."""
    is_levels = agent.action in ("allocation", PRICED_LEVELS) and driver_for(agent).sets_levels
    if is_levels and agent.scenario.is_nr:  # levels have no margin, and too narrow a range for priorities
        return PRIORITIES_AND_MARGINS if agent.scenario.power_limit == "subband" else agent.action
    return "levels" if is_levels else agent.action


def _scored_driver(spec: AgentSpec, run: Run, action: str) -> tuple[FormDriver, dict[str, Any]]:
    """Another form can be another policy, so the agent is scored as itself and as it is recorded."""
    ((agent, slots),) = training_stages(run)
    own = _summary(spec, run, score(driver_for(copy_of(agent)), run) | slots)
    driver = FormDriver(InForm(agent, action))
    result = score(driver, run, calibrates=action not in _OF_FIXED_POWERS) | slots
    recorded = _summary(spec, run, result)
    is_off_budget = recorded["status"] == OVER_BUDGET or abs(recorded["power_ratio"] - 1) > _NEAR_BUDGET
    if is_off_budget and run.scenario.power_limit == "mean":
        cure = "Raise slots, to calibrate it better"
        if action in _OF_FIXED_POWERS:
            cure = "Record it as 'allocation'"
        elif recorded["power_ratio"] < 1 and result["power_elasticity"] is None:
            cure = "It cannot spend more, or does better without"
        warnings.warn(
            f"{spec.label} spends {recorded['power_ratio']:.2f} times the power budget. {cure}.", stacklevel=1
        )
    if not math.isclose(recorded["cost_s"], own["cost_s"], rel_tol=_LIKE_COST):
        warnings.warn(
            f"With action={action!r}, {spec.label} costs {recorded['cost_s']:.4g} s, against its own "
            f"{own['cost_s']:.4g} s. action='allocation' records it exactly.",
            stacklevel=1,
        )
    return driver, {
        "agent": spec.label,
        "seed": run.root_seed,
        **{name: result[name] for name in ("trained_slots", "power_scale", "observe_bits")},
        "score": recorded,
        "own_score": own,
        "optimum": run.optimum and json_rows(pd.DataFrame([run.optimum.figures()]))[0],
        "versions": versions(),
    }


def _summary(spec: AgentSpec, run: Run, result: Result) -> dict[str, Any]:
    rows = ranked_rows(
        Board({}, run.scenario, run.slots, [Entry(spec.label, spec.kind, [result])], run.optimum)
    )
    return json_rows(pd.DataFrame(rows, columns=_SCORES))[0] | {"slots": run.slots}
