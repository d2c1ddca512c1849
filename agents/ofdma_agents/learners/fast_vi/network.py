"""`fast-vi` in a network: per-user tables at each site, which pays for the interference that it causes.

A user already pays for a subband what its rival bid. Now it also pays 1 + t for each unit of power, where t
is the price that the other sites have told it. That is the same cell with gains 1 + t times weaker, so acting
and learning are as they were. The sites' levels set those prices, so all share one price of power γ.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.compiled_loop import Transition
from ofdma_agents.core.network_agent import NetworkAgent, NetworkView
from ofdma_agents.core.params import Params
from ofdma_agents.core.price import follow_hungriest, learn_price
from ofdma_agents.learners.fast_vi import per_user_acting, per_user_learning
from ofdma_agents.learners.fast_vi.agent import PerUserFastVI
from ofdma_agents.learners.fast_vi.per_user_acting import Heads, act, new_policy
from ofdma_agents.learners.fast_vi.tables import Tables
from ofdma_agents.mdp.user_states import Shape
from ofdma_env.jit.kernels import inline
from ofdma_env.jit.primitives import members
from ofdma_env.phy.interference import new_price_scratch, priced_link, priced_view, to_real_power
from ofdma_env.phy.water_filling import Allocation, View, of_cell

_SPENDING_SLOTS = 5_000  # long beside a window of the price, so that one site stays the one that it follows
_TRAINING_SLOTS = 100_000


class Policy(NamedTuple):
    tables: Tables  # all but the price have a first axis of sites
    heads: Heads  # of all cells
    lone: per_user_acting.Policy  # for one cell: its settings and scratch serve each in turn
    priced: np.ndarray  # the gains of the last decision, at its prices
    spending: np.ndarray  # (sites,) a running mean of each one's power


@inline
def _site_policy(policy: Policy, site: int, cell: int) -> per_user_acting.Policy:
    every, heads, lone, end = policy.tables, policy.heads, policy.lone, cell + 1
    tables = Tables(
        every.value[site],
        every.saving_s[site],
        every.arrival_pmf[site],
        every.overflow[site],
        every.most_arrivals[site],
        every.price,
        every.after_service[site],
        every.sweeps[site],
    )
    own_heads = Heads(heads.sent_packets[cell:end], heads.wait_slots[cell:end], heads.was_followed[cell:end])
    return per_user_acting.Policy(tables, own_heads, *members(lone)[2:])


@inline
def _priced(params: Params) -> Params:
    return Params(priced_link(params.link), *members(params)[1:])


@inline
def _decide(policy: Policy, params: Params, view: NetworkView, allocation: Allocation) -> None:
    priced = priced_view(view.own, view.price, policy.priced)
    for cell in range(len(priced.qsi)):
        own = _site_policy(policy, (view.first_site + cell) % len(policy.spending), cell)
        seen, decided = of_cell(priced, allocation, cell)
        act(own, _priced(params), seen, decided)
    to_real_power(params.link, view.price, allocation)


@inline
def _observe(policy: Policy, params: Params, transition: Transition) -> None:
    own: Any = transition.seen
    priced = View(policy.priced[0], policy.priced[1], own.own.qsi, own.own.wait_slots)
    users = priced.qsi.shape[1]
    for site in range(len(policy.spending)):
        seen, decided = of_cell(priced, transition.allocation, site)
        first, end = site * users, (site + 1) * users
        counts = transition.qsi[first:end], transition.next_qsi[first:end], transition.arrived[first:end]
        step = Transition(seen, decided, *counts, transition.dropped[first:end])
        per_user_learning.learn_tables(_site_policy(policy, site, site), _priced(params), step)
    hungriest = follow_hungriest(policy.spending, transition.allocation.power, _SPENDING_SLOTS)
    learn_price(policy.tables.price, of_cell(priced, transition.allocation, hungriest)[1])


def _each_array(tables: Tables, changed: Callable[[np.ndarray], np.ndarray]) -> Tables:
    return Tables._make(changed(one) if isinstance(one, np.ndarray) else one for one in tables)


class NetworkFastVI(NetworkAgent, PerUserFastVI):
    """`fast-vi` in a network: each site has per-user tables, and pays its neighbours' prices of interference.

    Options:
        load_bins, packet_detail, refine, memory_slots: As in one cell; `help(make_agent("fast-vi"))`.

    Example:
        >>> from ofdma_agents import make_agent
        >>> make_agent("fast-vi", "seven-cells").potential.shape
        (7, 4, 11)
    """

    _builtin_name = "fast-vi"
    _decide = _decide
    _observe = _observe

    def _lay_out(self, shape: Shape) -> None:
        super()._lay_out(shape)
        sites = self.scenario.sites
        self.tables = _each_array(self.tables, lambda array: np.stack([array] * sites))
        self.default_train_slots = min(self.default_train_slots, _TRAINING_SLOTS)
        self._spending = np.zeros(sites)

    def _site_tables(self, site: int) -> Tables:
        return _each_array(self.tables, lambda array: array[site])

    @property
    def potential(self) -> np.ndarray:
        """Shape (sites, users, buffer + 1), at each user's commonest load."""
        return np.array(
            [self._user_potentials(self._site_tables(site)) for site in range(self.scenario.sites)]
        )

    def _policy(self, cells: int) -> Policy:
        scenario, settings = self.scenario, self.settings
        lone, every = (
            new_policy(scenario, settings, self._site_tables(0), self._states, self.power_scale, count)
            for count in (1, cells)
        )
        priced = new_price_scratch(cells, scenario.users, scenario.subbands)
        return Policy(self.tables, every.heads, lone, priced, self._spending)
