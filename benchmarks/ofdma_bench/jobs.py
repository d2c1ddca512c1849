"""From agents to finished runs: what `compare` and `suite` both do."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from ofdma_agents import Agent
from ofdma_bench.execution.cluster import execute_on_dask
from ofdma_bench.execution.progress import progress_bar
from ofdma_bench.execution.workers import Finished, execute_locally
from ofdma_bench.inputs.agent_specs import AgentSpec
from ofdma_bench.protocol.boards import Board
from ofdma_bench.protocol.checkpoints import labels_at
from ofdma_bench.protocol.runs import Result, Run
from ofdma_bench.storage.identity import ScenarioIdentity
from ofdma_bench.storage.store import Store, describe_agent, describe_run, run_name
from ofdma_env import Scenario
from ofdma_env.engine import own_stages
from ofdma_env.support.errors import whole_number

Execute = Callable[[dict[int, Any]], Finished]


class Plan(NamedTuple):
    """One agent on one scenario."""

    spec: AgentSpec
    training_scenario: Scenario
    agent: Agent | Exception
    train_slots: int
    checkpoints: tuple[int, ...] = ()

    @property
    def labels(self) -> list[str]:
        return labels_at(self.spec.label, self.checkpoints)


class Job(NamedTuple):
    run: Run
    scenario: ScenarioIdentity
    settings: dict[str, Any]  # what it is stored under; empty without a store


def plan_for(
    spec: AgentSpec, scenario: Scenario, train_slots: int | None, checkpoints: tuple[int, ...] = ()
) -> Plan:
    try:
        agent = spec.build(scenario)
    except Exception as error:
        return Plan(spec, scenario, error, 0)
    length = spec.slots_to_train(agent, max(checkpoints, default=train_slots))
    return Plan(spec, scenario, agent, length, checkpoints if length else ())


def jobs_of(
    plan: Plan, board: Board, identity: ScenarioIdentity, seed: int, seeds: int, is_stored: bool, **rules: Any
) -> list[Job]:
    """One for each seed, or none if the agent could not be built. `rules` are further fields of `Run`."""
    spec, agent = plan.spec, plan.agent
    if isinstance(agent, Exception):
        return []
    make, watched = spec.maker(agent, plan.training_scenario), spec.module if is_stored else None
    run = functools.partial(Run, board.scenario, make, board.optimum, plan.train_slots, board.slots, seed)
    runs = [
        run(index, watched, tuple(own_stages(board.scenario)), plan.checkpoints, **rules)
        for index in (range(seeds) if spec.seed_index is None else [spec.seed_index])
    ]
    about = describe_agent(spec, agent) if is_stored else {}
    return [Job(one, identity, about and about | describe_run(one, identity)) for one in runs]


def executor(workers: int | None, scheduler: str | None) -> Execute:
    workers = None if workers is None else whole_number("workers", workers)
    if scheduler and workers:
        warnings.warn("workers: no effect, since the runs go to the scheduler's own workers.", stacklevel=1)
    return lambda runs: (
        execute_on_dask(runs, scheduler) if runs and scheduler else execute_locally(runs, workers)
    )


def finish(jobs: list[Job], store: Store | None, execute: Execute, shown: bool) -> list[Result]:
    """Each job's result. Of jobs that the store would keep as one, only the first is run."""
    firsts: dict[Any, int] = {}
    twins = [
        firsts.setdefault(run_name(job.settings) if Store.can_reuse(job.settings) else index, index)
        for index, job in enumerate(jobs)
    ]
    done = {one: result for one in firsts.values() if store and (result := store.find(jobs[one].settings))}
    runs = {index: jobs[index].run for index in firsts.values() if index not in done}
    with progress_bar(shown and bool(jobs)) as bar:
        task = bar.add_task(
            f"Runs ({len(done)} reused)" if done else "Runs", total=len(firsts), completed=len(done)
        )
        for index, result in execute(runs):
            done[index] = result
            jobs[index].scenario.check_files_unchanged(jobs[index].run.scenario)
            if store and "error" not in result:
                store.keep(jobs[index].settings, result)
            bar.advance(task)
    return [done[index] for index in twins]
