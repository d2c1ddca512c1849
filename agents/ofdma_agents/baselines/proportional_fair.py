"""Proportional fair: serve a user when its channel is good by its own standards, however long it waits.

At equal power, each subband goes to the non-empty queue with the highest

    weight · r / R

r is the user's rate on that subband and R its mean rate. `equal_power` defines them.

Jalali, Padovani and Pankaj, "Data throughput of CDMA-HDR", IEEE VTC, spring 2000.
"""

from ofdma_agents.baselines.equal_power import EqualPowerAgent, EqualPowerPolicy, share_subbands
from ofdma_agents.core.params import Params
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import fill
from ofdma_env.phy.water_filling import Allocation, View


@inline
def _decide(policy: EqualPowerPolicy, params: Params, view: View, allocation: Allocation) -> None:
    for cell in range(view.qsi.shape[0]):
        fill(policy.urgency, 1)
        share_subbands(policy, params, view, allocation, cell)


class ProportionalFair(EqualPowerAgent):
    """`proportional-fair`: equal power, and each subband to the highest weight · r / R.

    r is a user's rate on the subband, and R the mean rate that it has been given.

    Options:
        averaging: The weight of the newest slot in R (0.01).
        margin_db: On the 5G link, a margin of up to ±6 dB on every block, or "tuned" (0).

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("proportional-fair")
        >>> seen = {"csi": [[2, 2, 1, 1], [1, 1, 2, 2]], "qsi": [1, 1], "age": [0.01, 0.01]}
        >>> agent.act(seen)["assignment"]
        array([0, 0, 1, 1])
    """

    _builtin_name = "proportional-fair"
    _decide = _decide
