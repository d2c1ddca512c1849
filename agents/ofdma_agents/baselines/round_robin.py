"""Round robin: time division, with water-filling across the subbands."""

from typing import NamedTuple

import numpy as np

from ofdma_agents.core.compiled_agent import CompiledAgent
from ofdma_env.engine import Allocation, Rules, Settings, View, allocate_by_levels, budget_level, inline


class RoundRobinPolicy(NamedTuple):
    level: float
    skip_empty: bool
    turn: np.ndarray  # (cells,)


@inline
def _decide(policy: RoundRobinPolicy, rules: Rules, view: View, allocation: Allocation) -> None:
    cells, users = view.qsi.shape
    for cell in range(cells):
        turn = policy.turn[cell]
        for _ in range(users * policy.skip_empty):
            turn = (turn + (view.qsi[cell, turn] == 0)) % users
        for k in range(users):
            allocation.level[cell, k] = policy.level * ((k == turn) & (view.qsi[cell, k] > 0))
        policy.turn[cell] = (turn + 1) % users
    allocate_by_levels(rules.link, view, allocation)


class RoundRobin(CompiledAgent):
    """Users take every subband in turn. An empty queue's turn is idle, or with `skip_empty` passes on."""

    _builtin_name = "round-robin"

    class Options(Settings):
        skip_empty: bool = False

    _decide = _decide

    def _policy(self, cells: int) -> RoundRobinPolicy:
        level = self.power_scale * budget_level(self.scenario)
        return RoundRobinPolicy(level, self.settings.skip_empty, np.zeros(cells, np.int64))
