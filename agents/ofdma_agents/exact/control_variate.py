"""A policy's long-run means from a run of it, without the luck of arrivals and packet sizes.

Each slot counts c + E[V(Q′) | state, action] − V(Q) in place of its cost c, with the solver's V. The
mean is the same for any policy that does not see bits. For the optimal policy little noise is left.
For others, what is left is mostly how long the run happened to stay in each queue state. So each
state's mean is weighted by the distribution that the expected transitions imply, and not by its visits.
Sorted states are too many for that, so they are weighted in groups of the same total backlog.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ofdma_agents.core.driver import SlotLog
from ofdma_agents.exact.optimal import chain_of
from ofdma_agents.exact.solution import Solution
from ofdma_agents.exact.sorted_chain import LEAST_CHANCE, SortedChain
from ofdma_agents.mdp.departures import Departures, add_service_row, set_mean_departures
from ofdma_agents.mdp.joint_states import state_index
from ofdma_agents.mdp.sorted_service import Outcomes, list_outcomes, new_outcomes
from ofdma_agents.mdp.sorted_states import NO_STATES, SortedStates, state_number
from ofdma_env import Scenario
from ofdma_env.jit.kernels import inline, kernel

_MOST_ENTRIES = 2**23  # in `_Sums.service`, so the longest backlogs may share a group


class _Sums(NamedTuple):
    """Over the slots that began in each state, or in each group of states."""

    visits: np.ndarray  # (states,)
    power: np.ndarray  # (groups,)
    service: np.ndarray  # (groups, states) the distribution of the state after service


class _Model(NamedTuple):
    users: np.ndarray  # those with traffic
    packet_bits: np.ndarray
    group: np.ndarray  # (states,)
    departures: Departures
    states: SortedStates  # none for a joint chain
    outcomes: Outcomes


class ControlVariate:
    """Give `watch` every slot of one run, then ask for `means`."""

    def __init__(self, scenario: Scenario, optimum: Solution, first_slot: int) -> None:
        self._chain = chain = chain_of(scenario, optimum)
        self._optimum, self._first_slot, count = optimum, first_slot, len(chain.lengths)
        group, states = np.arange(count), NO_STATES
        if isinstance(chain, SortedChain):
            group, states = np.minimum(chain.queued, _MOST_ENTRIES // count), chain.states
        expectation = chain.new_search().departures, states, new_outcomes(len(chain.users), LEAST_CHANCE)
        self._model = _Model(np.array(chain.users), scenario.per_user("packet_bits"), group, *expectation)
        self._sums = _Sums(np.zeros(count), np.zeros(group.max() + 1), np.zeros((group.max() + 1, count)))

    def watch(self, log: SlotLog) -> None:
        if log.first_slot + len(log.qsi) > self._first_slot:
            _add(self._sums, self._model, log, self._first_slot)

    def means(self) -> tuple[float, float]:
        """The objective in seconds, and the power."""
        chain, sums, group = self._chain, self._sums, self._model.group
        seen = np.unique(group[sums.visits > 0])
        members = sparse.csc_array((np.ones(len(group)), (np.arange(len(group)), group)))[:, seen]
        visits, potential = sums.visits @ members, chain.own_part(self._optimum.potential)
        power, service = sums.power[seen] / visits, sums.service[seen] / visits[:, None]
        objective_s = (sums.visits * (chain.holding_cost_s - potential)) @ members / visits
        objective_s += service @ chain.after_service(potential)
        stationary = _settled_distribution(chain.arrive(service) @ members, visits)
        return float(stationary @ objective_s), float(stationary @ power)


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
def _add(sums: _Sums, model: _Model, log: SlotLog, first_slot: int) -> None:
    departures, packet_bits = model.departures, model.packet_bits
    for row in range(max(first_slot - log.first_slot, 0), len(log.qsi)):
        for cell in range(log.power.shape[1]):
            for k, user in enumerate(model.users):
                queue = cell * packet_bits.size + user
                departures.queued[k] = log.qsi[row, queue]
                set_mean_departures(departures, k, log.offered_bits[row, queue] / packet_bits[user])
            state = _add_service(sums.service, model)
            sums.visits[state] += 1
            sums.power[model.group[state]] += log.power[row, cell]


@inline
def _add_service(service: np.ndarray, model: _Model) -> int:
    """Returns the state in which the slot began."""
    departures, outcomes = model.departures, model.outcomes
    if not model.states.lengths.size:
        state = state_index(departures.strides, departures.queued)
        add_service_row(departures, state, service[state])
        return state
    state = state_number(model.states, departures.queued)
    for i in range(list_outcomes(outcomes, model.states, departures, state)):
        service[model.group[state], outcomes.state[i]] += outcomes.chance[i]
    return state
