"""Round robin, the paper's Baseline 3: time division, with water-filling across the subbands.

In slot t, user t mod K has the water level that spends the power budget, and the other K − 1 have 0.
"""

from typing import NamedTuple

import numpy as np

from ofdma_agents.core.agent import AgentOptions
from ofdma_agents.core.compiled_agent import CompiledAgent
from ofdma_agents.core.params import Params
from ofdma_env.engine import budget_level
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import Allocation, View


class RoundRobinPolicy(NamedTuple):
    level: float
    skip_empty: bool
    turn: np.ndarray  # (cells,)


@inline
def _decide(policy: RoundRobinPolicy, params: Params, view: View, allocation: Allocation) -> None:
    cells, users = view.qsi.shape
    for cell in range(cells):
        turn = policy.turn[cell]
        for _ in range(users * policy.skip_empty):
            turn = (turn + (view.qsi[cell, turn] == 0)) % users
        for k in range(users):
            allocation.level[cell, k] = policy.level * ((k == turn) & (view.qsi[cell, k] > 0))
        policy.turn[cell] = (turn + 1) % users


class RoundRobin(CompiledAgent):
    """`round-robin`: users take every subband in turn.

    Options:
        skip_empty: Whether an empty queue's turn passes on, or is idle as in the paper (False).

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("round-robin", skip_empty=True)
        >>> seen = {"csi": [[2, 2, 1, 1], [1, 1, 2, 2]], "qsi": [1, 1], "age": [0.01, 0.01]}
        >>> agent.act(seen)["assignment"]
        array([0, 0, 0, 0])
    """

    _builtin_name = "round-robin"

    class Options(AgentOptions):
        skip_empty: bool = False

    _uses_auction = True
    _decide = _decide

    def _policy(self, cells: int) -> RoundRobinPolicy:
        level = self.power_scale * budget_level(self.scenario)
        return RoundRobinPolicy(level, self.settings.skip_empty, np.zeros(cells, np.int64))
