"""A run's cost at exactly the budget. No run spends just that, so each is corrected or flagged."""

import math

from ofdma_agents import Solution
from ofdma_bench.protocol.calibration import BUDGET_TOLERANCE
from ofdma_bench.protocol.runs import Result
from ofdma_env import Scenario

OK, OVER_BUDGET, UNDER_BUDGET = "ok", "over budget", "under budget"
_MOST_CORRECTED = 0.2  # of the budget: twice as far as the agent's slope was measured


def corrected_objective_s(
    objective_s: float, power_ratio: float, elasticity: float, scenario: Scenario, optimum: Solution | None
) -> float:
    """The objective at the budget: by the solver's price of power, or else by the agent's own slope."""
    if optimum:
        return objective_s + optimum.power_price * scenario.power_budget * (power_ratio - 1)
    return objective_s * math.pow(power_ratio, elasticity)


def objective_at_budget_s(run: Result, scenario: Scenario, optimum: Solution | None) -> float:
    """The budget is a ceiling, so an agent that was left below it gets no refund."""
    long_run, elasticity = run["long_run"], run["power_elasticity"]
    least = 1 if elasticity is None else 1 - _MOST_CORRECTED
    most = math.inf if optimum else 1 + _MOST_CORRECTED
    power_ratio = min(max(long_run["power_ratio"], least), most)
    return corrected_objective_s(long_run["objective_s"], power_ratio, elasticity or 0, scenario, optimum)


def budget_status(runs: list[Result], scenario: Scenario, optimum: Solution | None) -> str:
    """Whether any seed missed the budget by more than its cost is corrected for.

    In a short run the long-run estimate has not seen every state, so the measured power counts too.
    Where sites interfere, an agent may do best below the budget, and its cost may not move with power at all.
    """
    if scenario.power_limit != "mean":  # the env keeps it
        return OK
    is_coupled = scenario.has_interference
    misses: list[float] = []
    for run in runs:
        own = [
            (run["long_run"]["power_ratio"] - 1) / _allowance(run, bool(optimum) or is_coupled),
            (run["scores"]["power_ratio"] - 1) / _MOST_CORRECTED,
        ]
        misses += [max(0, *own)] if is_coupled and run["power_elasticity"] is None else own
    return OVER_BUDGET if max(misses) > 1 else UNDER_BUDGET if min(misses) < -1 else OK


def _allowance(run: Result, takes_any_slope: bool) -> float:
    has_slope = run["power_elasticity"] is not None and (takes_any_slope or run["power_elasticity"] > 0)
    return _MOST_CORRECTED if has_slope else BUDGET_TOLERANCE
