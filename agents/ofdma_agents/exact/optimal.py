"""The agent that follows the exact solver's potential."""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.compiled_agent import CompiledAgent
from ofdma_agents.core.params import Params
from ofdma_agents.exact.best_allocation import minimise
from ofdma_agents.exact.chain import Chain
from ofdma_agents.exact.levels import Problem, Search, subband_power
from ofdma_agents.exact.pairs import expand_around
from ofdma_agents.exact.scope import check_solvable, user_groups
from ofdma_agents.exact.solution import Solution
from ofdma_agents.exact.solver import solve
from ofdma_agents.exact.sorted_chain import SortedChain
from ofdma_agents.mdp.joint_states import state_index
from ofdma_agents.mdp.sorted_states import NO_STATES, SortedStates, state_number
from ofdma_env import Scenario
from ofdma_env.jit.kernels import inline
from ofdma_env.phy.water_filling import IDLE, Allocation, View


class OptimalPolicy(NamedTuple):
    problem: Problem
    search: Search
    users: np.ndarray  # those with traffic
    highest_saving_s: np.ndarray  # (states, users) for joint states
    states: SortedStates  # or else these two
    burst: int


def chain_of(scenario: Scenario, solution: Solution) -> Chain | SortedChain:
    """The chain over whose states `solution` has its tables."""
    (users,) = user_groups(scenario, "best")
    return (SortedChain if solution.sorted_states.size else Chain)(scenario, users)


@inline
def _enter_state(policy: OptimalPolicy) -> tuple[int, np.ndarray]:
    """The number of the queues' state, and its bounds on the savings."""
    departures, pairs = policy.search.departures, policy.search.pairs
    if not policy.states.lengths.size:
        state = state_index(departures.strides, departures.queued)
        return state, policy.highest_saving_s[state]
    state = state_number(policy.states, departures.queued)
    expand_around(pairs, policy.states, policy.problem.after_service, state, departures.queued, policy.burst)
    return state, pairs.highest_saving_s


@inline
def _decide(policy: OptimalPolicy, params: Params, view: View, allocation: Allocation) -> None:
    search, (cells, _, subbands) = policy.search, view.csi.shape
    for cell in range(cells):
        for k, user in enumerate(policy.users):
            search.departures.queued[k], allocation.level[cell, user] = view.qsi[cell, user], 0
            for n in range(subbands):
                search.gain[k, n] = view.csi[cell, user, n] / params.link.snr_gap
                search.log_gain[k, n] = view.log_csi[cell, user, n] - math.log(params.link.snr_gap)
        state, highest_saving_s = _enter_state(policy)
        minimise(policy.problem, search, state, highest_saving_s)
        for n in range(subbands):
            allocation.power[cell, n] = subband_power(policy.problem, search, n)
            owner = search.owner[0, n]
            allocation.user[cell, n] = policy.users[owner] if allocation.power[cell, n] > 0 else IDLE
            if allocation.power[cell, n] > 0:
                allocation.level[cell, policy.users[owner]] = math.exp(search.log_level[0, owner])


class Optimal(CompiledAgent):
    """`optimal`: the best policy at the power budget. It is told the cell's statistics and learns nothing.

    It runs `solve` when it first acts, so it covers the same cells: at most three users, or more if
    they are equal, with the default fading and traffic.

    Example:
        >>> from ofdma_agents import make_agent
        >>> seen = {"csi": [[2, 2, 1, 1], [1, 1, 2, 2]], "qsi": [3, 3], "age": [0.1, 0.1]}
        >>> make_agent("optimal", "two-users").act(seen)["assignment"]
        array([0, 0, 1, 1])
    """

    knows_networks = True  # and refuses them: a lone cell's optimum is not theirs
    knows_queue_model = True
    _builtin_name = "optimal"

    _decide = _decide

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        check_solvable(scenario, "best")
        super().__init__(scenario, **options)
        self._solution: Any = None

    def _policy(self, cells: int) -> OptimalPolicy:
        self._solution = solution = self._solution or solve(self.scenario)
        chain = chain_of(self.scenario, solution)
        after_service = chain.after_service(chain.own_part(solution.potential))
        price = solution.power_price / self.power_scale
        problem = Problem(chain.link, price, chain.packets_per_nat, after_service)
        shared = problem, chain.new_search(), np.array(chain.users)
        if isinstance(chain, SortedChain):
            return OptimalPolicy(*shared, np.zeros((0, 0)), chain.states, chain.burst)
        return OptimalPolicy(*shared, chain.highest_savings_s(after_service), NO_STATES, 0)
