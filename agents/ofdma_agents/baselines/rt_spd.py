"""RT-SPD, reconstructed: the paper names this baseline but gives no equations for it.

It is a stochastic primal-dual method for the utility −weight·d²/2 of each user's mean delay d.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_agents.core.compiled_agent import CompiledAgent, Transition
from ofdma_agents.core.price import Price, learn_price, new_price
from ofdma_env import Scenario
from ofdma_env.engine import (
    Allocation,
    Number,
    Positive,
    Rules,
    Settings,
    View,
    allocate_by_levels,
    budget_level,
    inline,
)


class RtSpdTables(NamedTuple):
    price: Price
    estimates_s: np.ndarray  # (2, users) the mean delay d and the target's multiplier ν


class RtSpdPolicy(NamedTuple):
    tables: RtSpdTables
    estimates_s: np.ndarray  # (cells, 2, users) they keep moving after training
    weights: np.ndarray
    gap_s: np.ndarray  # (users,) 1 / arrival rate
    step: float
    target_s: float
    scale: float


@inline
def _decide(policy: RtSpdPolicy, rules: Rules, view: View, allocation: Allocation) -> None:
    per_price = policy.scale / policy.tables.price.value[0]
    for cell in range(view.qsi.shape[0]):
        delay_s, multiplier_s = policy.estimates_s[cell, 0], policy.estimates_s[cell, 1]
        for k in range(view.qsi.shape[1]):
            seen_s = view.qsi[cell, k] * policy.gap_s[k]
            delay_s[k] = max(delay_s[k] + policy.step * (seen_s - delay_s[k]), 1e-30)
            multiplier_s[k] = max(0.0, multiplier_s[k] + policy.step * (seen_s - policy.target_s))
            urgency = (policy.weights[k] * delay_s[k] + multiplier_s[k]) * policy.gap_s[k]
            allocation.level[cell, k] = urgency * per_price * (view.qsi[cell, k] > 0)
    allocate_by_levels(rules.link, view, allocation)


@inline
def _observe(policy: RtSpdPolicy, rules: Rules, step: Transition) -> None:
    learn_price(policy.tables.price, step.allocation)
    for row in range(2):
        for k in range(step.qsi.size):
            policy.tables.estimates_s[row, k] = policy.estimates_s[0, row, k]


class RtSpd(CompiledAgent):
    """Real-time stochastic primal-dual: Lemma 2 with a level ∝ (weight·d + ν) / arrival rate."""

    _builtin_name = "rt-spd"

    class Options(Settings):
        step: Annotated[Number, Field(gt=0, le=1)] = 1e-4
        target_s: Positive | None = None

    default_train_slots = 1_000_000
    _decide = _decide
    _observe = _observe

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        self._weights = scenario.per_user("weights")
        self._gap_s = scenario.holding_cost_s / self._weights
        delay_s = self._gap_s  # one packet queued
        first_price = float(np.mean(self._weights * delay_s * self._gap_s) or 1) / budget_level(scenario)
        self.tables = RtSpdTables(
            new_price(first_price, scenario.power_budget), np.array([delay_s, 0 * delay_s])
        )

    def _policy(self, cells: int) -> RtSpdPolicy:
        estimates_s = np.tile(self.tables.estimates_s, (cells, 1, 1))
        step, target_s = self.settings.step, self.settings.target_s or math.inf
        return RtSpdPolicy(
            self.tables, estimates_s, self._weights, self._gap_s, step, target_s, self.power_scale
        )
