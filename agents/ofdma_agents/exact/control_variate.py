"""A policy's long-run means from a run of it, without the luck of arrivals and packet sizes.

Each slot counts c + E[V(Q′) | state, action] − V(Q) in place of its cost c, with the solver's V. The
mean is the same for any policy that does not see bits. For the optimal policy little noise is left.
For others, what is left is mostly how long the run happened to stay in each queue state. So each
state's mean is weighted by the distribution that the expected transitions imply, and not by its visits.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ofdma_agents.core.driver import SlotLog
from ofdma_agents.exact.chain import Chain
from ofdma_agents.exact.scope import user_groups
from ofdma_agents.exact.solution import Solution
from ofdma_agents.mdp.departures import Departures, add_service_row, set_mean_departures
from ofdma_agents.mdp.joint_states import state_index
from ofdma_env import Scenario
from ofdma_env.engine import borrowed, kernel


class _Sums(NamedTuple):
    """Over the slots that began in each state."""

    visits: np.ndarray  # (states,)
    power: np.ndarray  # (states,)
    service: np.ndarray  # (states, states) the distribution of the state after service


class ControlVariate:
    """Give `watch` every slot of one run, then ask for `means`."""

    def __init__(self, scenario: Scenario, optimum: Solution, first_slot: int) -> None:
        (users,) = user_groups(scenario, "best")
        self._chain, self._optimum, self._first_slot = Chain(scenario, users), optimum, first_slot
        self._users, self._packet_bits = np.array(users), scenario.per_user("packet_bits")
        self._departures, states = self._chain.new_search().departures, len(self._chain.lengths)
        self._sums = _Sums(np.zeros(states), np.zeros(states), np.zeros((states, states)))

    def watch(self, log: SlotLog) -> None:
        if log.first_slot + len(log.qsi) > self._first_slot:
            _add(self._sums, self._departures, log, self._first_slot, self._users, self._packet_bits)

    def means(self) -> tuple[float, float]:
        """The objective in seconds, and the power."""
        chain, price = self._chain, self._optimum.power_price
        seen = np.flatnonzero(self._sums.visits)
        visits = self._sums.visits[seen]
        power, service = self._sums.power[seen] / visits, self._sums.service[seen] / visits[:, None]
        potential = chain.own_part(self._optimum.potential)
        drift_s = service @ chain.after_service(potential) - potential[seen]
        stationary = _settled_distribution(service @ chain.arrivals[:, seen], visits)
        cost_s = stationary @ (chain.holding_cost_s[seen] + price * power + drift_s)
        return float(cost_s - price * (stationary @ power)), float(stationary @ power)


def _settled_distribution(transitions: np.ndarray, visits: np.ndarray) -> np.ndarray:
    """The chain's mean distribution over as many slots again, starting from where the run was.

    Unlike a stationary distribution it always exists. A move to a state that was never seen stays put.
    """
    system = -transitions
    np.fill_diagonal(system, 0)
    np.fill_diagonal(system, 1 / visits.sum() - system.sum(axis=1))
    stationary = linalg.solve(system.T, visits)
    return stationary / stationary.sum()


@kernel
def _add(
    sums: _Sums,
    departures: Departures,
    log: SlotLog,
    first_slot: int,
    users: np.ndarray,
    packet_bits: np.ndarray,
) -> None:
    sums, departures = borrowed((sums, departures))
    for row in range(max(first_slot - log.first_slot, 0), len(log.qsi)):
        for cell in range(log.power.shape[1]):
            for k, user in enumerate(users):
                queue = cell * packet_bits.size + user
                departures.queued[k] = log.qsi[row, queue]
                set_mean_departures(departures, k, log.offered_bits[row, queue] / packet_bits[user])
            state = state_index(departures.strides, departures.queued)
            sums.visits[state] += 1
            sums.power[state] += log.power[row, cell]
            add_service_row(departures, state, sums.service[state])
