"""What each suite holds. A released one never changes: other tasks or lengths get another name."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from ofdma_env import UsageError
from ofdma_env.support.errors import unknown_name

FOLDER = Path(__file__).parent
SCORING, TUNING = "scoring", "tuning"


class Task(NamedTuple):
    name: str  # of a named scenario
    slots: int  # of evaluation on each seed
    root_seeds: tuple[int, int]  # for scoring and for tuning. Each task has its own, so its luck is its own
    reference: str  # the agent whose cost is a score of 1
    tests: str


class Suite(NamedTuple):
    name: str
    tasks: tuple[Task, ...]
    checkpoints: tuple[int, ...]  # the last is the budget of training on each task
    slots_per_cell: int
    seeds: int  # that have reference costs. An agent that does not train gets them all
    learner_seeds: int  # and as many are for tuning
    use: str = SCORING

    @property
    def references_path(self) -> Path:
        return FOLDER / f"{self.name}-references.json"

    @property
    def published_path(self) -> Path:
        return FOLDER / f"{self.name}-published.json"

    def for_tuning(self) -> "Suite":
        return self._replace(use=TUNING, seeds=self.learner_seeds)

    def root_seed(self, task: Task) -> int:
        return task.root_seeds[self.use == TUNING]

    def reference_costs_s(self) -> dict[str, list[float]]:
        """For each task, by seed."""
        return json.loads(self.references_path.read_bytes())[self.use]

    def only(self, names: Any) -> "Suite":
        """With just these tasks, in the suite's order."""
        if names is None:
            return self
        asked = [name.strip() for name in names.split(",")] if isinstance(names, str) else names
        if not isinstance(asked, list | tuple) or not asked:
            raise UsageError(f"tasks: give a list of the suite's tasks, not {names!r:.80}.")
        own = [task.name for task in self.tasks]
        for name in asked:
            if name not in own:
                raise unknown_name("task", name, own)
        return self._replace(tasks=tuple(task for task in self.tasks if task.name in asked))


_CORE_V1 = Suite(
    "core-v1",
    (
        Task("two-users", 60_000, (1001, 2001), "optimal", "Trading power for delay, in the paper's cell"),
        Task(
            "eight-users-penalty", 60_000, (1002, 2002), "optimal", "Sharing few subbands among many queues"
        ),
        Task("pedestrian", 120_000, (1003, 2003), "ppo", "Fades that last, so that waiting can pay or not"),
        Task("xr-cell", 60_000, (1004, 2004), "ppo(priorities=true)", "Long frames that must meet deadlines"),
        Task("seven-cells", 24_000, (1005, 2005), "wmmse", "Sites that must not drown each other out"),
        Task("nr-xr", 200_000, (1006, 2006), "ppo", "Deadlines under late reports and failed blocks"),
        Task("nr-files", 200_000, (1007, 2007), "ppo", "Long jobs, whose cost shows hundreds of slots later"),
        Task("nr-mixed", 200_000, (1008, 2008), "ppo", "24 users with three kinds of traffic"),
    ),
    checkpoints=(2**14, 2**16, 2**18),  # which rollouts of any power of two fill exactly
    slots_per_cell=3_000,  # so that a neural net acts for many cells at once
    seeds=10,
    learner_seeds=5,
)
SUITES = {suite.name: suite for suite in (_CORE_V1,)}


def suite_named(name: Any) -> Suite:
    if not isinstance(name, str) or name not in SUITES:
        raise unknown_name("suite", name, SUITES)
    return SUITES[name]
