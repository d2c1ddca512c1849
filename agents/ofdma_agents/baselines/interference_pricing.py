"""Interference pricing: each site water-fills for itself, and pays for the harm that it does to the others.

On each subband a user of level w fills to w / (1 + t) and bids w·rate − (1 + t)·power. The price t is what
the other sites told this one after the last slot: `phy/interference.py` derives it.
"""

from typing import NamedTuple

import numpy as np

from ofdma_agents.baselines.queue_levels import QueueLevelAgent, QueueLevels, set_levels
from ofdma_agents.core.network_agent import NetworkView
from ofdma_agents.core.params import Params
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.interference import allocate_at_prices, new_price_scratch
from ofdma_env.phy.water_filling import Allocation


class PricingPolicy(NamedTuple):
    levels: QueueLevels
    scratch: np.ndarray


@inline
def _decide(policy: PricingPolicy, params: Params, view: NetworkView, allocation: Allocation) -> None:
    set_levels(policy.levels, view, allocation)
    allocate_at_prices(params.link, view.own, view.price, policy.scratch, allocation)


class InterferencePricing(QueueLevelAgent):
    """`interference-pricing`: water-filling at each site, at the last slot's prices of interference.

    Options:
        queue_exponent: A user's water level follows its queue length to this power (0.4).
        gain_exponent: It also follows the user's mean gain over its interference, to this power (−0.25).

    Example:
        >>> from ofdma_agents import make_agent
        >>> from ofdma_env import load_scenario
        >>> agent = make_agent("interference-pricing", load_scenario(sites=3, users=1, subbands=2))
        >>> seen = {"csi": [[0.01, 0.01]], "qsi": [1], "age": [0.01], "site": [0], "price": [0, 100]}
        >>> agent.act(seen)["assignment"]
        array([ 0, -1])
    """

    _builtin_name = "interference-pricing"
    _decide = _decide

    def _policy(self, cells: int) -> PricingPolicy:
        return PricingPolicy(
            self._levels(), new_price_scratch(cells, self.scenario.users, self.scenario.subbands)
        )
