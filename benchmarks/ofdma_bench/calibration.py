"""Find the one factor on a frozen agent's power that meets the budget."""

import math
from collections.abc import Callable

from ofdma_agents import Agent
from ofdma_bench.measure import SLOTS_PER_CELL, default_slots, measure
from ofdma_env import Scenario

_MOST_LOG_SCALE = math.log(1e6)
_MOST_LOG_STEP = math.log(30)
_MOST_ROUNDS = 12
_ROUGH_SLOTS_PER_CELL = 1500
_CLOSE_ENOUGH = 0.05  # from here one secant step lands within the noise


def calibrate(agent: Agent, scenario: Scenario, seed: int, slots: int) -> None:
    """Set `agent.power_scale` for an evaluation of `slots` slots: short runs first, then long ones."""
    long_slots = max(2 * slots, default_slots(scenario) // 25)

    def power_ratio(slots: int, least_per_cell: int) -> float:
        return measure(agent, scenario, seed, slots, least_per_cell)["power_ratio"]

    slope = _search(agent, lambda: power_ratio(long_slots // 40, _ROUGH_SLOTS_PER_CELL), slope=1.0)
    _search(
        agent, lambda: power_ratio(long_slots, min(max(slots, _ROUGH_SLOTS_PER_CELL), SLOTS_PER_CELL)), slope
    )


def _search(agent: Agent, power_ratio: Callable[[], float], slope: float) -> float:
    """Secant steps on log power against log scale, kept inside a bracket. Returns the last slope."""
    low, high = -_MOST_LOG_SCALE, _MOST_LOG_SCALE
    log_scale, previous = math.log(agent.power_scale), None
    for _ in range(_MOST_ROUNDS):
        excess = math.log(max(power_ratio(), 1e-300))
        if previous is not None:
            if excess == previous[1]:
                break  # silent, or at the cap or the top rate: more scale buys nothing
            if abs(log_scale - previous[0]) > _CLOSE_ENOUGH:
                slope = min(max((excess - previous[1]) / (log_scale - previous[0]), 0.05), 5)
        previous = log_scale, excess
        low, high = (low, log_scale) if excess > 0 else (log_scale, high)
        log_scale -= min(max(excess / slope, -_MOST_LOG_STEP), _MOST_LOG_STEP)
        if not low <= log_scale <= high:
            log_scale = (low + high) / 2
        agent.power_scale = math.exp(log_scale)
        if abs(excess) < _CLOSE_ENOUGH * min(slope, 1):
            break
    return slope
