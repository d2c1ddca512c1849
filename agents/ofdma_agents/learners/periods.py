"""Potentials learned over regenerative periods: updates (13) and (14), and the stopping rule.

Algorithm 1 has one table over joint states. Algorithm 2 has one per user, each with its own
periods. State 0, the empty one, is the reference state.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.engine import inline

_MEAN_COST_SLOTS = 5_000  # the running mean's memory at a step of 1


class Schedule(NamedTuple):
    step_delay: float
    step_exponent: float
    period_cap_slots: int
    least_visits: int
    tolerance_s: float


class Potentials(NamedTuple):
    """All have shape (tables, states), or (tables,) from `visited` on."""

    value: np.ndarray  # V
    cost_sum: np.ndarray  # S_g
    next_value_sum: np.ndarray  # S_V
    visits: np.ndarray  # l
    visited: np.ndarray  # states seen in this period
    slots: np.ndarray  # its length so far
    periods: np.ndarray  # those completed
    mean_cost_s: np.ndarray  # θ
    stopped: np.ndarray  # whether the last one moved V by less than the tolerance


def new_potentials(value: np.ndarray) -> Potentials:
    visited, slots, periods = (np.zeros(len(value), np.int64) for _ in range(3))
    sums = np.zeros_like(value), np.zeros_like(value), np.zeros(value.shape, np.int64)
    return Potentials(value, *sums, visited, slots, periods, np.zeros(len(value)), np.zeros(len(value), bool))


@inline
def all_stopped(potentials: Potentials) -> bool:
    """Step 4 of both algorithms."""
    table = 0
    while table < potentials.stopped.size and potentials.stopped[table]:
        table += 1
    return table == potentials.stopped.size


@inline
def record_visit(
    potentials: Potentials, schedule: Schedule, table: int, state: int, cost_s: float, next_state: int
) -> None:
    """Equation (13). The period ends once every state has been visited, or at its cap."""
    potentials.cost_sum[table, state] += cost_s
    potentials.next_value_sum[table, state] += potentials.value[table, next_state]
    potentials.visited[table] += potentials.visits[table, state] == 0
    potentials.visits[table, state] += 1
    potentials.slots[table] += 1
    is_complete = potentials.visited[table] == potentials.value.shape[1]
    if is_complete or potentials.slots[table] >= schedule.period_cap_slots:
        _end_period(potentials, schedule, table, is_complete)


@inline
def _mean_difference(potentials: Potentials, table: int, state: int) -> float:
    """The period's estimate of T(V) − V in one state."""
    total = potentials.cost_sum[table, state] + potentials.next_value_sum[table, state]
    return total / potentials.visits[table, state] - potentials.value[table, state]


@inline
def _mean_cost(potentials: Potentials, schedule: Schedule, table: int, step: float) -> float:
    """The reference term of (14), or in its place the running mean cost of earlier periods.

    A period's own estimate moves with the states that it visited, and would flatten V.
    """
    if schedule.least_visits == 1 and potentials.visits[table, 0]:
        return _mean_difference(potentials, table, 0)
    total = 0.0
    for state in range(potentials.value.shape[1]):
        if potentials.visits[table, state]:
            total += potentials.visits[table, state] * _mean_difference(potentials, table, state)
    latest_s = total / potentials.slots[table]
    earlier_s = potentials.mean_cost_s[table] if potentials.periods[table] else latest_s
    weight = min(step * potentials.slots[table] / _MEAN_COST_SLOTS, 1.0)
    potentials.mean_cost_s[table] = earlier_s + weight * (latest_s - earlier_s)
    return earlier_s


@inline
def _end_period(potentials: Potentials, schedule: Schedule, table: int, is_complete: bool) -> None:
    """Equation (14), for the states that were visited."""
    step = (1 + potentials.periods[table] / schedule.step_delay) ** -schedule.step_exponent
    mean_cost_s, squared_change = _mean_cost(potentials, schedule, table, step), 0.0
    value = potentials.value[table]
    for state in range(value.size):
        if potentials.visits[table, state]:
            # A mean over a few visits is biased, since where a visit leads decides how many follow.
            trust = min(potentials.visits[table, state] / schedule.least_visits, 1.0)
            change = step * trust * (_mean_difference(potentials, table, state) - mean_cost_s)
            value[state] += change
            squared_change += change**2
        potentials.cost_sum[table, state] = potentials.next_value_sum[table, state] = 0
        potentials.visits[table, state] = 0
    for state in range(value.size - 1, -1, -1):
        value[state] -= value[0]
    # A capped period that saw few states says nothing of the others.
    potentials.stopped[table] = is_complete and math.sqrt(squared_change) < schedule.tolerance_s
    potentials.periods[table] += 1
    potentials.visited[table] = potentials.slots[table] = 0
