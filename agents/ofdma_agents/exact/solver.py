"""`solve`: the optimum of a scenario, at its power budget or at a fixed price."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_agents.exact.chain import Chain
from ofdma_agents.exact.iteration import Mixture, Part, Point, iterate, meet_budget
from ofdma_agents.exact.sampling import joint_gains, winning_gains
from ofdma_agents.exact.scope import check_solvable, user_groups
from ofdma_agents.exact.solution import Solution, cached
from ofdma_env import Scenario, UsageError, load_scenario
from ofdma_env.engine import budget_level, default_power_price, power_price

TARGET_GAP_BOUND = 0.005
_TOLERANCE = 1e-3
_MOST_SAMPLED_GAINS = 2**22
_MOST_MINIMISATIONS = 6_000_000  # in one sweep


def solve(
    source: Any = "two-users",
    *,
    assignment: str = "best",
    price: float | None = None,
    progress: Callable[[str], None] = lambda status: None,
) -> Solution:
    """The optimum of a scenario or env: at the power budget, or at `price` if one is given.

    `assignment="strongest"` gives each subband to the strongest user (Theorem 2), for any number
    of users. Results are cached on disk by scenario.
    """
    scenario = _scenario_of(source).replace(power_price=None)
    check_solvable(scenario, assignment)
    if price is not None and not 1e-30 < price < 1e30:
        raise UsageError(f"price must be above 0 (from 1e-30 to 1e30), not {price}.")
    return cached(scenario, assignment, price, lambda: _Solver(scenario, assignment, price, progress).run())


def best_mean_reward(env: Any) -> float:
    """The highest mean reward per step that any policy reaches in `env` in the long run."""
    scenario = _scenario_of(env)
    return solve(scenario, price=power_price(scenario)).mean_reward


def _scenario_of(source: Any) -> Scenario:
    if hasattr(source, "get_attr"):
        return source.get_attr("scenario")[0]
    return source.unwrapped.scenario if hasattr(source, "unwrapped") else load_scenario(source)


class _Solver:
    def __init__(
        self, scenario: Scenario, assignment: str, price: float | None, progress: Callable[[str], None]
    ) -> None:
        self._scenario, self._fixed_price, self._progress = scenario, price, progress
        self._groups, self._is_joint = user_groups(scenario, assignment), assignment == "best"
        self._chains = [Chain(scenario, group if self._is_joint else group[:1]) for group in self._groups]
        self._sweeps = itertools.count(1)

    def run(self) -> Solution:
        """Solve on a small sample of channels, then on larger ones until the bound is met."""
        samples, growth = 128 if self._is_joint else 2048, 8
        while samples > 64 and self._is_too_large(samples):
            samples //= 2
        price = self._fixed_price or default_power_price(self._scenario)
        level_cost = budget_level(self._scenario) * price
        potentials = [level_cost * chain.lengths @ (1 / chain.packets_per_nat) for chain in self._chains]
        while True:
            mixture = self._solve_on(samples, price, potentials)
            solution = self._summarise(mixture)
            if self._is_too_large(growth * samples) or (
                growth < 8 and solution.gap_bound <= TARGET_GAP_BOUND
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

        def report() -> None:
            self._progress(f"policy iteration {next(self._sweeps)}, {samples:,} channel samples")

        def solve_at(price: float, near: Point) -> Point:
            return iterate(parts, price, near.potentials(price), _TOLERANCE, report)

        point = iterate(parts, price, potentials, _TOLERANCE, report)
        if self._fixed_price:
            return Mixture(point, point, 0.0)
        return meet_budget(solve_at, point, self._scenario.power_budget, _TOLERANCE)

    def _summarise(self, mixture: Mixture) -> Solution:
        scenario, main = self._scenario, mixture.main
        queued, dropped = np.zeros((2, scenario.users))
        for part, group in enumerate(self._groups):
            queued[group], dropped[group] = mixture.mean("queued", part), mixture.mean("dropped", part)
        objective_s, power = float(mixture.mean("objective_s")), float(mixture.mean("power"))
        spent = power if self._fixed_price else scenario.power_budget
        lower_bound_s = max(end.lower_bound_s - end.price * spent for end in (main, mixture.other))
        potential, law = self._tables(mixture)
        return Solution(
            backlog=float(scenario.per_user("weights") @ queued),
            drop_rate=float(dropped.sum() / scenario.packets_per_slot),
            power_price=main.price,
            gap_bound=float((abs(objective_s - lower_bound_s) + main.sampling_error_s) / objective_s),
            objective_s=objective_s,
            power_ratio=power / scenario.power_budget,
            mean_reward=-(objective_s + main.price * power),
            potential=potential,
            stationary_law=law,
        )

    def _tables(self, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
        """The potential and the law. A user without traffic has an empty queue and a flat potential."""
        users, lengths = self._scenario.users, self._scenario.buffer + 1
        potentials = mixture.main.potentials(mixture.main.price)
        if self._is_joint:
            shape = tuple(lengths if user in self._groups[0] else 1 for user in range(users))
            law = np.pad(mixture.mean("law", 0).reshape(shape), [(0, lengths - size) for size in shape])
            return np.broadcast_to(potentials[0].reshape(shape), law.shape).copy(), law
        potential, law = np.zeros((users, lengths)), np.eye(1, lengths).repeat(users, axis=0)
        for part, group in enumerate(self._groups):
            potential[group], law[group] = potentials[part], mixture.mean("law", part)
        return potential, law
