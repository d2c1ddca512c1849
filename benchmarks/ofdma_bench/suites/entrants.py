"""Who enters a suite: for each row, the agent that runs each task."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ofdma_bench.inputs.agent_specs import AgentSpec, check_labels, read_specs, specs_of_row
from ofdma_bench.jobs import Plan, plan_for
from ofdma_bench.suites.definitions import Suite
from ofdma_env import UsageError, load_scenario


class Entrant(NamedTuple):
    label: str
    plans: dict[str, list[Plan]]  # for each task that it enters: one, or one for each seed
    seeds: int

    @property
    def kind(self) -> str:
        return next(iter(self.plans.values()))[0].spec.kind


def read_entrants(agents: Any, whole: Suite, suite: Suite, seeds: int | None) -> list[Entrant]:
    """`suite` has those of the tasks of the `whole` one that are to be run."""
    if agents is None:
        return []
    if not isinstance(agents, Mapping) or not agents:
        rows = {spec.label: {task.name: [spec] for task in suite.tasks} for spec in read_specs(agents)}
    else:
        check_labels(list(map(str, agents)))
        rows = {str(label): _by_task(str(label), given, whole) for label, given in agents.items()}
    return [_entrant(label, specs, suite, seeds) for label, specs in rows.items()]


def _by_task(label: str, given: Any, suite: Suite) -> dict[str, list[AgentSpec]]:
    if not isinstance(given, Mapping):
        return dict.fromkeys((task.name for task in suite.tasks), specs_of_row(label, given))
    return {task.name: specs_of_row(label, given[task.name]) for task in suite.only(list(given)).tasks}


def _entrant(label: str, specs: dict[str, list[AgentSpec]], suite: Suite, seeds: int | None) -> Entrant:
    if any(spec.train_slots is not None for own in specs.values() for spec in own):
        raise UsageError(f"{label}: leave out train_slots. Every learner gets {suite.checkpoints[-1]:,}.")
    plans = {
        task.name: [
            plan_for(one, load_scenario(task.name), None, suite.checkpoints) for one in specs[task.name]
        ]
        for task in suite.tasks
        if task.name in specs
    }
    every = [plan for own in plans.values() for plan in own]
    if all(isinstance(plan.agent, UsageError) for plan in every):
        raise UsageError(f"{label}: {every[0].agent if every else 'it enters none of these tasks.'}")
    listed = [len(own) for own in plans.values() if own[0].spec.seed_index is not None]
    learns = any(plan.train_slots for plan in every)
    seeds = seeds or min([*listed, suite.learner_seeds if learns and not listed else suite.seeds])
    if others := set(listed) - {seeds}:
        raise UsageError(f"agents: {label} has {max(others)} agents, one for each seed, but {seeds} seeds.")
    return Entrant(label, plans, seeds)
