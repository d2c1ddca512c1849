"""`core-v1` is frozen, and its published rows are what today's code gives."""

import hashlib
import importlib
import json
from pathlib import Path

import numpy as np
import pytest

from ofdma_agents import Agent, solve
from ofdma_bench import suite
from ofdma_bench.suites.definitions import suite_named

CORE, BENCHMARKS = suite_named("core-v1"), Path(__file__).parents[3] / "benchmarks"
TASKS = [task.name for task in CORE.tasks]


def test_nothing_that_decides_a_score_has_changed():
    tasks = [task[:3] for task in CORE.tasks]
    frozen = json.dumps([tasks, CORE[2:], CORE.reference_costs_s(), CORE.for_tuning().reference_costs_s()])
    assert hashlib.sha256(frozen.encode()).hexdigest()[:16] == "bc1e56769cc71791"


def test_each_seed_has_a_reference_cost_which_is_the_optimum_where_that_is_known():
    roots = [root for task in CORE.tasks for root in task.root_seeds]
    assert len(set(roots)) == len(roots) and min(roots) > 2  # the leaderboards and studies have 0 to 2
    for costs_s, seeds in [(CORE.reference_costs_s(), 10), (CORE.for_tuning().reference_costs_s(), 5)]:
        assert {task: len(own) for task, own in costs_s.items()} == dict.fromkeys(TASKS, seeds)
        for task in TASKS[:2]:
            assert costs_s[task] == pytest.approx([solve(task).objective_s] * seeds, rel=1e-3)


def test_the_published_rows_are_those_that_make_suite_runs(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS / "publish")
    table, agents = suite().set_index("agent"), importlib.import_module("suite_rows").ROWS
    assert sorted(table.index) == sorted(agents)
    assert (table.seeds == np.where(table.trained_slots > 0, 5, 10)).all()
    assert not table.status.str.contains("failed|overtrained").any()
    drawn = np.load(BENCHMARKS / "results/suite/scores.npz")
    assert all(drawn[agent].mean() == table["mean"][agent] for agent in agents)


def as_published(agents, tasks):
    table = suite(agents, tasks=tasks, seeds=1, against="published", workers=1)
    return table[table.source == ""].set_index("agent")[tasks], suite(seeds=1).set_index("agent")[tasks]


@pytest.mark.long
def test_a_rule_gets_its_published_score_on_every_task():
    now, published = as_published("max-weight", TASKS)
    assert now.loc["max-weight"].tolist() == pytest.approx(published.loc["max-weight"].tolist(), rel=2e-3)


def test_a_learner_and_an_outsiders_twin_get_the_published_scores():
    class ActionZero(Agent):
        def batch_actor(self, cells):
            return lambda observations: np.zeros((cells, 2))

    now, published = as_published({"learner": "decomposed-vi", "twin": ActionZero}, TASKS[:1])
    expected = published["two-users"][["decomposed-vi", "water-filling"]].tolist()
    assert now["two-users"][["learner", "twin"]].tolist() == pytest.approx(expected, rel=1e-3)
