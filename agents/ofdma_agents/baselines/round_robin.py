"""Round robin, the paper's Baseline 3: time division, with water-filling across the subbands.

In slot t, user t mod K has the water level that spends the power budget, and the other K − 1 have 0.
On the 5G link the turn moves only in downlink slots, at equal power. With `skip_empty`, what a user leaves
goes to the next in turn.
"""

from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.agent import AgentOptions
from ofdma_agents.core.margins import MarginAgent
from ofdma_agents.core.params import Params
from ofdma_env.engine import budget_level
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import fill
from ofdma_env.phy.water_filling import Allocation, View

_FIRST_PRIORITY, _LEAD = 1e30, 40.0  # no rate is that many times another


class RoundRobinPolicy(NamedTuple):
    level: float
    skip_empty: bool
    turn: np.ndarray  # (cells,)


@inline
def _decide(policy: RoundRobinPolicy, params: Params, view: View, allocation: Allocation) -> None:
    _take_turns(policy, view, allocation, params.station)


@inline
def _take_turns(policy: RoundRobinPolicy, view: View, allocation: Allocation, station: Any) -> None:
    if station is None:
        _give_all(policy, view, allocation)
    else:
        _rank_in_turn(policy, allocation, station)


@inline
def _rank_in_turn(policy: RoundRobinPolicy, allocation: Allocation, station: Any) -> None:
    cells, users = allocation.level.shape
    for cell in range(cells):
        priority, turn = _FIRST_PRIORITY, policy.turn[cell]
        fill(allocation.level[cell], 0)
        for k in range(turn, turn + (users if policy.skip_empty else 1)):
            if station.may_send[cell, k % users]:
                turn = k if priority == _FIRST_PRIORITY else turn
                allocation.level[cell, k % users] = priority
                priority = max(priority / _LEAD, 1 / _FIRST_PRIORITY)
        if station.resource_elements[cell, 0] > 0:
            policy.turn[cell] = (turn + 1) % users


@inline
def _give_all(policy: RoundRobinPolicy, view: View, allocation: Allocation) -> None:
    cells, users = view.qsi.shape
    for cell in range(cells):
        turn = policy.turn[cell]
        for _ in range(users * policy.skip_empty):
            turn = (turn + (view.qsi[cell, turn] == 0)) % users
        for k in range(users):
            allocation.level[cell, k] = policy.level * ((k == turn) & (view.qsi[cell, k] > 0))
        policy.turn[cell] = (turn + 1) % users


class RoundRobin(MarginAgent):
    """`round-robin`: users take every subband in turn.

    Options:
        skip_empty: Whether an empty queue's turn passes on, or is idle as in the paper (False).
        margin_db: On the 5G link, a margin of up to ±6 dB on every block, or "tuned" (0).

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

    _uses_auction = _sets_priorities = True
    _decide = _decide

    def _policy(self, cells: int) -> RoundRobinPolicy:
        level = self.power_scale * budget_level(self.scenario)
        return RoundRobinPolicy(level, self.settings.skip_empty, np.zeros(cells, np.int64))
