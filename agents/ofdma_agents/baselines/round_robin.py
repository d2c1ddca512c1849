"""Round robin: time division, with water-filling across the subbands."""

from typing import NamedTuple

import numpy as np

from ofdma_agents.compiled_agent import CompiledAgent
from ofdma_env.compiled import inline
from ofdma_env.operating_point import budget_level
from ofdma_env.slot import Rules
from ofdma_env.water_filling import Allocation, View, allocate_by_levels


class RoundRobinPolicy(NamedTuple):
    level: float
    turn: np.ndarray  # (1,)


@inline
def _decide(policy: RoundRobinPolicy, rules: Rules, view: View, allocation: Allocation) -> None:
    cells, users = view.qsi.shape
    for cell in range(cells):
        for k in range(users):
            allocation.level[cell, k] = policy.level * ((k == policy.turn[0]) & (view.qsi[cell, k] > 0))
    policy.turn[0] = (policy.turn[0] + 1) % users
    allocate_by_levels(rules.link, view, allocation)


class RoundRobin(CompiledAgent):
    """User (slot mod K) takes every subband, and stays silent if its queue is empty."""

    _decide = _decide

    def _policy(self, cells: int) -> RoundRobinPolicy:
        return RoundRobinPolicy(self.power_scale * budget_level(self.scenario), np.zeros(1, np.int64))
