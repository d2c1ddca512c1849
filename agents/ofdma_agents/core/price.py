"""The price of power γ, learned online so that the mean power meets the budget: constraint (6).

    γ ← γ · exp(step · (mean power / budget − 1))

This is dual ascent in the logarithm, so it needs no scale, and γ stays positive. The value-iteration learners
take a step after each window of slots, and the training of deep agents a small one after every slot.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import Allocation

WINDOW_SLOTS = 100  # averages out most of the fading, so that γ does not chase single slots
_FIRST_STEP = 0.2  # a tenfold error in the first price is gone within a few dozen windows
_STEP_DELAY_WINDOWS = 50  # so the step holds for about that long before it decays
_STEP_EXPONENT = 0.6  # just above the 1/2 that stochastic approximation needs, so the decay is slow
_SPAN = 1e12


class Price(NamedTuple):
    value: np.ndarray  # (1,)
    spent: np.ndarray  # (1,) power in the current window
    slots: np.ndarray  # (1,)
    first_value: float
    budget: float
    least_step: float  # above 0 to follow a changing cell


def new_price(first_value: float, budget: float, least_step: float = 0.0) -> Price:
    return Price(np.full(1, first_value), np.zeros(1), np.zeros(1, np.int64), first_value, budget, least_step)


@inline
def log_rise(excess_budgets: float, most_excess: float, response_slots: float) -> float:
    """By how much ln γ rises. A steady excess of one budget raises it by 1 in `response_slots`."""
    return min(excess_budgets, most_excess) / response_slots


@inline
def raised_price(value: float, rise: float, first_value: float, span: float) -> float:
    """Within a factor of `span` of the first: a budget that cannot be spent must not drive it to 0."""
    return min(max(value * math.exp(rise), first_value / span), first_value * span)


@inline
def learn_price(price: Price, allocation: Allocation) -> None:
    """Count one cell's slot. No window raises γ by more than a factor of e."""
    for n in range(allocation.power.shape[1]):
        price.spent[0] += allocation.power[0, n]
    price.slots[0] += 1
    if price.slots[0] % WINDOW_SLOTS == 0:
        windows = price.slots[0] // WINDOW_SLOTS
        step = max(_FIRST_STEP / (1 + windows / _STEP_DELAY_WINDOWS) ** _STEP_EXPONENT, price.least_step)
        excess = price.spent[0] / (WINDOW_SLOTS * price.budget) - 1
        price.value[0] = raised_price(
            price.value[0], log_rise(step * excess, 1.0, 1.0), price.first_value, _SPAN
        )
        price.spent[0] = 0


@inline
def follow_hungriest(spending: np.ndarray, power: np.ndarray, memory_slots: int) -> int:
    """The site that has spent most of late, whose budget binds first in a network.

    Then this slot's `power`, a row for each site, joins the running means in `spending`.
    """
    hungriest = 0
    for site in range(len(spending)):
        hungriest = site if spending[site] > spending[hungriest] else hungriest
    for site in range(len(spending)):
        spending[site] *= 1 - 1 / memory_slots
        for part in power[site]:
            spending[site] += part / memory_slots
    return hungriest
