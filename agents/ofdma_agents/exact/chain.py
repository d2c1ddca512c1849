"""Policy iteration on the queues' Markov chain, over a fixed sample of channels.

Notation: V is the potential of a queue state, U that of a state after service, θ the mean cost.
A policy is known by its mean power and its distribution of departures in each state.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ofdma_agents.exact.best_allocation import minimise
from ofdma_agents.exact.levels import Problem, Search, new_search
from ofdma_agents.mdp.arrivals import arrival_matrix
from ofdma_agents.mdp.departures import add_service_row, packets_per_nat
from ofdma_agents.mdp.joint_states import queue_lengths, state_strides
from ofdma_env import Scenario
from ofdma_env.jit.kernels import kernel
from ofdma_env.phy.links import build_link

REPLICATES = 8  # independent parts of the channel sample; their spread is its error


class Policy(NamedTuple):
    power: np.ndarray  # (states,)
    service: np.ndarray  # (states, states)
    minimum_s: np.ndarray  # (states, REPLICATES) of price·power + E[U], which the policy attains


class Evaluation(NamedTuple):
    """A policy's means, and its potential split so that V = objective part + price · power part."""

    stationary: np.ndarray
    objective_s: float
    power: float
    queued: np.ndarray  # (users,)
    dropped: np.ndarray  # (users,) packets a slot
    objective_potential: np.ndarray
    power_potential: np.ndarray

    def potential(self, price: float) -> np.ndarray:
        return self.objective_potential + price * self.power_potential


class Chain:
    """The joint queues of up to three of a scenario's users, all with traffic."""

    def __init__(self, scenario: Scenario, users: list[int]) -> None:
        self.users, self.shape = users, (scenario.buffer + 1,) * len(users)
        self.lengths = queue_lengths(len(users), scenario.buffer)
        self.packets_per_nat = packets_per_nat(scenario)[users]
        self._scenario, self.link = scenario, build_link(scenario.link, scenario.power_cap)
        per_user = [
            arrival_matrix(scenario.buffer, rate * scenario.slot_s)
            for rate in scenario.per_user("arrival_rate")[users]
        ]
        self.arrivals = functools.reduce(np.kron, [matrix for matrix, _ in per_user])
        self._dropped = np.column_stack(
            [dropped[self.lengths[:, k]] for k, (_, dropped) in enumerate(per_user)]
        )
        self.holding_cost_s = self.lengths @ scenario.holding_cost_s[users]
        self._drop_cost_s = self._dropped @ scenario.drop_cost_s[users]

    def own_part(self, potential: np.ndarray) -> np.ndarray:
        """A table with an axis for each of the scenario's users, as a vector over this chain's states."""
        axes = tuple(slice(None) if user in self.users else 0 for user in range(potential.ndim))
        return potential[axes].reshape(-1)

    def after_service(self, potential: np.ndarray) -> np.ndarray:
        return self._drop_cost_s + self.arrivals @ potential

    def arrive(self, chances: np.ndarray) -> np.ndarray:
        """Distributions over the states after service, a row for each, as they are after the arrivals."""
        return chances @ self.arrivals

    def highest_savings_s(self, after_service: np.ndarray) -> np.ndarray:
        """Per state and user, the largest increment of U among the states at or below it."""
        table, columns = after_service.reshape(self.shape), []
        for user in range(table.ndim):
            highest = np.diff(table, axis=user, prepend=table.take([0], axis=user))
            for axis in range(table.ndim):
                highest = np.maximum.accumulate(highest, axis=axis)
            columns.append(highest.reshape(-1))
        return np.column_stack(columns)

    def new_search(self) -> Search:
        buffer = self._scenario.buffer
        return new_search(state_strides(len(self.users), buffer), buffer, self._scenario.subbands)

    def improve(self, potential: np.ndarray, price: float, gains: np.ndarray) -> Policy:
        """The greedy policy for `potential`: the mapping T of (12)."""
        states, after_service = len(self.lengths), self.after_service(potential)
        policy = Policy(np.zeros(states), np.zeros((states, states)), np.zeros((states, REPLICATES)))
        gains = np.maximum(gains / self.link.snr_gap, 1e-300)  # a barred gain of 0 needs a logarithm too
        problem = Problem(self.link, price, self.packets_per_nat, after_service)
        highest_s = self.highest_savings_s(after_service)
        _sweep(problem, self.new_search(), self.lengths, highest_s, gains, np.log(gains), policy)
        return policy

    def evaluate(self, policy: Policy) -> Evaluation:
        """Solve θ + V = cost + P·V, with V = 0 in the empty state.

        The full state is reachable from all, so there is one solution even when a user is starved.
        """
        system = -(policy.service @ self.arrivals)
        # A diagonal from the other entries keeps its digits when the chain almost never moves.
        np.fill_diagonal(system, 0)
        np.fill_diagonal(system, -system.sum(axis=1))
        system[:, 0] = 1  # V(empty) is known, so its column holds θ
        factors = lu_factor(system, overwrite_a=True)
        charges = np.column_stack([self.holding_cost_s + policy.service @ self._drop_cost_s, policy.power])
        solution = lu_solve(factors, charges)
        solution[0] = 0
        stationary = np.maximum(lu_solve(factors, np.eye(1, len(system))[0], trans=1), 0)
        stationary /= stationary.sum()
        objective_s, power = stationary @ charges
        return Evaluation(
            stationary,
            objective_s,
            power,
            stationary @ self.lengths,
            stationary @ policy.service @ self._dropped,
            *solution.T,
        )

    def residual_s(self, potential: np.ndarray, policy: Policy) -> np.ndarray:
        """T(V) − V per state and replicate, for the `policy` that is greedy for V."""
        return policy.minimum_s + (self.holding_cost_s - potential)[:, None]


@kernel
def _sweep(
    problem: Problem,
    search: Search,
    lengths: np.ndarray,  # (states, users), as is the next
    highest_saving_s: np.ndarray,
    gain: np.ndarray,  # (samples, users, subbands), as is the next
    log_gain: np.ndarray,
    policy: Policy,
) -> None:
    samples, users, subbands = gain.shape
    for state in range(len(lengths)):
        for k in range(users):
            search.departures.queued[k] = lengths[state, k]
        for sample in range(samples):
            for k in range(users):
                for n in range(subbands):
                    search.gain[k, n] = gain[sample, k, n]
                    search.log_gain[k, n] = log_gain[sample, k, n]
            minimum_s = minimise(problem, search, state, highest_saving_s[state])
            policy.minimum_s[state, sample * REPLICATES // samples] += minimum_s * REPLICATES / samples
            for k in range(users):
                policy.power[state] += search.power[0, k] / samples
            add_service_row(search.departures, state, policy.service[state])
        for after in range(state + 1):
            policy.service[state, after] /= samples
