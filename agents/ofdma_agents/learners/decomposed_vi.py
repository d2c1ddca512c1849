"""Algorithm 2 of Lau and Cui: one potential per user, and subbands given by the channel alone."""

from typing import Any

import numpy as np

from ofdma_agents.core.compiled_agent import Transition
from ofdma_agents.core.price import learn_price
from ofdma_agents.learners.base import check_entries
from ofdma_agents.learners.periods import all_stopped, record_visit
from ofdma_agents.learners.regenerative import RegenerativeLearner, RegenerativePolicy, water_level
from ofdma_env import Scenario
from ofdma_env.engine import Allocation, Rules, View, inline, water_fill


@inline
def strongest_user(view: View, cell: int, subband: int) -> int:
    """Equation (24)."""
    best_gain, winner = view.csi[cell, 0, subband], 0
    for k in range(1, view.csi.shape[1]):
        winner = k if view.csi[cell, k, subband] > best_gain else winner
        best_gain = max(best_gain, view.csi[cell, k, subband])
    return winner


@inline
def _decide(policy: RegenerativePolicy, rules: Rules, view: View, allocation: Allocation) -> None:
    """Equation (25)."""
    value = policy.potentials.value
    for cell in range(view.csi.shape[0]):
        for n in range(view.csi.shape[2]):
            k = strongest_user(view, cell, n)
            queued = view.qsi[cell, k]
            level = water_level(policy, k, value[k, queued] - value[k, max(queued - 1, 0)]) * (queued > 0)
            allocation.user[cell, n] = k
            allocation.power[cell, n] = water_fill(rules.link, level, view.csi[cell, k, n])[0]


@inline
def _observe(policy: RegenerativePolicy, rules: Rules, step: Transition) -> None:
    potentials, allocation = policy.potentials, step.allocation
    if not all_stopped(potentials):
        for n in range(allocation.power.shape[1]):
            k = allocation.user[0, n]
            potentials.cost_sum[k, step.qsi[k]] += policy.price.value[0] * allocation.power[0, n]
        for k in range(step.qsi.size):
            cost_s = rules.holding_cost_s[k] * step.qsi[k] + rules.drop_cost_s[k] * step.dropped[k]
            record_visit(potentials, policy.schedule, k, step.qsi[k], cost_s, step.next_qsi[k])
    if policy.learns_price:
        learn_price(policy.price, allocation)


class DecomposedVI(RegenerativeLearner):
    """The paper's Algorithm 2: per-user potentials; the strongest user takes each subband."""

    _builtin_name = "decomposed-vi"

    default_train_slots = 5_000_000
    _decide = _decide
    _observe = _observe

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        check_entries(scenario, "decomposed-vi")
        super().__init__(scenario, **options)

    def _linear_potential(self, increments_s: np.ndarray) -> np.ndarray:
        return np.outer(increments_s, np.arange(self.scenario.buffer + 1))

    @property
    def potential(self) -> np.ndarray:
        return self.tables.potentials.value.copy()
