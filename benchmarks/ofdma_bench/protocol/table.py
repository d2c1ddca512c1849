"""From boards to the ranked table, with 95% intervals over seeds."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ofdma_agents.core.intervals import mean_and_interval
from ofdma_bench.protocol.boards import Board, Entry
from ofdma_bench.protocol.bounds import bound_scores
from ofdma_bench.protocol.budget import (
    OVER_BUDGET,
    budget_status,
    objective_at_budget_s,
)
from ofdma_bench.protocol.runs import MARKS
from ofdma_env.support.errors import unknown_name

_FIRST_SCORES = (
    "backlog",
    "delay_s",
    "drop_rate",
    "power_ratio",
    "gap",
    "behind_best",
    "objective_s",
    "delay_p95_s",
    "delay_p99_s",
    "on_time",
    "fairness",
)
_LAST_SCORES = ("cost_s", "power_scale", "throughput_bps", "satisfied_users")
_NETWORK_SCORES = ("worst_delay_s", "worst_drop_rate")
_RADIO_SCORES = (
    *("peak_power_ratio", "bler", "mean_mcs", "subband_use", "throughput_p5_bps", "throughput_geomean_bps"),
    *("file_throughput_bps", "file_throughput_p5_bps"),
)
_BOUND_SCORES = ("bound_s", "gap_at_most")
SCORES = _FIRST_SCORES + _LAST_SCORES + _NETWORK_SCORES + _RADIO_SCORES + _BOUND_SCORES
COLUMNS = (
    "agent",
    "rank",
    *(name for score in _FIRST_SCORES for name in (score, f"{score}_ci")),
    "trained_slots",
    "decision_us",
    "status",
    *(name for score in _LAST_SCORES for name in (score, f"{score}_ci")),
    "tied",
    "tied_with",
    "kind",
    "observe_bits",
    "source",
    *(name for score in _NETWORK_SCORES for name in (score, f"{score}_ci")),
    "is_central",
    "observe_gains",
    *(name for score in _RADIO_SCORES + _BOUND_SCORES for name in (score, f"{score}_ci")),
    "knows_queue_model",
)
HIGHER_IS_BETTER = ("on_time", "fairness", "satisfied_users", *(one for one in SCORES if "throughput" in one))
RANKABLE = (
    "cost_s",
    "backlog",
    *(one for one in SCORES if "delay" in one or "drop" in one),
    *HIGHER_IS_BETTER,
)
_ROUNDING = 1e-5  # of the cost; twins differ by this, on every seed alike, through float32 alone


def tabulate(boards: list[Board]) -> pd.DataFrame:
    rows = [board.point | row for board in boards for row in ranked_rows(board)]
    table = pd.DataFrame(rows, columns=[*boards[0].point, *COLUMNS])
    table = table.astype({"rank": "Int64", "trained_slots": "Int64"})
    table.attrs = {"swept": list(boards[0].point)}
    table.attrs["rank_by"] = boards[0].rank_by
    table.attrs["board_rows"] = [len(board.entries) for board in boards]
    return table


def scores_by_seed(board: Board) -> dict[str, dict[str, np.ndarray]]:
    """Each scored agent's scores, in the order of the table."""
    statuses = _statuses(board)
    by_seed = {label: _by_seed(board.entry(label), board) for label in statuses}
    for label in (label for label in statuses if statuses[label] == OVER_BUDGET):
        by_seed[label]["gap_at_most"] *= math.nan  # the bound is for those that keep the budget
    losses = {label: _losses(scores, board) for label, scores in by_seed.items()}
    means = {label: np.nan_to_num(own.mean(), nan=np.inf) for label, own in losses.items()}
    order = sorted(by_seed, key=lambda one: (statuses[one] == OVER_BUDGET, means[one]))
    for label, scores in by_seed.items():
        # Paired: on each seed both agents met the same fading and the same packets.
        best = losses[order[0]]
        scores["behind_best"] = (losses[label] - best) / (abs(best.mean()) or math.nan)
    return {label: by_seed[label] for label in order}


def ranked_rows(board: Board) -> list[dict[str, Any]]:
    """One row per agent, best first. Each seed trained its own agent, so intervals include training."""
    by_seed, statuses = scores_by_seed(board), _statuses(board)
    ranks = {label: rank for rank, label in enumerate(by_seed, 1) if statuses[label] != OVER_BUDGET}
    rows = []
    for label, scores in by_seed.items():
        entry = board.entry(label)
        row = _about(entry) | {"rank": ranks.get(label), "status": statuses[label]}
        for score in SCORES:
            row[score], row[f"{score}_ci"] = mean_and_interval(scores[score])
        row["trained_slots"] = max(run["trained_slots"] for run in entry.runs)
        row["decision_us"] = float(np.median(scores["decision_us"]))
        rivals = [other for other in ranks if other != label and label in ranks]
        ties = [
            str(ranks[one])
            for one in rivals
            if _are_tied(_losses(scores, board), _losses(by_seed[one], board))
        ]
        rows.append(row | {"tied": bool(ties), "tied_with": ", ".join(ties)})
    unscored = [entry for entry in board.entries if not entry.is_scored]
    return rows + [{"status": f"failed: {one.error}"} | (one.row or {}) | _about(one) for one in unscored]


def _losses(scores: dict[str, np.ndarray], board: Board) -> np.ndarray:
    """The ranked score on each seed, with the sign that makes less better."""
    return scores[board.rank_by] * (-1 if board.rank_by in HIGHER_IS_BETTER else 1)


def check_rank_by(name: Any) -> None:
    if name not in RANKABLE:
        raise unknown_name("column to rank by", name, RANKABLE)


def warn_of_idle_ranking(table: pd.DataFrame) -> None:
    name, scored = table.attrs["rank_by"], table[table["rank"].notna()]
    if len(scored) > 1 and not scored[name].astype(float).fillna(0).any():
        warnings.warn(
            f"Every row's {name} is 0 or empty, so the ranks mean nothing. Choose another column with "
            "rank_by, such as a throughput for full buffers, or more slots.",
            stacklevel=1,
        )


def _statuses(board: Board) -> dict[str, str]:
    scored = [entry for entry in board.entries if entry.is_scored]
    return {entry.label: budget_status(entry.runs, board.scenario, board.optimum) for entry in scored}


def _about(entry: Entry) -> dict[str, Any]:
    about: dict[str, Any] = {"agent": entry.label, "kind": entry.kind, "source": entry.source or ""}
    about |= {mark: any(run.get(mark) for run in entry.runs) for mark in MARKS}
    return about | {"rank": None, "tied": False, "tied_with": ""}


def _are_tied(objectives_s: np.ndarray, others_s: np.ndarray) -> bool:
    """Whether the paired interval includes 0. One seed has none, and so tells no two agents apart."""
    difference_s, interval_s = mean_and_interval(objectives_s - others_s)
    return not abs(difference_s) > interval_s + _ROUNDING * abs(objectives_s.mean())


def _by_seed(entry: Entry, board: Board) -> dict[str, np.ndarray]:
    runs, optimum = entry.runs, board.optimum
    scores = {
        name: np.array([run["scores"].get(name) for run in runs], float) for name in (*SCORES, "decision_us")
    }
    scores["power_scale"] = np.array([run["power_scale"] for run in runs], float)
    scores["cost_s"] = np.array([objective_at_budget_s(run, board.scenario, optimum) for run in runs])
    if optimum and not runs[0]["observe_bits"]:
        scores["gap"] = scores["cost_s"] / optimum.objective_s - 1
    return scores | bound_scores(entry, board)
