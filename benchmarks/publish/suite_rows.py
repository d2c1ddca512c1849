"""Runs the suite's published rows, ships them in the package, and draws their tables and plots.

Usage: python benchmarks/publish/suite_rows.py [LABELS]. `make suite` calls it, and it resumes.
With labels, it runs only those rows and keeps the others.
"""

import sys
from pathlib import Path

from tables import RESULTS

from ofdma_bench import suite
from ofdma_bench.inputs.parsing import split_at_commas
from ofdma_bench.suites.definitions import suite_named
from ofdma_bench.suites.records import NAME, read_suite_results

CORE, WORK = suite_named("core-v1"), Path("out/results/suite")
AGENTS = (
    *("mlwdf", "log-rule", "exp-rule", "proportional-fair", "max-weight", "water-filling", "round-robin"),
    *("online-vi", "decomposed-vi", "fast-vi"),
)


def publish(labels: list[str]) -> None:
    suite(labels or AGENTS, out=WORK, progress=True)
    results = read_suite_results(WORK / NAME, CORE)
    kept = read_suite_results(CORE.published_path, CORE).scorecards if CORE.published_path.exists() else []
    cards = {card.label: card for card in kept + results.scorecards}
    results.scorecards = [cards[label] for label in AGENTS if label in cards]
    CORE.published_path.write_text(results.to_json(), encoding="utf-8")
    suite(out=RESULTS / "suite")


if __name__ == "__main__":
    publish(split_at_commas(",".join(sys.argv[1:])))
