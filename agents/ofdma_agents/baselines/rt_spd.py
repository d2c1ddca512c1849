"""RT-SPD, real-time stochastic primal-dual: the paper's Baseline 2, for which it gives no equations.

This is our reconstruction: a primal-dual method for the utility −weight·d²/2 of each user's mean delay.

    Q, λ    a user's queue length and arrival rate, so that Q / λ is its delay by Little's law
    d       a running mean of that delay:             d ← d + step·(Q / λ − d)
    ν       the multiplier of an optional target:     ν ← max(0, ν + step·(Q / λ − target_s))
    γ       the price of power, from `learn_price`

A non-empty queue has the water level (weight·d + ν) / (λ·γ).
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_agents.core.agent import AgentOptions
from ofdma_agents.core.compiled_loop import Transition
from ofdma_agents.core.margins import MarginAgent
from ofdma_agents.core.params import Params
from ofdma_agents.core.price import Price, learn_price, new_price
from ofdma_env import Scenario
from ofdma_env.engine import budget_level
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import Allocation, View
from ofdma_env.support.settings import Number, Positive

_LEAST_DELAY_S = 1e-30  # an idle user's d would decay into the slow denormal numbers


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
def _decide(policy: RtSpdPolicy, params: Params, view: View, allocation: Allocation) -> None:
    per_price = policy.scale / policy.tables.price.value[0]
    for cell in range(view.qsi.shape[0]):
        delay_s, multiplier_s = policy.estimates_s[cell, 0], policy.estimates_s[cell, 1]
        for k in range(view.qsi.shape[1]):
            seen_s = view.qsi[cell, k] * policy.gap_s[k]
            delay_s[k] = max(delay_s[k] + policy.step * (seen_s - delay_s[k]), _LEAST_DELAY_S)
            multiplier_s[k] = max(0.0, multiplier_s[k] + policy.step * (seen_s - policy.target_s))
            urgency = (policy.weights[k] * delay_s[k] + multiplier_s[k]) * policy.gap_s[k]
            allocation.level[cell, k] = urgency * per_price * (view.qsi[cell, k] > 0)


@inline
def _observe(policy: RtSpdPolicy, params: Params, transition: Transition) -> None:
    learn_price(policy.tables.price, transition.allocation)
    for row in range(2):
        for k in range(transition.qsi.size):
            policy.tables.estimates_s[row, k] = policy.estimates_s[0, row, k]


class RtSpd(MarginAgent):
    """`rt-spd`: water levels that rise with each user's mean delay.

    Options:
        step: The weight of the newest slot in the mean delay and in its multiplier (1e-4).
        target_s: A mean delay in seconds that each user should keep to (no target).
        margin_db: On the 5G link, a margin of up to ±6 dB on every block, or "tuned" (0).

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("rt-spd", target_s=0.2)
        >>> seen = {"csi": [[2, 2, 1, 1], [1, 1, 2, 2]], "qsi": [1, 1], "age": [0.01, 0.01]}
        >>> agent.act(seen)["assignment"]
        array([0, 0, 1, 1])
    """

    _builtin_name = "rt-spd"

    class Options(AgentOptions):
        step: Annotated[Number, Field(gt=0, le=1)] = 1e-4
        target_s: Positive | None = None

    default_train_slots = 1_000_000
    _uses_auction = True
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
