"""Runs the entrants on each task by the protocol of `compare`, and turns each run's cost into a score."""

import functools
import itertools
import math
from collections.abc import Iterator

from ofdma_bench.execution.optimum import optimum_for
from ofdma_bench.jobs import Execute, Plan, finish, jobs_of
from ofdma_bench.protocol.boards import Board
from ofdma_bench.protocol.budget import OVER_BUDGET, budget_status, objective_at_budget_s
from ofdma_bench.protocol.runs import MARKS, Result, failure
from ofdma_bench.storage.identity import ScenarioIdentity
from ofdma_bench.storage.store import Store, versions
from ofdma_bench.suites.definitions import Suite, Task
from ofdma_bench.suites.entrants import Entrant
from ofdma_bench.suites.records import Record, Scorecard
from ofdma_env import UsageError, load_scenario

NOT_RUN, FAILED = "not run", "failed"
Runs = dict[str, list[Result]]  # of one entrant: for each task, by seed


def board_of(task: Task) -> Board:
    scenario = load_scenario(task.name)
    return Board({}, scenario, task.slots, optimum=optimum_for(scenario, is_needed=True, shown=False))


def run_all(
    entrants: list[Entrant], suite: Suite, store: Store | None, execute: Execute, shown: bool
) -> list[Runs]:
    """All runs share the workers, so none waits for the end of a task."""
    jobs_by_the_rules = functools.partial(
        jobs_of, is_stored=bool(store), slots_per_cell=suite.slots_per_cell, shortens_every_seed=True
    )
    jobs = []
    for entrant, task in itertools.product(entrants, suite.tasks):
        board = board_of(task)
        identity = ScenarioIdentity.of(board.scenario)
        for plan in entrant.plans.get(task.name, []):
            jobs += jobs_by_the_rules(plan, board, identity, suite.root_seed(task), entrant.seeds)
    results = iter(finish(jobs, store, execute, shown))
    return [
        {task.name: _by_seed(one.plans.get(task.name, []), one.seeds, results) for task in suite.tasks}
        for one in entrants
    ]


def _by_seed(plans: list[Plan], seeds: int, results: Iterator[Result]) -> list[Result]:
    if not plans:
        return [{"refusal": "no agent was entered for this task."}] * seeds
    agents = [plan.agent for plan in plans] * (seeds // len(plans))
    return [_unbuilt(agent) if isinstance(agent, Exception) else next(results) for agent in agents]


def _unbuilt(error: Exception) -> Result:
    return {"refusal": str(error)} if isinstance(error, UsageError) else failure(error)


def scorecard_of(entrant: Entrant, runs: Runs, suite: Suite) -> Scorecard:
    records, marks, references_s = [], set(), suite.reference_costs_s()
    for task in suite.tasks:
        board = board_of(task)
        for seed, result in enumerate(runs[task.name]):
            stages = result.get("checkpoints")
            for checkpoint, run in zip(suite.checkpoints, stages, strict=True) if stages else [(0, result)]:
                # An agent that came trained is held to the same budget, as far as it knows its own slots.
                run = run | {"budget_slots": checkpoint or suite.checkpoints[-1]}
                place = Record(task.name, seed, checkpoint, score=0.0, status="")
                records.append(_scored(place, run, board, references_s[task.name][seed]))
                marks |= {mark for mark in MARKS if run.get(mark)}
    return Scorecard(
        label=entrant.label, kind=entrant.kind, marks=sorted(marks), versions=versions(), records=records
    )


def _scored(place: Record, run: Result, board: Board, reference_s: float) -> Record:
    if "refusal" in run:
        return place._replace(status=f"{NOT_RUN}: {run['refusal']}")
    if "error" in run:
        return place._replace(status=f"{FAILED}: {run['error']}")
    cost_s = objective_at_budget_s(run, board.scenario, board.optimum)
    if not 0 < cost_s < math.inf:
        return place._replace(status=f"{FAILED}: its cost is {cost_s}.")
    status = budget_status([run], board.scenario, board.optimum)
    return place._replace(
        score=0.0 if status == OVER_BUDGET else reference_s / cost_s,
        status=status,
        cost_s=cost_s,
        drop_rate=run["scores"]["drop_rate"],
        power_ratio=run["scores"]["power_ratio"],
        trained_slots=run["trained_slots"],
    )
