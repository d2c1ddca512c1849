"""The suite's published rows, which also ship in the package."""

import functools
import warnings
from typing import Any

from parts import WORK, Part
from pins import PROTOCOL_AGENT, Pin, agent_pin, rounded, short_slots
from tables import RESULTS

from ofdma_agents import make_agent
from ofdma_bench import suite
from ofdma_bench.jobs import executor
from ofdma_bench.suites.definitions import suite_named
from ofdma_bench.suites.entrants import read_entrants
from ofdma_bench.suites.records import NAME, read_suite_results
from ofdma_bench.suites.running import run_all, scorecard_of

CORE = suite_named("core-v1")
_TASKS = [task.name for task in CORE.tasks]
_RULES = "mlwdf", "log-rule", "exp-rule", "proportional-fair", "max-weight", "water-filling"
_ROUND_ROBINS = "round-robin", "round-robin(skip_empty=true)"
_LEARNERS = "rt-spd", "tuned-rule", "packet-index", "online-vi", "decomposed-vi", "fast-vi"
_DEEP = "ppo", "td3", "sac"


def _without_the_model(agent: str) -> dict[str, str]:
    """On a task where the agent makes no use of the model of the queues, it stays as it is."""
    return {
        task: f"{agent}(reduce_variance=false)" if make_agent(agent, task).knows_queue_model else agent
        for task in _TASKS
    }


ROWS = {
    **{name: dict.fromkeys(_TASKS, name) for name in (*_RULES, *_ROUND_ROBINS, *_LEARNERS, *_DEEP)},
    "log-rule-tuned-margin": {
        task: "log-rule(margin_db=tuned)" if task.startswith("nr-") else "log-rule" for task in _TASKS
    },
    **{f"{name}-model-free": _without_the_model(name) for name in _DEEP},
}


@functools.cache
def _protocol_pin() -> Pin:
    tasks = tuple(task._replace(slots=short_slots(task.name)) for task in CORE.tasks)
    short = CORE._replace(tasks=tasks, checkpoints=(100, 300))
    (entrant,) = read_entrants(PROTOCOL_AGENT, short, short, seeds=1)
    with warnings.catch_warnings(action="ignore"):  # that the runs are short
        (runs,) = run_all([entrant], short, None, executor(1, None), shown=False)
    last: dict[str, Any] = {one.task: one.cost_s for one in scorecard_of(entrant, runs, short).records}
    return rounded(**last)


class SuiteRows(Part):
    name = "suite"

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(ROWS)

    def pin(self, label: str) -> Pin:
        agents = {f"{agent} on {task}": agent_pin(task, agent) for task, agent in ROWS[label].items()}
        return agents | {"protocol": _protocol_pin()}

    def run(self, labels: list[str]) -> None:
        results = read_suite_results(CORE.published_path, CORE)
        cards = {card.label: card for card in results.scorecards}
        if labels:
            table = suite({label: ROWS[label] for label in labels}, out=WORK / self.name, progress=True)
            if table["status"].str.contains("failed").any():
                raise RuntimeError(" ".join(table.attrs["notes"]))
            cards |= {one.label: one for one in read_suite_results(WORK / self.name / NAME, CORE).scorecards}
        results.scorecards = [cards[label] for label in ROWS if label in cards]
        CORE.published_path.write_text(results.to_json(), encoding="utf-8")
        suite(out=RESULTS / self.name)
