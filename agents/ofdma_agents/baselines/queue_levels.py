"""The water levels of `reuse-3`, `interference-pricing` and `wmmse`, which differ only in coordination.

    w[k] = w₀ · weight[k] / max(weight) · Q[k]^queue_exponent · g[k]^gain_exponent

Q[k] is user k's queue, and w₀ the level that would spend a site's budget if no queue were empty. g[k] is its
entry of `site_gains` over their geometric mean: a packet of a weak user waits longer, so is worth more.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_agents.core.agent import AgentOptions
from ofdma_agents.core.network_agent import NetworkAgent, NetworkView
from ofdma_env.engine import budget_level
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import Allocation
from ofdma_env.support.settings import Number

_MOST_LOG_RATIO = 14.0  # 60 dB, so that a level fits in a float32


class QueueLevels(NamedTuple):
    by_user: np.ndarray  # (sites, users)
    by_queue: np.ndarray  # (buffer + 1,)


@inline
def set_levels(levels: QueueLevels, view: NetworkView, allocation: Allocation) -> None:
    for cell in range(view.own.qsi.shape[0]):
        by_user = levels.by_user[(view.first_site + cell) % len(levels.by_user)]
        for k in range(by_user.size):
            allocation.level[cell, k] = by_user[k] * levels.by_queue[view.own.qsi[cell, k]]


class QueueLevelAgent(NetworkAgent):
    class Options(AgentOptions):
        queue_exponent: Annotated[Number, Field(ge=0, le=2)] = 0.4
        gain_exponent: Annotated[Number, Field(ge=-1, le=1)] = -0.25

    def _levels(self) -> QueueLevels:
        weights, lengths = self.scenario.per_user("weights"), np.arange(self.scenario.buffer + 1)
        by_user = self.power_scale * budget_level(self.scenario) * weights / weights.max()
        logs = np.log(self.scenario.site_gains)
        by_gain = np.exp(
            self.settings.gain_exponent * (logs - logs.mean()).clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO)
        )
        return QueueLevels(by_user * by_gain, (lengths > 0) * lengths**self.settings.queue_exponent)
