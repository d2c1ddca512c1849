"""Algorithm 2 of Lau and Cui (2010): a potential for each user, and subbands given by the channel alone.

Read `online_vi` first: the notation and the four steps are the same. If each subband goes to the user
with the strongest channel, whatever the queues, then no user's service depends on another's queue, and
V(Q) = Σ V_k(Q_k) (Theorem 2). So K small tables replace the joint one.

    g_k     user k's part of the cost: its own queue, its own drops, and γ times its own power
    V_k     its potential, over its own queue length, with regenerative periods of its own

    Step 1  Choose a first V_k for each user.
    Step 2  Run (13) and (14) on each user's table, with g_k for the cost.
    Step 3  Give each subband to its strongest user                                (24)
            and fill it to that user's water level ΔV_k·(τ/N̄) / γ                  (25)
    Step 4  Stop learning when every user's last period hardly moved its V_k.
"""

import numpy as np

from ofdma_agents.core.compiled_loop import Transition
from ofdma_agents.core.params import Params
from ofdma_agents.core.price import learn_price
from ofdma_agents.learners.base import check_entries
from ofdma_agents.learners.online_vi import OnlineVI, Policy, has_stopped, record_visit, water_level
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.numerics import fill
from ofdma_env.phy.water_filling import Allocation, View, water_fill

# Step 2, until Step 4 ends it


@inline
def _observe(policy: Policy, params: Params, transition: Transition) -> None:
    potentials, allocation = policy.potentials, transition.allocation
    if not has_stopped(potentials):
        for n in range(allocation.power.shape[1]):
            k = allocation.user[0, n]  # each subband's power goes straight into its holder's S_g
            potentials.cost_sum[k, transition.qsi[k]] += policy.price.value[0] * allocation.power[0, n]
        for k in range(transition.qsi.size):
            cost_s = (
                params.holding_cost_s[k] * transition.qsi[k] + params.drop_cost_s[k] * transition.dropped[k]
            )
            record_visit(policy, k, transition.qsi[k], cost_s, transition.next_qsi[k])
    if policy.learns_price:
        learn_price(policy.price, allocation)


# Step 3


@inline
def strongest_user(view: View, cell: int, subband: int) -> int:
    """Equation (24)."""
    best_gain, winner = view.csi[cell, 0, subband], 0
    for k in range(1, view.csi.shape[1]):
        winner = k if view.csi[cell, k, subband] > best_gain else winner
        best_gain = max(best_gain, view.csi[cell, k, subband])
    return winner


@inline
def _decide(policy: Policy, params: Params, view: View, allocation: Allocation) -> None:
    """Equation (25)."""
    value = policy.potentials.value
    for cell in range(view.csi.shape[0]):
        fill(allocation.level[cell], 0)
        for n in range(view.csi.shape[2]):
            k = strongest_user(view, cell, n)
            queued = view.qsi[cell, k]
            level = water_level(policy, k, value[k, queued] - value[k, max(queued - 1, 0)]) * (queued > 0)
            allocation.user[cell, n], allocation.level[cell, k] = k, level
            allocation.power[cell, n] = water_fill(params.link, level, view.csi[cell, k, n])[0]


class DecomposedVI(OnlineVI):
    """`decomposed-vi`: the paper's Algorithm 2, on a table for each user.

    Options:
        step_delay, step_exponent, tolerance_s, learn_price: As for `online-vi`.
        floor, ceiling, period_cap, least_visits, warm_start: The safeguards of `online-vi`.

    Example:
        >>> from ofdma_agents import make_agent
        >>> agent = make_agent("decomposed-vi", "eight-users")
        >>> agent.learn(10_000, seed=0)
        >>> agent.potential.shape
        (8, 11)
    """

    default_train_slots = 5_000_000
    _builtin_name = "decomposed-vi"
    _uses_auction = False
    _decide = _decide
    _observe = _observe

    def _linear_table(self, increments_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Step 1. A table's states are one user's queue lengths, so they need no strides."""
        check_entries(self.scenario, "decomposed-vi")
        return np.outer(increments_s, np.arange(self.scenario.buffer + 1)), np.zeros(0, np.int64)

    @property
    def potential(self) -> np.ndarray:
        return self.tables.potentials.value.copy()
