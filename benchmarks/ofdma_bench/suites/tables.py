"""From scorecards to a suite's arrays and tables."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from ofdma_bench.protocol.budget import OK
from ofdma_bench.protocol.runs import MARKS
from ofdma_bench.suites.aggregates import chance_to_beat, interquartile_mean, share_above
from ofdma_bench.suites.definitions import Suite
from ofdma_bench.suites.records import Record, Scorecard

_IQM = "iqm", "iqm_low", "iqm_high"
_THRESHOLDS_PER_SCORE = 200


def scores_of(card: Scorecard, suite: Suite) -> np.ndarray:
    """Shape (runs, tasks, checkpoints). What is not trained has one score at all checkpoints."""
    tasks = [task.name for task in suite.tasks]
    scores = np.zeros((card.seeds, len(tasks), len(suite.checkpoints)))
    for record in card.records:
        stage = suite.checkpoints.index(record.checkpoint) if record.checkpoint else slice(None)
        scores[record.seed, tasks.index(record.task), stage] = record.score
    return scores


def last_records(card: Scorecard, suite: Suite) -> list[Record]:
    return [record for record in card.records if record.checkpoint in (0, suite.checkpoints[-1])]


def unscored_tasks(card: Scorecard, suite: Suite) -> dict[str, str]:
    """For each task on which no seed has a cost: "not run" or "failed"."""
    records = last_records(card, suite)
    scored = {record.task for record in records if record.cost_s is not None}
    return {record.task: record.status.partition(":")[0] for record in records if record.task not in scored}


def ranking(cards: list[Scorecard], suite: Suite) -> pd.DataFrame:
    """A row for each agent, best first."""
    table = pd.DataFrame([_row(card, suite) for card in cards])
    table = table.sort_values("iqm", ascending=False, kind="stable", ignore_index=True)
    table.insert(1, "rank", table["iqm"].rank(method="min", ascending=False).astype(int))
    return table


def _row(card: Scorecard, suite: Suite) -> dict[str, Any]:
    scores, records = scores_of(card, suite)[..., -1], last_records(card, suite)
    flags = {record.status.partition(":")[0] for record in records} - {OK}
    return {
        "agent": card.label,
        **dict(zip(_IQM, interquartile_mean(scores), strict=True)),
        "mean": scores.mean(),
        **dict(zip((task.name for task in suite.tasks), scores.mean(axis=0), strict=True)),
        "seeds": card.seeds,
        "tasks_run": len({record.task for record in records if record.cost_s is not None}),
        "trained_slots": max(record.trained_slots for record in records),
        "status": ", ".join(sorted(flags)) or OK,
        "kind": card.kind,
        **{mark: mark in card.marks for mark in MARKS},
        "source": card.source,
    }


def run_table(cards: list[Scorecard]) -> pd.DataFrame:
    return pd.DataFrame({"agent": card.label} | one._asdict() for card in cards for one in card.records)


def curve_table(cards: list[Scorecard], suite: Suite) -> pd.DataFrame:
    """The aggregate at each checkpoint, of the agents that were trained."""
    rows = [
        (card.label, slots, *interquartile_mean(scores_of(card, suite)[..., stage]))
        for card in cards
        if any(record.checkpoint for record in card.records)
        for stage, slots in enumerate(suite.checkpoints)
    ]
    return pd.DataFrame(rows, columns=["agent", "slots", *_IQM])


def profile_table(scores: dict[str, np.ndarray]) -> pd.DataFrame:
    highest = np.clip(max(own.max() for own in scores.values()), 1, 10)
    thresholds = np.arange(int(_THRESHOLDS_PER_SCORE * highest) + 2) / _THRESHOLDS_PER_SCORE
    return pd.concat(
        pd.DataFrame({"agent": label, "score": thresholds, "share_above": share_above(own, thresholds)})
        for label, own in scores.items()
    )


def beats_table(scores: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = []
    for first, second in itertools.combinations(scores, 2):
        chance, low, high = chance_to_beat(scores[first], scores[second])
        rows += [(first, second, chance, low, high), (second, first, 1 - chance, 1 - high, 1 - low)]
    return pd.DataFrame(
        rows, columns=["agent", "other", "probability", "probability_low", "probability_high"]
    )
