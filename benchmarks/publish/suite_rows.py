"""Runs the suite's published rows, ships them in the package, and draws their tables and plots.

Usage: python benchmarks/publish/suite_rows.py [LABELS]. `make suite` calls it, and it resumes.
With labels, it runs only those rows and keeps the others.
"""

import sys
from pathlib import Path
from typing import Any

from tables import RESULTS

from ofdma_agents import make_agent
from ofdma_bench import suite
from ofdma_bench.inputs.parsing import split_at_commas
from ofdma_bench.suites.definitions import suite_named
from ofdma_bench.suites.records import NAME, read_suite_results

CORE, WORK = suite_named("core-v1"), Path("out/results/suite")
RULES = "mlwdf", "log-rule", "exp-rule", "proportional-fair", "max-weight", "water-filling"
LEARNERS = "rt-spd", "tuned-rule", "packet-index", "online-vi", "decomposed-vi", "fast-vi"
# The options with which each deep agent learns from samples alone.
MODEL_FREE = {"ppo": "reduce_variance=false", "td3": "reduce_variance=false", "sac": "reduce_variance=false"}


def without_the_model(agent: str) -> dict[str, str]:
    """On a task where the agent makes no use of the model of the queues, it stays as it is."""
    return {
        task.name: f"{agent}({MODEL_FREE[agent]})"
        if make_agent(agent, task.name).knows_queue_model
        else agent
        for task in CORE.tasks
    }


AGENTS: dict[str, Any] = {
    **{
        name: name for name in (*RULES, "round-robin", "round-robin(skip_empty=true)", *LEARNERS, *MODEL_FREE)
    },
    "log-rule-tuned-margin": {
        task.name: "log-rule(margin_db=tuned)" if task.name.startswith("nr-") else "log-rule"
        for task in CORE.tasks
    },
    **{f"{name}-model-free": without_the_model(name) for name in MODEL_FREE},
}


def publish(labels: list[str]) -> None:
    suite({label: AGENTS[label] for label in labels or AGENTS}, out=WORK, progress=True)
    results = read_suite_results(WORK / NAME, CORE)
    kept = read_suite_results(CORE.published_path, CORE).scorecards if CORE.published_path.exists() else []
    cards = {card.label: card for card in kept + results.scorecards}
    results.scorecards = [cards[label] for label in AGENTS if label in cards]
    CORE.published_path.write_text(results.to_json(), encoding="utf-8")
    suite(out=RESULTS / "suite")


if __name__ == "__main__":
    publish(split_at_commas(",".join(sys.argv[1:])))
