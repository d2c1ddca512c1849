"""Policy iteration on the sorted queue states of equal users. The notation is that of `chain`.

Each state draws channels of its own, and a likely state draws more. The matrices are sparse, and a
policy is evaluated by a Krylov method.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse import linalg

from ofdma_agents.exact.best_allocation import minimise
from ofdma_agents.exact.chain import Evaluation
from ofdma_agents.exact.levels import Problem, Search, new_search
from ofdma_agents.exact.pairs import expand_around
from ofdma_agents.mdp.arrivals import arrival_matrix
from ofdma_agents.mdp.departures import packets_per_nat
from ofdma_agents.mdp.sorted_service import Outcomes, list_outcomes, new_outcomes
from ofdma_agents.mdp.sorted_states import SortedStates, one_arrival_matrix, sorted_states
from ofdma_env import Scenario, UsageError
from ofdma_env.jit.kernels import inline, kernel
from ofdma_env.jit.streams import child_keys, next_uniform
from ofdma_env.phy.links import build_link

LEAST_CHANCE = 1 / 128  # merging outcomes below this adds less noise than the channel does
_NEGLIGIBLE_ARRIVALS = 1e-8  # the tail of a slot's count
# A starved queue can split the chain into parts that almost never meet, and no Krylov method converges
# on that. So the queues are emptied with this chance for each packet or slot. The bound counts the effect.
_RESTART_CHANCE = 1e-7
_LAW_TOLERANCE, _POTENTIAL_TOLERANCE = 1e-8, 1e-5  # of the residual; the figures come from the first
_MOST_STEPS, _MOST_ATTEMPTS = 3000, 5  # only guards: the paper's cell takes fifty steps
_ENTRIES_AT_ONCE = 2**22


class SortedPolicy(NamedTuple):
    power: np.ndarray  # (states,)
    service: sparse.csr_array  # (states, states)
    variance_s2: np.ndarray  # (states,) of the sample's mean of price·power + E[U]


class SortedChain:
    """The queues of a scenario's users with traffic, all of whom are equal."""

    def __init__(self, scenario: Scenario, users: list[int]) -> None:
        self.users, self.states = users, sorted_states(len(users), scenario.buffer)
        self.lengths, self.packets_per_nat = self.states.lengths, packets_per_nat(scenario)[users]
        self._scenario, self.link, user = scenario, build_link(scenario.link, scenario.power_cap), users[0]
        arrivals = stats.poisson(scenario.packets_per_slot)
        most = max(arrivals.isf(_NEGLIGIBLE_ARRIVALS * min(scenario.packets_per_slot, 1)), 1)
        self._arrival_pmf = np.append(arrivals.pmf(np.arange(most)), arrivals.sf(most - 1))
        self._one_arrival = one_arrival_matrix(len(users), scenario.buffer)
        _, dropped = arrival_matrix(scenario.buffer, scenario.packets_per_slot / len(users))
        self.queued, self._dropped = self.lengths.sum(axis=1), dropped[self.lengths].sum(axis=1)
        self.holding_cost_s = self.queued * scenario.holding_cost_s[user]
        self._drop_cost_s = self._dropped * scenario.drop_cost_s[user]
        self.restart_chance = _RESTART_CHANCE * min(scenario.packets_per_slot, 1)
        # About as many packets as a user sends when it is served.
        self.burst = max(round(scenario.packets_per_slot / min(len(users), scenario.subbands)), 1)

    def after_service(self, potential: np.ndarray) -> np.ndarray:
        return self._drop_cost_s + self._after_arrivals(self._one_arrival, potential)

    def own_part(self, potential: np.ndarray) -> np.ndarray:
        return potential

    def arrive(self, chances: np.ndarray) -> np.ndarray:
        """Distributions over the states after service, a row for each, as they are after the arrivals."""
        return self._after_arrivals(self._one_arrival.T, np.ascontiguousarray(chances.T)).T

    def new_search(self) -> Search:
        strides = np.zeros(len(self.users), np.int64)
        return new_search(strides, self._scenario.buffer, self._scenario.subbands, by_pairs=True)

    def improve(self, potential: np.ndarray, price: float, samples: np.ndarray, key: int) -> SortedPolicy:
        """The greedy policy for `potential`, on as many `samples` for each state, drawn from `key`."""
        count, mean_gain = len(self.lengths), self._scenario.mean_gains[self.users[0]] / self.link.snr_gap
        keys = child_keys(np.array([key], np.uint64), 2 * count).reshape(count, 2)
        draws = _Draws(samples, keys, np.zeros(1, np.uint64), mean_gain, self.burst)
        problem = Problem(self.link, price, self.packets_per_nat, self.after_service(potential))
        outcomes, power, variance_s2 = new_outcomes(len(self.users), LEAST_CHANCE), *np.zeros((2, count))
        search = self.new_search()
        parts, done = [], 0
        while done < count:  # in parts, since the number of entries is not known beforehand
            rows = _new_rows(count, done, power, variance_s2)
            done = _sweep(problem, search, self.states, draws, outcomes, rows)
            starts = rows.start[rows.first_state : done + 1]
            entries = rows.chance[: starts[-1]].copy(), rows.state[: starts[-1]].copy(), starts
            parts.append(sparse.csr_array(entries, shape=(len(starts) - 1, count)))
        return SortedPolicy(power, sparse.vstack(parts, "csr"), variance_s2)

    def evaluate(self, policy: SortedPolicy, near: Evaluation | None) -> Evaluation:
        """Solve θ + V = cost + P·V and π = π·P, starting from those of a policy that is `near`."""
        service, count = policy.service, len(self.lengths)
        back, one_back, goes_on = service.T, self._one_arrival.T, 1 - self.restart_chance

        # The means stand in for the one equation that is missing: that π sums to 1, and V's constant.
        def forward(values: np.ndarray) -> np.ndarray:
            next_values = service @ self._after_arrivals(self._one_arrival, values)
            return values - goes_on * next_values + values.mean()

        def backward(chances: np.ndarray) -> np.ndarray:
            return chances - goes_on * self._after_arrivals(one_back, back @ chances) + chances.mean()

        uniform = np.full(count, 1 / count)
        inflow = uniform + self.restart_chance * np.eye(1, count)[0]
        stationary = _solve(backward, inflow, near.stationary if near else uniform, _LAW_TOLERANCE)
        stationary = stationary.clip(min=0)
        stationary /= stationary.sum()
        charges = self.holding_cost_s + service @ self._drop_cost_s, policy.power
        starts = (near.objective_potential, near.power_potential) if near else np.zeros((2, count))
        potentials = [
            _solve(forward, charge - stationary @ charge, start - start.mean(), _POTENTIAL_TOLERANCE)
            for charge, start in zip(charges, starts, strict=True)
        ]
        per_user = (
            np.full(len(self.users), stationary @ total / len(self.users))
            for total in (self.queued, service @ self._dropped)
        )
        objective_s, power = charges @ stationary
        return Evaluation(stationary, objective_s, power, *per_user, *(one - one[0] for one in potentials))

    def _after_arrivals(self, one_arrival: sparse.sparray, values: np.ndarray) -> np.ndarray:
        """A slot brings a Poisson number of single arrivals: Σ P(n)·Mⁿ·values, by Horner's rule."""
        total = self._arrival_pmf[-1] * values
        for chance in self._arrival_pmf[-2::-1]:
            total = chance * values + one_arrival @ total
        return total


