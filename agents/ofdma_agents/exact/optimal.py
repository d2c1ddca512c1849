"""The agent that follows the exact solver's potential."""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.core.compiled_agent import CompiledAgent
from ofdma_agents.exact.best_allocation import minimise
from ofdma_agents.exact.chain import Chain
from ofdma_agents.exact.levels import Problem, Search, subband_power
from ofdma_agents.exact.scope import check_solvable, user_groups
from ofdma_agents.exact.solver import solve
from ofdma_agents.mdp.joint_states import state_index
from ofdma_env import Scenario
from ofdma_env.engine import IDLE, Allocation, Params, View, inline


class OptimalPolicy(NamedTuple):
    problem: Problem
    search: Search
    highest_saving_s: np.ndarray  # (states, users)
    users: np.ndarray  # those with traffic


@inline
def _decide(policy: OptimalPolicy, params: Params, view: View, allocation: Allocation) -> None:
    search, (cells, _, subbands) = policy.search, view.csi.shape
    for cell in range(cells):
        for k, user in enumerate(policy.users):
            search.departures.queued[k] = view.qsi[cell, user]
            for n in range(subbands):
                search.gain[k, n] = view.csi[cell, user, n] / params.link.snr_gap
                search.log_gain[k, n] = view.log_csi[cell, user, n] - math.log(params.link.snr_gap)
        state = state_index(search.departures.strides, search.departures.queued)
        minimise(policy.problem, search, state, policy.highest_saving_s[state])
        for n in range(subbands):
            allocation.power[cell, n] = subband_power(policy.problem, search, n)
            allocation.user[cell, n] = (
                policy.users[search.owner[0, n]] if allocation.power[cell, n] > 0 else IDLE
            )


class Optimal(CompiledAgent):
    """`optimal`: the best policy at the power budget. It is told the cell's statistics and learns nothing.

    It runs `solve` when it first acts, so it covers the same cells: at most three users, with the
    default fading and traffic.

    Example:
        >>> from ofdma_agents import make_agent
        >>> seen = {"csi": [[2, 2, 1, 1], [1, 1, 2, 2]], "qsi": [3, 3], "age": [0.1, 0.1]}
        >>> make_agent("optimal", "two-users").act(seen)["assignment"]
        array([0, 0, 1, 1])
    """

    _builtin_name = "optimal"

    _decide = _decide

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        check_solvable(scenario, "best")
        super().__init__(scenario, **options)
        self._solution: Any = None

    def _policy(self, cells: int) -> OptimalPolicy:
        self._solution = solution = self._solution or solve(self.scenario)
        (users,) = user_groups(self.scenario, "best")
        chain = Chain(self.scenario, users)
        after_service = chain.after_service(chain.own_part(solution.potential))
        problem = chain.problem(after_service, solution.power_price / self.power_scale)
        return OptimalPolicy(
            problem, chain.new_search(), chain.highest_savings_s(after_service), np.array(users)
        )
