"""The solver on the sorted states of equal users."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from ofdma_agents.exact.base_solver import TARGET_GAP_BOUND, TOLERANCE, Solver, joint_tables
from ofdma_agents.exact.iteration import Mixture, Point
from ofdma_agents.exact.scope import fits_joint_table
from ofdma_agents.exact.solution import Solution
from ofdma_agents.exact.sorted_chain import SortedChain
from ofdma_agents.mdp.joint_states import queue_lengths
from ofdma_agents.mdp.sorted_states import state_numbers
from ofdma_env import Scenario
from ofdma_env.engine import budget_level, default_power_price

# Channels for every state, and those that are shared out by the time spent in each. The first stage
# only finds the price, and the last is for cells whose bound is still too wide.
_STAGES = ((2, 2**14), (4, 2**18), (8, 2**20))
_MOST_SWEEPS = 20  # only a guard


class SortedSolver(Solver):
    def __init__(self, scenario: Scenario, price: float | None, progress: Callable[[str], None]) -> None:
        super().__init__(scenario, "best", price, progress)
        self._chain = SortedChain(scenario, self._groups[0])

    def run(self) -> Solution:
        price, near = self._fixed_price or default_power_price(self._scenario), None
        for stage in range(len(_STAGES)):
            self._stage, self._samples = stage, np.full(len(self._chain.lengths), _STAGES[stage][0])
            mixture = self._settle(self._iterate, self._iterate(price, near))
            solution = self._summarise(mixture, *self._tables(mixture))
            if stage and solution.gap_bound <= TARGET_GAP_BOUND:
                break
            price, near = mixture.main.price, mixture.main
        return solution

    def _iterate(self, price: float, near: Point | None) -> Point:
        """Sweep until one changes the cost by less than the tolerance. Later ones would change it less."""
        point = near or self._sweep(price, None)
        for _ in range(_MOST_SWEEPS):
            before, point = point, self._sweep(price, point)
            gain_s = before.cost_s(price) - point.cost_s(price)
            if abs(gain_s) <= TOLERANCE * point.objective_s or -point.sampling_error_s < gain_s < 0:
                break
        return point._replace(lower_bound_s=point.cost_s(price) - abs(gain_s))

    def _sweep(self, price: float, near: Point | None) -> Point:
        chain, (least, shared) = self._chain, _STAGES[self._stage]
        if near is None:
            before, visits = None, np.full(len(chain.lengths), 1 / len(chain.lengths))
            potential = budget_level(self._scenario) * price * chain.queued / chain.packets_per_nat[0]
        else:
            (before,) = near.evaluations
            visits, potential = before.stationary, before.potential(price)
        # Never fewer, so that within a stage policies differ by their merit and not by their samples.
        self._samples = np.maximum(self._samples, least + (shared * visits).astype(np.int64))
        policy = chain.improve(potential, price, self._samples, key=self._stage)
        after = chain.evaluate(policy, before)
        self._report(self._samples.sum())
        error_s = stats.norm.ppf(0.975) * np.sqrt(after.stationary**2 @ policy.variance_s2)
        error_s += chain.restart_chance * abs(after.stationary @ after.potential(price))
        return Point(price, [after], after.objective_s, after.power, -np.inf, error_s)

    def _tables(self, mixture: Mixture) -> tuple[np.ndarray, ...]:
        chain, scenario = self._chain, self._scenario
        (potential,), stationary = mixture.main.potentials(mixture.main.price), mixture.mean("stationary", 0)
        if not fits_joint_table(scenario):
            return potential, stationary, chain.lengths.copy()
        numbers = state_numbers(chain.states, queue_lengths(len(chain.users), scenario.buffer))
        per_ordering = stationary / np.bincount(numbers)
        return joint_tables(scenario, chain.users, potential[numbers], per_ordering[numbers])
