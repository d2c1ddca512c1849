"""Finds the reference costs that a new suite is frozen with. A released suite's are never found again.

Usage: python benchmarks/publish/references.py SUITE. `make references-SUITE` calls it, and it resumes.
Each task's reference agent is trained once, for its default length, and then scored on every seed.
"""

import json
import sys
from pathlib import Path
from typing import Any

from ofdma_agents import make_agent
from ofdma_bench import train
from ofdma_bench.inputs.agent_specs import read_spec
from ofdma_bench.jobs import executor
from ofdma_bench.protocol.budget import OK, budget_status, objective_at_budget_s
from ofdma_bench.storage.store import Store, versions
from ofdma_bench.suites.definitions import Suite, Task, suite_named
from ofdma_bench.suites.entrants import read_entrants
from ofdma_bench.suites.running import board_of, run_all

WORK = Path("out/results/references")
_TRAINING_SEED = 1000  # which no task has


def _trained(task: Task) -> Any:
    if not make_agent(read_spec(task.reference).source, task.name).default_train_slots:
        return task.reference
    train(task.reference, task.name, out=WORK / task.name, seed=_TRAINING_SEED, progress=True)
    return WORK / task.name


def costs_s(suite: Suite, task: Task) -> list[float]:
    board, alone = board_of(task), suite.only([task.name])
    if board.optimum:
        return [board.optimum.objective_s] * suite.seeds
    entrants = read_entrants([_trained(task)], suite, alone, suite.seeds)
    runs = run_all(entrants, alone, Store(WORK / "runs"), executor(None, None), True)[0][task.name]
    if (status := budget_status(runs, board.scenario, None)) != OK:
        sys.exit(f"{task.reference} is {status} on {task.name}, so it cannot be the reference.")
    return [objective_at_budget_s(run, board.scenario, None) for run in runs]


if __name__ == "__main__":
    suite = suite_named(sys.argv[1])
    if suite.references_path.exists():
        sys.exit(f"{suite.name} is frozen. Other reference costs need a suite of another name.")
    found = {
        own.use: {task.name: [float(f"{one:.6g}") for one in costs_s(own, task)] for task in suite.tasks}
        for own in (suite, suite.for_tuning())
    }
    suite.references_path.write_text(json.dumps(found | {"versions": versions()}, indent=1) + "\n")
