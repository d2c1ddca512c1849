"""M-LWDF, modified largest weighted delay first: the paper's Baseline 1.

At equal power, each subband goes to the non-empty queue with the highest

    weight · (W / T) · r / R

r is the user's rate on that subband and R its mean rate, W its oldest packet's wait, and T its
deadline. `equal_power` defines them.

Andrews et al., "Providing quality of service over a shared wireless link", IEEE Communications
Magazine, 2001. Its factor −log δ is the same for every user here, so it changes no decision.
"""

import numpy as np

from ofdma_agents.baselines.equal_power import EqualPowerAgent, EqualPowerPolicy, share_subbands
from ofdma_agents.core.params import Params
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import Allocation, View


@inline
def _decide(policy: EqualPowerPolicy, params: Params, view: View, allocation: Allocation) -> None:
    for cell in range(view.qsi.shape[0]):
        for k in range(view.qsi.shape[1]):
            policy.urgency[k] = policy.wait_factor[k] * view.wait_slots[cell, k]
        share_subbands(policy, params, view, allocation, cell)


class MLWDF(EqualPowerAgent):
    """`mlwdf`: equal power, and each subband to the highest weight · (W / T) · r / R.

    r is a user's rate on the subband, and R the mean rate that it has been given.
    W is its oldest packet's wait, and T its deadline, or else the time that arrivals take to fill a buffer.

    Options:
        averaging: The weight of the newest slot in R (0.01).
        margin_db: On the 5G link, a margin of up to ±6 dB on every block, or "tuned" (0).

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("mlwdf", averaging=0.02)
        >>> seen = {"csi": [[2, 2, 1, 1], [1, 1, 2, 2]], "qsi": [1, 1], "age": [0.01, 0.01]}
        >>> agent.act(seen)["assignment"]
        array([0, 0, 1, 1])
    """

    _builtin_name = "mlwdf"
    _decide = _decide

    def _wait_factor(self) -> np.ndarray:
        # Without deadlines all users have one T, which changes no decision.
        return super()._wait_factor() if self.scenario.has_deadlines else np.ones(self.scenario.users)
