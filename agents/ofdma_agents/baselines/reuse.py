"""Frequency reuse 3: sites have one of three colours, and each colour a third of the band to water-fill.

The hexagon at the axial coordinates (q, r) has the colour (q − r) mod 3, so no two that touch share one.
Seven or nineteen sites that wrap around have no such colouring: some meet their own across the edge.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ofdma_agents.baselines.queue_levels import QueueLevelAgent, QueueLevels, set_levels
from ofdma_agents.core.network_agent import NetworkView
from ofdma_agents.core.params import Params
from ofdma_env import Scenario, UsageError
from ofdma_env.engine import AXIAL, over_own_gains
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.interference import allocate_at_prices, new_price_scratch
from ofdma_env.phy.water_filling import Allocation
from ofdma_env.support.settings import Number

_COLOURS = 3


class ReusePolicy(NamedTuple):
    levels: QueueLevels
    bans: np.ndarray  # (sites, subbands) a price that no power is worth, on the other colours' subbands
    price: np.ndarray  # (cells, subbands) scratch, as is the next
    scratch: np.ndarray


@inline
def _decide(policy: ReusePolicy, params: Params, view: NetworkView, allocation: Allocation) -> None:
    for cell in range(len(policy.price)):
        for n in range(policy.price.shape[1]):
            policy.price[cell, n] = policy.bans[(view.first_site + cell) % len(policy.bans), n]
    set_levels(policy.levels, view, allocation)
    allocate_at_prices(params.link, view.own, policy.price, policy.scratch, allocation)


def site_colours(scenario: Scenario) -> np.ndarray:
    """Without a layout, each site in turn takes the colour with which it interferes least."""
    if scenario.layout:
        return AXIAL[: scenario.sites] @ [1, -1] % _COLOURS
    heard, colours = over_own_gains(scenario.link_gains).sum(axis=1), np.zeros(scenario.sites, np.int64)
    for site in range(1, scenario.sites):
        colours[site] = np.bincount(colours[:site], (heard + heard.T)[site, :site], _COLOURS).argmin()
    return colours


class Reuse3(QueueLevelAgent):
    """`reuse-3`: each site water-fills every third subband, and neighbours use different ones.

    Options:
        queue_exponent: A user's water level follows its queue length to this power (0.4).
        gain_exponent: It also follows the user's mean gain over its interference, to this power (0).

    Example:
        >>> from ofdma_agents import make_agent
        >>> from ofdma_env import load_scenario
        >>> agent = make_agent("reuse-3", load_scenario(sites=3, users=1, subbands=3))
        >>> seen = {"csi": [[1, 1, 1]], "qsi": [1], "age": [0.01], "site": [1], "price": [0, 0, 0]}
        >>> agent.act(seen)["assignment"]
        array([-1,  0, -1])
    """

    class Options(QueueLevelAgent.Options):
        gain_exponent: Annotated[Number, Field(ge=-1, le=1)] = 0.0  # the others' default costs it more

    _builtin_name = "reuse-3"
    _decide = _decide

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **options)
        if scenario.subbands < _COLOURS:
            raise UsageError(f"reuse-3 needs at least {_COLOURS} subbands, not {scenario.subbands}.")

    def _policy(self, cells: int) -> ReusePolicy:
        users, subbands = self.scenario.users, self.scenario.subbands
        bans = np.where(np.arange(subbands) % _COLOURS == site_colours(self.scenario)[:, None], 0, np.inf)
        return ReusePolicy(
            self._levels(), bans, np.zeros((cells, subbands)), new_price_scratch(cells, users, subbands)
        )
