"""Water-filling and max-weight: water levels from a fixed rule, which learns nothing.

    Q[k]    the packets in user k's queue
    w[k]    its water level, from which the auction sets subbands and powers
    w₀      the level that spends the power budget when no queue is empty

    water-filling   w[k] = w₀ · weight[k] / max(weight), or 0 if Q[k] = 0
    max-weight      w[k] = the same, times Q[k] over its mean in a non-empty buffer, (1 + buffer) / 2

Max-weight is drift plus penalty: Neely, "Energy optimal control for time-varying wireless networks",
IEEE Transactions on Information Theory, 2006. Calibration sets its trade-off between queues and power.
"""

from typing import NamedTuple

import numpy as np

from ofdma_agents.core.margins import MarginAgent
from ofdma_agents.core.params import Params
from ofdma_env.engine import budget_level
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import Allocation, View


class LevelPolicy(NamedTuple):
    level_per_packet: np.ndarray  # (users,)
    most_packets: int  # packets past this many raise the level no further


@inline
def _decide(policy: LevelPolicy, params: Params, view: View, allocation: Allocation) -> None:
    for cell in range(view.qsi.shape[0]):
        for k in range(view.qsi.shape[1]):
            allocation.level[cell, k] = policy.level_per_packet[k] * min(
                view.qsi[cell, k], policy.most_packets
            )


class WaterFilling(MarginAgent):
    """`water-filling`: each non-empty queue has a level in proportion to its weight.

    Options:
        margin_db: On the 5G link, a margin of up to ±6 dB on every block, or "tuned" (0).

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("water-filling")
        >>> seen = {"csi": [[2, 2, 1, 1], [1, 1, 2, 2]], "qsi": [1, 1], "age": [0.01, 0.01]}
        >>> agent.act(seen)["assignment"]
        array([0, 0, 1, 1])
    """

    _builtin_name = "water-filling"

    _uses_auction = True
    _decide = _decide

    def _levels(self) -> np.ndarray:
        weights = self.scenario.per_user("weights")
        return self.power_scale * budget_level(self.scenario) * weights / weights.max()

    def _policy(self, cells: int) -> LevelPolicy:
        return LevelPolicy(self._levels(), 1)


class MaxWeight(WaterFilling):
    """`max-weight`: the level is in proportion to weight · queue length.

    Options:
        margin_db: On the 5G link, a margin of up to ±6 dB on every block, or "tuned" (0).

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("max-weight")
        >>> seen = {"csi": [[2, 2, 1, 1], [1, 1, 2, 2]], "qsi": [1, 1], "age": [0.01, 0.01]}
        >>> agent.act(seen)["assignment"]
        array([0, 0, 1, 1])
    """

    _builtin_name = "max-weight"

    def _policy(self, cells: int) -> LevelPolicy:
        return LevelPolicy(self._levels() * 2 / (1 + self.scenario.buffer), self.scenario.buffer)
