"""The exponential rule: a wait that stands out from the other users' soon outweighs any channel.

At equal power, each subband goes to the non-empty queue with the highest

    weight · exp(a·W / (1 + √mean(a·W))) · r / R,   with a = steepness / T and the mean over users

r is the user's rate on that subband and R its mean rate, W its oldest packet's wait, and T its
deadline. `equal_power` defines them.

Shakkottai and Stolyar, "Scheduling for multiple flows sharing a time-varying channel: the
exponential rule", AMS Translations, 2002.
"""

import math

import numpy as np

from ofdma_agents.baselines.equal_power import EqualPowerAgent, EqualPowerPolicy, share_subbands
from ofdma_agents.core.params import Params
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import Allocation, View
from ofdma_env.support.settings import Positive


@inline
def _decide(policy: EqualPowerPolicy, params: Params, view: View, allocation: Allocation) -> None:
    cells, users = view.qsi.shape
    for cell in range(cells):
        total, highest = 0.0, 0.0
        for k in range(users):
            policy.urgency[k] = policy.wait_factor[k] * view.wait_slots[cell, k]
            total, highest = total + policy.urgency[k], max(highest, policy.urgency[k])
        for k in range(users):
            # A common factor changes no decision, and this one prevents overflow.
            policy.urgency[k] = math.exp((policy.urgency[k] - highest) / (1 + math.sqrt(total / users)))
        share_subbands(policy, params, view, allocation, cell)


class ExpRule(EqualPowerAgent):
    """`exp-rule`: equal power, and each subband to the highest weight · exp(a·W / (1 + √mean(a·W))) · r / R.

    r is a user's rate on the subband, and R the mean rate that it has been given.
    W is its oldest packet's wait, and T its deadline, or else the time that arrivals take to fill a buffer.

    Options:
        steepness: How fast urgency grows with the wait: a = steepness / T (6).
        averaging: The weight of the newest slot in R (0.01).
        margin_db: On the 5G link, a margin of up to ±6 dB on every block, or "tuned" (0).

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("exp-rule", steepness=10)
        >>> seen = {"csi": [[2, 2, 1, 1], [1, 1, 2, 2]], "qsi": [1, 1], "age": [0.01, 0.01]}
        >>> agent.act(seen)["assignment"]
        array([0, 0, 1, 1])
    """

    class Options(EqualPowerAgent.Options):
        steepness: Positive = 6.0

    _builtin_name = "exp-rule"
    _decide = _decide

    def _wait_factor(self) -> np.ndarray:
        return self.settings.steepness * super()._wait_factor()
