"""How one cell's allocation comes to fit a limit on each slot's power, or on each subband's."""

import math
from typing import Any

import numpy as np

from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import larger, smaller
from ofdma_env.phy.auction import highest_level
from ofdma_env.phy.links import Link, least_power
from ofdma_env.phy.water_filling import IDLE, best_step

_SLACK = 1 + 1e-12  # a sum of shares may round to just over the budget
_LOG_RANGE, _HALVINGS = (math.log(1e-6), math.log(1e18)), 20  # of a level, in budgets; it is found to 0.005%
_MOST_LOG_LEVEL = math.log(1e30)  # it is kept as a float32


@inline
def total_of(powers: np.ndarray) -> float:
    total = 0.0
    for n in range(powers.size):
        total += powers[n]
    return total


@inline
def highest_level_within(budget: float, power_at: Any, problem: Any) -> tuple[float, float]:
    """Two close levels, between which `power_at(problem, level)` rises past the budget."""
    low, high = math.log(budget) + _LOG_RANGE[0], smaller(math.log(budget) + _LOG_RANGE[1], _MOST_LOG_LEVEL)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if power_at(problem, math.exp(middle)) <= budget else (low, middle)
    return math.exp(low), math.exp(high)


@inline
def cut_to_fit(link: Link, gains: np.ndarray, users: np.ndarray, powers: np.ndarray, budget: float) -> None:
    """Powers fall in proportion. On a link with rate steps, the steps that cost most for a bit go instead."""
    for n in range(powers.size):
        powers[n] *= users[n] != IDLE
    total = total_of(powers)
    if total <= budget * _SLACK:
        return
    has_steps, problem = link.step_snr.size > 0, (link, gains, users, powers)
    level = highest_level_within(budget, _total_on_steps, problem)[0] if has_steps else 0.0
    for n in range(powers.size):
        powers[n] = _on_step(problem, level, n) if has_steps else powers[n] * (budget / total)
        users[n] = users[n] if powers[n] > 0 else IDLE


@inline
def _on_step(problem: Any, level: float, subband: int) -> float:
    link, gains, users, powers = problem
    gain = gains[larger(users[subband], 0), subband]
    return smaller(least_power(link, powers[subband], gain), best_step(link, level, gain)[0])


@inline
def _total_on_steps(problem: Any, level: float) -> float:
    total = 0.0
    for n in range(problem[3].size):
        total += _on_step(problem, level, n)
    return total


@inline
def relative_levels(levels: np.ndarray, ratios: np.ndarray) -> None:
    highest = larger(np.float64(highest_level(levels)), 1e-300)
    for k in range(levels.size):
        ratios[k] = levels[k] / highest
