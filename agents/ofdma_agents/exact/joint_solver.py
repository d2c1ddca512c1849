"""The solver on dense chains: one for all users together, or one for each if they are decoupled."""

import functools
from collections.abc import Callable

import numpy as np

from ofdma_agents.exact.base_solver import TARGET_GAP_BOUND, TOLERANCE, Solver, joint_tables
from ofdma_agents.exact.chain import Chain
from ofdma_agents.exact.iteration import Mixture, Part, Point, iterate
from ofdma_agents.exact.sampling import joint_gains, winning_gains
from ofdma_agents.exact.solution import Solution
from ofdma_env import Scenario
from ofdma_env.engine import budget_level, default_power_price

_MOST_SAMPLED_GAINS = 2**22  # 32 MB
_MOST_MINIMISATIONS = 6_000_000  # in one sweep, which then takes some tens of seconds
# Sobol samples come in powers of two. One user's chain is so small that it can afford more.
_FIRST_JOINT_SAMPLES, _FIRST_DECOUPLED_SAMPLES, _LEAST_SAMPLES = 128, 2048, 64
_FIRST_GROWTH = 8  # the first sample only finds the price, so the second is the first that may stand


class JointSolver(Solver):
    def __init__(
        self, scenario: Scenario, assignment: str, price: float | None, progress: Callable[[str], None]
    ) -> None:
        super().__init__(scenario, assignment, price, progress)
        self._is_joint = assignment == "best"
        self._chains = [Chain(scenario, group if self._is_joint else group[:1]) for group in self._groups]

    def run(self) -> Solution:
        """Solve on a small sample of channels, then on larger ones until the bound is met."""
        samples, growth = _FIRST_JOINT_SAMPLES if self._is_joint else _FIRST_DECOUPLED_SAMPLES, _FIRST_GROWTH
        while samples > _LEAST_SAMPLES and self._is_too_large(samples):
            samples //= 2
        price = self._fixed_price or default_power_price(self._scenario)
        worth_per_nat_s = budget_level(self._scenario) * price
        potentials = [worth_per_nat_s * chain.lengths @ (1 / chain.packets_per_nat) for chain in self._chains]
        while True:
            mixture = self._solve_on(samples, price, potentials)
            solution = self._summarise(mixture, *self._tables(mixture))
            if self._is_too_large(growth * samples) or (
                growth < _FIRST_GROWTH and solution.gap_bound <= TARGET_GAP_BOUND
            ):
                return solution
            price, samples, growth = mixture.main.price, growth * samples, 2
            potentials = mixture.main.potentials(price)

    def _is_too_large(self, samples: int) -> bool:
        states = sum(len(chain.lengths) for chain in self._chains)
        links = sum(len(chain.users) for chain in self._chains) * self._scenario.subbands
        return samples * states > _MOST_MINIMISATIONS or samples * links > _MOST_SAMPLED_GAINS

    def _solve_on(self, samples: int, price: float, potentials: list[np.ndarray]) -> Mixture:
        parts = [
            Part(chain, 1, joint_gains(self._scenario, group, samples))
            if self._is_joint
            else Part(chain, len(group), winning_gains(self._scenario, group[0], samples))
            for chain, group in zip(self._chains, self._groups, strict=True)
        ]
        report = functools.partial(self._report, samples)

        def solve_at(price: float, near: Point) -> Point:
            return iterate(parts, price, near.potentials(price), TOLERANCE, report)

        return self._settle(solve_at, iterate(parts, price, potentials, TOLERANCE, report))

    def _tables(self, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
        """V and the stationary distribution. A user without traffic has an empty queue and a flat V."""
        users, lengths = self._scenario.users, self._scenario.buffer + 1
        potentials = mixture.main.potentials(mixture.main.price)
        if self._is_joint:
            return joint_tables(self._scenario, self._groups[0], potentials[0], mixture.mean("stationary", 0))
        potential, stationary = np.zeros((users, lengths)), np.eye(1, lengths).repeat(users, axis=0)
        for part, group in enumerate(self._groups):
            potential[group], stationary[group] = potentials[part], mixture.mean("stationary", part)
        return potential, stationary
