"""A run's cost at exactly the budget. No run spends just that, so each is corrected or flagged."""

import math

from ofdma_agents import Solution
from ofdma_bench.protocol.calibration import BUDGET_TOLERANCE
from ofdma_bench.protocol.runs import Result
from ofdma_env import Scenario

OK, OVER_BUDGET, UNDER_BUDGET, OVERTRAINED = "ok", "over budget", "under budget", "overtrained"
_MOST_MISS = 0.2  # of the budget: twice as far as the agent's slope was measured
_MOST_CORRECTION = 0.1  # of the cost
_MOST_AT_OWN_SLOPE = 1.05  # budgets. Further power is charged at least in proportion, however flat the slope
_MOST_TRAINING = 1.1  # of its budget of slots, since a learner ends with a whole rollout


def power_charge_s(power_ratio: float, scenario: Scenario, optimum: Solution) -> float:
    """What the power over the budget costs at the solver's price."""
    return optimum.power_price * scenario.power_budget * (power_ratio - 1)


def objective_at_budget_s(run: Result, scenario: Scenario, optimum: Solution | None) -> float:
    """A run that is flagged as under budget gets no refund, and neither does one that was left there."""
    if _is_from_an_earlier_release(run):
        return _uncapped_objective_s(run, scenario, optimum)
    correction = min(_correction(run, scenario, optimum), _MOST_CORRECTION)
    is_refunded = run["power_elasticity"] is not None and min(_misses(run, scenario, optimum)) >= -1
    return run["long_run"]["objective_s"] * (1 + (correction if is_refunded else max(correction, 0)))


def budget_status(runs: list[Result], scenario: Scenario, optimum: Solution | None) -> str:
    """Whether any seed missed the power budget by more than is corrected for, or trained past its own."""
    misses = [miss for run in runs for miss in _misses(run, scenario, optimum)]
    if max(misses) > 1:
        return OVER_BUDGET
    if any(run["trained_slots"] > _MOST_TRAINING * (run.get("budget_slots") or math.inf) for run in runs):
        return OVERTRAINED
    return UNDER_BUDGET if min(misses) < -1 else OK


def _correction(run: Result, scenario: Scenario, optimum: Solution | None) -> float:
    """As a share of the cost: by the solver's price of power, or else by the agent's own slope."""
    objective_s, power_ratio = run["long_run"]["objective_s"], run["long_run"]["power_ratio"]
    if objective_s <= 0 or power_ratio <= 0 or scenario.power_limit != "mean":
        return 0.0
    if optimum:
        return power_charge_s(power_ratio, scenario, optimum) / objective_s
    at_own_slope = math.expm1(min((run["power_elasticity"] or 0) * math.log(power_ratio), 1))
    excess = power_ratio / _MOST_AT_OWN_SLOPE - 1
    return max(at_own_slope, excess) if excess > 0 else at_own_slope


def _misses(run: Result, scenario: Scenario, optimum: Solution | None) -> list[float]:
    """Each as a share of what is allowed, and negative below the budget.

    In a short run the long-run estimate has not seen every state, so the measured power counts too.
    Where sites interfere, an agent may do best below the budget, and its cost may not move with power at all.
    """
    if scenario.power_limit != "mean":  # the env keeps it
        return [0.0]
    elasticity, is_coupled = run["power_elasticity"], scenario.has_interference
    has_slope = elasticity is not None and (bool(optimum) or is_coupled or elasticity > 0)
    misses = [
        (run["long_run"]["power_ratio"] - 1) / (_MOST_MISS if has_slope else BUDGET_TOLERANCE),
        (run["scores"]["power_ratio"] - 1) / _MOST_MISS,
    ]
    if not _is_from_an_earlier_release(run):
        misses.append(_correction(run, scenario, optimum) / _MOST_CORRECTION)
    return [max(0, *misses)] if is_coupled and elasticity is None else misses


def _is_from_an_earlier_release(run: Result) -> bool:
    """Such a stored run keeps the cost and the status that it was reported with."""
    return run.get("budget_slots") is None


def _uncapped_objective_s(run: Result, scenario: Scenario, optimum: Solution | None) -> float:
    long_run, elasticity = run["long_run"], run["power_elasticity"]
    power_ratio = max(long_run["power_ratio"], 1 if elasticity is None else 1 - _MOST_MISS)
    if optimum:
        return long_run["objective_s"] + power_charge_s(power_ratio, scenario, optimum)
    return long_run["objective_s"] * math.pow(min(power_ratio, 1 + _MOST_MISS), elasticity or 0)