def _solve(
    apply: Callable[[np.ndarray], np.ndarray], right: np.ndarray, start: np.ndarray, tolerance: float
) -> np.ndarray:
    """By BiCGSTAB, which is several times as fast as GMRES here, but can break down or drift."""
    operator = linalg.LinearOperator((len(right),) * 2, apply, dtype=float)
    for attempt in range(_MOST_ATTEMPTS):
        with np.errstate(all="ignore"):
            solution, _ = linalg.bicgstab(operator, right, start, rtol=tolerance / 2, maxiter=_MOST_STEPS)
            miss = np.linalg.norm(apply(solution) - right)
        if miss <= tolerance * np.linalg.norm(right):
            return solution
        start = solution if miss < np.linalg.norm(right) else attempt * right
    raise UsageError("The solver did not converge: this cell's queues move too slowly. Try a shorter buffer.")


class _Draws(NamedTuple):
    samples: np.ndarray  # (states,)
    keys: np.ndarray  # (states, 2) for the gains and the outcomes, so that every policy meets the same gains
    gain_counter: np.ndarray  # (1,)
    mean_gain: float
    burst: int


class _Rows(NamedTuple):
    """Part of a policy, whose service matrix is laid out in compressed rows."""

    first_state: int
    power: np.ndarray
    variance_s2: np.ndarray
    start: np.ndarray  # (states + 1,)
    state: np.ndarray
    chance: np.ndarray
    place: np.ndarray  # (states,) each state's latest entry


def _new_rows(count: int, first_state: int, power: np.ndarray, variance_s2: np.ndarray) -> _Rows:
    room = min(_ENTRIES_AT_ONCE, count**2) + count
    entries = np.zeros(count + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    return _Rows(first_state, power, variance_s2, *entries, np.full(count, -1))


@kernel
def _sweep(
    problem: Problem, search: Search, states: SortedStates, draws: _Draws, outcomes: Outcomes, rows: _Rows
) -> int:
    """Fill in `rows` while they have room. Returns the first state that is left."""
    count, users = states.lengths.shape
    state, queued = rows.first_state, search.departures.queued
    while state < count and rows.start[state] + count <= rows.state.size:
        for k in range(users):
            queued[k] = states.lengths[state, k]
        expand_around(search.pairs, states, problem.after_service, state, queued, draws.burst)
        draws.gain_counter[0], outcomes.random_counter[0] = draws.keys[state, 0], draws.keys[state, 1]
        rows.start[state + 1] = rows.start[state]
        samples, mean_s, mean_square_s2 = draws.samples[state], 0.0, 0.0
        for _ in range(samples):
            _draw_gains(search, draws)
            minimise(problem, search, state, search.pairs.highest_saving_s)
            power = 0.0
            for k in range(users):
                power += search.power[0, k]
            change_s = problem.price * power - problem.after_service[state]
            for i in range(list_outcomes(outcomes, states, search.departures, state)):
                _add_entry(rows, state, outcomes.state[i], outcomes.chance[i] / samples)
                change_s += outcomes.chance[i] * problem.after_service[outcomes.state[i]]
            rows.power[state] += power / samples
            mean_s, mean_square_s2 = mean_s + change_s / samples, mean_square_s2 + change_s**2 / samples
        rows.variance_s2[state] = max(mean_square_s2 - mean_s**2, 0.0) / max(samples - 1, 1)
        state += 1
    return state


@inline
def _draw_gains(search: Search, draws: _Draws) -> None:
    for k in range(search.gain.shape[0]):
        for n in range(search.gain.shape[1]):
            search.gain[k, n] = gain = -draws.mean_gain * math.log(next_uniform(draws.gain_counter))
            search.log_gain[k, n] = math.log(gain)


@inline
def _add_entry(rows: _Rows, state: int, after: int, chance: float) -> None:
    if rows.place[after] < rows.start[state]:
        rows.place[after] = place = rows.start[state + 1]
        rows.state[place], rows.chance[place] = after, 0.0
        rows.start[state + 1] += 1
    rows.chance[rows.place[after]] += chance
