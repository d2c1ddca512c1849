"""From the runs of one scenario to its ranked rows, with 95% intervals over seeds."""

import math
from typing import Any

import numpy as np
from scipy import stats

from ofdma_agents import Solution
from ofdma_bench.runs import Result
from ofdma_env import Scenario

OVER_BUDGET = 1.02
SCORES = (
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
COLUMNS = (
    "agent",
    "rank",
    *(name for score in SCORES for name in (score, f"{score}_ci")),
    "trained_slots",
    "decision_us",
    "status",
)


def mean_and_interval(values: np.ndarray) -> tuple[float, float]:
    """The mean, and the half-width of Student's 95% interval. One value has no interval."""
    if len(values) < 2:
        return float(values[0]), math.nan
    half_width = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean()), float(half_width)


def cost_at_budget_s(objective_s: Any, power_ratio: Any, price: float, scenario: Scenario) -> Any:
    """The objective, with power above or below the budget charged or refunded at `price`."""
    return objective_s + price * scenario.power_budget * (power_ratio - 1)


def ranked_rows(
    results: dict[str, list[Result]], scenario: Scenario, optimum: Solution | None
) -> list[dict[str, Any]]:
    """One row per agent, best first. Each seed trained its own agent, so intervals include training."""
    errors = {
        label: next((run["error"] for run in runs if "error" in run), None) for label, runs in results.items()
    }
    by_seed = {
        label: _by_seed(runs, scenario, optimum) for label, runs in results.items() if not errors[label]
    }
    order = sorted(by_seed, key=lambda label: by_seed[label]["cost_s"].mean())
    ranked = [label for label in order if by_seed[label]["power_ratio"].mean() <= OVER_BUDGET]
    rows = []
    for label in ranked + [label for label in order if label not in ranked]:
        scores = by_seed[label]
        best_s = by_seed[(ranked or order)[0]]["cost_s"]
        # Paired: on each seed both agents met the same fading and the same packets.
        scores["behind_best"] = (scores["cost_s"] - best_s) / (best_s.mean() or math.nan)
        row: dict[str, Any] = {"agent": label, "rank": ranked.index(label) + 1 if label in ranked else None}
        for score in SCORES:
            row[score], row[f"{score}_ci"] = mean_and_interval(scores[score])
        row["trained_slots"] = max(run["trained_slots"] for run in results[label])
        row["decision_us"] = float(np.median(scores["decision_us"]))
        rows.append(row | {"status": "ok" if label in ranked else "over budget"})
    return rows + [{"agent": label, "status": f"failed: {error}"} for label, error in errors.items() if error]


def _by_seed(runs: list[Result], scenario: Scenario, optimum: Solution | None) -> dict[str, np.ndarray]:
    scores = {name: np.array([run["scores"][name] for run in runs]) for name in runs[0]["scores"]}
    price = optimum.power_price if optimum else 0.0
    scores["cost_s"] = cost_at_budget_s(scores["objective_s"], scores["power_ratio"], price, scenario)
    scores["gap"] = scores["cost_s"] / (optimum.objective_s if optimum else math.nan) - 1
    return scores
