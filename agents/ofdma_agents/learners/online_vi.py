"""Algorithm 1 of Lau and Cui: online value iteration over the joint queue state."""

from typing import Any

import numpy as np

from ofdma_agents.core.compiled_agent import Transition
from ofdma_agents.core.price import learn_price
from ofdma_agents.learners.periods import all_stopped, record_visit
from ofdma_agents.learners.regenerative import RegenerativeLearner, RegenerativePolicy, water_level
from ofdma_agents.mdp.joint_states import check_states, queue_lengths, state_index, state_strides
from ofdma_env import Scenario
from ofdma_env.engine import Allocation, Rules, View, allocate_by_levels, inline

MAX_STATES = 200_000


@inline
def _decide(policy: RegenerativePolicy, rules: Rules, view: View, allocation: Allocation) -> None:
    """Equation (15), in the closed form of Lemma 2."""
    value = policy.potentials.value[0]
    for cell in range(view.qsi.shape[0]):
        state = state_index(policy.strides, view.qsi[cell])
        for k in range(policy.strides.size):
            is_queued = view.qsi[cell, k] > 0
            increment_s = value[state] - value[state - policy.strides[k] * is_queued]
            allocation.level[cell, k] = water_level(policy, k, increment_s) * is_queued
    allocate_by_levels(rules.link, view, allocation)


@inline
def _observe(policy: RegenerativePolicy, rules: Rules, step: Transition) -> None:
    if not all_stopped(policy.potentials):
        cost_s = 0.0
        for n in range(step.allocation.power.shape[1]):
            cost_s += policy.price.value[0] * step.allocation.power[0, n]
        for k in range(step.qsi.size):
            cost_s += rules.holding_cost_s[k] * step.qsi[k] + rules.drop_cost_s[k] * step.dropped[k]
        state, next_state = state_index(policy.strides, step.qsi), state_index(policy.strides, step.next_qsi)
        record_visit(policy.potentials, policy.schedule, 0, state, cost_s, next_state)
    if policy.learns_price:
        learn_price(policy.price, step.allocation)


class OnlineVI(RegenerativeLearner):
    """The paper's Algorithm 1: online value iteration on a joint table."""

    _builtin_name = "online-vi"

    default_train_slots = 30_000_000
    _decide = _decide
    _observe = _observe

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        check_states(scenario, MAX_STATES, "online-vi", "decomposed-vi or fast-vi")
        super().__init__(scenario, **options)

    def _linear_potential(self, increments_s: np.ndarray) -> np.ndarray:
        return (queue_lengths(self.scenario.users, self.scenario.buffer) @ increments_s)[None]

    def _strides(self) -> np.ndarray:
        return state_strides(self.scenario.users, self.scenario.buffer)

    @property
    def potential(self) -> np.ndarray:
        return self.tables.potentials.value.reshape([self.scenario.buffer + 1] * self.scenario.users).copy()
