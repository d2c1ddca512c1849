"""Lemma 2 with water levels that follow a fixed rule."""

from typing import NamedTuple

import numpy as np

from ofdma_agents.core.compiled_agent import CompiledAgent
from ofdma_env.engine import Allocation, Rules, View, allocate_by_levels, budget_level, inline


class LevelPolicy(NamedTuple):
    level_per_packet: np.ndarray  # (users,)
    most_packets: int  # packets past this many raise the level no further


@inline
def _decide(policy: LevelPolicy, rules: Rules, view: View, allocation: Allocation) -> None:
    for cell in range(view.qsi.shape[0]):
        for k in range(view.qsi.shape[1]):
            allocation.level[cell, k] = policy.level_per_packet[k] * min(
                view.qsi[cell, k], policy.most_packets
            )
    allocate_by_levels(rules.link, view, allocation)


class WaterFilling(CompiledAgent):
    """Each non-empty queue has a level in proportion to its weight."""

    _builtin_name = "water-filling"

    _decide = _decide

    def _levels(self) -> np.ndarray:
        weights = self.scenario.per_user("weights")
        return self.power_scale * budget_level(self.scenario) * weights / weights.max()

    def _policy(self, cells: int) -> LevelPolicy:
        return LevelPolicy(self._levels(), 1)


class MaxWeight(WaterFilling):
    """Drift plus penalty: the level is in proportion to weight · queue length."""

    _builtin_name = "max-weight"

    def _policy(self, cells: int) -> LevelPolicy:
        return LevelPolicy(self._levels() * 2 / (1 + self.scenario.buffer), self.scenario.buffer)
