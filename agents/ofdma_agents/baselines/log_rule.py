"""The log rule: waits count for little, so that it stays opportunistic when queues are long.

At equal power, each subband goes to the non-empty queue with the highest

    weight · ln(offset + steepness·W / T) · r / R

r is the user's rate on that subband and R its mean rate, W its oldest packet's wait, and T its
deadline. `equal_power` defines them.

Sadiq, Baek and de Veciana, "Delay-optimal opportunistic scheduling and approximations: the log
rule", IEEE/ACM Transactions on Networking, 2011.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from ofdma_agents.baselines.equal_power import EqualPowerAgent, EqualPowerPolicy, share_subbands
from ofdma_agents.core.params import Params
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import Allocation, View
from ofdma_env.support.settings import Positive


@inline
def _decide(policy: EqualPowerPolicy, params: Params, view: View, allocation: Allocation) -> None:
    for cell in range(view.qsi.shape[0]):
        for k in range(view.qsi.shape[1]):
            policy.urgency[k] = math.log(policy.offset + policy.wait_factor[k] * view.wait_slots[cell, k])
        share_subbands(policy, params, view, allocation, cell)


class LogRule(EqualPowerAgent):
    """`log-rule`: equal power, and each subband to the highest weight · ln(offset + steepness·W / T) · r / R.

    r is a user's rate on the subband, and R the mean rate that it has been given.
    W is its oldest packet's wait, and T its deadline, or else the time that arrivals take to fill a buffer.

    Options:
        offset: At least 1, so that no urgency is negative (1.1).
        steepness: What a wait of one deadline adds to it (5).
        averaging: The weight of the newest slot in R (0.01).
        margin_db: On the 5G link, a margin of up to ±6 dB on every block, or "tuned" (0).

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("log-rule", offset=2)
        >>> seen = {"csi": [[2, 2, 1, 1], [1, 1, 2, 2]], "qsi": [1, 1], "age": [0.01, 0.01]}
        >>> agent.act(seen)["assignment"]
        array([0, 0, 1, 1])
    """

    class Options(EqualPowerAgent.Options):
        offset: Annotated[Positive, Field(ge=1)] = 1.1
        steepness: Positive = 5.0

    _builtin_name = "log-rule"
    _decide = _decide

    def _wait_factor(self) -> np.ndarray:
        return self.settings.steepness * super()._wait_factor()

    def _policy(self, cells: int) -> EqualPowerPolicy:
        return super()._policy(cells)._replace(offset=self.settings.offset)
